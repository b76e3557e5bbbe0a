"""Splits a batch at the points where its groups are pruned.

A group is pruned whenever its own number of events reaches a multiple of a period, so the points
do not depend on the batches. Step n takes every group up to its n-th such point in the batch.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from streamgauge.arrays import Ints
from streamgauge.sketches.core.ordering import rank_in_run, run_heads, stable_order


class PruningSchedule(NamedTuple):
    """A batch's events, by ascending index, in steps that each end with a pruning."""

    arrivals: Ints
    """Each group's number of events in the batch."""
    prunings: Ints
    """How many steps each group takes part in."""
    steps: list[Ints]
    rest: Ints
    """The events after their group's last pruning."""


def schedule_pruning(earlier: Ints, owners: Ints, period: int) -> PruningSchedule:
    """`earlier` is each group's number of events so far, and `owners` each event's group."""
    since_pruning = earlier % period
    arrivals = np.bincount(owners) if len(earlier) > 1 else np.array([len(owners)])
    prunings = (since_pruning + arrivals) // period
    most = int(prunings.max())
    if len(earlier) == 1 or not most:
        order = np.arange(len(owners))
        ends = np.arange(1, most + 1) * period - since_pruning[0]
    else:
        by_group = stable_order(owners, len(earlier))
        step_of = np.empty(len(owners), np.int64)
        step_of[by_group] = rank_in_run(run_heads(owners[by_group]))
        step_of = (step_of + since_pruning[owners]) // period
        step_of[step_of == prunings[owners]] = most
        order = stable_order(step_of, most + 1)
        ends = np.cumsum(np.bincount(step_of)[:most])
    *steps, rest = (order[start:end] for start, end in pairwise([0, *ends.tolist(), None]))
    return PruningSchedule(arrivals, prunings, steps, rest)
