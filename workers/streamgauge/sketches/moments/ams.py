"""Moments as the textbook estimates them: counts from a reservoir of positions.

Each of s variables picks a position of the stream, and counts its value from there on. With that
count c and n events, n (c^k - (c - 1)^k) is unbiased for the k-th moment. The answer is the median
of five averages. The reservoir is the s positions with the lowest hashes: as uniform as the book's
coin tosses, the same on every replay, and mergeable. But a count cannot follow its value to another
sketch, so merging is right only if each value's events all went to one of them.

Relative standard error: at most sqrt(k d^(1 - 1/k) / s) for d different values, and far less on
most streams. The bounds use the variables' own spread, and allow for one value heavier than any
that they met. Exact up to s events.

Alon, Matias and Szegedy, "The space complexity of approximating the frequency moments", 1996.
"""

from collections.abc import Sequence
from typing import Self

import numpy as np

from streamgauge.arrays import Floats, Hashes, Words
from streamgauge.sketches.core.estimate import DEVIATIONS, Estimates
from streamgauge.sketches.core.group_order import for_each_group
from streamgauge.sketches.core.hashing import DEFAULT_SEED, remix
from streamgauge.sketches.core.inputs import checked_groups
from streamgauge.sketches.core.keyed_rows import locate, order_within, row_owners, totals
from streamgauge.sketches.core.ordering import rank_in_run, run_heads
from streamgauge.sketches.core.rows import Rows, concatenate, select
from streamgauge.sketches.core.table import GroupTable
from streamgauge.sketches.moments.moment import SampledMoment, moment_estimates

_SALT = 18
_FEWEST = 40
_AVERAGES = 5
_MISSABLE = 3.7
"""A run of this many times n / s positions holds no variable with chance 2.5%."""


class Ams(SampledMoment):
    """The textbook's sketch of a moment of any order, by Alon, Matias and Szegedy."""

    family = 18

    def __init__(
        self,
        order: int = 2,
        error: float = 0.02,
        *,
        variables: int | None = None,
        seed: int = DEFAULT_SEED,
    ) -> None:
        self.variables = variables = self._set_up(order, error, "variables", variables, _FEWEST)
        self._totals = GroupTable(events=np.int64)
        self._reservoir = GroupTable(priority=np.uint64, key=np.uint64, count=np.int64)
        super().__init__(
            {"order": order, "variables": variables, "seed": seed}, [self._totals, self._reservoir]
        )

    def add(self, hashes: Hashes, groups: Words | None = None) -> None:
        groups, keys = checked_groups(hashes, groups), remix(hashes[:, 0], _SALT)
        rows, touched, owners, positions = self._by_group(groups, keys)
        # With the value mixed in, partitions do not all pick the same positions.
        rows["priority"] = remix(rows["key"] + positions.view(np.uint64), _SALT)
        rows = select(rows, np.lexsort((-positions, rows["key"], owners)))
        heads = run_heads(rows["group"], rows["key"])
        rows["count"] = rank_in_run(heads) + 1

        in_batch = select(rows, np.roll(heads, -1))
        held = self._reservoir.take(touched)
        index, found = locate(in_batch, held)
        held["count"][found] += in_batch["count"][index[found]]
        self._keep_lowest(touched, [held, rows])
        self._totals.combine(np.add, {"group": touched, "events": np.bincount(owners)})

    @for_each_group
    def estimates(self, groups: Words) -> Estimates:
        rows = self._reservoir.take(groups)
        counts = rows["count"].astype(np.float64)
        increments = counts**self.order - (counts - 1) ** self.order
        owners = row_owners(rows, groups)
        value = totals(owners, increments, len(groups))
        lower, upper = value.copy(), value.copy()
        events = self._totals.read("events", groups).astype(np.float64)
        sampled = events > self.variables
        if sampled.any():
            theirs = (x[sampled[owners]].reshape(-1, self.variables) for x in (counts, increments))
            extrapolated = self._extrapolate(events[sampled], *theirs)
            value[sampled], lower[sampled], upper[sampled] = extrapolated
        return moment_estimates(value, lower, upper, sampled & (self.order > 1))

    def _extrapolate(self, events: Floats, counts: Floats, increments: Floats) -> Floats:
        averages = [part.mean(axis=1) for part in np.array_split(increments, _AVERAGES, axis=1)]
        value, mean = events * np.median(averages, axis=0), events * increments.mean(axis=1)
        spacing = events / self.variables
        spread = (increments / increments.mean(axis=1, keepdims=True)).std(axis=1, ddof=1)
        margin = DEVIATIONS * mean * spread * np.sqrt((1 - 1 / spacing) / self.variables)
        highest = counts.max(axis=1)
        missed = np.minimum(highest + _MISSABLE * spacing, events) ** self.order
        lower = np.minimum(np.floor(mean - margin), value)
        upper = np.maximum(np.ceil(mean + margin + missed - highest**self.order), value)
        certain_least = highest**self.order + events - highest
        clipped: Floats = np.clip([value, lower, upper], certain_least, events**self.order)
        return clipped

    def _merge(self, others: Sequence[Self]) -> None:
        groups = self._merge_totals(others)
        self._keep_lowest(groups, [each._reservoir.take(groups) for each in (self, *others)])

    def _keep_lowest(self, groups: Words, parts: list[Rows]) -> None:
        rows = concatenate(parts)
        order = order_within(rows["group"], rows["priority"])
        kept = order[rank_in_run(run_heads(rows["group"][order])) < self.variables]
        self._reservoir.put(groups, select(rows, kept))
