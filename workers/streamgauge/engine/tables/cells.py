"""A table's cells. A cell is one group in one period, and each sketch sees it as a group."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from streamgauge.arrays import Ints, Words
from streamgauge.engine.groups import Labels, group_ids, group_labels
from streamgauge.events.batch import Batch
from streamgauge.sketches.core.hashing import remix
from streamgauge.sketches.core.ordering import rank_in_run, run_heads
from streamgauge.sketches.core.rows import Rows, count_and_bound, index_groups
from streamgauge.sketches.core.sketch import Sketch
from streamgauge.sketches.core.table import GroupTable

REFUSED = np.uint64(0x72656675736564)
"""The group that stands for all those of a period that `max_groups` left out. No sketch has it."""

_CELL_WEIGHT, _MOST_WEIGHT = 16, 4_096


def cell_ids(periods: Ints, groups: Words) -> Words:
    """The same on every partition."""
    return remix(remix(periods.view(np.uint64), 0) ^ groups, 1)


def weights(events: Ints) -> Ints:
    """A rough measure of cells' memory, in words, that depends on nothing but their events."""
    return _CELL_WEIGHT + np.minimum(events, _MOST_WEIGHT)


class _Found(NamedTuple):
    """The cells of some events. `lasts` and `firsts` are indexes among those."""

    cells: Words
    owners: Ints
    events: Ints
    lasts: Ints
    new: Ints
    firsts: Ints
    """Of the new cells only."""


class CellIndex(Sketch):
    """A row for each cell. A position counts the partition's records from 1."""

    family = 102

    def __init__(self) -> None:
        self.table = GroupTable(
            label=object,
            period=np.int64,
            group_id=np.uint64,
            events=np.int64,
            first_position=np.int64,
            last_position=np.int64,
            unusable=np.bool_,
        )
        super().__init__({}, [self.table])

    def _merge(self, others: Sequence[Self]) -> None:
        raise NotImplementedError("cell indexes are read side by side, never merged")

    def record(
        self, batch: Batch, by: Sequence[str], events: Rows, limit: int
    ) -> tuple[Words, Ints]:
        """Count `events`, which have a "row", a "period" and a "position", in log order.

        Returns their cells and each one's index among those. Groups enter a period in order of
        appearance, up to `limit`.
        """
        rows, periods, positions = events["row"], events["period"], events["position"]
        groups = group_ids(batch, by, rows)
        found = self._look_up(cell_ids(periods, groups))
        if len(self.table) + len(found.new) > limit:
            past = self._past_limit(periods[found.firsts], found.firsts, limit)
            groups = np.where(np.isin(found.owners, found.new[past]), REFUSED, groups)
            found = self._look_up(cell_ids(periods, groups))
        slots, columns = self.table.slots(found.cells), self.table.columns
        if len(firsts := found.firsts):
            new = slots[found.new]
            columns["label"][new] = _labels(batch, by, rows[firsts], groups[firsts])
            columns["period"][new] = periods[firsts]
            columns["group_id"][new] = groups[firsts]
            columns["first_position"][new] = positions[firsts]
        columns["events"][slots] += found.events
        last = np.maximum(columns["last_position"][slots], positions[found.lasts])
        columns["last_position"][slots] = last
        return found.cells, found.owners

    def _look_up(self, ids: Words) -> _Found:
        cells, owners = index_groups(ids)
        events, firsts, lasts = count_and_bound(owners, np.arange(len(ids)), len(cells))
        new = (~self.table.has(cells)).nonzero()[0]
        return _Found(cells, owners, events, lasts, new, firsts[new])

    def _past_limit(self, periods: Ints, firsts: Ints, limit: int) -> Ints:
        held = np.sort(self.table.read("period", self.table.groups))
        order = np.lexsort((firsts, periods))
        periods = periods[order]
        taken = held.searchsorted(periods, "right") - held.searchsorted(periods)
        past: Ints = order[taken + rank_in_run(run_heads(periods)) >= limit]
        return past


def _labels(batch: Batch, by: Sequence[str], rows: Ints, groups: Words) -> Labels:
    """A group's label is written once, however many new periods it has."""
    _, firsts, owners = np.unique(groups, return_index=True, return_inverse=True)
    labels = group_labels(batch, by, rows[firsts])
    labels[groups[firsts] == REFUSED] = "[]"
    return labels[owners]


class Cells(NamedTuple):
    """Some cells of one table on one partition."""

    cell_index: CellIndex
    sketches: Sequence[Sketch]

    def copy(self) -> "Cells":
        cells = self.cell_index.table.groups
        return Cells(self.cell_index.take(cells), [one.take(cells) for one in self.sketches])

    def drop(self, cells: Words) -> None:
        for sketch in (self.cell_index, *self.sketches):
            sketch.drop(cells)
