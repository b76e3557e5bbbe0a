"""The least and the greatest value, over all time or over a sliding window.

A window's maximum needs only the events that no later one equals or beats: a monotonic queue, of
about ln n events in random order, and exact. A falling stream fills it. Past `capacity` entries,
neighbours whose values share their leading bits are merged, on as many bits as `capacity` allows
but never on fewer than `error` needs:

    upper - lower <= error * |the true value|, with certainty.

The estimate is always a value that occurred in the window. A minimum is the maximum of -x.

Lemire, "Streaming maximum-minimum filter using no more than three comparisons per element" (2006).
"""

import math
from collections.abc import Sequence
from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from streamgauge.arrays import Bools, Floats, Ints, Words
from streamgauge.sketches.core.estimate import Estimates
from streamgauge.sketches.core.group_order import for_each_group
from streamgauge.sketches.core.inputs import as_numbers, owners_of
from streamgauge.sketches.core.ordering import accumulate_after, run_heads
from streamgauge.sketches.core.rows import Rows, concatenate, select
from streamgauge.sketches.core.sketch import AllTimeSketch
from streamgauge.sketches.core.table import GroupTable
from streamgauge.sketches.core.ticks import as_ticks
from streamgauge.sketches.numeric.exact import exactly
from streamgauge.sketches.numeric.window import DEFAULT_PERIOD, EXACT_EVENTS, SlidingWindow

_FRACTION_BITS = 52


class _Extreme(AllTimeSketch):
    _sign: ClassVar[int]

    def __init__(self) -> None:
        self._best = GroupTable(value=np.float64)
        super().__init__({}, [self._best])

    def add(self, values: ArrayLike, groups: Words | None = None) -> None:
        numbers = as_numbers(values)
        touched, owners = owners_of(groups, len(numbers))
        held = self._sign * self._best.read("value", touched, np.nan)
        best = np.where(np.isnan(held), -np.inf, held)
        np.maximum.at(best, owners, self._sign * numbers)
        beaten = best != held
        self._best.assign(touched[beaten], {"value": _signed(best[beaten], self._sign)})

    @for_each_group
    def estimates(self, groups: Words) -> Estimates:
        return exactly(self._best.read("value", groups, np.nan))

    def _merge(self, others: Sequence[Self]) -> None:
        rows = concatenate([other._best.take() for other in others])
        self.add(rows["value"], rows["group"])


class ExactMax(_Extreme):
    """The greatest value of all."""

    family = 40
    _sign = 1


class ExactMin(_Extreme):
    """The least value of all."""

    family = 41
    _sign = -1


class _MonotonicQueue(SlidingWindow):
    """A bucket has two real events: `high`, its greatest, at `oldest`, and `low` at `newest`."""

    _sign: ClassVar[int]

    def __init__(
        self,
        window: int,
        error: float = 0.02,
        period: int = DEFAULT_PERIOD,
        capacity: int = EXACT_EVENTS,
    ) -> None:
        if capacity < 1:
            raise ValueError(f"capacity must be at least 1, not {capacity}")
        self._capacity = int(capacity)
        super().__init__(
            window,
            error,
            period,
            {"capacity": self._capacity},
            {"value": np.float64},
            {"high": np.float64, "low": np.float64},
        )
        self._spare_bits = max(_FRACTION_BITS + math.frexp(error)[1] - 1, 0)

    def add(self, values: ArrayLike, ticks: ArrayLike, groups: Words | None = None) -> None:
        numbers = _signed(as_numbers(values), self._sign)
        self._add({"newest": as_ticks(ticks, len(numbers)), "value": numbers}, groups)

    def _most_buckets(self, events: int) -> int:
        return min(events, self._capacity)

    def _as_buckets(self, events: Rows) -> Rows:
        owners, ticks, values = events["owner"], events["newest"], events["value"]
        return {"owner": owners, "oldest": ticks, "newest": ticks, "high": values, "low": values}

    def _compact(self, buckets: Rows) -> Rows:
        # Sorting by value is slow, and needed only among the few that share a tick and are left.
        queue = _undominated(_undominated(buckets, "newest", "owner"), "low", "newest", "owner")
        if len(queue["owner"]) <= self._capacity:
            return queue
        heads = self._bucket_heads(queue)
        starts = np.flatnonzero(heads)
        lasts = np.append(starts[1:], len(heads)) - 1
        highest = np.lexsort((queue["high"], np.cumsum(heads)))[lasts]
        return {
            **{name: queue[name][lasts] for name in ("owner", "newest", "low")},
            **{name: queue[name][highest] for name in ("oldest", "high")},
        }

    def _bucket_heads(self, queue: Rows) -> Bools:
        """Ignore the fewest trailing bits that bring each group within the capacity."""
        owners, high, low = queue["owner"], queue["high"], queue["low"]
        top = np.maximum(high[1:], high[:-1]).view(np.uint64)
        bottom = np.minimum(low[1:], low[:-1]).view(np.uint64)
        never = self._spare_bits + 1
        differing_bits = np.full(len(owners), never)
        differing_bits[1:] = np.frexp((top ^ bottom).astype(np.float64))[1].clip(0, never)
        firsts = run_heads(owners)
        differing_bits[firsts] = never
        group = np.cumsum(firsts) - 1
        histogram = np.zeros((group[-1] + 1, never + 1), np.int64)
        np.add.at(histogram, (group, differing_bits), 1)
        rows_left = np.cumsum(histogram[:, ::-1], axis=1)[:, ::-1]
        least_bits = (rows_left[:, :never] > self._capacity).sum(axis=1)
        heads: Bools = differing_bits >= least_bits[group]
        return heads

    def _read(self, buckets: Rows, cuts: Ints) -> Estimates:
        owners = buckets["owner"]
        inside = np.where(buckets["oldest"] > cuts[owners], buckets["high"], buckets["low"])
        bounds = np.full((2, len(cuts)), -np.inf)
        np.maximum.at(bounds[0], owners, inside)
        np.maximum.at(bounds[1], owners, buckets["high"])
        seen, possible = _signed(np.where(np.isinf(bounds), np.nan, bounds), self._sign)
        lower, upper = np.minimum(seen, possible), np.maximum(seen, possible)
        return Estimates(seen, lower, upper, np.ones(len(cuts)))


class WindowedMax(_MonotonicQueue):
    """The greatest value among the last `window` ticks."""

    family = 42
    _sign = 1


class WindowedMin(_MonotonicQueue):
    """The least value among the last `window` ticks."""

    family = 43
    _sign = -1


def _signed(values: Floats, sign: int) -> Floats:
    """Adding 0 turns -0.0 into 0.0, so that equal values have equal bytes."""
    return sign * values + 0.0


def _undominated(buckets: Rows, *keys: str) -> Rows:
    order = np.lexsort([buckets[key] for key in keys])
    groups = run_heads(buckets["owner"][order])
    best_later = accumulate_after(np.maximum, buckets["low"][order], groups, -np.inf)
    return select(buckets, order[buckets["high"][order] > best_later])
