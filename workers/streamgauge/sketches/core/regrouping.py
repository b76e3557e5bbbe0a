"""Merging groups with each other, for any sketch that merges across partitions."""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from streamgauge.arrays import Words
from streamgauge.sketches.core.ordering import rank_in_run, run_heads
from streamgauge.sketches.core.sketch import Sketch, stacked

S = TypeVar("S", bound=Sketch)


def regroup(parts: Sequence[tuple[S, Words]], targets: Words) -> S:
    """One sketch, in which each group that `parts` lists is merged into its entry of `targets`.

    A target's groups are merged in pairs, and the results in pairs again, so the work is linear in
    the groups and the number of steps logarithmic.
    """
    order = np.argsort(targets, kind="stable")
    sketch, held, targets = stacked(parts), order.astype(np.uint64), targets[order]
    while not (heads := run_heads(targets)).all():
        leads = rank_in_run(heads) % 2 == 0
        pairs = (np.cumsum(leads) - 1).astype(np.uint64)
        others = stacked([(sketch, held[~leads])], pairs[~leads])
        sketch = stacked([(sketch, held[leads])])
        sketch.merge(others)
        held, targets = pairs[leads], targets[leads]
    return stacked([(sketch, held)], targets)
