"""The reorder buffer, which merges the sources of one partition of the repartition topic.

At each mark it releases, sorted by time, source and offset, the events that every source has passed
and a few before them. It reads no clock, so what it holds is a function of the log.

An event that is ahead of every source's time may be a stray, and takes no others with it. It goes
when nothing before it is waiting, or when the sources have covered all that it first waited for.
"""

from collections.abc import Mapping
from itertools import pairwise

import msgspec
import numpy as np
from msgspec import Struct

from streamgauge.arrays import Bools, Ints
from streamgauge.engine.groups import NEVER
from streamgauge.engine.ordering.marks import (
    CLOCK_MARGIN_MS,
    Mark,
    SourceProgress,
    passed_by_all,
    reached,
)
from streamgauge.engine.ordering.records import (
    FOREIGN,
    ORDERED,
    TAG,
    UNORDERED,
    TaggedRecords,
    objects,
)

_UNDATED = 2**62
_Bodies = tuple[list[bytes | None], list[bytes | None], list[list[tuple[str, bytes | None]] | None]]


class _Overdue(Struct, frozen=True, array_like=True):
    """Events that every source has covered, and that wait for earlier ones which came after."""

    sent_by: int
    waiting_for: int
    """When the last of those was sent."""


class BufferStep(Struct, array_like=True):
    """A reorder buffer in a segment. Numbers are raw little-endian arrays, in the log's order."""

    progress: list[SourceProgress]
    overdue: _Overdue | None
    released_early: int
    kept: bytes
    """A bit for each record that the segment before held: whether it is still held."""
    sent_at: bytes
    """Of each held record. The other columns have only those that are new."""
    tags: bytes
    offsets: bytes
    sizes: bytes
    bodies: bytes
    """The values, the keys and the headers, as MessagePack."""


