"""What `init` drafts so that events are read rightly: missing values, decimals, a split time."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from streamgauge.cli.field_roles import clock_field
from streamgauge.events.columns import ValueColumn
from streamgauge.events.field_profiles import FieldProfile, profile_fields
from streamgauge.events.files.decimals import plain_number

_Event = Mapping[str, Any]

_NO_VALUE = {"NA", "N/A", "#N/A", "NULL", "NAN", "NONE", "NIL", "\\N", "-", "--", "?", "."}
"""In capitals: what R, spreadsheets, databases and people write where there is no number."""
_CLOCK = re.compile(r"[0-9]{1,2}:[0-9]{2}(?::[0-9]{2}(?:\.[0-9]+)?)?(?: ?[AP]M)?")
_JOINED_NAME = "event_time"


class JoinedTime(NamedTuple):
    """A computed field that joins a date and a time of day."""

    profile: FieldProfile
    expression: str


def with_plain_numbers(
    rows: list[dict[str, Any]], decimal: str | None, missing: Sequence[str]
) -> tuple[list[dict[str, Any]], str | None]:
    """A table's rows with its columns of numbers in the plain form, and their decimal mark.

    The mark is None if no column calls for one, or if some call for each. A column that means
    something else under each mark then stays as it is.
    """
    columns: defaultdict[str, set[str]] = defaultdict(set)
    for row in rows:
        for name, cell in row.items():
            if cell is not None and cell not in missing and cell.strip().upper() not in _NO_VALUE:
                columns[name].add(cell)
    point, comma = (_number_columns(columns, decimal or mark) for mark in ".,")
    if point.keys() > comma.keys():
        numbers, decimal = point, "."
    elif comma.keys() > point.keys():
        numbers, decimal = comma, ","
    else:
        either = point | comma
        numbers = {name: one for name, one in either.items() if point.get(name, one) == one}
    plain = [
        row | {name: cells[row[name]] for name, cells in numbers.items() if row.get(name) in cells}
        for row in rows
    ]
    return plain, decimal


def _number_columns(columns: Mapping[str, set[str]], decimal: str) -> dict[str, dict[str, str]]:
    return {
        name: {cell: plain_number(cell, decimal) or cell for cell in cells}
        for name, cells in columns.items()
        if all(plain_number(cell, decimal) for cell in cells)
    }


def missing_texts(events: Sequence[_Event]) -> list[str]:
    """The usual marks for no value that stand in fields whose other values are all numbers."""
    columns: defaultdict[str, list[object]] = defaultdict(list)
    for event in events:
        for path, value in _plain_values(event, ""):
            columns[path].append(value)
    found: set[str] = set()
    for values in columns.values():
        marks = {v for v in values if isinstance(v, str) and v.strip().upper() in _NO_VALUE}
        others = [value for value in values if value not in marks] if marks else []
        if others and np.isfinite(ValueColumn(others, seed=0).numbers).all():
            found |= marks
    return sorted(found)


def without_texts(value: Any, missing: Sequence[str]) -> Any:
    if isinstance(value, dict):
        return {key: without_texts(member, missing) for key, member in value.items()}
    return None if value in missing else value


def _plain_values(event: _Event, path: str) -> Iterator[tuple[str, object]]:
    for key, value in event.items():
        if isinstance(value, dict):
            yield from _plain_values(value, f"{path}{key}.")
        elif value is not None and not isinstance(value, list):
            yield path + key, value


def joined_time(
    clock: FieldProfile | None, fields: Sequence[FieldProfile], events: Sequence[_Event]
) -> JoinedTime | None:
    """If a date and a time of day stand in two fields, and serve better than the `clock`."""
    date = clock_field([field for field in fields if field.is_date])
    if clock is None or date is None:
        return None
    name = _JOINED_NAME
    while name in {field.path for field in fields}:
        name += "_"
    for field in sorted(fields, key=lambda field: field.path.lower() != "time"):
        if field.words & {"time", "clock", "hour"} and _CLOCK.fullmatch(field.example):
            joined = [{name: f"{one.get(date.path)} {one.get(field.path)}"} for one in events]
            (profile,) = profile_fields(joined)
            rivals = [profile] if clock.is_date else [clock, profile]
            if field.filled > 0.99 and clock_field(rivals) == profile:
                return JoinedTime(profile, f"{_sql(date.path)} || ' ' || {_sql(field.path)}")
    return None


def _sql(name: str) -> str:
    return name if name.lower() in ("date", "time") else '"' + name.replace('"', '""') + '"'
