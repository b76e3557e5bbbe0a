"""Checks on what sketches are given: hashes, numbers, groups and sizes."""

import numpy as np
from numpy.typing import ArrayLike

from streamgauge.arrays import Floats, Hashes, Ints, Words
from streamgauge.sketches.core.rows import index_groups

LARGEST = 1e200
"""The limit of sketches that add in floating point: no stream of such numbers overflows."""


def as_numbers(values: ArrayLike, largest: float = np.finfo(np.float64).max) -> Floats:
    numbers = np.asarray(values, np.float64)
    if numbers.ndim != 1:
        raise ValueError("values must be a flat sequence of numbers")
    if not np.abs(numbers).max(initial=0) <= largest:
        raise ValueError(f"values must be finite, and at most {largest:g} in size")
    return numbers


def as_ids(name: str, ids: ArrayLike | None, length: int | None = None) -> Words:
    """Ids of groups or sources. With `length`, one for each event: all 0 without `ids`."""
    if ids is None and length is not None:
        return np.zeros(length, np.uint64)
    given = np.asarray(ids)
    if given.ndim != 1 or (given.dtype.kind == "f" and (given != np.rint(given)).any()):
        raise ValueError(f"{name} must be a flat sequence of integers")
    if length is not None:
        require_length(name, len(given), length)
    try:
        # NumPy may have made doubles of a list of integers, and lost their low bits.
        return np.asarray(ids, np.uint64)
    except OverflowError:
        raise ValueError(f"{name} must lie between 0 and 2**64") from None


def are_hashes(given: object) -> bool:
    return isinstance(given, np.ndarray) and given.dtype == np.uint64 and given.shape[1:] == (2,)


def require_hashes(hashes: Hashes) -> None:
    if not are_hashes(hashes):
        raise ValueError("hashes must be a uint64 array of shape (n, 2), as hash_values gives")


def checked_groups(hashes: Hashes, groups: Words | None) -> Words:
    """Each event's group. Raises ValueError unless there is a hash and a group for each."""
    require_hashes(hashes)
    return as_ids("groups", groups, len(hashes))


def owners_of(groups: Words | None, length: int) -> tuple[Words, Ints]:
    """The groups that a batch touches, ascending, and each event's index among them."""
    if groups is None and length:
        return np.zeros(1, np.uint64), np.zeros(length, np.int64)
    return index_groups(as_ids("groups", groups, length))


def require_length(name: str, found: int, events: int) -> None:
    if found != events:
        raise ValueError(f"there are {found} {name} for {events} events")


def require_between(name: str, value: int, least: int, most: int) -> int:
    if not isinstance(value, int) or not least <= value <= most:
        raise ValueError(f"{name} must be a whole number from {least:,} to {most:,}, not {value}")
    return value
