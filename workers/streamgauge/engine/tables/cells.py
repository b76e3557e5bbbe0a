"""A table's cells. A cell is one group in one period, and each sketch sees it as a group."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from streamgauge.arrays import Ints, Words
from streamgauge.engine.groups import Labels, group_ids, group_labels
from streamgauge.events.batch import Batch
from streamgauge.sketches.core.hashing import remix
from streamgauge.sketches.core.ordering import rank_in_run, run_heads
from streamgauge.sketches.core.rows import Rows, index_groups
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
        """Count `events`, which have a "row", a "period" and a "position".

        Returns their cells and each one's index among those. Groups enter a period in order of
        appearance, up to `limit`.
        """
        rows, periods, positions = events["row"], events["period"], events["position"]
        groups = group_ids(batch, by, rows)
        cells, owners, new, firsts = self._look_up(cell_ids(periods, groups))
        if len(self.table) + len(new) > limit:
            refused = np.isin(owners, new[self._past_limit(periods[firsts], firsts, limit)])
            groups = np.where(refused, REFUSED, groups)
            cells, owners, new, firsts = self._look_up(cell_ids(periods, groups))
        slots, columns = self.table.slots(cells), self.table.columns
        if len(new):
            columns["label"][slots[new]] = _labels(batch, by, rows[firsts], groups[firsts])
            columns["period"][slots[new]] = periods[firsts]
            columns["group_id"][slots[new]] = groups[firsts]
            columns["first_position"][slots[new]] = positions[firsts]
        columns["events"][slots] += np.bincount(owners)
        np.maximum.at(columns["last_position"], slots[owners], positions)
        return cells, owners

    def _look_up(self, ids: Words) -> tuple[Words, Ints, Ints, Ints]:
        """The cells, each event's index among them, the new cells, and their first events."""
        cells, owners = index_groups(ids)
        new = np.flatnonzero(~self.table.has(cells))
        firsts = np.full(len(cells), len(ids))
        if len(new):
            np.minimum.at(firsts, owners, np.arange(len(ids)))
        return cells, owners, new, firsts[new]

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

    def take(self, cells: Words) -> "Cells":
        return Cells(self.cell_index.take(cells), [one.take(cells) for one in self.sketches])

    def copy(self) -> "Cells":
        return self.take(self.cell_index.table.groups)

    def drop(self, cells: Words) -> None:
        for sketch in (self.cell_index, *self.sketches):
            sketch.drop(cells)
