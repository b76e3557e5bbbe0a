"""The share of the different values that came more than once, from a sample of the values.

The k values with the lowest hashes are counted exactly. Sampling events instead would lose most
second occurrences. The bounds are Wilson's interval with a continuity correction.

Absolute standard error: sqrt(share (1 - share) / k), at most 0.5 / sqrt(k). Exact up to k values.

Leskovec, Rajaraman and Ullman, "Mining of Massive Datasets", section 4.2.
"""

from collections.abc import Sequence
from typing import Self

import numpy as np

from streamgauge.arrays import Floats, Hashes, Words
from streamgauge.sketches.core.estimate import CONFIDENCE, DEVIATIONS, Estimates, size_for
from streamgauge.sketches.core.group_order import for_each_group
from streamgauge.sketches.core.hashing import DEFAULT_SEED
from streamgauge.sketches.core.inputs import checked_groups, require_between
from streamgauge.sketches.core.keyed_rows import row_owners, totals
from streamgauge.sketches.core.sketch import AllTimeSketch
from streamgauge.sketches.core.thresholds import SampledCounts, sampling_keys

_SALT = 15
_FEWEST, _MOST = 16, 2**21


class Repeats(AllTimeSketch):
    """A sketch of the share of the different values that came more than once."""

    family = 15

    def __init__(
        self, error: float = 0.02, *, values: int | None = None, seed: int = DEFAULT_SEED
    ) -> None:
        values = size_for(error, DEVIATIONS / 2, _FEWEST, _MOST) if values is None else values
        self.values = require_between("values", values, _FEWEST, _MOST)
        self._sample = SampledCounts(values)
        super().__init__({"values": values, "seed": seed}, self._sample.tables)

    def add(self, hashes: Hashes, groups: Words | None = None) -> None:
        groups = checked_groups(hashes, groups)
        self._sample.add(sampling_keys(hashes, _SALT), groups)

    @for_each_group
    def estimates(self, groups: Words) -> Estimates:
        rows = self._sample.counts.take(groups)
        repeated = totals(row_owners(rows, groups), rows["count"] > 1, len(groups))
        size = self._sample.counts.lengths(groups)
        share = repeated / np.where(size > 0, size, np.nan)
        sampled = self._sample.thresholds.table.has(groups)
        lower = np.where(sampled, np.minimum(self._least_share(repeated), share), share)
        upper = np.where(sampled, np.maximum(1 - self._least_share(size - repeated), share), share)
        return Estimates(share, lower, upper, np.where(sampled, CONFIDENCE, 1.0))

    def _least_share(self, found: Floats) -> Floats:
        found = np.maximum(found - 0.5, 0)
        shift = DEVIATIONS**2 / 2
        margin = np.sqrt(shift**2 + 2 * shift * found * (1 - found / self.values))
        least: Floats = np.maximum(found + shift - margin, 0) / (self.values + 2 * shift)
        return least

    def _merge(self, others: Sequence[Self]) -> None:
        self._sample.merge([other._sample for other in others])
