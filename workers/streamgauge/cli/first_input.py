"""What `init` drafts so that events are read rightly: missing values, and a time in two fields."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from streamgauge.events.columns import ValueColumn
from streamgauge.events.field_profiles import FieldProfile, profile_fields

_Event = Mapping[str, Any]

_NO_VALUE = {"NA", "N/A", "#N/A", "NULL", "NAN", "NONE", "NIL", "\\N", "-", "--", "?", "."}
"""In capitals: what R, spreadsheets, databases and people write where there is no number."""
_DATE = re.compile(r"[0-9]{4}[-/][0-9]{1,2}[-/][0-9]{1,2}")
_CLOCK = re.compile(r"[0-9]{1,2}:[0-9]{2}(?::[0-9]{2}(?:\.[0-9]+)?)?(?: ?[AP]M)?")
_JOINED_NAME = "event_time"


class JoinedTime(NamedTuple):
    """A computed field that joins a date and a time of day."""

    profile: FieldProfile
    expression: str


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
    """If the events' `clock` is only a date, and another field has the time of day."""
    if clock is None or not _DATE.fullmatch(clock.example):
        return None
    name = _JOINED_NAME
    while name in {field.path for field in fields}:
        name += "_"
    for field in sorted(fields, key=lambda field: field.path.lower() != "time"):
        if field.words & {"time", "clock", "hour"} and _CLOCK.fullmatch(field.example):
            joined = [{name: f"{one.get(clock.path)} {one.get(field.path)}"} for one in events]
            (profile,) = profile_fields(joined)
            if profile.disorder_ms is not None and field.filled > 0.99:
                return JoinedTime(profile, f"{_sql(clock.path)} || ' ' || {_sql(field.path)}")
    return None


def _sql(name: str) -> str:
    return name if name.lower() in ("date", "time") else '"' + name.replace('"', '""') + '"'
