"""Lists of the heaviest values, and whether their bounds prove them right."""

from typing import NamedTuple

import numpy as np

from streamgauge.arrays import Bools, Floats, Ints
from streamgauge.sketches.core.ordering import run_heads


class FrequentItem(NamedTuple):
    """A value and its weight. The bounds are certain."""

    item: str
    estimate: float
    lower: float
    upper: float


class Rankings(NamedTuple):
    """For each group, its heaviest values, heaviest first."""

    items: list[list[FrequentItem]]
    uncertain: Bools
    """Whether the list may lack a value or be out of order, by more than rounding."""
    events: Ints
    """How many events the group has had."""


def overtaken(owners: Ints, lower: Floats, upper: Floats, unlisted: Floats) -> Bools:
    """The groups in which an item may weigh less than what comes after it. A tie is in order.

    Items come group by group, in rank order. `unlisted` is the most that a value may weigh which is
    not on its group's list. If each item outweighs the next, it outweighs all that follow.
    """
    following = np.roll(upper, -1)
    ends = np.roll(run_heads(owners), -1)
    following[ends] = unlisted[owners[ends]]
    found = np.zeros(len(unlisted), np.bool_)
    found[owners[following > lower]] = True
    return found
