"""One query on one partition: its sketch, its groups and its counts."""

import math
from dataclasses import dataclass
from typing import Any

import msgspec
import numpy as np

from streamgauge.arrays import Bools, Ints, Words
from streamgauge.engine.groups import NEVER, GroupIndex
from streamgauge.engine.kinds.aggregator import Aggregator, Events, Origins
from streamgauge.engine.selection import arrays_taken, select_events
from streamgauge.events.batch import Batch, ElementBatch
from streamgauge.pipeline.queries import Query
from streamgauge.sketches.core.ordering import sorted_set
from streamgauge.sketches.core.sketch import Sketch

SWEEP_EVERY = 16_384
"""Emptied groups are dropped at multiples of this many events, so the same ones on every replay."""
_HALF_LIVES_KEPT = 40
_DECAY_BLOCK = 10


@dataclass(frozen=True, slots=True)
class QueryInput:
    """A batch as the queries see it. Each array has one entry for each of the batch's rows."""

    batch: Batch
    late: Bools
    sources: Words
    origins: Origins


class QueryCounts(msgspec.Struct, array_like=True):
    """A query's counts of events on one partition, and the times behind its warnings."""

    offered: int = 0
    missing: int = 0
    unusable: int = 0
    refused: int = 0
    """Events of groups past `max_groups`."""
    newest: int = NEVER
    """Like the next two, kept only by queries that follow the clock."""
    late_at: int = NEVER
    """The newest time when an event last missed the window."""
    refused_at: int = NEVER
    since: int | None = None
    """For a query added to a running pipeline, the event time then."""
    interrupted: bool = False
    """Whether the pipeline ran for a while without this query."""
    read: int = 0
    """The partition's count of records at this query's last checkpoint."""


def horizon(query: Query) -> int | None:
    """How many ms after its last event a group is empty, if it ever is.

    After 40 half-lives less than 1e-12 of a group's weight is left.
    """
    if query.half_life_ms is not None:
        return query.half_life_ms * _HALF_LIVES_KEPT
    if query.window_in_steps and query.window_ticks and query.step_ms:
        # At the most: the window's first pane may begin almost a step before it.
        return query.window_ticks + query.step_ms - 1
    return query.window_ticks if query.follows_clock else None


def block_length(query: Query) -> int:
    """How many of a group's events it takes until earlier ones no longer matter."""
    return query.window_ticks or math.ceil(_DECAY_BLOCK / (query.decay_constant or 1))


