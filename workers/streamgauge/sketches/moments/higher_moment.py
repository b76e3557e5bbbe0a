"""Moments of high order: the heavy values counted one by one, and the rest from a sample.

A Misra-Gries summary of k values bounds the count of each heavy value, and proves that every other
one came at most about n / k times. The k values with the lowest hashes are counted exactly, and
stand for the rest. Both parts merge, so a value spread thinly over partitions is still covered.

No small sketch can rule out a few values just under n / k, and from order 3 those can outweigh all
that was seen. The upper bound allows for them: by Bernstein's inequality it lies at least
7.4 (n / k)^order / (the sample's share) above the sample's own sum, unless the count of events
forbids it. So bounds are narrow on skewed streams and wide on flat ones. Exact up to k values.

Misra and Gries, "Finding repeated elements", 1982; Agarwal and others, "Mergeable summaries", 2012.
"""

import math
from collections.abc import Sequence
from typing import Self

import numpy as np

from streamgauge.arrays import Hashes, Ints, Words
from streamgauge.sketches.core.estimate import CONFIDENCE, DEVIATIONS, Estimates
from streamgauge.sketches.core.group_order import for_each_group
from streamgauge.sketches.core.hashing import DEFAULT_SEED
from streamgauge.sketches.core.inputs import checked_groups
from streamgauge.sketches.core.keyed_rows import first_left_out, locate, row_owners, totals, upsert
from streamgauge.sketches.core.rows import Rows, concatenate, index_groups, select
from streamgauge.sketches.core.table import GroupTable
from streamgauge.sketches.core.thresholds import SampledCounts, sampling_keys
from streamgauge.sketches.moments.moment import SampledMoment, moment_estimates

_SALT = 17
_FEWEST = 64
_TAIL = math.log(2 / (1 - CONFIDENCE))


def prune_period(values: int) -> int:
    """A group's summary is cut back to size at multiples of this many of its events."""
    return max(values, 256)


class HigherMoment(SampledMoment):
    """A sketch of a moment of any order, meant for orders from 3.

    A tracked value came from `seen` to `excess + floor` times, any other at most `floor`.
    """

    family = 17

    def __init__(
        self,
        order: int = 3,
        error: float = 0.02,
        *,
        values: int | None = None,
        seed: int = DEFAULT_SEED,
    ) -> None:
        self.values = values = self._set_up(order, error, "values", values, _FEWEST)
        self._period = prune_period(values)
        self._totals = GroupTable(events=np.int64, floor=np.int64)
        self._tracked = GroupTable(key=np.uint64, seen=np.int64, excess=np.int64)
        self._sample = SampledCounts(values)
        super().__init__(
            {"order": order, "values": values, "seed": seed},
            [self._totals, self._tracked, *self._sample.tables],
        )

    def add(self, hashes: Hashes, groups: Words | None = None) -> None:
        groups, keys = checked_groups(hashes, groups), sampling_keys(hashes, _SALT)
        self._sample.add(keys, groups)
        rows, touched, owners, positions = self._by_group(groups, keys)
        past_periods = self._totals.read("events", touched) // self._period
        steps = positions // self._period - past_periods[owners]
        for number in range(steps.max(initial=-1) + 1):
            self._track(select(rows, steps == number))

    @for_each_group
    def estimates(self, groups: Words) -> Estimates:
        size, order = len(groups), self.order
        events, floors = self._totals.read("events", groups), self._totals.read("floor", groups)
        tracked, sampled = self._tracked.take(groups), self._sample.counts.take(groups)
        owners, sampled_owners = row_owners(tracked, groups), row_owners(sampled, groups)
        least = tracked["seen"].astype(np.float64)
        most = (tracked["excess"] + floors[owners]).astype(np.float64)
        # Chosen without a look at the hashes, so that the sample stays fair to the rest.
        is_heavy = least > floors[owners]
        light_cap = floors.astype(np.float64)
        np.maximum.at(light_cap, owners[~is_heavy], most[~is_heavy])

        index, found = locate(sampled, tracked)
        least[found] = most[found] = sampled["count"][index[found]]
        light = sampled["count"].astype(np.float64)
        light[index[found & is_heavy]] = 0
        least, most = least * is_heavy, most * is_heavy
        heavy_least, heavy_most = (totals(owners, x**order, size) for x in (least, most))
        unseen_events = events - totals(owners, least, size) - totals(sampled_owners, light, size)

        unit = np.maximum(light_cap, 1) ** order
        powers, share = light**order, self._sample.thresholds.shares(groups)
        light_sum = totals(sampled_owners, powers, size)
        squares = totals(sampled_owners, (powers / unit[sampled_owners]) ** 2, size)
        below = unit * DEVIATIONS * np.sqrt((1 - share) * squares)
        above = unit * (_TAIL + np.sqrt(_TAIL**2 + 2 * _TAIL * light_sum / unit))

        certain_least = heavy_least + light_sum + unseen_events
        unseen_most = unseen_events * np.maximum(light_cap, 1) ** (order - 1)
        certain_most = np.minimum(heavy_most + light_sum + unseen_most, (1.0 * events) ** order)
        value, lower, upper = np.clip(
            [
                heavy_least + light_sum / share,
                np.floor(heavy_least + (light_sum - below) / share),
                np.ceil(heavy_most + (light_sum + above) / share),
            ],
            certain_least,
            np.where(unseen_events > 0, np.maximum(certain_most, certain_least), certain_least),
        )
        return moment_estimates(value, lower, upper, unseen_events > 0)

    def _track(self, rows: Rows) -> None:
        """Count events that take no group past its next pruning."""
        groups, owners = index_groups(rows["group"])
        ones = np.ones(len(owners), np.int64)
        tracked = upsert(self._tracked.take(groups), {**rows, "seen": ones, "excess": ones})
        slots = self._totals.slots(groups)
        events = self._totals.columns["events"]
        events[slots] += np.bincount(owners)
        self._tracked.put(groups, tracked)
        self._prune(groups[events[slots] % self._period == 0])

    def _prune(self, groups: Words) -> None:
        groups = groups[self._tracked.lengths(groups) > self.values]
        if not len(groups):
            return
        tracked = self._tracked.take(groups)
        cuts: Ints = first_left_out(tracked, groups, "excess", self.values)[1]
        tracked["excess"] -= cuts[row_owners(tracked, groups)]
        self._tracked.put(groups, select(tracked, tracked["excess"] > 0))
        slots = self._totals.slots(groups)
        self._totals.columns["floor"][slots] += cuts

    def _merge(self, others: Sequence[Self]) -> None:
        self._sample.merge([other._sample for other in others])
        groups = self._merge_totals(others)
        tracked = concatenate([other._tracked.take() for other in others])
        self._tracked.put(groups, upsert(self._tracked.take(groups), tracked))
        self._prune(groups[self._tracked.lengths(groups) > self.values + self._period])
