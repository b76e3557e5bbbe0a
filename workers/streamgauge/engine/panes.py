"""A time window over any sketch that merges: a window is a merge of panes.

A pane is a short period. As in a table, one group in one pane is a cell, which the sketch sees as
a group. So a window starts at the start of a pane, and has the bounds of the sketch itself.

Li and others, "No pane, no gain" (2005).
"""

from collections.abc import Callable, Sequence
from typing import Generic, Self

import numpy as np

from streamgauge.arrays import Bools, Ints, Words
from streamgauge.engine.tables.cells import cell_ids
from streamgauge.sketches.core.inputs import owners_of
from streamgauge.sketches.core.regrouping import regroup
from streamgauge.sketches.core.rows import index_groups
from streamgauge.sketches.core.sketch import S, Sketch
from streamgauge.sketches.core.table import GroupTable
from streamgauge.sketches.core.ticks import BEFORE_ALL, span_starts


class Panes(Sketch, Generic[S]):
    """The panes that a window ending at or after each group's newest tick can reach.

    A group's row in the index has its newest pane, and a ring that says which panes have events.
    Every change to a cell marks its group's row, so the index knows the groups that changed.
    """

    family = 110

    def __init__(self, cells: S, window: int, step: int) -> None:
        """`cells` is an empty all-time sketch. `window` and `step` are in ticks."""
        self.cells, self._window, self._step = cells, window, step
        self.most_panes = -(-(window - 1) // step) + 1
        self._index = GroupTable(newest=np.int64, held=(np.bool_, (self.most_panes,)))
        parameters = {"window": window, "step": step, "family": cells.family}
        super().__init__({**parameters, "cells": cells.parameters}, [self._index, *cells._tables])

    def add(
        self, ticks: Ints, groups: Words | None, feed: Callable[[S, Ints, Words], None]
    ) -> None:
        """`feed` adds the events at some indexes to the sketch, with their cells as groups.

        It is not given those whose pane has expired by the end of the batch.
        """
        touched, owners = owners_of(groups, len(ticks))
        panes = ticks // self._step
        kept = np.flatnonzero(self._open(touched, owners, panes))
        if len(kept):
            feed(self.cells, kept, cell_ids(panes[kept], touched[owners[kept]]))

    def within(self, groups: Words, now: Ints, last: int | None = None) -> S:
        """An all-time sketch of these groups, from the panes that reach into (now - last, now]."""
        first_panes = (span_starts(self._window, now, last) + 1) // self._step
        owners, panes = self._held(groups)
        inside = panes >= first_panes[owners]
        targets = groups[owners[inside]]
        return regroup([(self.cells, cell_ids(panes[inside], targets))], targets, lambda: None)

    def take(self, groups: Words) -> Self:
        part = type(self)(self.cells.take(self._cells_of(groups)), self._window, self._step)
        part._index.put(groups, self._index.take(groups))
        return part

    def drop(self, groups: Words) -> None:
        self.cells.drop(self._cells_of(groups))
        self._index.drop(groups)

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        raise NotImplementedError("only the query knows the cells' class: use `restore`")

    def restore(self, data: bytes) -> Words:
        """Returns groups, and not cells."""
        return self._restore(data)[0]

    def _merge(self, others: Sequence[Self]) -> None:
        held = [(other._index.groups, *other._held(other._index.groups)) for other in others]
        groups = np.concatenate([theirs[owners] for theirs, owners, _ in held])
        panes = np.concatenate([panes for _, _, panes in held])
        expired = ~self._open(*index_groups(groups), panes)
        self.cells.merge(*(other.cells for other in others))
        self.cells.drop(np.unique(cell_ids(panes[expired], groups[expired])))

    def _open(self, groups: Words, owners: Ints, panes: Ints) -> Bools:
        """Note these panes and drop those that they push out. Returns which of them are kept."""
        before = self._index.read("newest", groups, BEFORE_ALL)
        newest = before.copy()
        np.maximum.at(newest, owners, panes)
        moved = np.flatnonzero(newest > before)
        held_owners, held_panes = self._held(groups[moved])
        expired = held_panes <= newest[moved[held_owners]] - self.most_panes
        losers, lost = moved[held_owners[expired]], held_panes[expired]
        if len(lost):
            self.cells.drop(np.sort(cell_ids(lost, groups[losers])))

        kept: Bools = panes > newest[owners] - self.most_panes
        slots, columns = self._index.slots(groups), self._index.columns
        columns["newest"][slots] = newest
        columns["held"][slots[losers], lost % self.most_panes] = False
        columns["held"][slots[owners[kept]], panes[kept] % self.most_panes] = True
        return kept

    def _held(self, groups: Words) -> tuple[Ints, Ints]:
        """For each cell of these groups, its group's index among them and its pane."""
        owners, places = np.nonzero(self._index.read("held", groups))
        newest = self._index.read("newest", groups)[owners]
        return owners, newest - (newest - places) % self.most_panes

    def _cells_of(self, groups: Words) -> Words:
        owners, panes = self._held(groups)
        return np.sort(cell_ids(panes, groups[owners]))
