"""A partition's state, which is a function of its log: filters, then queries and tables."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from enum import Enum
from itertools import takewhile
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from streamgauge.arrays import Bools, Ints, Words
from streamgauge.engine import definitions
from streamgauge.engine.field_uses import FieldUses
from streamgauge.engine.filters import new_filter
from streamgauge.engine.filters.filter import Filter
from streamgauge.engine.groups import NEVER
from streamgauge.engine.kinds.aggregator import Origins
from streamgauge.engine.kinds.kind import new_aggregator
from streamgauge.engine.observations import Observations
from streamgauge.engine.ordering.buffer import ReorderBuffer
from streamgauge.engine.partition_clock import EventTimes, PartitionClock
from streamgauge.engine.query_input import QueryInput
from streamgauge.engine.query_state import QueryState
from streamgauge.engine.recent_times import RecentTimes
from streamgauge.engine.segment import Counts, Part, Segment
from streamgauge.engine.tables.layout import TableLayout
from streamgauge.engine.tables.pieces import Piece
from streamgauge.engine.tables.state import TableState
from streamgauge.events.batch import Batch
from streamgauge.events.times.reader import LATEST
from streamgauge.pipeline.durations import milliseconds
from streamgauge.pipeline.settings import FilterSettings, ListSettings, PipelineSettings
from streamgauge.sketches.core.framing import malformed_is_damaged
from streamgauge.sketches.core.ordering import sorted_set
from streamgauge.sketches.core.rows import UNGROUPED


class Stage(Enum):
    """The part of the pipeline that runs on a partition."""

    SINGLE = "single"
    BEFORE_REPARTITION = "before_repartition"
    """An input partition: lateness, and the filters up to a `first_seen`."""
    AFTER_REPARTITION = "after_repartition"
    """A partition of the repartition topic: the other filters, the queries and the tables."""

    def filters(self, pipeline: PipelineSettings) -> tuple[FilterSettings, ...]:
        if self is Stage.SINGLE:
            return pipeline.filters
        early = tuple(takewhile(lambda one: isinstance(one, ListSettings), pipeline.filters))
        return pipeline.filters[len(early) :] if self.has_queries else early

    @property
    def has_queries(self) -> bool:
        return self is not Stage.BEFORE_REPARTITION


def stage_of(pipeline: PipelineSettings, topic: str) -> Stage:
    if not pipeline.repartitions:
        return Stage.SINGLE
    return Stage.BEFORE_REPARTITION if topic in pipeline.input.topics else Stage.AFTER_REPARTITION


class Arrivals(NamedTuple):
    """What the stage before repartitioning found out about each record."""

    late: Bools
    sources: Words
    """The low 32 bits are the number of the input partition."""
    offsets: Ints
    vouched: Bools | None = None
    """Which of them the input partition's clock had reached."""


@dataclass(slots=True)
class BatchOutcome:
    """What became of a batch's rows."""

    late: Bools
    clocks: Ints
    """The partition's clock after each usable row."""
    origins: Origins
    passed: Ints
    """The rows that passed the filters. Before repartitioning, they are sent on."""
    forwarded: dict[str, Ints] = field(default_factory=dict)
    """The rows to publish, by the name of the filter or query."""
    pieces: list[Piece] = field(default_factory=list)
    """The cells that have left the tables. They exist nowhere else."""


