"""Merging groups with each other, for any sketch that merges across partitions."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from streamgauge.arrays import Words
from streamgauge.sketches.core.ordering import rank_in_run, run_heads
from streamgauge.sketches.core.sketch import Sketch, stacked

S = TypeVar("S", bound=Sketch)

_FAN_IN = 8


def regroup(parts: Sequence[tuple[S, Words]], targets: Words, pause: Callable[[], object]) -> S:
    """One sketch, in which each group that `parts` lists is merged into its entry of `targets`.

    A target's groups are merged a few at a time, and the results likewise, so the work is linear in
    the groups and the number of steps logarithmic. `pause` is called between steps.
    """
    order = np.argsort(targets, kind="stable")
    sketch, held, targets = stacked(parts), order.astype(np.uint64), targets[order]
    while not (heads := run_heads(targets)).all():
        pause()
        places = rank_in_run(heads) % _FAN_IN
        sets = (np.cumsum(places == 0) - 1).astype(np.uint64)
        at_places = (places == place for place in range(places.max() + 1))
        sketch, *others = [stacked([(sketch, held[at])], sets[at]) for at in at_places]
        pause()
        sketch.merge(*others)
        held, targets = sets[places == 0], targets[places == 0]
    return stacked([(sketch, held)], targets)
