"""The number of different values: Flajolet-Martin bitmaps with stochastic averaging.

Each value sets one bit in one of m bitmaps, on level j with chance 2^-(j+1). The estimate is the
count that makes the bits most likely, and merging is OR. Up to m/4 values are listed by a 64-bit
fingerprint instead, and counted exactly.

Relative standard error: at most 0.649 / sqrt(m).

Flajolet and Martin, "Probabilistic counting algorithms for data base applications", 1985.
"""

import math
from typing import NamedTuple

import numpy as np

from streamgauge.arrays import Bools, Hashes, Ints, Words
from streamgauge.sketches.cardinality.bitmaps import (
    LEVELS,
    bitmap_count,
    cells_of,
    fingerprints,
    most_likely,
    set_cells,
)
from streamgauge.sketches.core.estimate import CONFIDENCE, DEVIATIONS, Estimate, Estimates
from streamgauge.sketches.core.group_order import for_each_group, of_a_set_of_groups
from streamgauge.sketches.core.hashing import DEFAULT_SEED
from streamgauge.sketches.core.inputs import owners_of, require_hashes
from streamgauge.sketches.core.keyed_table import KeyedTable
from streamgauge.sketches.core.ordering import sorted_set
from streamgauge.sketches.core.rows import UNGROUPED, Rows
from streamgauge.sketches.core.sparse_dense import SparseThenDense
from streamgauge.sketches.core.table import GroupTable


class Overlap(NamedTuple):
    """The values in either of two groups, and those in both."""

    union: Estimate
    intersection: Estimate


class Distinct(SparseThenDense):
    """A sketch of the number of different values."""

    family = 10
    _combine = np.bitwise_or

    def __init__(
        self, error: float = 0.02, *, bitmaps: int | None = None, seed: int = DEFAULT_SEED
    ) -> None:
        """Sized by `error`, the wanted half-width, or by `bitmaps`. `seed` is the hashes'."""
        self.bitmaps = bitmap_count(error, bitmaps)
        self.seed = seed
        super().__init__(
            {"bitmaps": self.bitmaps, "seed": seed},
            exact_limit=self.bitmaps // 4,
            sparse=KeyedTable(key=np.uint64),
            dense=GroupTable(cells=np.dtype((np.uint8, (LEVELS * self.bitmaps // 8,)))),
        )

    def add(self, hashes: Hashes, groups: Words | None = None) -> None:
        require_hashes(hashes)
        self._insert(*owners_of(groups, len(hashes)), {"key": fingerprints(hashes, self.seed)})

    @for_each_group
    def estimates(self, groups: Words) -> Estimates:
        value = self._sparse.lengths(groups).astype(np.float64)
        lower, upper = value.copy(), value.copy()
        dense = self._dense.has(groups)
        if dense.any():
            words = self._dense.read("cells", groups[dense]).view(np.uint64)
            ones = np.bitwise_count(words).reshape(len(words), LEVELS, -1).sum(2, dtype=np.int64)
            count, deviation = most_likely(ones, self.bitmaps)
            at_least = np.maximum(ones.sum(axis=1), self.exact_limit + 1)
            factor = np.exp(DEVIATIONS * deviation)
            value[dense] = np.maximum(count, at_least)
            lower[dense] = np.maximum(np.floor(count / factor), at_least)
            upper[dense] = np.ceil(value[dense] * factor)
        return Estimates(value, lower, upper, np.where(dense, CONFIDENCE, 1.0))

    def overlap(self, first: int, second: int) -> Overlap:
        """Compare two groups. The intersection's error is relative to the union, not to itself."""
        pair = sorted_set(np.array([first, second], np.uint64))
        each = self.estimates(pair)
        one, other = each[0], each[-1]
        if one.confidence == other.confidence == 1:
            either = float(len(sorted_set(self._sparse.take(pair)["key"])))
            both = one.value + other.value - either
            return Overlap(Estimate(either, either, either, 1.0), Estimate(both, both, both, 1.0))
        union = self.union(pair).estimate()
        # The three errors mostly cancel, so treating them as independent is on the safe side.
        margin = math.hypot(*(part.upper - part.value for part in (one, other, union)))
        both = one.value + other.value - union.value
        most = min(one.upper, other.upper)
        value = min(max(both, 0.0), one.value, other.value)
        lower, upper = min(max(both - margin, 0.0), value), max(min(both + margin, most), value)
        return Overlap(union, Estimate(value, lower, upper, CONFIDENCE))

    @of_a_set_of_groups
    def union(self, groups: Words) -> "Distinct":
        """One ungrouped sketch of the values in any of these groups."""
        merged = Distinct(**self.parameters)
        cells = self._dense.take(groups)["cells"]
        if len(cells):
            slots = merged._dense.slots(UNGROUPED)
            merged._dense.columns["cells"][slots] = np.bitwise_or.reduce(cells)
        keys = self._sparse.take(groups)["key"]
        merged._insert(*owners_of(None, len(keys)), {"key": keys})
        return merged

    def bits(self, group: int = 0) -> Bools:
        """A group's bitmaps as columns, with a row for each level."""
        groups = np.array([group], np.uint64)
        bits = np.unpackbits(self._dense.read("cells", groups), bitorder="little").view(np.bool_)
        bits[cells_of(self._sparse.take(groups)["key"], self.bitmaps)] = True
        return bits.reshape(LEVELS, self.bitmaps)

    def _add_dense(self, slots: Ints, rows: Rows) -> None:
        set_cells(self._dense.columns["cells"], slots, cells_of(rows["key"], self.bitmaps))

    def _set_cells(self, rows: Rows) -> None:
        slots = self._slots(rows["group"])
        set_cells(self._dense.columns["cells"], slots, rows["key"])
