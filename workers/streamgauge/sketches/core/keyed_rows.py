"""Rows ordered by the columns "group" and "key", with at most one row for each pair."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamgauge.arrays import Bools, Floats, Ints, Words
from streamgauge.sketches.core.ordering import run_heads
from streamgauge.sketches.core.rows import Rows, index_groups, select

_KEYS = ("group", "key")


def order_within(groups: Words, values: NDArray[Any]) -> Ints:
    """The order by group and then value; ties fall anyhow. Several times faster than `lexsort`."""
    by_value = np.argsort(values)
    touched, owners = index_groups(groups)
    if len(touched) <= 1:
        return by_value
    owner_and_rank = owners[by_value] << 32 | np.arange(len(values))
    owner_and_rank.sort()
    order: Ints = by_value[owner_and_rank & 0xFFFFFFFF]
    return order


def aggregate(rows: Rows, combine: np.ufunc = np.add) -> Rows:
    """Order any rows, and combine the other columns of those with the same group and key."""
    ordered = select(rows, order_within(rows["group"], rows["key"]))
    starts = np.flatnonzero(run_heads(ordered["group"], ordered["key"]))
    return {
        name: column[starts] if name in _KEYS else combine.reduceat(column, starts)
        for name, column in ordered.items()
    }


def locate(rows: Rows, wanted: Rows) -> tuple[Ints, Bools]:
    """Where each wanted group and key is in `rows`, or would go, and whether it is there."""
    groups, keys = rows["group"], rows["key"]
    if not len(keys):
        return np.zeros(len(wanted["key"]), np.int64), np.zeros(len(wanted["key"]), np.bool_)
    if groups[0] == groups[-1] and (wanted["group"] == groups[0]).all():
        low = np.searchsorted(keys, wanted["key"])
        return low, keys.take(low, mode="clip") == wanted["key"]
    starts = groups.searchsorted(wanted["group"])
    ends = groups.searchsorted(wanted["group"], "right")
    return bisect_spans(keys, starts, ends, wanted["key"])


def bisect_spans(
    keys: NDArray[Any], starts: Ints, ends: Ints, wanted: NDArray[Any]
) -> tuple[Ints, Bools]:
    """Where each wanted key is, or would go, in its own ascending span, and whether it is there."""
    low = starts.copy()
    for power in reversed(range(int((ends - low).max(initial=0)).bit_length())):
        probe = low + ((1 << power) - 1)
        low += ((probe < ends) & (keys.take(probe, mode="clip") < wanted)) << power
    return low, (low < ends) & (keys.take(low, mode="clip") == wanted)


def upsert(held: Rows, fresh: Rows, combine: np.ufunc = np.add) -> Rows:
    """Like `aggregate` of both, without sorting `held` again. `held` is overwritten."""
    fresh = aggregate(fresh, combine)
    positions, found = locate(held, fresh)
    matched = positions[found]
    for name in held.keys() - _KEYS:
        held[name][matched] = combine(held[name][matched], fresh[name][found])
    return held if found.all() else interleave(held, select(fresh, ~found), positions[~found])


def interleave(held: Rows, fresh: Rows, positions: Ints) -> Rows:
    """Put each fresh row before the held one at its position. `positions` is ascending."""
    gaps = positions + np.arange(len(positions))
    is_held = np.ones(len(held["key"]) + len(gaps), np.bool_)
    is_held[gaps] = False
    joined = {name: np.empty(len(is_held), column.dtype) for name, column in held.items()}
    for name, column in joined.items():
        column[is_held], column[gaps] = held[name], fresh[name]
    return joined


def lengths_of(rows: Rows, groups: Words) -> Ints:
    """How many rows each group has. `groups` is ascending and names every group of the rows."""
    return np.diff(np.searchsorted(rows["group"], groups, side="right"), prepend=0)


def row_owners(rows: Rows, groups: Words) -> Ints:
    """Each row's owner: its index in `groups`, on the same terms as `lengths_of`."""
    return np.repeat(np.arange(len(groups)), lengths_of(rows, groups))


def totals(owners: Ints, values: NDArray[Any], size: int) -> Floats:
    return np.bincount(owners, values, size).astype(np.float64)


def first_left_out(rows: Rows, groups: Words, column: str, limit: int) -> tuple[Bools, Ints]:
    """The groups of more than `limit` rows, and for those the highest value that does not fit."""
    lengths = lengths_of(rows, groups)
    overfull = lengths > limit
    theirs = np.repeat(overfull, lengths)
    values = rows[column][theirs]
    ascending = values[order_within(rows["group"][theirs], values)]
    return overfull, ascending[np.cumsum(lengths[overfull]) - limit - 1]
