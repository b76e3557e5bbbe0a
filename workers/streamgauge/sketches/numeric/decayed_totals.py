"""Counts, sums and means in which an event's weight halves with every `half_life` of its age.

Forward decay: an event is weighted by how long after a landmark it came, and the sum is scaled down
when it is read, so events may come in any order. A new landmark every 256 half-lives keeps weights
finite. Each has its own sums, and those eight landmarks back are too small for a double and go.

The only error is rounding: at most (events + 4096) / 2^50 of the decayed sum of |x|.

Cormode, Shkapenyuk, Srivastava and Xu, "Forward decay" (2009).
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from streamgauge.arrays import Floats, Ints, Words
from streamgauge.sketches.core.decay import UNDERFLOW, decayed, require_half_life, rounding_share
from streamgauge.sketches.core.estimate import Estimate, Estimates
from streamgauge.sketches.core.group_order import for_each_group
from streamgauge.sketches.core.inputs import LARGEST, as_numbers, owners_of
from streamgauge.sketches.core.keyed_rows import totals
from streamgauge.sketches.core.ordering import run_heads
from streamgauge.sketches.core.rows import UNGROUPED, Rows, concatenate, index_groups, select
from streamgauge.sketches.core.sketch import Sketch
from streamgauge.sketches.core.table import GroupTable
from streamgauge.sketches.core.ticks import BEFORE_ALL, as_ticks, clocks

_HALF_LIVES_PER_EPOCH = 256
_EPOCHS_KEPT = 8
_SUMS = ("weight", "total", "size")


class _DecayedSums(NamedTuple):
    """For each group: the decayed sums of 1, x and |x|, and their relative rounding."""

    weight: Floats
    total: Floats
    size: Floats
    rounding: Floats


class _ForwardDecay(Sketch):
    def __init__(self, half_life: float) -> None:
        """`half_life` is in ticks. `half_life_of` gives it for a constant decay at each event."""
        self._half_life = require_half_life(half_life)
        self._epoch_ticks = math.ceil(min(_HALF_LIVES_PER_EPOCH * self._half_life, 2**60))
        sums = dict.fromkeys(_SUMS, np.float64)
        self._epochs = GroupTable(newest=np.int64, events=np.int64, **sums)
        super().__init__({"half_life": self._half_life}, [self._epochs])

    @for_each_group
    def estimates(self, groups: Words, now: ArrayLike | None = None) -> Estimates:
        """As of `now`, which is by default each group's newest tick."""
        sums = self._read(groups, now)
        slack = sums.size * sums.rounding + UNDERFLOW * (sums.rounding > 0)
        return _within(sums.total, slack)

    def estimate(self, now: int | None = None) -> Estimate:
        return self.estimates(UNGROUPED, now)[0]

    def _add(self, numbers: Floats, ticks: Ints, groups: Words | None) -> None:
        touched, owners = owners_of(groups, len(ticks))
        ones = np.ones(len(ticks), np.int64)
        weights = decayed(np.ones(len(ticks)), -(ticks % self._epoch_ticks), self._half_life)
        sums = {"weight": weights, "total": numbers * weights, "size": np.abs(numbers) * weights}
        self._insert(touched, {"owner": owners, "newest": ticks, "events": ones, **sums})

    def _merge(self, others: Sequence[Self]) -> None:
        rows = concatenate([other._epochs.take() for other in others])
        touched, rows["owner"] = index_groups(rows.pop("group"))
        self._insert(touched, rows)

    def _insert(self, touched: Words, fresh: Rows) -> None:
        if not len(touched):
            return
        rows = concatenate([self._epochs.take_owned(touched), fresh])
        epochs = rows["newest"] // self._epoch_ticks
        order = np.lexsort((epochs, rows["owner"]))
        heads = run_heads(epochs[order], rows["owner"][order])
        starts, runs = np.flatnonzero(heads), np.cumsum(heads) - 1
        # `bincount` adds one by one, in order, so the rounding does not depend on the batches.
        joined: Rows = {name: np.bincount(runs, rows[name][order]) for name in _SUMS}
        joined["events"] = np.add.reduceat(rows["events"][order], starts)
        joined["newest"] = np.maximum.reduceat(rows["newest"][order], starts)
        owners, epochs = rows["owner"][order[starts]], epochs[order[starts]]
        joined["group"] = touched[owners]
        latest = epochs[np.searchsorted(owners, owners, side="right") - 1]
        self._epochs.put(touched, select(joined, epochs > latest - _EPOCHS_KEPT))

    def _read(self, groups: Words, now: ArrayLike | None) -> _DecayedSums:
        rows = self._epochs.take_owned(groups)
        owners, newest = rows["owner"], np.full(len(groups), BEFORE_ALL)
        np.maximum.at(newest, owners, rows["newest"])
        landmarks = rows["newest"] - rows["newest"] % self._epoch_ticks
        ages = clocks(now, newest)[owners] - landmarks
        sums = decayed(np.stack([rows[name] for name in _SUMS]), ages, self._half_life)
        weight, total, size, events = (
            totals(owners, column, len(groups)) for column in (*sums, rows["events"])
        )
        return _DecayedSums(weight, total, size, rounding_share(events) * (events > 0))


class DecayedCount(_ForwardDecay):
    """The sum of the events' weights."""

    family = 37

    def add(self, ticks: ArrayLike, groups: Words | None = None) -> None:
        checked = as_ticks(ticks)
        self._add(np.ones(len(checked)), checked, groups)

    @for_each_group
    def estimates(self, groups: Words, now: ArrayLike | None = None) -> Estimates:
        counts = super().estimates(groups, now)
        return replace(counts, lower=np.maximum(counts.lower, 0))


class DecayedSum(_ForwardDecay):
    """The sum of each value times its weight."""

    family = 38

    def add(self, values: ArrayLike, ticks: ArrayLike, groups: Words | None = None) -> None:
        numbers = as_numbers(values, LARGEST)
        self._add(numbers, as_ticks(ticks, len(numbers)), groups)


class DecayedMean(DecayedSum):
    """The weighted mean of the values."""

    family = 39

    @for_each_group
    def estimates(self, groups: Words, now: ArrayLike | None = None) -> Estimates:
        """Time alone scales all weights alike, so `now` makes no difference."""
        sums = self._read(groups, None)
        with np.errstate(invalid="ignore"):
            mean, mean_size = sums.total / sums.weight, sums.size / sums.weight
        return _within(mean, 3 * mean_size * sums.rounding + UNDERFLOW)


def _within(values: Floats, slack: Floats) -> Estimates:
    return Estimates(values, values - slack, values + slack, np.ones(len(values)))
