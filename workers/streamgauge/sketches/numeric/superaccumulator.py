"""Sums of doubles that never round, for many groups.

A sum is held as digits in base 2^32, which span the whole range of doubles and of their squares.
The two digits of a 64-bit integer are always stored, so a total of that size never grows; of the
others, only those that are not zero.

Neal, "Fast exact summation using small and large superaccumulators" (2015).
"""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from streamgauge.arrays import Floats, Ints, Words
from streamgauge.sketches.core.rows import concatenate, index_groups
from streamgauge.sketches.core.table import GroupTable

_DIGIT_BITS = 32
_HALF_BITS = 26
_Digits = tuple[Ints, Ints, Ints]
"""For each digit: its owner, its place (the power of 2^32), and its value."""


class Superaccumulator(GroupTable):
    """A table of each group's digits. `owners` gives each number's index in `groups`."""

    def __init__(self) -> None:
        super().__init__(place=np.int8, digit=np.int32)

    def add(self, groups: Words, owners: Ints, numbers: Floats) -> None:
        self._add_digits(groups, _split(owners, numbers))

    def add_squares(self, groups: Words, owners: Ints, numbers: Floats) -> None:
        if _are_integers(numbers, _HALF_BITS):
            self.add(groups, owners, numbers * numbers)
            return
        # Dekker's product: halves of 26 bits multiply exactly, and give what rounding left out.
        fractions, exponents = np.frexp(numbers)
        high = np.rint(fractions * 2.0**_HALF_BITS) / 2.0**_HALF_BITS
        low = fractions - high
        rounded = fractions * fractions
        left_out = high * high - rounded + 2 * high * low + low * low
        terms = (_split_scaled(owners, term, 2 * exponents) for term in (rounded, left_out))
        self._add_digits(groups, [part for term in terms for part in term])

    def merge(self, others: Sequence[Self]) -> None:
        rows = concatenate([other.take() for other in others])
        groups, owners = index_groups(rows["group"])
        if len(groups):
            self._add_digits(groups, [(owners, rows["place"], rows["digit"])])

    def scaled_sums(self, groups: Words) -> tuple[NDArray[Any], int]:
        """Each group's sum times 2^bits, as a Python integer, and those bits."""
        rows = self.take_owned(groups)
        lowest = int(rows["place"].min(initial=0))
        shifts = (rows["place"].astype(np.int64) - lowest) * _DIGIT_BITS
        sums = np.zeros(len(groups), object)
        np.add.at(sums, rows["owner"], rows["digit"].astype(object) << shifts.astype(object))
        return sums, -lowest * _DIGIT_BITS

    def _add_digits(self, groups: Words, parts: list[_Digits]) -> None:
        held = self.take_owned(groups)
        parts = [*parts, (held["owner"], held["place"], held["digit"])]
        lowest = min(int(places.min(initial=0)) for _, places, _ in parts)
        highest = max(int(places.max(initial=0)) for _, places, _ in parts)
        # Two more places take the carries.
        grid = np.zeros((highest - lowest + 3, len(groups)), np.int64)
        for owners, places, digits in parts:
            cells = (places.astype(np.int64) - lowest) * len(groups) + owners
            np.add.at(grid.reshape(-1), cells, digits.astype(np.int64, copy=False))
        # Digits from -2^31 to 2^31 - 1 write each number, of either sign, in just one way.
        for place in range(len(grid) - 1):
            carry = (grid[place] + 2 ** (_DIGIT_BITS - 1)) >> _DIGIT_BITS
            grid[place] -= carry << _DIGIT_BITS
            grid[place + 1] += carry
        stored = grid != 0
        stored[-lowest : 2 - lowest] = True
        owners, places = np.nonzero(stored.T)
        rows = {"group": groups[owners], "place": places + lowest, "digit": grid[places, owners]}
        self.put(groups, rows)


def nearest_double(numerator: int, denominator: int) -> float:
    """NaN for a division by zero, and infinite past the largest double."""
    try:
        return numerator / denominator
    except ZeroDivisionError:
        return np.nan
    except OverflowError:
        return np.inf if numerator > 0 else -np.inf


def _are_integers(numbers: Floats, bits: int) -> bool:
    return bool(np.abs(numbers).max() < 2**bits and (np.trunc(numbers) == numbers).all())


def _split(owners: Ints, numbers: Floats) -> list[_Digits]:
    if _are_integers(numbers, _DIGIT_BITS):
        return [(owners, np.zeros(1, np.int64), numbers.astype(np.int64))]
    return _split_scaled(owners, numbers, 0)


def _split_scaled(owners: Ints, numbers: Floats, exponents: NDArray[Any] | int) -> list[_Digits]:
    """The digits of numbers * 2^exponents. A double's 53 bits lie in at most three."""
    top_place = (np.frexp(numbers)[1] + exponents - 1) // _DIGIT_BITS
    rest = np.ldexp(numbers, exponents - _DIGIT_BITS * top_place)
    parts: list[_Digits] = []
    for step in range(3):
        digits = rest.astype(np.int64)
        parts.append((owners, top_place - step, digits))
        rest = (rest - digits) * 2.0**_DIGIT_BITS
    return parts
