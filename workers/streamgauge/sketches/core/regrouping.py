"""Merging groups with each other, and storing some, for any all-time sketch that merges."""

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
    sketch, held = parts[0] if len(parts) == 1 else (stacked(parts), np.arange(len(targets)))
    held, targets = held[order].astype(np.uint64), targets[order]
    while True:
        pause()
        ranks = rank_in_run(run_heads(targets))
        places, is_last = ranks % _FAN_IN, ranks.max(initial=0) < _FAN_IN
        sets = targets if is_last else (np.cumsum(places == 0) - 1).astype(np.uint64)
        at_places = (places == place for place in range(places.max(initial=0) + 1))
        sketch, *others = [stacked([(sketch, held[at])], sets[at]) for at in at_places]
        pause()
        sketch.merge(*others)
        if is_last:
            return sketch
        held, targets = sets[places == 0], targets[places == 0]


def groups_to_bytes(sketch: Sketch, groups: Words) -> bytes:
    """As `sketch.take(groups).to_bytes()` of an all-time sketch, without the copy."""
    return sketch._seal([table.dump(table.among(groups)) for table in sketch._tables])
