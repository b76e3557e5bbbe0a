"""Buckets of equal relative width for all doubles, numbered in the order of their values.

Each doubling is cut at 2^(i / k), for the least k that makes a bucket's ends differ by at most a
factor of 1 + 2 error. Its midpoint is then within `error` of every value in it. Key 0 holds zero
alone, and the key of -x is minus that of x.

A floating-point logarithm differs in its last bit between processors, and so would the key of a
value near an edge. Keys come from the exponent and from comparisons with a table instead, and the
table from decimal arithmetic, whose every digit is specified.
"""

import math
from decimal import ROUND_HALF_EVEN, Context, Decimal, localcontext
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from streamgauge import compiled
from streamgauge.arrays import Floats, Ints

_ERRORS = (0.0001, 0.5)
_EXPONENT_BIAS = 1_074
"""Makes the exponent of the least positive double 1, so that only zero has the key 0."""


class LogBuckets:
    """The way from values to the keys of their buckets, and back to the buckets' ends."""

    def __init__(self, error: float) -> None:
        if not _ERRORS[0] <= error <= _ERRORS[1]:
            raise ValueError(f"error must be from {_ERRORS[0]} to {_ERRORS[1]}, not {error}")
        self._edges, self._step_of_cell = _tables(float(error))
        self.per_doubling = len(self._edges) - 1

    def keys(self, numbers: Floats) -> NDArray[np.int32]:
        if compiled.in_use:
            return compiled.sketches.bucket_keys(numbers, self._edges, self._step_of_cell)
        fractions, exponents = np.frexp(np.abs(numbers))
        steps = self._step_of_cell.take((fractions * len(self._step_of_cell)).astype(np.int64))
        steps += fractions >= self._edges[1:].take(steps)
        steps += (exponents + _EXPONENT_BIAS) * self.per_doubling
        steps *= np.sign(numbers).astype(np.int64)
        return steps.astype(np.int32)

    def ends(self, keys: Ints) -> tuple[Floats, Floats]:
        """A lower and an upper bound on the values of each bucket."""
        exponents, steps = np.divmod(np.abs(keys), self.per_doubling)
        exponents = (exponents - _EXPONENT_BIAS).astype(np.int32)
        inner_edges, outer_edges = self._edges[steps], self._edges[steps + 1]
        with np.errstate(over="ignore", under="ignore"):
            inner, outer = np.ldexp(inner_edges, exponents), np.ldexp(outer_edges, exponents)
            # Denormal ends are rounded, and the very last is infinite: keep them in the bucket.
            inner = np.nextafter(inner, inner + (np.ldexp(inner, -exponents) < inner_edges))
            outer = np.nextafter(
                outer, np.where(np.ldexp(outer, -exponents) > outer_edges, 0, outer)
            )
        signs = np.sign(keys)
        return signs * np.where(signs < 0, outer, inner), signs * np.where(signs < 0, inner, outer)


@lru_cache(maxsize=64)
def _tables(error: float) -> tuple[Floats, Ints]:
    """The edges from 1/2 to 1, and the bucket at the start of each of many equal cells of 0 to 1.

    No cell holds two edges, so one comparison settles a fraction's bucket.
    """
    with localcontext(Context(prec=40, rounding=ROUND_HALF_EVEN, traps=[])):
        doubling = Decimal(2).ln()
        count = math.ceil(doubling / (1 + 2 * Decimal(error)).ln())
        edges = np.array([float((doubling * step / count).exp()) / 2 for step in range(count + 1)])
    cells = 4 << count.bit_length()
    return edges, edges[1:].searchsorted(np.arange(cells) / cells, side="right")
