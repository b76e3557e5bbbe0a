"""Any quantile of the values, from counts in buckets of equal relative width (DDSketch).

The q-quantile of n values is the one of rank ceil(q n). The counts say which bucket holds it, and
the estimate is that bucket's midpoint:

    |estimate - the true value| <= (upper - lower) / 2 <= error * |the true value|, with certainty.

A small group keeps its values instead, and is exact. Only buckets that hold a value are stored, and
none is ever collapsed, so the state depends only on which values came and how often.

Masson, Rim and Lee, "DDSketch: a fast and fully-mergeable quantile sketch with relative-error
guarantees" (2019).
"""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamgauge.arrays import Floats, Ints, Words
from streamgauge.sketches.core.estimate import Estimate, Estimates
from streamgauge.sketches.core.group_order import for_each_group
from streamgauge.sketches.core.inputs import as_numbers, owners_of
from streamgauge.sketches.core.keyed_rows import aggregate
from streamgauge.sketches.core.keyed_table import KeyedTable
from streamgauge.sketches.core.ordering import run_heads
from streamgauge.sketches.core.rows import UNGROUPED, Rows, select
from streamgauge.sketches.core.sketch import AllTimeSketch
from streamgauge.sketches.core.table import GroupTable
from streamgauge.sketches.numeric.log_buckets import LogBuckets

EXACT_EVENTS, EXACT_VALUES = 100, 50
"""A group keeps its values while it has at most so many events, or so many different values."""


