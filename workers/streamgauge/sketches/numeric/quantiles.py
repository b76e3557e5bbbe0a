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
from streamgauge.sketches.core.keyed_rows import aggregate, count_keys
from streamgauge.sketches.core.keyed_table import KeyedTable
from streamgauge.sketches.core.ordering import run_heads
from streamgauge.sketches.core.rows import UNGROUPED, Rows, concatenate, count_and_bound, select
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
        events, least, greatest = count_and_bound(owners, numbers, len(touched))
        large, moved = self._ranges.has(touched), []
        if not large.all():
            limits = np.where(events > EXACT_EVENTS, EXACT_VALUES, EXACT_EVENTS)
            limits[large] = -1
            rows, large = count_keys(touched, owners, {"key": numbers}, limits)
            skipped = touched[large & (limits >= 0)]
            # A checkpoint names them there too, just as if their events had come one by one.
            self._values._note_change(skipped)
            leaving = np.append(self._add_values(rows), self._values.among(skipped))
            moved = self._leave_values(np.sort(leaving))
        if large.any():
            self._widen(touched[large], least[large], greatest[large])
            keys, limits = self._mapping.keys(numbers), np.where(large, events, -1)
            moved.append(count_keys(touched, owners, {"key": keys}, limits)[0])
        self._add_buckets(moved)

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
                self._widen(groups, ranges["least"], ranges["greatest"])
                moved = self._leave_values(self._values.among(groups))
                for rows in (other._buckets.take(), *moved):
                    self._buckets.add(rows)
            if (large := self._ranges.has(values["group"])).any():
                self._buckets.add(self._bucket_values(select(values, large)))
            self._add_buckets(self._leave_values(self._add_values(select(values, ~large))))

    def _add_values(self, rows: Rows) -> Words:
        """Ordered rows of values and their counts. Returns the groups that now have too many."""
        groups = self._values.add(rows)
        if len(varied := groups[self._values.lengths(groups) > EXACT_VALUES]):
            varied = varied[self._values.totals("count", varied) > EXACT_EVENTS]
        return varied

    def _add_buckets(self, parts: list[Rows]) -> None:
        if parts:
            self._buckets.add(parts[0] if len(parts) == 1 else aggregate(concatenate(parts)))

    def _leave_values(self, groups: Words) -> list[Rows]:
        """Remove these groups' values. Returns them as buckets, if there are any."""
        if not len(groups):
            return []
        rows = self._values.take(groups)
        self._values.drop(groups)
        return [self._bucket_values(rows)]

    def _bucket_values(self, rows: Rows) -> Rows:
        """The buckets of ordered rows of values and their counts, which widen the ranges."""
        groups, numbers = rows["group"], rows["key"]
        firsts = run_heads(groups).nonzero()[0]
        self._widen(groups[firsts], numbers[firsts], np.maximum.reduceat(numbers, firsts))
        keys = self._mapping.keys(numbers)
        starts = run_heads(groups, keys).nonzero()[0]
        counts = np.add.reduceat(rows["count"], starts)
        return {"group": groups[starts], "key": keys[starts], "count": counts}

    def _widen(self, groups: Words, least: Floats, greatest: Floats) -> None:
        held = self._ranges.has(groups)
        slots, columns = self._ranges.slots(groups), self._ranges.columns
        for end, extreme, ends in (
            ("least", np.minimum, least),
            ("greatest", np.maximum, greatest),
        ):
            columns[end][slots] = np.where(held, extreme(ends, columns[end][slots]), ends)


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
