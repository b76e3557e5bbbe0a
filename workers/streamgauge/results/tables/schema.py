"""The schema of a table's rows: as JSON Schema, for Kafka Connect, and in Avro."""

import re
from enum import Enum, auto
from typing import Any

from streamgauge.pipeline.queries import Figure
from streamgauge.pipeline.settings import PipelineSettings
from streamgauge.pipeline.tables import Formula, TableSettings, field_name

JsonSchema = dict[str, Any]


class FieldType(Enum):
    """What a field of a row holds. The last three may be null."""

    TEXT = auto()
    TIME = auto()
    BOOLEAN = auto()
    INTEGER = auto()
    DOUBLE = auto()
    GROUP = auto()
    ITEMS = auto()


_OF_EVERY_ROW = {
    "row_key": (FieldType.TEXT, "The record's key. Keep the last row of each."),
    "period_start": (FieldType.TIME, "The first instant that the row covers."),
    "period_end": (FieldType.TIME, "The first instant after the row."),
    "period_closed": (FieldType.BOOLEAN, "Whether the watermark is past its end."),
    "row_version": (FieldType.INTEGER, "Rises with every change."),
    "row_warnings": (FieldType.TEXT, "Codes, joined by commas."),
}
_OF_FIGURES = {Figure.INTEGER: FieldType.INTEGER, Figure.ITEMS: FieldType.ITEMS}


def _record(fields: dict[str, JsonSchema]) -> JsonSchema:
    return {
        "type": "object",
        "properties": fields,
        "required": list(fields),
        "additionalProperties": False,
    }


_ITEM = {"item": {"type": "string"}} | {
    n: {"type": "number"} for n in ("estimate", "lower", "upper")
}
_IN_JSON: dict[FieldType, JsonSchema] = {
    FieldType.TEXT: {"type": "string"},
    FieldType.TIME: {"type": "string", "format": "date-time"},
    FieldType.BOOLEAN: {"type": "boolean"},
    FieldType.INTEGER: {"type": "integer", "minimum": 0},
    FieldType.DOUBLE: {"type": ["number", "null"]},
    FieldType.GROUP: {"type": ["string", "null"]},
    FieldType.ITEMS: {"type": ["array", "null"], "items": _record(_ITEM)},
}
# Every type that a column can have is optional or has a default, so columns may come and go.
_TIMESTAMP = {"name": "org.apache.kafka.connect.data.Timestamp", "version": 1}
_IN_CONNECT: dict[FieldType, JsonSchema] = {
    FieldType.TEXT: {"type": "string", "optional": False},
    FieldType.TIME: {"type": "int64", "optional": False, **_TIMESTAMP},
    FieldType.BOOLEAN: {"type": "boolean", "optional": False},
    FieldType.INTEGER: {"type": "int64", "optional": False, "default": 0},
    FieldType.DOUBLE: {"type": "double", "optional": True},
    FieldType.GROUP: {"type": "string", "optional": True},
    FieldType.ITEMS: {"type": "string", "optional": True},
}
_IN_AVRO: dict[FieldType, JsonSchema] = {
    FieldType.TEXT: {"type": "string"},
    FieldType.TIME: {"type": {"type": "long", "logicalType": "timestamp-millis"}},
    FieldType.BOOLEAN: {"type": "boolean"},
    FieldType.INTEGER: {"type": "long", "default": 0},
    FieldType.DOUBLE: {"type": ["null", "double"], "default": None},
    FieldType.GROUP: {"type": ["null", "string"], "default": None},
    FieldType.ITEMS: {"type": ["null", "string"], "default": None},
}


def field_types(table: TableSettings) -> dict[str, FieldType]:
    return {field: type_ for field, (type_, _) in _fields(table).items()}


def row_schema(name: str, table: TableSettings, by: tuple[str, ...] | None = None) -> JsonSchema:
    """For rows with all of the table's `by` fields, or with these."""
    fields = {
        field: _IN_JSON[type_] | {"description": meaning}
        for field, (type_, meaning) in _fields(table, by).items()
    }
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": name,
        **_record(fields),
    }


def connect_schema(pipeline: PipelineSettings, table: str) -> JsonSchema:
    """Without descriptions, since every record carries it."""
    types = field_types(pipeline.tables[table])
    fields = [{"field": field, **_IN_CONNECT[type_]} for field, type_ in types.items()]
    name = f"{_namespace(pipeline, table)}.Row"
    return {"type": "struct", "name": name, "optional": False, "fields": fields}


def avro_schema(pipeline: PipelineSettings, table: str) -> JsonSchema:
    fields = [
        {"name": field, **_IN_AVRO[type_], "doc": meaning}
        for field, (type_, meaning) in _fields(pipeline.tables[table]).items()
    ]
    namespace = _namespace(pipeline, table)
    return {"type": "record", "name": "Row", "namespace": namespace, "fields": fields}


def _namespace(pipeline: PipelineSettings, table: str) -> str:
    """Avro takes no hyphen, and no digit first."""
    names = ("streamgauge", pipeline.name, table)
    return ".".join(re.sub(r"-|^(?=\d)", "_", name) for name in names)


def _fields(
    table: TableSettings, by: tuple[str, ...] | None = None
) -> dict[str, tuple[FieldType, str]]:
    """In a row's order, each with its type and meaning."""
    fields = dict(_OF_EVERY_ROW)
    for path in table.by_paths:
        fields[field_name(path)] = FieldType.GROUP, f"Group: {path}"
    for column in table.columns:
        own, *bounds = table.fields_of(column)
        type_ = _OF_FIGURES.get(table.figures[column], FieldType.DOUBLE)
        fields[own] = type_, _meaning(table, column)
        for bound, side in zip(bounds, ("lower", "upper"), strict=False):
            fields[bound] = FieldType.DOUBLE, f"The {side} bound of {column}."
    return {field: fields[field] for field in table.row_fields(by)}


def _meaning(table: TableSettings, name: str) -> str:
    column = table.columns[name]
    if isinstance(column, Formula):
        return column.formula
    return f"{column.kind}({', '.join(column.taken_paths)})"
