"""A query's groups on one partition: their names, their counts of events and their clocks."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Self

import msgspec
import numpy as np
from numpy.typing import NDArray

from streamgauge.arrays import Bools, Ints, Words
from streamgauge.events.batch import Batch
from streamgauge.pipeline.settings import PipelineSettings
from streamgauge.sketches.core.hashing import hash_values, remix
from streamgauge.sketches.core.ordering import rank_in_run, run_heads
from streamgauge.sketches.core.rows import UNGROUPED, index_groups
from streamgauge.sketches.core.sketch import Sketch
from streamgauge.sketches.core.table import GroupTable

NEVER = np.iinfo(np.int64).min
_NULL = np.uint64(0x6E756C6C)

Labels = NDArray[np.object_]


def group_label(values: Sequence[str | None]) -> str:
    return msgspec.json.encode(values).decode()


def group_labels(batch: Batch, by: Sequence[str], rows: Ints) -> Labels:
    values = [batch.column(path).texts(rows) for path in by]
    labels = map(group_label, zip(*values, strict=True)) if by else ["[]"] * len(rows)
    return np.array(list(labels), object)


def group_ids(batch: Batch, by: Sequence[str], rows: Ints) -> Words:
    """The 64-bit id of each row's group. It is the same on every partition."""
    ids = np.zeros(len(rows), np.uint64)
    for index, path in enumerate(by):
        column = batch.column(path)
        words = column.hashes[:, 0][rows]
        if not column.present.all():
            words[~column.present[rows]] = _NULL
        ids = remix(ids ^ words, index)
    return ids


def group_id(pipeline: PipelineSettings, values: Sequence[str | None]) -> int:
    """The id of the group with these `by` values."""
    ids = UNGROUPED
    for index, value in enumerate(values):
        part = _NULL if value is None else hash_values([value], pipeline.seed)[:, 0]
        ids = remix(ids ^ part, index)
    return int(ids[0])


class Admitted(NamedTuple):
    """The indexes of the events whose group has no room, and the groups of the others."""

    refused: Ints
    ids: Words | None
    slots: Ints
    """Each event's slot in the index's columns or, without `ids`, the one that they share."""


class GroupIndex(Sketch):
    """A query's groups on one partition, a row for each.

    `position` counts the events that advance an event window, and `block_starts` holds the times at
    which its last two blocks of one window's events began, so that a merge can tell whether the
    window has moved past what the group left on another partition.
    """

    family = 100

    def __init__(self) -> None:
        self.table = GroupTable(
            label=object,
            events=np.int64,
            newest=np.int64,
            position=np.int64,
            block_starts=(np.int64, (2,)),
        )
        super().__init__({}, [self.table])

    def _merge(self, others: Sequence[Self]) -> None:
        raise NotImplementedError("group indexes are read side by side, never merged")

    def admit(self, ids: Words | None, labels: Callable[[Ints], Labels], limit: int) -> Admitted:
        """Insert new groups in order of appearance, up to `limit`.

        Without `by`, there are no `ids`. `labels` gives those of some, by their indexes.
        """
        if ids is None:
            slots = self._insert(UNGROUPED, np.arange(1 - len(self.table)), ["[]"])
            return Admitted(slots[:0], None, slots)
        groups, indexes = index_groups(ids)
        new, firsts = self._new(groups, indexes)
        room = max(limit - len(self.table), 0)
        if len(new) <= room:
            slots = self._insert(groups, new, labels(firsts) if len(new) else [])
            return Admitted(new[:0], ids, slots[indexes])
        refused = np.isin(indexes, new[room:])
        kept = np.flatnonzero(~refused)
        admitted = self.admit(ids[kept], lambda which: labels(kept[which]), limit)
        return admitted._replace(refused=np.flatnonzero(refused))

    def fitting(self, ids: Words, limit: int) -> int:
        """How many of these events come before the first whose group has no room."""
        firsts, room = self._new(*index_groups(ids))[1], max(limit - len(self.table), 0)
        return int(firsts[room]) if len(firsts) > room else len(ids)

    def record(self, admitted: Admitted, times: Ints, taken: Bools | None) -> None:
        """Note each event's time, and count those that are `taken` (all, if None)."""
        events, newest = self.table.columns["events"], self.table.columns["newest"]
        if admitted.ids is None:
            slot = admitted.slots[0]
            events[slot] += len(times) if taken is None else np.count_nonzero(taken)
            newest[slot] = max(newest[slot], times.max())
        else:
            np.add.at(events, admitted.slots if taken is None else admitted.slots[taken], 1)
            np.maximum.at(newest, admitted.slots, times)

    def advance(self, slots: Ints, times: Ints, block: int) -> Ints:
        """Give each event the next position in its group."""
        columns, slots = self.table.columns, np.broadcast_to(slots, len(times))
        order = np.argsort(slots, kind="stable")
        positions = np.empty(len(slots), np.int64)
        positions[order] = rank_in_run(run_heads(slots[order]))
        positions += columns["position"][slots] + 1
        np.maximum.at(columns["position"], slots, positions)
        blocks, steps = np.divmod(positions - 1, block)
        starts = np.flatnonzero(steps == 0)
        starts = starts[positions[starts] > columns["position"][slots[starts]] - 2 * block]
        columns["block_starts"][slots[starts], blocks[starts] % 2] = times[starts]
        return positions

    def previous_block_start(self, groups: Words, block: int) -> Ints:
        """A time at or before the start of each group's window; NEVER until it has filled."""
        blocks = (self.table.read("position", groups) - 1) // block
        starts = self.table.read("block_starts", groups)[np.arange(len(groups)), (blocks - 1) % 2]
        return np.where(blocks >= 1, starts, NEVER)

    def idle_since(self, time: int) -> Words:
        """The groups with no event after `time`."""
        groups = self.table.groups
        return groups[self.table.read("newest", groups) <= time]

    def _new(self, groups: Words, indexes: Ints) -> tuple[Ints, Ints]:
        """The groups that it lacks and their first events, as indexes, in order of appearance."""
        new = np.flatnonzero(~self.table.has(groups))
        if not len(new):
            return new, new
        firsts = np.full(len(groups), len(indexes))
        np.minimum.at(firsts, indexes, np.arange(len(indexes)))
        new = new[np.argsort(firsts[new])]
        return new, firsts[new]

    def _insert(self, groups: Words, new: Ints, labels: Labels | list[str]) -> Ints:
        slots = self.table.slots(groups)
        if len(new):
            self.table.columns["label"][slots[new]] = labels
            self.table.columns["newest"][slots[new]] = NEVER
        return slots
