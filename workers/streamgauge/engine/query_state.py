"""One query on one partition: its sketch, its groups and its counts."""

from collections.abc import Sequence
from typing import Any

import msgspec
import numpy as np

from streamgauge.arrays import Ints, Words
from streamgauge.engine.ageing import block_length, emptied_by, horizon
from streamgauge.engine.early_events import EarlyEvents
from streamgauge.engine.groups import NEVER, GroupIndex
from streamgauge.engine.kinds.aggregator import Aggregator
from streamgauge.engine.query_input import EventSource, QueryInput
from streamgauge.engine.recent_times import FAR_MS
from streamgauge.engine.selection import arrays_taken, select_each, takes_all
from streamgauge.events.batch import ElementBatch
from streamgauge.pipeline.durations import milliseconds
from streamgauge.pipeline.queries import Query
from streamgauge.sketches.core.ordering import running_maximum, sorted_set
from streamgauge.sketches.core.rows import Rows, concatenate, select
from streamgauge.sketches.core.sketch import Sketch, changed_throughout

SWEEP_EVERY = 16_384
"""Emptied groups are dropped at multiples of this many events, so the same ones on every replay."""
_SWEEPS_WHILE_FULL = 20
"""In one horizon, once a sweep has found no room."""


class QueryCounts(msgspec.Struct, array_like=True):
    """A query's counts of events on one partition, and the times behind its warnings."""

    offered: int = 0
    missing: int = 0
    unusable: int = 0
    refused: int = 0
    """Events of groups past `max_groups`."""
    newest: int = NEVER
    """Of the events that the sketch was given. Only queries that follow the clock keep times."""
    late_at: int = NEVER
    """The clock when an event last missed the window."""
    refused_at: int = NEVER
    since: int | None = None
    """For a query added to a running pipeline, the event time then."""
    interrupted: bool = False
    """Whether the pipeline ran for a while without this query."""
    read: int = 0
    """The partition's count of records at this query's last checkpoint."""
    clock: int = NEVER
    """The partition's, at the last event offered. The first release had none."""
    on_time: int = NEVER
    """Stands in for the clock until there is one: the time of the last event that was not late."""
    full_until: int = NEVER
    """Before this, no sweep is tried to make room for a new group."""
    dropped_at: int = NEVER
    """The clock when early events were last dropped, for being too many."""
    restarted_at: int = NEVER
    """When groups were dropped that a stray time had emptied under the first release."""


