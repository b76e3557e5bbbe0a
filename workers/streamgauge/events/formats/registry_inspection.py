"""What `check --connect` learns of the Schema Registry. It only reads."""

from streamgauge.errors import UsageError
from streamgauge.events.formats.registry import Registry, input_subjects
from streamgauge.events.formats.registry_api import (
    RegistryApi,
    RegistryUnavailableError,
    version_path,
)
from streamgauge.findings import Finding, Level
from streamgauge.pipeline.settings import PipelineSettings

_SUBJECT = "Schema Registry"
_FORBIDDEN = 403


def inspect_registry(pipeline: PipelineSettings) -> list[Finding]:
    """Nothing for a pipeline that uses no registry. A server's fault is a finding, not an error."""
    reads = pipeline.input.format in ("avro", "protobuf")
    written = list(pipeline.tables) if pipeline.output.format == "avro" else []
    if not reads and not written:
        return []
    subjects = input_subjects(pipeline) if reads else []
    try:
        api = RegistryApi(pipeline.schema_registry, pipeline.input.format if reads else "avro")
        _require_answer(
            api, subjects[0] if reads else f"{pipeline.topics.tables[written[0]]}-value"
        )
    except (UsageError, RegistryUnavailableError) as error:
        return [Finding(_SUBJECT, Level.ERROR, str(error))]
    reached = Finding(_SUBJECT, Level.OK, f"{api.name} answers")
    return [reached, *(_inspect_subject(pipeline, api, subject) for subject in subjects)]


def _require_answer(api: RegistryApi, subject: str) -> None:
    try:
        api.schema(version_path(subject, "latest"))
    except RegistryUnavailableError as error:
        # To be refused one subject, the login must have been accepted.
        if error.status != _FORBIDDEN:
            raise
    except ValueError:
        pass


def _inspect_subject(pipeline: PipelineSettings, api: RegistryApi, subject: str) -> Finding:
    """Its newest schema is loaded as a worker would load it, with all that it refers to."""
    name = f"subject {subject}"
    try:
        latest = api.schema(version_path(subject, "latest"))
        if latest is not None and latest.id is not None:
            Registry(pipeline).load(latest.id)
            return Finding(name, Level.OK, f"its newest schema, {latest.id}, can be read")
    except RegistryUnavailableError as error:
        return Finding(name, Level.ERROR, str(error))
    except ValueError as error:
        return Finding(name, Level.ERROR, f"its newest records would be rejected: {error}")
    if subject.endswith("-key"):
        return Finding(name, Level.OK, "it does not exist: keys without a schema are read as text")
    advice = "Unless subjects are named after records, check the url and this user's rights"
    return Finding(name, Level.WARNING, f"it does not exist. {advice}")
