"""Flajolet-Martin bitmaps: where a value falls in them, and how many values they suggest.

A value picks one of m bitmaps by `h1 & (m - 1)`, and a level by the leading zeros of `h2`, as
Apache DataSketches does. Bits are stored by level: the cell `level * m + bitmap` is that bit of a
little-endian bit string. Low levels are then all ones and high ones all zeros, which packs well.
"""

import math

import numpy as np
from numpy.typing import NDArray

from streamgauge import compiled
from streamgauge.arrays import Floats, Hashes, Ints, Words
from streamgauge.sketches.core.estimate import DEVIATIONS, size_for
from streamgauge.sketches.core.hashing import DEFAULT_SEED, remix
from streamgauge.sketches.core.inputs import require_between

LEVELS = 64
STANDARD_ERROR = 0.649
"""Relative, times the square root of the number of bitmaps."""

_FEWEST, _MOST = 64, 2**21
_CHANCES = 0.5 ** np.minimum(np.arange(1, LEVELS), LEVELS - 2)
_NEWTON_STEPS = 8


def bitmap_count(error: float, bitmaps: int | None) -> int:
    if bitmaps is None:
        return 1 << (size_for(error, 1.96 * STANDARD_ERROR, _FEWEST, _MOST) - 1).bit_length()
    if require_between("bitmaps", bitmaps, _FEWEST, _MOST).bit_count() != 1:
        raise ValueError(f"bitmaps must be a power of two, not {bitmaps}")
    return bitmaps


def half_width(bitmaps: int) -> float:
    """The widest that bounds get, relative to the count."""
    return DEVIATIONS * STANDARD_ERROR / math.sqrt(bitmaps)


def fingerprints(hashes: Hashes, seed: int) -> Words:
    """58 bits of h1 above 6 bits of level: enough to tell values apart and to find their cells."""
    if seed != DEFAULT_SEED:
        # MurmurHash3's h1 is always even where a seed up to 8 equals the text's length.
        hashes = np.column_stack([remix(hashes[:, 0], 10), hashes[:, 1]])
    if compiled.in_use:
        return compiled.sketches.fingerprints(hashes)
    tail = (hashes[:, 1] >> np.uint64(1)).view(np.int64) | 1
    # With the bit below the leading one cleared, rounding cannot carry into the exponent.
    exponents = (tail & ~(tail >> 1)).astype(np.float64).view(np.uint64) >> np.uint64(52)
    keys: Words = hashes[:, 0] << np.uint64(6) | (np.uint64(1023 + 62) - exponents)
    return keys


def cells_of(keys: Words, bitmaps: int) -> Ints:
    signed = keys.view(np.int64)
    cells: Ints = (signed & 63) * bitmaps + (signed >> 6 & (bitmaps - 1))
    return cells


def set_cells(arena: NDArray[np.uint8], slots: Ints, cells: Ints) -> None:
    """Set each cell's bit in the row of its slot."""
    if compiled.in_use:
        compiled.sketches.set_cells(arena, slots, cells.astype(np.int64, copy=False))
        return
    octets = arena.reshape(-1)
    offsets = slots * arena.shape[1] + (cells >> 3)
    masks = np.uint8(1) << (cells.astype(np.uint8) & np.uint8(7))
    # `at` is slow, and nearly every bit is set already.
    clear = (octets[offsets] & masks == 0).nonzero()[0]
    np.bitwise_or.at(octets, offsets[clear], masks[clear])


def most_likely(ones: Ints, bitmaps: int) -> tuple[Floats, Floats]:
    """The count and its relative standard error, from each group's set bits on each level.

    With x the values expected in a cell, the likelihood peaks where the sum of x / (e^x - 1) over
    the set cells equals the sum of x over the clear ones. The difference is convex and falls as the
    load rises, so Newton's method converges from any start.
    """
    ones = ones[:, : len(_CHANCES)]
    clear = np.maximum(((bitmaps - ones) * _CHANCES).sum(axis=1), _CHANCES[-1])
    load = bitmaps / clear
    for _ in range(_NEWTON_STEPS):
        expected, share = _cell_terms(load)
        slope = (ones * share * (1 - expected - share)).sum(axis=1) / load - clear
        load = np.maximum(load - ((ones * share).sum(axis=1) - clear * load) / slope, 1 / bitmaps)
    expected, share = _cell_terms(load)
    information = bitmaps * (expected * share).sum(axis=1)
    count = load * bitmaps
    # The information is that of a Poisson number of values, whose own variance is not error.
    return count, np.sqrt(np.maximum(1 / information - 1 / count, 0))


def _cell_terms(load: Floats) -> tuple[Floats, Floats]:
    expected = np.minimum(load[:, None] * _CHANCES, 700)
    return expected, expected / np.expm1(expected)