class Quantiles(AllTimeSketch):
    """The value at any rank. A group is either in `_values`, or in `_buckets` and `_ranges`."""

    family = 44

    def __init__(self, error: float = 0.02) -> None:
        self._mapping = LogBuckets(error)
        self._values = KeyedTable(key=np.float64, count=np.int64)
        self._buckets = KeyedTable(key=np.int32, count=np.int64)
        self._ranges = GroupTable(least=np.float64, greatest=np.float64)
        super().__init__({"error": float(error)}, [self._values, self._buckets, self._ranges])

    @property
    def buckets_per_doubling(self) -> int:
        return self._mapping.per_doubling

    def add(self, values: ArrayLike, groups: Words | None = None) -> None:
        # Adding 0 turns -0.0 into 0.0, so that equal values have equal bytes.
        numbers = as_numbers(values) + 0.0
        touched, owners = owners_of(groups, len(numbers))
        small = ~self._ranges.has(touched)
        if small.any():
            theirs = small[owners]
            ones = np.ones(np.count_nonzero(theirs), np.int64)
            rows = {"group": touched[owners[theirs]], "key": numbers[theirs], "count": ones}
            self._add_values(aggregate(rows))
            owners = (np.cumsum(~small) - 1)[owners[~theirs]]
            touched, numbers = touched[~small], numbers[~theirs]
        if len(numbers):
            self._add_events(touched, owners, numbers)

    def estimate(self, q: float = 0.5) -> Estimate:
        return self.estimates(UNGROUPED, q)[0]

    @for_each_group
    def estimates(self, groups: Words, q: float = 0.5) -> Estimates:
        """The value of rank ceil(q n) in each group, which for q = 0 is the least."""
        if not 0 <= q <= 1:
            raise ValueError(
                f"q must be from 0 to 1, such as 0.99 for the 99th percentile, not {q}"
            )
        lower, upper = np.full((2, len(groups)), np.nan)
        small, large = self._values.has(groups), self._ranges.has(groups)
        lower[small] = upper[small] = _ranked(self._values, groups[small], q)[0]
        lower[large], upper[large] = self._bounds(groups[large], q)
        return Estimates(lower + (upper - lower) / 2, lower, upper, np.ones(len(groups)))

    def _bounds(self, groups: Words, q: float) -> tuple[Floats, Floats]:
        keys, ranks, events = _ranked(self._buckets, groups, q)
        least, greatest = (self._ranges.read(end, groups) for end in ("least", "greatest"))
        lower, upper = self._mapping.ends(keys)
        return (
            np.where(ranks == events, greatest, np.maximum(lower, least)),
            np.where(ranks == 1, least, np.minimum(upper, greatest)),
        )

    def _merge(self, others: Sequence[Self]) -> None:
        for other in others:
            values, ranges = other._values.take(), other._ranges.take()
            if len(groups := ranges["group"]):
                self._buckets.add(other._buckets.take())
                self._widen(groups, ranges["least"], ranges["greatest"])
                self._move_to_buckets(self._values.among(groups))
            large = self._ranges.has(values["group"])
            self._add_to_buckets(select(values, large))
            self._add_values(select(values, ~large))

    def _add_values(self, rows: Rows) -> None:
        """Ordered rows of values and their counts, for groups that have no buckets."""
        groups = self._values.add(rows)
        varied = groups[self._values.lengths(groups) > EXACT_VALUES]
        self._move_to_buckets(varied[self._values.totals("count", varied) > EXACT_EVENTS])

    def _move_to_buckets(self, groups: Words) -> None:
        if len(groups):
            self._add_to_buckets(self._values.take(groups))
            self._values.drop(groups)

    def _add_to_buckets(self, rows: Rows) -> None:
        """Ordered rows of values and their counts."""
        groups, numbers = rows["group"], rows["key"]
        if not len(groups):
            return
        firsts = run_heads(groups)
        self._widen(groups[firsts], numbers[firsts], numbers[np.roll(firsts, -1)])
        keys = self._mapping.keys(numbers)
        starts = np.flatnonzero(run_heads(groups, keys))
        counts = np.add.reduceat(rows["count"], starts)
        self._buckets.add({"group": groups[starts], "key": keys[starts], "count": counts})

    def _add_events(self, groups: Words, owners: Ints, numbers: Floats) -> None:
        """Single values in any order, for groups that have buckets."""
        slots = self._ranges.slots(groups)[owners]
        np.minimum.at(self._ranges.columns["least"], slots, numbers)
        np.maximum.at(self._ranges.columns["greatest"], slots, numbers)
        # One word for the owner and the key sorts several times faster than two columns.
        cells = (owners << 32) + (self._mapping.keys(numbers) + 2**31)
        cells.sort()
        starts = np.flatnonzero(run_heads(cells))
        cells, counts = cells[starts], np.diff(starts, append=len(numbers))
        keys = (cells & 0xFFFFFFFF) - 2**31
        self._buckets.add({"group": groups[cells >> 32], "key": keys, "count": counts})

    def _widen(self, groups: Words, least: Floats, greatest: Floats) -> None:
        least = np.minimum(least, self._ranges.read("least", groups, np.inf))
        greatest = np.maximum(greatest, self._ranges.read("greatest", groups, -np.inf))
        self._ranges.assign(groups, {"least": least, "greatest": greatest})


def quantile_ranks(q: float, events: Ints) -> Ints:
    """ceil(q n), from 1, as the least rank r with r / n >= q.

    The product would not do: 0.07 * 100 is 7.000000000000001, whereas 7 / 100 is 0.07.
    """
    ranks: Ints = np.ceil(q * events).astype(np.int64)
    ranks -= (ranks - 1) / events >= q
    ranks += ranks / events < q
    return np.maximum(ranks, 1)


def _ranked(table: KeyedTable, groups: Words, q: float) -> tuple[NDArray[Any], Ints, Ints]:
    """For groups that the table has: the key at the quantile, its rank, and the events in all."""
    rows = table.take(groups)
    running = np.cumsum(rows["count"])
    through = running[np.cumsum(table.lengths(groups)) - 1]
    events = np.diff(through, prepend=0)
    ranks = quantile_ranks(q, events)
    return rows["key"][running.searchsorted(through - events + ranks)], ranks, events
