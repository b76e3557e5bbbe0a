"""A table's true figures, for `scan --exact`. Unlike the sketches, this keeps every event.

It knows no periods, cells or pieces: a row's truth is that of its group's events between two times.
Groups past `max_groups` are included, so that what a merged row missed shows.
"""

import heapq
import math
import operator
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from streamgauge.arrays import Ints
from streamgauge.engine.exact import IN_ORDER, StoredEvent, stored_events, true_answer
from streamgauge.engine.kinds.kind import kind_of
from streamgauge.engine.partition import BatchOutcome
from streamgauge.engine.tables.layout import TableLayout
from streamgauge.engine.tables.selection import column_events, table_events
from streamgauge.events.batch import Batch
from streamgauge.pipeline.formulas import NEGATE, Postfix, parse_formula
from streamgauge.pipeline.queries import Figure, Query
from streamgauge.pipeline.tables import Formula

_OPERATIONS = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}


class ExactRows:
    """Every event of every column of one table, grouped `by` some of the table's fields."""

    def __init__(self, layout: TableLayout, by: Sequence[str]) -> None:
        self._layout, self._by = layout, by
        self._events: defaultdict[tuple[object, ...], list[StoredEvent]] = defaultdict(list)
        """By the number of a sketch, since its columns take the same events, and by group."""
        self._times: dict[tuple[object, ...], Ints] = {}
        """Of those lists of events that have been sorted."""

    def add(self, records: Batch, outcome: BatchOutcome) -> None:
        """Take in the next records of one partition."""
        batch, rows, _ = table_events(self._layout, records, outcome.passed)
        by = [batch.column(path).texts(rows) for path in self._by]
        for sketch, aggregator in enumerate(self._layout.aggregators):
            taken = column_events(self._layout, aggregator, records, batch, rows)
            groups = list(zip([sketch] * len(rows), *by, strict=True))
            owners = np.arange(len(rows))[taken.owners].tolist()
            events = stored_events(aggregator.query, taken.batch, taken.rows, outcome.origins)
            for owner, event in zip(owners, events, strict=True):
                self._events[groups[owner]].append(event)
        self._times.clear()

    def figures(self, group: Sequence[str | None], start: int, end: int) -> dict[str, Any]:
        """By column, for the events from `start` up to `end`, in ms since 1970."""
        found: dict[str, Any] = {}
        for name, column in self._layout.settings.columns.items():
            if isinstance(column, Formula):
                found[name] = _calculated(parse_formula(column.formula), found)
            else:
                events = self._between((self._layout.sketch_of[name], *group), start, end)
                found[name] = _aggregated(column, events)
        return found

    def _between(self, key: tuple[object, ...], start: int, end: int) -> list[StoredEvent]:
        events = self._events[key]
        if key not in self._times:
            events.sort(key=IN_ORDER)
            self._times[key] = np.array([event.tick for event in events], np.int64)
        first, last = self._times[key].searchsorted([start, end]).tolist()
        return events[first:last]


def _aggregated(column: Query, events: Sequence[StoredEvent]) -> object:
    value, items = true_answer(column, events, [1.0] * len(events))
    if column.figure is Figure.ITEMS:
        listed = getattr(column, "k", len(items))
        leading = heapq.nsmallest(listed, items, key=lambda item: (-items[item], item))
        return [{"item": item, "exact": items[item]} for item in leading if items[item]] or None
    if value is None or (not value and kind_of(column).null_without_events):
        return None
    return int(value) if column.figure is Figure.INTEGER else float(value)


def _calculated(formula: Postfix, columns: Mapping[str, float | None]) -> float | None:
    stack: list[float] = []
    for part in formula:
        if not isinstance(part, str):
            value = part
        elif part == NEGATE:
            value = -stack.pop()
        elif part in _OPERATIONS:
            right, left = stack.pop(), stack.pop()
            value = math.nan if part == "/" and not right else _OPERATIONS[part](left, right)
        else:
            value = math.nan if (operand := columns[part]) is None else float(operand)
        if not math.isfinite(value):
            return None
        stack.append(value)
    # Adding 0 turns -0.0 into 0.0.
    return stack.pop() + 0.0
