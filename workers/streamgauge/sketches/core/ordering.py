"""Putting rows in order, and working on the runs of equal keys in rows that are."""

from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamgauge.arrays import Bools, Ints, Words

_LONG_RUN = 128


def sorted_set(values: NDArray[Any]) -> NDArray[Any]:
    """Like `np.unique`, whose hash table is several times slower than a sort on 64-bit words."""
    if values.size < 2:
        return values.flatten()
    ordered = np.sort(values)
    return ordered[run_heads(ordered)]


def run_heads(*keys: NDArray[Any]) -> Bools:
    """True at the first row of each run of equal keys."""
    first, *others = keys
    heads = np.empty(len(first), np.bool_)
    heads[:1] = True
    np.not_equal(first[1:], first[:-1], out=heads[1:])
    for key in others:
        heads[1:] |= key[1:] != key[:-1]
    return heads


def rank_in_run(heads: Bools) -> Ints:
    """0, 1, 2, ... within each run."""
    positions = np.arange(len(heads))
    return positions - np.maximum.accumulate(positions * heads)


def spans(starts: Ints, lengths: Ints) -> Ints:
    """The indexes `start, start + 1, ...` of each span, end to end."""
    index = np.repeat(starts - (lengths.cumsum() - lengths), lengths)
    index += np.arange(len(index), dtype=np.int32 if len(index) < 2**31 else np.int64)
    return index


def running_maximum(values: Ints) -> Ints:
    """The values themselves if they never fall, which is several times quicker to see."""
    return values if (values[1:] >= values[:-1]).all() else np.maximum.accumulate(values)


def stable_order(keys: Ints, limit: int) -> Ints:
    """The stable order of keys from 0 to `limit` - 1. NumPy sorts 16-bit keys in linear time."""
    return np.argsort(keys.astype(np.uint16) if limit <= 2**16 else keys, kind="stable")


def order_hashes(hashes: Words) -> Ints:
    """The stable order of hashes. Sorting words that end in their index beats `argsort`."""
    index_mask = np.uint64((1 << len(hashes).bit_length()) - 1)
    tagged = hashes & ~index_mask | np.arange(len(hashes), dtype=np.uint64)
    tagged.sort()
    order = (tagged & index_mask).view(np.int64)
    ordered = hashes[order]
    if (ordered[1:] < ordered[:-1]).any():
        # Some hashes differ only in the bits that the index took.
        return order[np.argsort(ordered, kind="stable")]
    return order


def accumulate_runs(operation: np.ufunc, values: NDArray[Any], heads: Bools) -> NDArray[Any]:
    """`operation.accumulate`, starting afresh at each head.

    Subtracting from one long running sum would let the rounding in one run depend on the others.
    Instead, long runs take a call each, and short ones of like length are the rows of a matrix.
    """
    starts = np.flatnonzero(heads)
    if len(starts) <= 1:
        return operation.accumulate(values)
    result = np.empty_like(values)
    if len(values) >= _LONG_RUN * len(starts):
        for start, stop in pairwise([*starts.tolist(), len(values)]):
            operation.accumulate(values[start:stop], out=result[start:stop])
        return result
    lengths = np.diff(starts, append=len(values))
    size_classes = np.frexp(lengths)[1]
    for size_class in set(size_classes.tolist()):
        alike = size_classes == size_class
        steps = np.arange(lengths[alike].max())
        matrix = values.take(starts[alike, None] + steps, mode="clip")
        running = operation.accumulate(matrix, axis=1)
        result[spans(starts[alike], lengths[alike])] = running[steps < lengths[alike, None]]
    return result


def accumulate_after(
    operation: np.ufunc, values: NDArray[Any], heads: Bools, nothing: float
) -> NDArray[Any]:
    """For each row, `operation` over the later rows of its run, or `nothing` for the last one."""
    tails = np.concatenate([heads[:1], heads[:0:-1]])
    following = np.concatenate([values[:1], values[:0:-1]])
    following[tails] = nothing
    return accumulate_runs(operation, following, tails)[::-1]
