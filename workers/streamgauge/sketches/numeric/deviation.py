"""The sample standard deviation over all time, without error.

    variance = (n * the sum of squares - the sum^2) / (n (n - 1))

In floating point that difference cancels: a spread of 1 about 10^12 leaves no correct digit. Here
both sums are exact, the formula is worked in integers, and the root is rounded once, to the nearest
double. Unlike a running mean and variance, such sums do not depend on the order of events.
"""

import math
from collections.abc import Sequence
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from streamgauge.arrays import Words
from streamgauge.sketches.core.estimate import Estimates
from streamgauge.sketches.core.group_order import for_each_group
from streamgauge.sketches.core.inputs import as_numbers, owners_of
from streamgauge.sketches.core.rows import concatenate
from streamgauge.sketches.core.sketch import AllTimeSketch
from streamgauge.sketches.core.table import GroupTable
from streamgauge.sketches.numeric.exact import within_doubles
from streamgauge.sketches.numeric.superaccumulator import Superaccumulator, nearest_double

_ROOT_BITS = 60
"""More than a double has, so that the last one can stand for all that follow."""


class ExactStddev(AllTimeSketch):
    """The sample standard deviation; NaN below two values.

    Past the largest double it stays there, and the upper bound is NaN.
    """

    family = 45

    def __init__(self) -> None:
        self._events = GroupTable(events=np.int64)
        self._sums, self._squares = Superaccumulator(), Superaccumulator()
        super().__init__({}, [self._events, self._sums, self._squares])

    def add(self, values: ArrayLike, groups: Words | None = None) -> None:
        numbers = as_numbers(values)
        touched, owners = owners_of(groups, len(numbers))
        if len(numbers):
            self._events.combine(np.add, {"group": touched, "events": np.bincount(owners)})
            self._sums.add(touched, owners, numbers)
            self._squares.add_squares(touched, owners, numbers)

    @for_each_group
    def estimates(self, groups: Words) -> Estimates:
        events = self._events.read("events", groups).astype(object)
        sums, sum_bits = self._sums.scaled_sums(groups)
        squares, square_bits = self._squares.scaled_sums(groups)
        bits = max(2 * sum_bits, square_bits)
        spreads = (events * squares << bits - square_bits) - (sums * sums << bits - 2 * sum_bits)
        pairs = events * (events - 1) << bits
        return within_doubles(np.array(list(map(nearest_root, spreads, pairs)), np.float64))

    def _merge(self, others: Sequence[Self]) -> None:
        self._events.accumulate(np.add, concatenate([other._events.take() for other in others]))
        self._sums.merge([other._sums for other in others])
        self._squares.merge([other._squares for other in others])


def nearest_root(numerator: int, denominator: int) -> float:
    """The double nearest to the square root of a fraction, on the terms of `nearest_double`."""
    if not denominator:
        return math.nan
    bits = max(_ROOT_BITS + (denominator.bit_length() - numerator.bit_length()) // 2, 0)
    square, remainder = divmod(numerator << 2 * bits, denominator)
    root = math.isqrt(square)
    inexact = remainder > 0 or root * root < square
    return nearest_double(root | inexact, 1 << bits)
