"""Rows as named columns of equal length, and their groups."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamgauge import compiled
from streamgauge.arrays import Bools, Ints, Words

Rows = dict[str, NDArray[Any]]
"""Named columns. A row has its group's id as "group", or as "owner" its index in some groups."""

UNGROUPED: Words = np.zeros(1, np.uint64)
"""The one group of a sketch that is fed without groups."""
UNGROUPED.flags.writeable = False


def index_groups(groups: Words) -> tuple[Words, Ints]:
    """The different groups, ascending, and each entry's index among them."""
    if len(groups) and groups[0] == groups[-1] and (groups == groups[0]).all():
        return groups[:1].copy(), np.zeros(len(groups), np.int64)
    if compiled.in_use:
        return compiled.sketches.index_groups(groups)
    return np.unique(groups, return_inverse=True)


def count_and_bound(owners: Ints, values: NDArray[Any], groups: int) -> list[NDArray[Any]]:
    """Each owner's number of values, its least and its greatest. Every owner has some.

    The values are int64, or finite float64 without -0.0.
    """
    if compiled.in_use:
        return compiled.sketches.count_and_bound(owners, values, groups)
    limits = np.iinfo(np.int64) if values.dtype == np.int64 else np.finfo(np.float64)
    least, greatest = np.full(groups, limits.max), np.full(groups, limits.min)
    np.minimum.at(least, owners, values)
    np.maximum.at(greatest, owners, values)
    return [np.bincount(owners), least, greatest]


def select(rows: Rows, which: Ints | Bools | slice) -> Rows:
    return {name: column[which] for name, column in rows.items()}


def inserted(
    held: Sequence[NDArray[Any]], fresh: Sequence[NDArray[Any]], positions: Ints
) -> list[NDArray[Any]]:
    """As `np.insert` in each of some columns, at ascending positions."""
    gaps = positions + np.arange(len(positions))
    is_held = np.ones(len(held[0]) + len(gaps), np.bool_)
    is_held[gaps] = False
    joined = [np.empty(len(is_held), column.dtype) for column in held]
    for column, old, new in zip(joined, held, fresh, strict=True):
        column[is_held], column[gaps] = old, new
    return joined


def concatenate(parts: Sequence[Rows]) -> Rows:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
