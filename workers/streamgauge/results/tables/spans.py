"""From the periods that have events to the spans of their rows, in chunks of bounded work."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streamgauge.arrays import Ints
from streamgauge.engine.tables.pieces import Summary
from streamgauge.events.times.periods import Calendar
from streamgauge.results.tables.history import FOREVER, Spans
from streamgauge.sketches.core.ordering import sorted_set

CHUNK_WEIGHT = 1 << 20
"""About this many words of sketches are merged at a time."""
ROW_WEIGHT = 64
_PANES_AT_ONCE = 1 << 16


class RowPeriods(NamedTuple):
    """Rows that each cover `panes` periods of a calendar. A row is known by its end."""

    calendar: Calendar
    panes: int = 1

    def ending_at(self, ends: Ints) -> Spans:
        return Spans(self.calendar.shift(ends, -self.panes), ends)

    def first_period(self, after: int) -> int:
        """The earliest period in any row that ends after this time."""
        return after if abs(after) == FOREVER else self.calendar.start(after, 1 - self.panes)

    def chunks(self, wanted: Summary, held: Summary, after: int, until: int) -> Iterator[Spans]:
        """The rows with a `wanted` period that end in (after, until], cut by the weight `held`."""
        order = np.argsort(held["period"])
        periods, weights = held["period"][order], held["weight"] + ROW_WEIGHT * held["cells"]
        weight_before = np.concatenate([[0], np.cumsum(weights[order])])
        for ends in self._ends(wanted["period"], after, until):
            spans = self.ending_at(ends)
            below, above = (weight_before[periods.searchsorted(edges)] for edges in spans)
            chunk_of = np.cumsum(above - below) // CHUNK_WEIGHT
            cuts = np.flatnonzero(np.diff(chunk_of)) + 1
            yield from map(Spans, np.split(spans.starts, cuts), np.split(ends, cuts))

    def _ends(self, times: Ints, after: int, until: int) -> Iterator[Ints]:
        periods = sorted_set(self.calendar.starts(sorted_set(times)))
        size = max(_PANES_AT_ONCE // self.panes, 1)
        for first in range(0, len(periods), size):
            block, following = periods[first : first + size], periods[first + size :][:1]
            limit = min([until, *following.tolist()])
            found, front = [], block
            for _ in range(self.panes):
                front = self.calendar.ends(front)
                found.append(front)
                # From here on, the rows of a later period are the same ones.
                if not len(front := front[(front < limit) & ~np.isin(front, block)]):
                    break
            ends = sorted_set(np.concatenate(found))
            ends = ends[(ends > after) & (ends <= limit)]
            if len(ends):
                yield ends
