"""Rows ordered by the columns "group" and "key", with at most one row for each pair."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamgauge import compiled
from streamgauge.arrays import Bools, Floats, Ints, Words
from streamgauge.sketches.core.ordering import run_heads
from streamgauge.sketches.core.rows import Rows, index_groups, inserted, select
from streamgauge.sketches.core.spans import bisect_spans

_KEYS = ("group", "key")
_HASHED_KEYS = (np.uint64, np.uint32, np.int32)


def order_within(groups: Words, values: NDArray[Any]) -> Ints:
    """The order by group and then value; ties fall anyhow. Several times faster than `lexsort`."""
    touched, owners = index_groups(groups)
    return _order_by_owner(owners, values) if len(touched) > 1 else np.argsort(values)


def _order_by_owner(owners: Ints, values: NDArray[Any]) -> Ints:
    by_value = np.argsort(values)
    owner_and_rank = owners[by_value] << 32 | np.arange(len(values))
    owner_and_rank.sort()
    order: Ints = by_value[owner_and_rank & 0xFFFFFFFF]
    return order


def aggregate(rows: Rows, combine: np.ufunc = np.add) -> Rows:
    """Order any rows, and combine the other columns of those with the same group and key."""
    keys, others = rows["key"], [name for name in rows if name not in _KEYS]
    is_plain = keys.dtype in _HASHED_KEYS and [rows[name].dtype for name in others] == [np.int64]
    if compiled.in_use and is_plain and combine in (np.add, np.maximum):
        groups, owners = index_groups(rows["group"])
        limits, greatest = np.full(len(groups), len(keys)), combine is np.maximum
        firsts, values, _ = compiled.sketches.count_keys(
            owners, keys, rows[others[0]], limits, greatest
        )
        return {name: column[firsts] if name in _KEYS else values for name, column in rows.items()}
    ordered = select(rows, order_within(rows["group"], rows["key"]))
    starts = np.flatnonzero(run_heads(ordered["group"], ordered["key"]))
    return {
        name: column[starts] if name in _KEYS else combine.reduceat(column, starts)
        for name, column in ordered.items()
    }


def count_keys(groups: Words, owners: Ints, rows: Rows, limits: Ints) -> tuple[Rows, Bools]:
    """Order any rows, and add up the "count" of each group and key, which is 1 if they have none.

    Also returns the groups that it left out, for more different keys than their limit or a limit
    below zero. A key is a uint64, an int32, or a float64 that is neither NaN nor -0.0.
    """
    keys, counts = rows["key"], rows.get("count")
    if compiled.in_use:
        firsts, counts, crowded = compiled.sketches.count_keys(owners, keys, counts, limits, False)
        return {"group": groups[owners[firsts]], "key": keys[firsts], "count": counts}, crowded
    if (limits < 0).any():
        wanted = (limits >= 0)[owners].nonzero()[0]
        owners, keys = owners[wanted], keys[wanted]
        counts = None if counts is None else counts[wanted]
    if counts is None and keys.dtype == np.int32:
        # One word for the owner and the key sorts several times faster than two columns.
        cells = np.sort((owners << 32) + keys + 2**31)
        owners, keys = cells >> 32, (cells - 2**31).astype(np.int32)
    else:
        order = _order_by_owner(owners, keys) if len(groups) > 1 else np.argsort(keys)
        owners, keys = owners[order], keys[order]
        counts = None if counts is None else counts[order]
    starts = run_heads(owners, keys).nonzero()[0]
    sums = np.diff(starts, append=len(keys)) if counts is None else np.add.reduceat(counts, starts)
    owners = owners[starts]
    crowded = np.bincount(owners, minlength=len(groups)) > limits
    counted = {"group": groups[owners], "key": keys[starts], "count": sums}
    return select(counted, ~crowded[owners]) if crowded.any() else counted, crowded


def locate(rows: Rows, wanted: Rows) -> tuple[Ints, Bools]:
    """Where each wanted group and key is in `rows`, or would go, and whether it is there."""
    groups, keys = rows["group"], rows["key"]
    if len(keys) and groups[0] == groups[-1] and (wanted["group"] == groups[0]).all():
        low = np.searchsorted(keys, wanted["key"])
        return low, keys.take(low, mode="clip") == wanted["key"]
    starts = groups.searchsorted(wanted["group"])
    ends = groups.searchsorted(wanted["group"], "right")
    return bisect_spans(keys, starts, ends, wanted["key"])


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
    joined = inserted(list(held.values()), [fresh[name] for name in held], positions)
    return dict(zip(held, joined, strict=True))


def lengths_of(rows: Rows, groups: Words) -> Ints:
    """How many rows each group has. `groups` is ascending and names every group of the rows."""
    lengths: Ints = rows["group"].searchsorted(groups, side="right")
    lengths[1:] -= lengths[:-1].copy()
    return lengths


def row_owners(rows: Rows, groups: Words) -> Ints:
    """Each row's owner: its index in `groups`, on the same terms as `lengths_of`."""
    return np.repeat(np.arange(len(groups)), lengths_of(rows, groups))


def totals(owners: Ints, values: NDArray[Any], size: int) -> Floats:
    return np.bincount(owners, values, size).astype(np.float64)


def first_left_out(rows: Rows, groups: Words, column: str, limit: int) -> tuple[Bools, Ints]:
    """The groups of more than `limit` rows, and for those the highest value that does not fit."""
    lengths = lengths_of(rows, groups)
    overfull = lengths > limit
    if len(groups) == 1 and overfull[0]:
        return overfull, np.partition(rows[column], -limit - 1)[[-limit - 1]]
    theirs = np.repeat(overfull, lengths)
    values = rows[column][theirs]
    ascending = values[order_within(rows["group"][theirs], values)]
    return overfull, ascending[np.cumsum(lengths[overfull]) - limit - 1]
