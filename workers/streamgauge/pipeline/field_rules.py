"""The rules on `[fields]`, and on where a path may go through an array."""

import re

from streamgauge.pipeline import limits
from streamgauge.pipeline.errors import Key, SettingError, quoted
from streamgauge.pipeline.queries import paths
from streamgauge.pipeline.settings import FirstSeenSettings, PipelineSettings

_FIELD_NAME = re.compile(r"[A-Za-z_][A-Za-z0-9_]{0,99}")


def validate_fields(pipeline: PipelineSettings) -> None:
    """Compiles every expression. Raises SettingError."""
    if len(pipeline.fields) > limits.FIELDS:
        raise SettingError(("fields",), f"keep at most {limits.FIELDS} in one pipeline")
    for name in pipeline.fields:
        if not _FIELD_NAME.fullmatch(name):
            raise SettingError(
                ("fields", name), "use 1 to 100 ASCII letters, digits and _, with no digit first"
            )
    graph, source = pipeline.graph, pipeline.input
    _require_one_value(pipeline, ("input", "time"), paths(source.time))
    _require_one_value(pipeline, ("input", "partition_by"), source.key_paths)
    for index, settings in enumerate(pipeline.filters):
        graph.arrays_of(("filters", index, "field"), settings.key_paths)
        if isinstance(settings, FirstSeenSettings):
            _require_one_value(pipeline, ("filters", index, "field"), settings.key_paths)
    for name, query in pipeline.queries.items():
        graph.arrays_of(("queries", name), query.taken_paths)
    for name, table in pipeline.tables.items():
        graph.arrays_of(("tables", name, "by"), table.by_paths)
        for column, query in table.aggregates.items():
            key = ("tables", name, "columns", column)
            graph.arrays_of(key, (*table.by_paths, *query.taken_paths))


def _require_one_value(pipeline: PipelineSettings, key: Key, named: tuple[str, ...]) -> None:
    for path in named:
        if pipeline.graph.arrays(path):
            raise SettingError(
                key,
                f"{quoted(path)} has a value for each element of an array, and this needs one for "
                "the event: pick an element, as in tags[0]",
            )