class ReorderBuffer:
    """The records of one partition that wait for their turn."""

    def __init__(self) -> None:
        self.keeps_bodies = True
        """A reader, which releases nothing, turns this off before it restores."""
        self._start()

    def _start(self) -> None:
        self.released_early = 0
        """How many events left before their turn, for lack of room."""
        self._held = TaggedRecords.empty()
        self._sent_at = np.empty(0, np.int64)
        self._progress: dict[int, SourceProgress] = {}
        self._overdue: _Overdue | None = None
        self._stored_offsets = self._held.offsets

    @property
    def held(self) -> int:
        return self._held.rows

    @property
    def first_offset(self) -> int | None:
        """The offset of the record that has been held the longest."""
        return int(self._held.offsets[0]) if self.held else None

    def add(self, records: TaggedRecords, marks: Mapping[int, Mark]) -> TaggedRecords:
        """Take the next records of the log, and return those whose turn has come, in order.

        `marks` has those of them that are marks, by offset.
        """
        is_mark = np.isin(records.offsets, list(marks))
        kinds = np.where(is_mark, -1 - np.arange(records.rows), records.tags["version"])
        edges = [0, *(np.flatnonzero(np.diff(kinds)) + 1).tolist(), records.rows]
        released, arrived = [], []
        for start, end in pairwise(edges):
            run, kind = records.take(slice(start, end)), kinds[start]
            if kind == ORDERED:
                arrived.append(run)
            elif kind == FOREIGN:
                released.append(run)
            else:
                self._hold(arrived)
                arrived = []
                if kind == UNORDERED:
                    # Its source sends no marks, so there is no order left to wait for.
                    released += [self._release(self._order()), run]
                else:
                    released.append(self._at_mark(marks[int(run.offsets[0])]))
        self._hold(arrived)
        return TaggedRecords.concatenate(released)

    def checkpoint(self, full: bool) -> BufferStep | None:
        """All of it, or what changed since the last checkpoint or restore. None if never used."""
        offsets = self._held.offsets
        stored, self._stored_offsets = offsets[:0] if full else self._stored_offsets, offsets
        if not (self._progress or self.held or self.released_early):
            return None
        kept = np.isin(stored, offsets, assume_unique=True)
        new = self._held.take(slice(np.count_nonzero(kept), None))
        return BufferStep(
            [self._progress[source] for source in sorted(self._progress)],
            self._overdue,
            self.released_early,
            np.packbits(kept).tobytes(),
            self._sent_at.tobytes(),
            new.tags.tobytes(),
            new.offsets.tobytes(),
            new.sizes.tobytes(),
            msgspec.msgpack.encode([new.values.tolist(), new.keys.tolist(), new.headers.tolist()]),
        )

    def restore(self, step: BufferStep | None, full: bool) -> None:
        if full or step is None:
            self._start()
        if step is None:
            return
        kept = np.unpackbits(np.frombuffer(step.kept, np.uint8), count=self.held).astype(np.bool_)
        tags = np.frombuffer(step.tags, TAG)
        offsets, sizes = (np.frombuffer(column, "<i8") for column in (step.offsets, step.sizes))
        bodies = [np.full(len(tags), None)] * 3
        if self.keeps_bodies:
            columns = msgspec.msgpack.decode(step.bodies, type=_Bodies)
            bodies = [objects(column, len(tags)) for column in columns]
        new = TaggedRecords(tags, offsets, sizes, *bodies)
        self._held = TaggedRecords.concatenate([self._held.take(kept), new])
        self._sent_at = np.frombuffer(step.sent_at, "<i8").reshape(self.held).copy()
        self._progress = {one.source: one for one in step.progress}
        self._overdue, self.released_early = step.overdue, step.released_early
        self._stored_offsets = self._held.offsets

    def _hold(self, arrived: list[TaggedRecords]) -> None:
        if arrived:
            self._held = TaggedRecords.concatenate([self._held, *arrived])
            undated = np.full(self.held - len(self._sent_at), _UNDATED)
            self._sent_at = np.concatenate([self._sent_at, undated])

    def _at_mark(self, mark: Mark) -> TaggedRecords:
        self._progress.update((one.source, one) for one in mark.sources)
        if not self.held:
            return self._held
        marked = np.array([one.source for one in mark.sources], np.uint64)
        # A date can only fall, which mends one that a worker with a wrong clock gave.
        dated = np.isin(self._held.tags["source"], marked)
        np.minimum(self._sent_at, mark.sent_at, out=self._sent_at, where=dated)
        sources = (
            topic << 32 | n for topic, count in mark.partitions.items() for n in range(count)
        )
        progress = [self._progress.get(source) or SourceProgress(source) for source in sources]
        covered_at = min((one.covered_at for one in progress), default=NEVER)

        order = self._order()
        leaving = self._in_turn(order, progress) | self._long_overdue(covered_at)[order]
        sizes = self._held.sizes[order] * ~leaving
        early = ~leaving & (sizes[::-1].cumsum()[::-1] > mark.most_bytes)
        self.released_early += int(np.count_nonzero(early))
        released = self._release(order[leaving | early])
        self._note_overdue(covered_at)
        return released

    def _order(self) -> Ints:
        tags = self._held.tags
        # The sort is stable, and each source's records arrive in the order of their offsets.
        return np.lexsort((tags["source"], tags["time"]))

    def _in_turn(self, order: Ints, progress: list[SourceProgress]) -> Bools:
        """Which of the held events, taken in this order, may leave."""
        times, sources = self._held.tags["time"][order], self._held.tags["source"][order]
        passed = passed_by_all(progress, times, sources, self._sent_at[order])
        furthest = max((one.rank for one in progress), default=(NEVER, 0))
        in_turn = np.logical_and.accumulate(passed)
        # Passed events take along fewer than twice their number. Otherwise one stray whose time
        # has come would release all that was sent after it.
        enough = np.cumsum(np.where(passed, 2, -1) * ~in_turn) > 0
        borne_out = np.flatnonzero(passed & enough & reached(times, sources, *furthest))
        passed[: borne_out.max(initial=0)] = True
        return np.logical_and.accumulate(passed)

    def _long_overdue(self, covered_at: int) -> Bools:
        if self._overdue is not None:
            waiting_for = min(self._overdue.waiting_for, self._last_sent_at())
            if waiting_for + CLOCK_MARGIN_MS <= covered_at:
                return self._sent_at <= self._overdue.sent_by
        return np.zeros(self.held, np.bool_)

    def _note_overdue(self, covered_at: int) -> None:
        if self._overdue is None:
            covered = self._sent_at[self._sent_at + CLOCK_MARGIN_MS <= covered_at]
            if len(covered):
                self._overdue = _Overdue(int(covered.max()), self._last_sent_at())

    def _last_sent_at(self) -> int:
        return int(self._sent_at.max(initial=0, where=self._sent_at < _UNDATED))

    def _release(self, rows: Ints) -> TaggedRecords:
        released, staying = self._held.take(rows), np.ones(self.held, np.bool_)
        if len(rows):
            staying[rows] = False
            self._held, self._sent_at = self._held.take(staying), self._sent_at[staying]
        if self._overdue is not None and not (self._sent_at <= self._overdue.sent_by).any():
            self._overdue = None
        return released
