"""The number of different values in any recent span: bitmaps that keep each bit's last tick.

A bit counts for a span if it was last set within it. Keeping the latest tick commutes, so events
may come in any order and partitions merge without loss. The m/4 most recent values are also listed
by fingerprint, which makes every span with no more than that exact.

Relative standard error: at most 0.649 / sqrt(m), for every span.

Datar, Gionis, Indyk and Motwani, "Maintaining stream statistics over sliding windows", 2002.
"""

from collections.abc import Sequence
from typing import Self

import numpy as np

from streamgauge.arrays import Hashes, Ints, Words
from streamgauge.sketches.cardinality.bitmaps import bitmap_count, cells_of, fingerprints
from streamgauge.sketches.cardinality.distinct import Distinct
from streamgauge.sketches.core.estimate import Estimate, Estimates
from streamgauge.sketches.core.group_order import for_each_group, of_a_set_of_groups
from streamgauge.sketches.core.hashing import DEFAULT_SEED
from streamgauge.sketches.core.inputs import checked_groups, require_between
from streamgauge.sketches.core.keyed_rows import first_left_out, lengths_of, row_owners, upsert
from streamgauge.sketches.core.rows import UNGROUPED, Rows, concatenate, index_groups, select
from streamgauge.sketches.core.sketch import Sketch
from streamgauge.sketches.core.table import GroupTable
from streamgauge.sketches.core.ticks import (
    BEFORE_ALL,
    LONGEST_WINDOW,
    as_ticks,
    clocks,
    span_starts,
)

_NEVER = -(2**62)


class WindowedDistinct(Sketch):
    """A sketch of the number of different values among the last `window` ticks.

    A group's `floor` is the tick above which its list of values is complete. It has cells only
    while that floor is inside the window.
    """

    family = 11

    def __init__(
        self,
        window: int,
        error: float = 0.02,
        *,
        bitmaps: int | None = None,
        seed: int = DEFAULT_SEED,
    ) -> None:
        self.window = require_between("window", window, 1, LONGEST_WINDOW)
        self.bitmaps = bitmap_count(error, bitmaps)
        self.seed = seed
        self._clocks = GroupTable(newest=np.int64, floor=np.int64)
        self._recent = GroupTable(key=np.uint64, tick=np.int64)
        self._cells = GroupTable(key=np.uint32, tick=np.int64)
        super().__init__(
            {"window": window, "bitmaps": self.bitmaps, "seed": seed},
            [self._clocks, self._recent, self._cells],
        )

    def add(self, hashes: Hashes, ticks: Ints, groups: Words | None = None) -> None:
        groups, ticks = checked_groups(hashes, groups), as_ticks(ticks, len(hashes))
        self._insert(
            {"group": groups, "newest": ticks, "floor": ticks - self.window},
            {"group": groups, "key": fingerprints(hashes, self.seed), "tick": ticks},
            [],
        )

    def estimate(self, now: int | None = None, last: int | None = None) -> Estimate:
        return self.estimates(UNGROUPED, None if now is None else np.array([now]), last)[0]

    @for_each_group
    def estimates(
        self, groups: Words, now: Ints | None = None, last: int | None = None
    ) -> Estimates:
        return self.within(groups, now, last).estimates(groups)

    @of_a_set_of_groups
    def within(self, groups: Words, now: Ints | None = None, last: int | None = None) -> Distinct:
        """The sketch of the values in (now - last, now], as if it had seen no others.

        `now` is each group's clock, and never earlier than its newest tick, the default.
        """
        newest = self._clocks.read("newest", groups, BEFORE_ALL)
        starts = span_starts(self.window, clocks(now, newest), last)
        dense = self._clocks.has(groups) & (self._clocks.read("floor", groups) > starts)
        span = Distinct(bitmaps=self.bitmaps, seed=self.seed)
        span._set_cells(_after(self._cells.take(groups[dense]), groups, starts))
        listed = _after(self._recent.take(groups[~dense]), groups, starts)
        span._sparse.put(groups[~dense], listed)
        return span

    def _merge(self, others: Sequence[Self]) -> None:
        self._insert(
            concatenate([other._clocks.take() for other in others]),
            concatenate([other._recent.take() for other in others]),
            [other._cells.take() for other in others],
        )

    def _insert(self, clocks: Rows, values: Rows, cells: list[Rows]) -> None:
        groups, owners = index_groups(clocks["group"])
        newest = self._clocks.read("newest", groups, _NEVER)
        floors = self._clocks.read("floor", groups, _NEVER)
        np.maximum.at(newest, owners, clocks["newest"])
        np.maximum.at(floors, owners, clocks["floor"])

        values = upsert(self._recent.take(groups), values, np.maximum)
        overfull, left_out = first_left_out(values, groups, "tick", self.bitmaps // 4)
        floors[overfull] = np.maximum(floors[overfull], left_out)
        self._recent.put(groups, _after(values, groups, floors))

        starts = newest - self.window
        dense = floors > starts
        theirs = select(values, np.repeat(dense, lengths_of(values, groups)))
        theirs["key"] = cells_of(theirs["key"], self.bitmaps).astype(np.uint32)
        held = upsert(self._cells.take(groups), concatenate([theirs, *cells]), np.maximum)
        self._cells.put(groups, _after(held, groups, np.where(dense, starts, newest)))
        self._clocks.assign(groups, {"newest": newest, "floor": floors})


def _after(rows: Rows, groups: Words, starts: Ints) -> Rows:
    later = rows["tick"] > starts[row_owners(rows, groups)]
    return rows if later.all() else select(rows, later)
