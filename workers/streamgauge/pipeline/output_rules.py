"""The rules for `[output]` and `[topics]`, and what the formats ask of the names in a row."""

import re

from streamgauge.pipeline import limits
from streamgauge.pipeline.errors import Key, SettingError, quoted
from streamgauge.pipeline.settings import PipelineSettings
from streamgauge.pipeline.tables import field_name

_AVRO_NAME = re.compile(r"[A-Za-z_][A-Za-z0-9_]*")
_NAME_BYTES = 63
"""PostgreSQL cuts a longer name, and a sink then misses the column that it has made."""
_SYSTEM_COLUMNS = ("cmax", "cmin", "ctid", "tableoid", "xmax", "xmin")


def validate_output(pipeline: PipelineSettings) -> None:
    """For a pipeline whose tables are valid."""
    _validate_topic_settings(pipeline.topic_settings)
    output = pipeline.output
    limits.require_range(("output", "partitions"), output.partitions, limits.OUTPUT_PARTITIONS)
    if output.format == "json":
        return
    if output.format == "avro" and not pipeline.schema_registry.get("url"):
        raise SettingError(
            ("output", "format"),
            '"avro" needs a url under [schema_registry]: add one, or use "connect_json"',
        )
    for name, table in pipeline.tables.items():
        for field in map(field_name, table.by_paths):
            fix = "give it another name under [fields]"
            _require_column_name(("tables", name, "by"), field, output.format, fix)
        for column in table.columns:
            for field in table.fields_of(column):
                key = ("tables", name, "columns", column)
                _require_column_name(key, field, output.format, "rename the column")


def _validate_topic_settings(settings: dict[str, int]) -> None:
    for name, value in settings.items():
        limits.require_range(("topics", name), value, limits.TOPIC_SETTINGS[name])
    if settings.get("min.insync.replicas", 0) > settings.get("replication.factor", 2**15):
        raise SettingError(("topics", "min.insync.replicas"), "is above replication.factor")


def _require_column_name(key: Key, name: str, format: str, fix: str) -> None:
    if len(name.encode()) > _NAME_BYTES:
        problem = f"is over the {_NAME_BYTES} bytes that a database keeps of a name"
    elif name in _SYSTEM_COLUMNS:
        problem = "is a name that PostgreSQL keeps for itself in every table"
    elif format == "avro" and not _AVRO_NAME.fullmatch(name):
        problem = "is no Avro name, which has ASCII letters, digits and _, with no digit first"
    else:
        return
    raise SettingError(key, f"its field {quoted(name)} {problem}: {fix}")
