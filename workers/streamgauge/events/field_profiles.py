"""What a sample of events shows about their fields, for writing a first pipeline."""

import re
import time
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from streamgauge.events.columns import ValueColumn
from streamgauge.events.times.reader import TimeReader
from streamgauge.events.values import NO_NUMBER, array_in, value_text
from streamgauge.pipeline.fields import EACH

_MOST_FIELDS = 200
_MOST_PATH_LENGTH = 100
_MOST_DEPTH = 9
_MOST_ELEMENTS = 100
_YEAR_2000_MS = 946_684_800_000
_WORDS = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])")
_DATE = re.compile(r"[0-9]{4}[-/][0-9]{1,2}[-/][0-9]{1,2}")
_TIME_WORDS = {"time", "timestamp", "ts", "t", "date", "datetime", "at", "created", "epoch", "when"}


class FieldProfile(NamedTuple):
    """The statistics of one field in a sample of events."""

    path: str
    example: str
    filled: float
    """The share of the events that have a value."""
    distinct: int
    variety: float
    """Different values for each value: 1 if none repeats."""
    median: float | None
    """Only for a field of numbers."""
    disorder_ms: int | None
    """For a field of times, the most that one lies behind an earlier one."""
    time_fault: str | None
    """Why a field that is named like a time cannot be read as one."""

    @property
    def numeric(self) -> bool:
        return self.median is not None

    @property
    def is_date(self) -> bool:
        """Whether it has no time of day."""
        return bool(_DATE.fullmatch(self.example))

    @property
    def in_array(self) -> bool:
        return EACH in self.path

    @property
    def words(self) -> set[str]:
        return _words(self.path)


def _words(path: str) -> set[str]:
    return {word.lower() for word in _WORDS.findall(path)}


def profile_fields(events: Sequence[dict[str, Any]]) -> list[FieldProfile]:
    """The fields with plain values, in the order of their first appearance."""
    found: defaultdict[str, list[Any]] = defaultdict(list)
    holders: Counter[str] = Counter()
    for event in events:
        held = set()
        for path, value in _leaves(event, "", 0):
            if path in found or len(found) < _MOST_FIELDS:
                found[path].append(value)
                held.add(path)
        holders.update(held)
    return [
        _field(path, values, holders[path] / len(events))
        for path, values in found.items()
        if 0 < len(path) <= _MOST_PATH_LENGTH and path.isprintable() and not path.startswith("$")
    ]


def _leaves(value: object, path: str, depth: int) -> Iterator[tuple[str, object]]:
    """The plain values inside one, with their paths. An array's elements all have the same."""
    if depth > _MOST_DEPTH or value is None:
        return
    if isinstance(value, dict):
        for key, member in value.items():
            yield from _leaves(member, f"{path}.{key}" if path else key, depth + 1)
    elif (array := array_in(value)) is not None:
        for element in array[:_MOST_ELEMENTS]:
            yield from _leaves(element, f"{path}{EACH}", depth + 1)
    else:
        yield path, value


def _field(path: str, values: list[Any], filled: float) -> FieldProfile:
    count = len(values)
    values = [value for value in values if value not in NO_NUMBER] or values
    column = ValueColumn(values, seed=0)
    numeric = bool(np.isfinite(column.numbers).all())
    distinct = len(set(column.all_texts))
    named_like_a_time = bool(_words(path) & _TIME_WORDS)
    disorder, fault = None, None
    if named_like_a_time or not numeric:
        times, faults = TimeReader().read(values)
        times = np.delete(times, list(faults))
        if len(faults) > len(values) / 10:
            fault = next(iter(faults.values())) if named_like_a_time else None
        elif np.median(times) <= time.time() * 1000 and (
            not numeric or np.median(times) > _YEAR_2000_MS
        ):
            disorder = int((np.maximum.accumulate(times) - times).max())
    example = value_text(values[0]) or ""
    shares = (filled * len(values) / count, distinct, distinct / len(values))
    median = float(np.quantile(column.numbers, 0.5, method="lower")) if numeric else None
    return FieldProfile(path, example, *shares, median, disorder, fault)
