"""`streamgauge check --connect`: trying what the services will need of each server."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import closing

from confluent_kafka import KafkaException
from confluent_kafka.admin import AdminClient
from redis import RedisError
from rich.table import Table

from streamgauge.cli.terminal import new_table, printable
from streamgauge.client.ownership import Ownership
from streamgauge.errors import StreamgaugeError
from streamgauge.events.formats.registry_inspection import inspect_registry
from streamgauge.findings import Finding, Level
from streamgauge.kafka import inspection
from streamgauge.kafka.preflight import require_kafka
from streamgauge.kafka.topics import Topic, describe_inputs
from streamgauge.pipeline.locality import unmet_needs
from streamgauge.pipeline.settings import PipelineSettings
from streamgauge.store.checkpoints.revisions import Revisions
from streamgauge.store.connection import connect
from streamgauge.store.inspection import inspect_redis
from streamgauge.telemetry.logs import Redactor


def inspect_servers(pipeline: PipelineSettings) -> list[Finding]:
    """One fault does not hide the next. Nothing that lasts is changed."""
    of_redis = inspect_redis(pipeline)
    has_redis = all(one.level is not Level.ERROR for one in of_redis)
    findings = [*_tried("Kafka", lambda: _of_kafka(pipeline, has_redis)), *of_redis]
    findings += inspect_registry(pipeline)
    redact = Redactor(pipeline)
    return [one._replace(message=redact(one.message)) for one in findings]


def findings_table(findings: Iterable[Finding]) -> Table:
    table = new_table("", "of", "finding")
    for one in findings:
        table.add_row(one.level, printable(one.subject), printable(one.message))
    return table


def _of_kafka(pipeline: PipelineSettings, has_redis: bool) -> Iterator[Finding]:
    admin = require_kafka(pipeline)
    yield Finding("Kafka", Level.OK, f"signed in to {pipeline.kafka['bootstrap.servers']}")
    inputs: dict[str, Topic] = {}

    def of_inputs() -> Iterator[Finding]:
        inputs.update(describe_inputs(admin, pipeline))
        return inspection.inspect_inputs(admin, inputs)

    yield from _tried("input", of_inputs)
    yield from _tried("own topics", lambda: inspection.inspect_own_topics(admin, pipeline, inputs))
    yield from _tried("ACLs", lambda: inspection.inspect_rights(pipeline))
    yield from _tried("group", lambda: inspection.inspect_group(pipeline))
    yield from _tried("transactions", lambda: inspection.inspect_transactions(pipeline))
    if has_redis:
        yield from _tried("name", lambda: _of_name(pipeline, admin, inputs))


def _of_name(
    pipeline: PipelineSettings, admin: AdminClient, inputs: Mapping[str, Topic]
) -> Iterator[Finding]:
    with closing(connect(pipeline)) as redis:
        Ownership(pipeline, admin, redis).require()
        revisions = Revisions(redis, pipeline)
        revisions.require_admissible()
        running = revisions.known_parts()
    yield Finding("name", Level.OK, f"{pipeline.name} is free, or this pipeline's own")
    widest = max((topic.partitions for topic in inputs.values()), default=1)
    for part, reason in unmet_needs(pipeline, widest).items():
        yield Finding(part, Level.WARNING if part in running else Level.ERROR, reason)


def _tried(subject: str, inspect: Callable[[], Iterable[Finding]]) -> Iterator[Finding]:
    try:
        yield from inspect()
    except KafkaException as error:
        yield Finding(subject, Level.ERROR, error.args[0].str())
    except (StreamgaugeError, RedisError) as error:
        yield Finding(subject, Level.ERROR, str(error))