class PartitionState:
    """The filters, queries, tables and counts of one partition."""

    def __init__(
        self, pipeline: PipelineSettings, stage: Stage = Stage.SINGLE, partitions: int = 1
    ) -> None:
        """`partitions` is the topic's count when this partition is first read."""
        self.pipeline = pipeline
        self.stage = stage
        self.counts = Counts()
        self.newest: int | None = None
        self.times = RecentTimes()
        self.clock = PartitionClock()
        self.reorder = ReorderBuffer()
        """Behind the repartition topic, the records that are not yet due for `process`."""
        self.observations = Observations()
        self._filter_settings = stage.filters(pipeline)
        self._lateness = milliseconds(pipeline.input.lateness)
        queries = pipeline.queries if stage.has_queries else {}
        tables = pipeline.stored_tables if stage.has_queries else {}
        self._paths = pipeline.graph.leaves(pipeline.all_paths)
        keys = (path for one in self._filter_settings for path in one.key_paths)
        takers = pipeline.all_queries.values() if stage.has_queries else ()
        self.uses = FieldUses(pipeline, [*pipeline.input.key_paths, *keys], takers)
        self._layouts = {name: TableLayout(name, pipeline) for name in tables}
        self._aggregators = {name: new_aggregator(q, pipeline) for name, q in queries.items()}
        self._definition = definitions.of_pipeline(pipeline)
        self._definitions = {
            **{
                f"filters.{one.name}": definitions.of_filter(one, pipeline)
                for one in self._filter_settings
            },
            **{f"queries.{n}": definitions.of_query(q, pipeline) for n, q in queries.items()},
            **{f"tables.{name}": definitions.of_table(name, pipeline) for name in tables},
        }
        self._start_parts(partitions)

    def _start_parts(self, partitions: int) -> None:
        self.partitions = partitions
        self.filters: dict[str, Filter] = {
            one.name: new_filter(one, self.pipeline, partitions) for one in self._filter_settings
        }
        self.queries = {name: QueryState(one) for name, one in self._aggregators.items()}
        self.tables = {name: TableState(layout) for name, layout in self._layouts.items()}
        self._removed: dict[str, Part] = {}
        self._restored: set[str] = set()

    @property
    def filters_changed(self) -> bool:
        """Whether a filter has taken up something that no checkpoint records yet."""
        return any(filter_.unrecorded for filter_ in self.filters.values())

    @property
    def first_time(self) -> int | None:
        """Of its first events. NEVER if the first release read them, which did not record it."""
        counts = self.counts
        all_seen = self.clock.events == counts.read - counts.rejected - counts.tombstones
        return self.clock.first if all_seen else NEVER

    def time_reached(self, limit: int = LATEST) -> int | None:
        """The newest event time up to `limit`, leaving out those known to be strays."""
        if not self.times.latest:
            # A checkpoint of the first release has no other time.
            return None if self.newest is None else min(self.newest, limit)
        found = (self.times.highest(limit, self._lateness), self.times.newest(limit))
        return max((time for time in found if time is not None), default=None)

    @property
    def failures(self) -> dict[str, int]:
        """How many events each expression or array has failed on, by its key or path."""
        found = self.observations.failures
        return {
            one.name: found[one.digest].events for one in self.uses.fallibles if one.digest in found
        }

    def process(
        self, batch: Batch, arrivals: Arrivals | None = None, partition: int = 0
    ) -> BatchOutcome:
        """Process the next records of the log of this `partition`.

        If this raises, reload from the checkpoint.
        """
        outcome = self._admit(batch, arrivals, partition)
        self._count(batch, outcome, arrivals, {*self.queries, *self.tables})
        return outcome

    def process_in_parts(
        self, batch: Batch, parts: Iterable[Batch], current: Collection[str]
    ) -> list[Piece]:
        """As `process` on partition 0, given also the batch's `parts` in order.

        The queries in `current` can be read between the parts. All else takes the batch whole at
        the end, since each call has a cost however few its records are.
        """
        first, size = self.counts.read, len(batch.usable)
        late, clocks, passed = np.zeros(size, np.bool_), np.full(size, NEVER), []
        for part in parts:
            start, outcome = self.counts.read - first, self._admit(part, None, 0)
            self._count(part, outcome, None, current)
            rows = slice(start, self.counts.read - first)
            late[rows], clocks[rows] = outcome.late, outcome.clocks
            passed.append(start + outcome.passed)
        origins = Origins(np.zeros(size, np.uint64), np.arange(first, first + size))
        whole = BatchOutcome(late, clocks, origins, np.concatenate(passed))
        self._count(batch, whole, None, {*self.queries, *self.tables} - {*current})
        return whole.pieces

    def _admit(self, batch: Batch, arrivals: Arrivals | None, partition: int) -> BatchOutcome:
        """Move the clock, and apply the filters."""
        size = len(batch.usable)
        rows = np.arange(size) if batch.usable.all() else batch.usable.nonzero()[0]
        if arrivals is None:
            late = np.zeros(size, np.bool_)
            offsets = np.arange(self.counts.read, self.counts.read + size)
            origins = Origins(np.full(size, partition, np.uint64), offsets)
        else:
            late, sources, offsets, _ = arrivals
            origins = Origins(sources & np.uint64(0xFFFFFFFF), offsets)
        self.counts.read += size
        self.counts.rejected += len(batch.rejected)
        self.counts.tombstones += size - len(rows) - len(batch.rejected)
        if not len(rows):
            return BatchOutcome(late, np.full(size, NEVER), origins, rows)

        at = slice(None) if len(rows) == size else rows
        times = batch.times[at]
        vouched = None if arrivals is None or arrivals.vouched is None else arrivals.vouched[at]
        clocks, behind = self.clock.advance(self.times.in_order, times, self._lateness, vouched)
        outcome = BatchOutcome(late, clocks, origins, rows[:0])
        if len(rows) < size:
            outcome.clocks = np.full(size, NEVER)
            outcome.clocks[rows] = clocks
        if arrivals is None:
            late[at] = behind
            self.counts.late += int(np.count_nonzero(behind))
        newest = int(times.max())
        self.newest = newest if self.newest is None else max(self.newest, newest)
        self.times.note(times)
        self.observations.note_uses(batch, rows, self.uses)
        self.observations.note_fields(batch, rows, self._paths)
        key = self.pipeline.input.key_paths
        if key and self.stage.has_queries:
            self.observations.note_keys(batch, rows, key)

        when = EventTimes(times, clocks, self.counts.read - size + rows)
        for settings in self._filter_settings:
            passing = self.filters[settings.name].passes(batch, rows, when).nonzero()[0]
            self.counts.filtered += len(rows) - len(passing)
            rows = passing if len(rows) == size else rows[passing]
            if settings is not self._filter_settings[-1]:
                when = when.take(passing)
            if not len(rows):
                return outcome
            if settings.forward:
                outcome.forwarded[settings.name] = rows

        outcome.passed = rows
        if self.stage is Stage.BEFORE_REPARTITION:
            self.counts.repartitioned += len(rows)
        return outcome

    def _count(
        self, batch: Batch, outcome: BatchOutcome, arrivals: Arrivals | None, names: Collection[str]
    ) -> None:
        """Give these queries and tables the rows of the last records that passed the filters."""
        rows, late, size = outcome.passed, outcome.late, len(batch.usable)
        if not len(rows):
            return
        sources = np.zeros(size, np.uint64) if arrivals is None else arrivals.sources
        every_row = rows if len(rows) == size else None
        given = QueryInput(batch, late, outcome.clocks, sources, outcome.origins, every_row)
        for name, query in self.queries.items():
            if name in names and len(forwarded := query.add(given, rows)):
                outcome.forwarded[name] = forwarded
        left: list[tuple[int, Piece]] = []
        for name, table in self.tables.items():
            if name in names:
                # The steps of an alert are its query's window, which late events miss.
                taken = rows if name in self.pipeline.tables else rows[~late[rows]]
                left += table.add(given, taken, self.counts.read - size)
        # Pieces are numbered across tables, so their order must not depend on where a batch ends.
        outcome.pieces += [piece for _, piece in sorted(left, key=itemgetter(0))]

    def checkpoint(self, full: bool) -> bytes:
        """The full state, or what changed since the last checkpoint or restore."""
        steps = {f"filters.{name}": [one.checkpoint(full)] for name, one in self.filters.items()}
        for name, query in self.queries.items():
            steps[f"queries.{name}"] = query.checkpoint(full, self.counts.read)
        for name, table in self.tables.items():
            steps[f"tables.{name}"] = table.checkpoint(full, self.counts.read, self._time())
        parts = {name: Part(self._definitions[name], [step]) for name, step in steps.items()}
        if full:
            parts |= self._removed
        header = (self._definition, self.partitions, self.counts, self.newest, self.observations)
        held = self.reorder.checkpoint(full)
        return Segment(full, *header, parts, self.times, self.clock, held).to_bytes()

    def restore(self, data: bytes) -> dict[str, Words]:
        """Apply a full segment, or the next one of changes. Returns each query's changed groups.

        Raises DamagedStateError, NewerFormatError or ChangedPipelineError.
        """
        segment = Segment.from_bytes(data)
        definitions.require_unchanged(None, segment.definition, self._definition)
        for name in sorted(segment.parts.keys() & self._definitions.keys()):
            stored = segment.parts[name].definition
            definitions.require_unchanged(name, stored, self._definitions[name])

        changed = {
            name: [query.groups if segment.full else UNGROUPED[:0]]
            for name, query in self.queries.items()
        }
        if segment.full:
            self._start_parts(segment.partitions)
        self.counts, self.newest = segment.counts, segment.newest
        self.observations = segment.observations
        self.times, self.clock = segment.times, segment.clock
        with malformed_is_damaged("checkpoint"):
            self.reorder.restore(segment.reorder, segment.full)
            for part_name, part in segment.parts.items():
                section, _, name = part_name.partition(".")
                if part_name not in self._definitions:
                    removed = self._removed.setdefault(part_name, Part(part.definition, []))
                    removed.steps += part.steps
                elif section == "queries":
                    changed[name] += map(self.queries[name].restore, part.steps)
                    self._restored.add(name)
                elif section == "tables":
                    for table_step in part.steps:
                        self.tables[name].restore(table_step)
                else:
                    for (step,) in part.steps:
                        self.filters[name].restore(step)
        for name, query in self.queries.items():
            if name not in self._restored:
                query.counts.since = self.time_reached()
            elif query.counts.read != self.counts.read:
                query.counts.interrupted = True
        for table in self.tables.values():
            if table.counts.read != self.counts.read and self.newest is not None:
                table.note_gap(self._time())
        return {name: sorted_set(np.concatenate(groups)) for name, groups in changed.items()}

    def _time(self) -> int:
        return NEVER if (time := self.time_reached()) is None else time
