"""The second moment, the sum of the squared counts: tug-of-war in buckets.

Each value has a bucket and a sign, and each event adds its sign to its bucket. Cross terms cancel
on average, so the sum of the squared buckets is unbiased. It is linear, so partitions add. Up to
w/8 values are listed with their counts instead, exactly.

With w buckets the variance is 2 (F2^2 - F4) / w. The error is not normal when some dozens of heavy
values share the stream, because one collision between them is a large step. So the sketch is sized
for Chebyshev's inequality, which needs no such assumption, and narrows its bounds from there when
the buckets show that a step is small.

Alon, Matias and Szegedy, "The space complexity of approximating the frequency moments", 1996;
Thorup and Zhang, "Tabulation based 4-universal hashing with applications to second moment
estimation", 2004.
"""

import math

import numpy as np

from streamgauge.arrays import Floats, Hashes, Ints, Words
from streamgauge.sketches.core.estimate import CONFIDENCE, DEVIATIONS, Estimates, size_for
from streamgauge.sketches.core.group_order import for_each_group
from streamgauge.sketches.core.hashing import DEFAULT_SEED, remix
from streamgauge.sketches.core.inputs import owners_of, require_between, require_hashes
from streamgauge.sketches.core.keyed_rows import row_owners, totals
from streamgauge.sketches.core.keyed_table import KeyedTable
from streamgauge.sketches.core.rows import Rows
from streamgauge.sketches.core.sparse_dense import SparseThenDense
from streamgauge.sketches.core.table import GroupTable
from streamgauge.sketches.moments.moment import moment_estimates

_SALT = 14
_FEWEST, _MOST = 64, 2**22
_CHEBYSHEV = (1 - CONFIDENCE) ** -0.5
_WORST_CASE = 1.2
"""The widest half-width on any stream, in units of `error`."""
_STEP_SHARE = 0.6
"""How much of one step the 95% quantile of a sum of steps can lie beyond the normal one."""


class TugOfWar(SparseThenDense):
    """A sketch of the second moment."""

    family = 14
    _combine = np.add

    def __init__(
        self, error: float = 0.02, *, buckets: int | None = None, seed: int = DEFAULT_SEED
    ) -> None:
        if buckets is None:
            # Solves `widest == _WORST_CASE * error`.
            half = 0.5 / _WORST_CASE
            spread = (half + math.hypot(half, error)) * _CHEBYSHEV * math.sqrt(2)
            buckets = size_for(error, spread, _FEWEST, _MOST)
        self.buckets = require_between("buckets", buckets, _FEWEST, _MOST)
        super().__init__(
            {"buckets": buckets, "seed": seed},
            exact_limit=buckets // 8,
            sparse=KeyedTable(key=np.uint64, count=np.int64),
            dense=GroupTable(events=np.int64, buckets=np.dtype((np.int64, (buckets,)))),
        )

    @property
    def widest(self) -> float:
        """The largest relative half-width that any stream can give."""
        margin = float(_CHEBYSHEV * math.sqrt(2 / self.buckets))
        return margin / (1 - margin**2)

    def add(self, hashes: Hashes, groups: Words | None = None) -> None:
        require_hashes(hashes)
        rows: Rows = {"key": remix(hashes[:, 0], _SALT), "count": np.ones(len(hashes), np.int64)}
        self._insert(*owners_of(groups, len(hashes)), rows)

    @for_each_group
    def estimates(self, groups: Words) -> Estimates:
        sparse = self._sparse.take(groups)
        squares = sparse["count"].astype(np.float64) ** 2
        value = totals(row_owners(sparse, groups), squares, len(groups))
        lower, upper = value.copy(), value.copy()
        dense = self._dense.has(groups)
        if dense.any():
            value[dense], lower[dense], upper[dense] = self._from_buckets(groups[dense])
        return moment_estimates(value, lower, upper, dense)

    def _from_buckets(self, groups: Words) -> Floats:
        squares = np.square(self._dense.read("buckets", groups), dtype=np.float64)
        second = np.maximum(squares.sum(axis=1), 1)
        fourth = np.einsum("ij,ij->i", squares, squares)
        deviation = np.sqrt(2 * np.maximum(1 - fourth / second**2, 0) / self.buckets)
        step = 2 * squares.max(axis=1) / second
        margin = np.minimum(_CHEBYSHEV * deviation, DEVIATIONS * deviation + _STEP_SHARE * step)
        estimates = np.array(
            [second, np.floor(second / (1 + margin)), np.ceil(second / (1 - margin))]
        )
        events = self._dense.read("events", groups).astype(np.float64)
        clipped: Floats = np.clip(estimates, events, events**2)
        return clipped

    def _add_dense(self, slots: Ints, rows: Rows) -> None:
        keys, counts = rows["key"], rows["count"]
        buckets = ((keys >> np.uint64(32)) * np.uint64(self.buckets) >> np.uint64(32)).view(
            np.int64
        )
        signs = (keys.view(np.int64) & 2) - 1
        columns = self._dense.columns
        np.add.at(columns["buckets"].reshape(-1), slots * self.buckets + buckets, signs * counts)
        np.add.at(columns["events"], slots, counts)
