"""The JSON Schema of a table's rows."""

from typing import Any

from streamgauge.pipeline.queries import Figure
from streamgauge.pipeline.tables import Formula, TableSettings, field_name

JsonSchema = dict[str, Any]

_TIME = {"type": "string", "format": "date-time"}
_DOUBLE = {"type": ["number", "null"]}
_OF_EVERY_ROW: dict[str, JsonSchema] = {
    "row_key": {"type": "string", "description": "The record's key. Keep the last row of each."},
    "period_start": {**_TIME, "description": "The first instant that the row covers."},
    "period_end": {**_TIME, "description": "The first instant after the row."},
    "period_closed": {"type": "boolean", "description": "Whether the watermark is past its end."},
    "row_version": {"type": "integer", "minimum": 0, "description": "Rises with every change."},
    "row_warnings": {"type": "string", "description": "Codes, joined by commas."},
}


def row_schema(name: str, table: TableSettings, by: tuple[str, ...] | None = None) -> JsonSchema:
    """For rows with all of the table's `by` fields, or with these."""
    fields = dict(_OF_EVERY_ROW)
    for path in table.by_paths:
        fields[field_name(path)] = {"type": ["string", "null"], "description": f"Group: {path}"}
    for column in table.columns:
        own, *bounds = table.fields_of(column)
        fields[own] = _type_of(table.figures[column]) | {"description": _meaning(table, column)}
        for bound, side in zip(bounds, ("lower", "upper"), strict=False):
            fields[bound] = _DOUBLE | {"description": f"The {side} bound of {column}."}
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": name,
        **_record({field: fields[field] for field in table.row_fields(by)}),
    }


def _record(fields: dict[str, JsonSchema]) -> JsonSchema:
    return {
        "type": "object",
        "properties": fields,
        "required": list(fields),
        "additionalProperties": False,
    }


def _type_of(figure: Figure) -> JsonSchema:
    if figure is Figure.INTEGER:
        return {"type": "integer", "minimum": 0}
    if figure is Figure.ITEMS:
        numbers = {name: {"type": "number"} for name in ("estimate", "lower", "upper")}
        return {"type": ["array", "null"], "items": _record({"item": {"type": "string"}} | numbers)}
    return dict(_DOUBLE)


def _meaning(table: TableSettings, name: str) -> str:
    column = table.columns[name]
    if isinstance(column, Formula):
        return column.formula
    return f"{column.kind}({', '.join(column.taken_paths)})"
