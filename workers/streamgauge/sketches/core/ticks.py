"""A tick is an integer: a time in any unit, or a position in the stream."""

import numpy as np
from numpy.typing import ArrayLike

from streamgauge.arrays import Ints
from streamgauge.sketches.core.inputs import require_between, require_length

LONGEST_WINDOW = 2**60
BEFORE_ALL = -(2**61)
"""Earlier than any tick, yet safe to subtract from one."""


def as_ticks(ticks: ArrayLike, length: int | None = None, name: str = "ticks") -> Ints:
    given = np.asarray(ticks)
    if given.ndim != 1 or (len(given) and given.dtype.kind not in "iu"):
        raise ValueError(f"{name} must be a flat sequence of integers")
    if len(given) and not BEFORE_ALL < given.min() <= given.max() < -BEFORE_ALL:
        raise ValueError(f"{name} must lie between -2**61 and 2**61")
    if length is not None:
        require_length(name, len(given), length)
    return given.astype(np.int64, copy=False)


def clocks(now: ArrayLike | None, newest: Ints) -> Ints:
    """Each group's clock, which is its newest tick unless `now` is later."""
    return newest if now is None else np.maximum(np.asarray(now, np.int64), newest)


def span_starts(window: int, now: Ints, last: int | None) -> Ints:
    """The last tick before each span."""
    return now - (window if last is None else require_between("last", last, 1, window))
