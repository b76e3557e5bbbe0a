"""A set of IP networks, as sorted, disjoint ranges, and the search for addresses in it."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamgauge.arrays import Bools, Ints, Words
from streamgauge.events.addresses import Addresses, is_ipv4

Ranges = Words
"""A row for each network: the high and low half of its first address, then those of its last."""

RANGE_WORDS = 4


def of_ipv4(ranges: Ranges) -> Bools:
    """An IPv6 range that is wider than all mapped addresses, such as ::/0, holds none of them."""
    return is_ipv4(ranges[:, 0], ranges[:, 1]) & is_ipv4(ranges[:, 2], ranges[:, 3])


def outermost(ranges: Ranges) -> Ranges:
    """The networks that no other holds: IPv4's in order, then IPv6's."""
    ipv4 = of_ipv4(ranges)
    return np.concatenate([_outermost(ranges[ipv4]), _outermost(ranges[~ipv4])])


def _outermost(ranges: Ranges) -> Ranges:
    """Two networks are apart or nested, so one that ends after all before it is in none of them."""
    ranges = ranges[np.lexsort((~ranges[:, 3], ~ranges[:, 2], ranges[:, 1], ranges[:, 0]))]
    ranks = np.empty(len(ranges), np.int64)
    ranks[np.lexsort((-np.arange(len(ranges)), ranges[:, 3], ranges[:, 2]))] = np.arange(len(ranks))
    kept: Ranges = ranges[ranks == np.maximum.accumulate(ranks)]
    return kept


class NetworkSet:
    """Networks in a form that is quick to search. It never changes, so threads may share it."""

    def __init__(self, ranges: Ranges) -> None:
        """`ranges` are `outermost`."""
        self.ranges = ranges
        ipv4, ipv6 = np.split(ranges, [np.count_nonzero(of_ipv4(ranges))])
        self._ipv4_firsts = _SearchTree(ipv4[:, 1].astype(np.uint32))
        self._ipv4_lasts = ipv4[:, 3].astype(np.uint32)
        self._ipv6_firsts = _SearchTree(ipv6[:, 0])
        self._ipv6 = ipv6

    @property
    def nbytes(self) -> int:
        trees = self._ipv4_firsts.nodes.nbytes + self._ipv6_firsts.nodes.nbytes
        return self.ranges.nbytes + self._ipv4_lasts.nbytes + trees

    def contains(self, addresses: Addresses) -> Bools:
        high, low, valid = addresses
        ipv4, found = is_ipv4(high, low), np.zeros(len(valid), np.bool_)
        if len(self._ipv4_lasts) and len(rows := np.flatnonzero(ipv4 & valid)):
            words = low.take(rows).astype(np.uint32)
            at = self._ipv4_firsts.last_up_to(words)
            found[rows] = (at >= 0) & (words <= self._ipv4_lasts.take(at))
        if len(self._ipv6) and len(rows := np.flatnonzero(~ipv4 & valid)):
            found[rows] = self._holds_ipv6(high.take(rows), low.take(rows))
        return found

    def _holds_ipv6(self, high: Words, low: Words) -> Bools:
        at = self._ipv6_firsts.last_up_to(high)
        near = self._ipv6.take(at, axis=0)
        # The high half decides, except among networks that are smaller than a /64.
        if len(rows := np.flatnonzero((near[:, 0] == high) & (near[:, 1] > low))):
            at[rows] = self._bisected(high[rows], low[rows], at[rows])
            near[rows] = self._ipv6.take(at[rows], axis=0)
        inside: Bools = (high < near[:, 2]) | ((high == near[:, 2]) & (low <= near[:, 3]))
        return inside & (at >= 0)

    def _bisected(self, high: Words, low: Words, above: Ints) -> Ints:
        """The last range that starts at or before each address, given one that starts after it."""
        below = np.where(high > 0, self._ipv6_firsts.last_up_to(high - np.uint64(1)), -1)
        for _ in range(int((above - below).max() - 1).bit_length()):
            middle = (below + above + 1) >> 1
            reached = self._ipv6[middle, 1] <= low
            below, above = np.where(reached, middle, below), np.where(reached, above, middle)
        return below


class _SearchTree:
    """Sorted words in breadth-first (Eytzinger) order: four times as quick as `searchsorted`."""

    def __init__(self, words: NDArray[Any]) -> None:
        self._size, self._depth = len(words), len(words).bit_length()
        padded = np.full(2**self._depth, np.iinfo(words.dtype).max, words.dtype)
        padded[1 : len(words) + 1] = words
        levels = (padded[2**height :: 2 ** (height + 1)] for height in reversed(range(self._depth)))
        self.nodes = np.concatenate([padded[:1], *levels])

    def last_up_to(self, words: NDArray[Any]) -> Ints:
        """For each word, the position of the last that is no greater, or -1."""
        node = np.ones(len(words), np.int64)
        for _ in range(self._depth):
            right = self.nodes.take(node, mode="clip") <= words
            node += node
            node += right
        position: Ints = np.minimum(node - 2**self._depth, self._size) - 1
        return position
