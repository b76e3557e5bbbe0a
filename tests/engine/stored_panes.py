"""Panes as each format version stored them. Run this module to write the current one."""

import random
from pathlib import Path

import numpy as np

from streamgauge.engine.panes import Panes
from streamgauge.sketches import ExactSum
from streamgauge.sketches.core.framing import FORMAT_VERSION

FOLDER = Path(__file__).parents[1] / "fixtures" / "panes"
WINDOW, STEP = 100, 5


def new_panes():
    return Panes(ExactSum(), WINDOW, STEP)


def random_events(seed, length=400):
    """As (tick, group, number), out of order by more than a window, and on both sides of 0."""
    rng = random.Random(seed)
    return [
        (n - 350 + rng.randrange(-150, 10), rng.randrange(4), rng.randrange(1000))
        for n in range(length)
    ]


def fed(panes, events):
    ticks, groups, numbers = np.array(events, np.int64).reshape(-1, 3).T
    panes.add(ticks, groups.astype(np.uint64), lambda sums, at, ids: sums.add(numbers[at], ids))
    return panes


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    with (FOLDER / f"sums.v{FORMAT_VERSION}.bin").open("xb") as file:
        file.write(fed(new_panes(), random_events(1)).to_bytes())