class QueryState:
    """One query's state on one partition."""

    def __init__(self, aggregator: Aggregator[Any, Any]) -> None:
        self.aggregator = aggregator
        self.query: Query = aggregator.query
        self.sketch: Sketch = aggregator.new_sketch()
        self.group_index = GroupIndex()
        self.counts = QueryCounts()
        self._horizon = horizon(self.query)
        self._arrays = arrays_taken(aggregator)

    @property
    def nbytes(self) -> int:
        return self.sketch.nbytes + self.group_index.nbytes

    def add(self, given: QueryInput, rows: Ints) -> Ints:
        """Take in the rows that passed the filters. Returns those to forward."""
        if not self._arrays:
            return self._add_and_sweep(given, rows)
        batch = ElementBatch(given.batch, self._arrays)
        events, rows = batch.events, batch.rows_of(rows)
        if not len(rows):
            return rows
        origins = given.origins.take(events)
        given = QueryInput(batch, given.late[events], given.sources[events], origins)
        return sorted_set(events[self._add_and_sweep(given, rows)])

    def checkpoint(self, full: bool, read: int) -> list[bytes]:
        self.counts.read = read
        counts = msgspec.msgpack.encode(self.counts)
        return [counts, self.group_index.checkpoint(full), self.sketch.checkpoint(full)]

    def restore(self, step: list[bytes]) -> Words:
        """Apply one checkpoint on top of those before it. Returns the groups that changed."""
        counts, group_index, sketch = step
        self.counts = msgspec.msgpack.decode(counts, type=QueryCounts)
        changed = [self.group_index.restore(group_index), self.sketch.restore(sketch)]
        return sorted_set(np.concatenate(changed))

    def _add_and_sweep(self, given: QueryInput, rows: Ints) -> Ints:
        if self._horizon is None or self.query.by is None:
            return self._add(given, rows)
        first_cut = SWEEP_EVERY - self.counts.offered % SWEEP_EVERY
        forwarded = []
        for piece in np.split(rows, range(first_cut, len(rows), SWEEP_EVERY)):
            forwarded.append(self._add(given, piece))
            if self.counts.offered % SWEEP_EVERY == 0:
                self._sweep()
        return np.concatenate(forwarded)

    def _add(self, given: QueryInput, rows: Ints) -> Ints:
        query, batch, counts = self.query, given.batch, self.counts
        selection = select_events(self.aggregator, batch, rows)
        counts.offered += len(rows)
        counts.missing += selection.missing
        counts.unusable += int(np.count_nonzero(selection.unusable))
        matched = rows if selection.taken.all() else rows[selection.taken]
        forwarded = rows[:0]
        if query.forwards and len(matched):
            # Lateness and the limit on groups bear on the estimate, not on what is passed on.
            events = self._events(given, matched, None, batch.times[matched])
            forwarded = self.aggregator.forwards(events)

        wanted = rows[selection.advances] if query.counts_events else matched
        if isinstance(query.window_setting, str):
            missed = given.late[wanted]
            counts.late_at = max(counts.late_at, self._clock_at(batch, rows, wanted[missed]))
            wanted = wanted[~missed]
        if len(wanted):
            kept = self._feed(given, wanted, matched)
            counts.refused += len(wanted) - len(kept)
            if query.follows_clock and len(kept) < len(wanted):
                refused = np.setdiff1d(wanted, kept, assume_unique=True)
                counts.refused_at = self._clock_at(batch, rows, refused)
        if query.follows_clock:
            counts.newest = self._clock_at(batch, rows, rows)
        return forwarded

    def _feed(self, given: QueryInput, wanted: Ints, matched: Ints) -> Ints:
        """Add the wanted rows whose group has room, and return them."""
        query = self.query
        admitted = self.group_index.admit(given.batch, query.by_paths, wanted, query.max_groups)
        rows, ids = admitted.rows, admitted.ids
        if not len(rows):
            return rows
        ticks = times = given.batch.times[rows]
        taken = None
        if query.counts_events:
            ticks = self.group_index.advance(admitted.slots, times, block_length(query))
            if len(matched) < len(wanted):
                taken = np.isin(rows, matched, assume_unique=True)
                rows, ticks = rows[taken], ticks[taken]
                ids = None if ids is None else ids[taken]
        self.group_index.record(admitted, times, taken)
        if len(rows):
            self.aggregator.add(self.sketch, self._events(given, rows, ids, ticks))
        return admitted.rows

    def _events(self, given: QueryInput, rows: Ints, ids: Words | None, ticks: Ints) -> Events:
        # Positions rise whatever the source, so an event window needs only one histogram.
        by_source = self.query.follows_clock
        sources = given.sources[rows] if by_source else np.zeros(len(rows), np.uint64)
        return Events(self.query, given.batch, rows, ids, ticks, sources, given.origins)

    def _clock_at(self, batch: Batch, offered: Ints, marked: Ints) -> int:
        """The newest time among the events offered up to the last marked one."""
        if not len(marked):
            return NEVER
        return max(self.counts.newest, int(batch.times[offered[offered <= marked[-1]]].max()))

    def _sweep(self) -> None:
        assert self._horizon is not None
        emptied = self.group_index.idle_since(self.counts.newest - self._horizon)
        self.group_index.drop(emptied)
        self.sketch.drop(emptied)