class QueryState:
    """One query's state on one partition."""

    def __init__(self, aggregator: Aggregator[Any, Any]) -> None:
        self.aggregator = aggregator
        self.query: Query = aggregator.query
        self.sketch: Sketch = aggregator.new_sketch()
        self.group_index = GroupIndex()
        self.early = EarlyEvents()
        self.counts = QueryCounts()
        self._horizon = horizon(self.query)
        self._arrays = arrays_taken(aggregator)
        self._whole_sketch: bytes | None = None
        """Its last changes, while they are all of it: a full checkpoint often follows at once."""

    @classmethod
    def of_early(cls, parts: Sequence["QueryState"], now: int) -> "QueryState | None":
        """The state that these partitions' early events make, up to `now`, if any do."""
        found = [part._early_with_room(now) for part in parts if len(part.early.table)]
        if not any(len(events["time"]) or refused for events, refused in found):
            return None
        state, events = cls(parts[0].aggregator), concatenate([events for events, _ in found])
        state.counts.refused, state.counts.refused_at = sum(n for _, n in found), now
        if size := len(events["time"]):
            state._feed(EventSource(state.query, None, events), ~np.arange(size), limit=size)
        return state

    @property
    def nbytes(self) -> int:
        return self.sketch.nbytes + self.group_index.nbytes + self.early.nbytes

    @property
    def groups(self) -> Words:
        """Those of its early events too, so in no order and perhaps repeated."""
        return np.concatenate([self.group_index.table.groups, self.early.groups])

    def is_ahead_of(self, now: int) -> bool:
        """Whether the sketch has been given a stray time, as only the first release would."""
        return self.counts.clock == NEVER and self.counts.newest > now + self._stray_lead

    def add(self, given: QueryInput, rows: Ints) -> Ints:
        """Take in the rows that passed the filters. Returns those to forward."""
        self._whole_sketch = None
        if not self._arrays:
            return self._add_and_sweep(given, rows)
        batch = ElementBatch(given.batch, self._arrays)
        if not len(rows := batch.rows_of(rows)):
            return rows
        return sorted_set(batch.events[self._add_and_sweep(given.of_elements(batch), rows)])

    def take_changes(self) -> Words:
        """The groups that have changed since the last call, for a state that has no checkpoints."""
        return np.concatenate([self.group_index.table.take_changes(), self.early.groups])

    def checkpoint(self, full: bool, read: int) -> list[bytes]:
        self.counts.read = read
        known, is_whole = self._whole_sketch, not full and changed_throughout(self.sketch)
        sketch = known if full and known else self.sketch.checkpoint(full)
        self._whole_sketch = sketch if is_whole else None
        early = [self.early.checkpoint(full)] if self.query.follows_clock else []
        return [
            msgspec.msgpack.encode(self.counts),
            self.group_index.checkpoint(full),
            sketch,
            *early,
        ]

    def restore(self, step: list[bytes]) -> Words:
        """Apply one checkpoint on top of those before it. Returns the groups that changed."""
        counts, group_index, sketch, *early = step
        self._whole_sketch = None
        self.counts = msgspec.msgpack.decode(counts, type=QueryCounts)
        changed = [self.group_index.restore(group_index), self.sketch.restore(sketch)]
        for data in early:
            numbers = self.early.table.among(self.early.restore(data))
            changed.append(self.early.table.read("group_id", numbers))
        return sorted_set(np.concatenate(changed))

    @property
    def _stray_lead(self) -> int:
        return milliseconds(self.aggregator.pipeline.input.lateness) + FAR_MS

    def _add_and_sweep(self, given: QueryInput, rows: Ints) -> Ints:
        if self._horizon is None:
            return self._add(given, rows)
        first_cut = SWEEP_EVERY - self.counts.offered % SWEEP_EVERY
        sweeps = self.query.by is not None or not self.early.has_room_for(len(rows))
        cuts = {*range(first_cut, len(rows), SWEEP_EVERY)} if sweeps else set()
        if self.counts.clock == NEVER:
            cuts.add(int(given.clocks[rows].searchsorted(NEVER, "right")))
        forwarded = []
        for piece in filter(len, np.split(rows, sorted(cuts)) if cuts else [rows]):
            if self.counts.clock == NEVER < (clock := int(given.clocks[piece[0]])):
                self._start_clock(clock)
            forwarded.append(self._add(given, piece))
            if self.counts.offered % SWEEP_EVERY == 0:
                self._sweep(self.counts.clock)
                if self.early.trim():
                    self.counts.dropped_at = self.counts.clock
        return np.concatenate(forwarded)

    def _add(self, given: QueryInput, rows: Ints) -> Ints:
        query, counts, source = self.query, self.counts, EventSource(self.query, given)
        counts.offered += len(rows)
        matched = advancing = rows
        if not takes_all(self.aggregator, given.batch, rows):
            selection = select_each(self.aggregator, given.batch, rows)
            counts.missing += selection.missing
            counts.unusable += int(np.count_nonzero(selection.unusable))
            matched = rows if selection.taken.all() else rows[selection.taken.nonzero()[0]]
            advancing = rows[selection.advances] if query.counts_events else matched
        forwarded = rows[:0]
        if query.forwards and len(matched):
            # Lateness and the limit on groups bear on the estimate, not on what is passed on.
            events = source.events(matched, None, source.times(matched))
            forwarded = self.aggregator.forwards(events)
        if query.follows_clock:
            wanted = matched if query.half_life_ms else self._without_late(given, rows, matched)
            self._feed_making_room(*self.early.exchange(query, given, rows, wanted))
            counts.clock = int(given.clocks[rows[-1]])
        elif query.counts_events:
            self._feed(source, advancing, matched)
        else:
            self._feed(source, matched)
        return forwarded

    def _without_late(self, given: QueryInput, offered: Ints, wanted: Ints) -> Ints:
        counts, missed = self.counts, given.late[wanted]
        if given.clocks[offered[0]] == NEVER:
            on_time = offered[~given.late[offered]]
            times = np.append(counts.on_time, given.batch.times[on_time])
            counts.on_time = int(times[-1])
            if missed.any():
                counts.late_at = int(times[on_time.searchsorted(wanted[missed][-1])])
        elif missed.any():
            counts.late_at = int(given.clocks[wanted[missed][-1]])
        return wanted[~missed] if missed.any() else wanted

    def _feed_making_room(self, source: EventSource, rows: Ints) -> None:
        """A new group that finds no room has the groups swept that have emptied by its time."""
        if not len(rows):
            return
        counts, limit, start = self.counts, self.query.max_groups, 0
        newest = np.maximum(running_maximum(source.times(rows)), counts.newest)
        counts.newest = int(newest[-1])
        if self.query.by is None or len(self.group_index.table) + len(rows) <= limit:
            self._feed(source, rows)
            return
        ids = source.ids(rows)
        while start < len(rows):
            ahead = ids[start : start + 4 * limit + 1_024]
            fitting = start + self.group_index.fitting(ahead, limit)
            stop = max(fitting, int(newest.searchsorted(counts.full_until)))
            if len(refused := self._feed(source, rows[start:stop])):
                counts.refused_at = int(newest[start + refused[-1]])
            if stop == fitting < start + len(ahead):
                self._make_room(int(newest[stop]))
            start = stop

    def _make_room(self, now: int) -> None:
        assert self._horizon is not None
        self._sweep(now)
        if len(self.group_index.table) >= self.query.max_groups:
            self.counts.full_until = now + max(self._horizon // _SWEEPS_WHILE_FULL, 1)

    def _feed(
        self, source: EventSource, rows: Ints, matched: Ints | None = None, limit: int = 0
    ) -> Ints:
        """Add the rows whose group has room. Returns the indexes of the others.

        Of an event window's rows, those that are not `matched` only move it on.
        """
        query, size = self.query, len(rows)
        if not size:
            return rows
        admitted = self.group_index.admit(
            source.ids(rows) if query.by_paths else None,
            lambda which: source.labels(rows[which]),
            limit or query.max_groups,
        )
        self.counts.refused += len(admitted.refused)
        fed, ids = (
            np.delete(rows, admitted.refused) if len(admitted.refused) else rows,
            admitted.ids,
        )
        if not len(fed):
            return admitted.refused
        ticks = times = source.times(fed)
        taken = None
        if matched is not None:
            ticks = self.group_index.advance(admitted.slots, times, block_length(query))
            if len(matched) < size:
                taken = np.isin(fed, matched, assume_unique=True)
                fed, ticks = fed[taken], ticks[taken]
                ids = None if ids is None else ids[taken]
        self.group_index.record(admitted, times, taken)
        if len(fed):
            self.aggregator.add(self.sketch, source.events(fed, ids, ticks))
        return admitted.refused

    def _early_with_room(self, now: int) -> tuple[Rows, int]:
        """Those up to `now` whose groups `max_groups` has room for, and the count of the others."""
        events, table = self.early.until(now), self.group_index.table
        limit, ids = self.query.max_groups, events["group_id"]
        if self.query.by is None or len(table) + len(ids) <= limit:
            return events, 0
        edge = emptied_by(self.query, now)
        alive = table.groups[table.read("newest", table.groups) > edge]
        new, firsts = np.unique(ids[(events["time"] > edge) & ~np.isin(ids, alive)], True)
        refused = np.isin(ids, new[np.argsort(firsts)[max(limit - len(alive), 0) :]])
        return select(events, ~refused), int(np.count_nonzero(refused))

    def _sweep(self, now: int) -> None:
        if self.query.by is not None:
            self._drop(self.group_index.idle_since(emptied_by(self.query, now)))
            self.counts.full_until = NEVER

    def _start_clock(self, clock: int) -> None:
        """Undo what strays have done before there was a clock."""
        table, counts = self.group_index.table, self.counts
        if self.is_ahead_of(clock):
            newest = table.read("newest", table.groups)
            self._drop(table.groups[newest > clock + self._stray_lead])
            counts.newest = counts.restarted_at = clock
        counts.late_at = min(counts.late_at, clock)
        counts.refused_at = min(counts.refused_at, clock)

    def _drop(self, groups: Words) -> None:
        self.group_index.drop(groups)
        self.sketch.drop(groups)
