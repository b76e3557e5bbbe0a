"""Counts, sums and means over all time, without error.

Adding never rounds, so the order of events and merges does not matter. An answer is rounded once,
to the nearest double.
"""

import sys
from collections.abc import Sequence
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from streamgauge.arrays import Floats, Ints, Words
from streamgauge.sketches.core.estimate import Estimates
from streamgauge.sketches.core.group_order import for_each_group
from streamgauge.sketches.core.inputs import as_numbers, owners_of
from streamgauge.sketches.core.rows import UNGROUPED, concatenate
from streamgauge.sketches.core.sketch import AllTimeSketch
from streamgauge.sketches.core.table import GroupTable
from streamgauge.sketches.numeric.superaccumulator import Superaccumulator, nearest_double


class ExactCount(AllTimeSketch):
    """The number of events."""

    family = 30

    def __init__(self) -> None:
        self._events = GroupTable(events=np.int64)
        super().__init__({}, [self._events])

    def add(self, events: int, groups: Words | None = None) -> None:
        """Count this many events. `groups` has one entry for each."""
        if events < 0:
            raise ValueError("the number of events cannot be negative")
        if groups is not None:
            touched, owners = owners_of(groups, events)
            self._events.combine(np.add, {"group": touched, "events": np.bincount(owners)})
        elif events:
            self._events.combine(np.add, {"group": UNGROUPED, "events": np.array([events])})

    @for_each_group
    def estimates(self, groups: Words) -> Estimates:
        return exactly(self._events.read("events", groups).astype(np.float64))

    def _merge(self, others: Sequence[Self]) -> None:
        self._events.accumulate(np.add, concatenate([other._events.take() for other in others]))


class ExactSum(AllTimeSketch):
    """The sum of the values. Past the largest double it stays there, and one bound is NaN."""

    family = 31

    def __init__(self) -> None:
        self._events = GroupTable(events=np.int64)
        self._digits = Superaccumulator()
        super().__init__({}, [self._events, self._digits])

    def add(self, values: ArrayLike, groups: Words | None = None) -> None:
        numbers = as_numbers(values)
        touched, owners = owners_of(groups, len(numbers))
        if len(numbers):
            self._events.combine(np.add, {"group": touched, "events": np.bincount(owners)})
            self._digits.add(touched, owners, numbers)

    @for_each_group
    def estimates(self, groups: Words) -> Estimates:
        return within_doubles(self._quotients(groups, np.ones(len(groups), np.int64)))

    def _merge(self, others: Sequence[Self]) -> None:
        self._events.accumulate(np.add, concatenate([other._events.take() for other in others]))
        self._digits.merge([other._digits for other in others])

    def _quotients(self, groups: Words, divisors: Ints) -> Floats:
        sums, bits = self._digits.scaled_sums(groups)
        scaled_divisors = divisors.astype(object) << bits
        return np.array(list(map(nearest_double, sums, scaled_divisors)), np.float64)


class ExactMean(ExactSum):
    """The mean of the values."""

    family = 32

    @for_each_group
    def estimates(self, groups: Words) -> Estimates:
        return exactly(self._quotients(groups, self._events.read("events", groups)))


def exactly(values: Floats) -> Estimates:
    return Estimates(values, values, values, np.ones(len(values)))


def within_doubles(answers: Floats) -> Estimates:
    """Like `exactly`, but an infinite answer becomes the largest double, with no outer bound."""
    value = answers.clip(-sys.float_info.max, sys.float_info.max)
    lower = np.where(answers < value, np.nan, value)
    upper = np.where(answers > value, np.nan, value)
    return Estimates(value, lower, upper, np.ones(len(answers)))
