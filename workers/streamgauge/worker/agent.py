"""The agent of one partition: its state, the records that wait for it, and its outputs."""

import time
from bisect import bisect_left
from enum import Enum
from itertools import groupby

import numpy as np

from streamgauge.engine.groups import NEVER
from streamgauge.engine.ordering.marks import SourceProgress, low_time
from streamgauge.engine.partition import PartitionState
from streamgauge.engine.tables.pieces import Piece
from streamgauge.kafka.batch_consumer import Run
from streamgauge.kafka.messages import Messages
from streamgauge.kafka.partials import PartitionProgress
from streamgauge.pipeline.durations import milliseconds
from streamgauge.pipeline.locality import needs_order
from streamgauge.results.partitions import Heartbeat
from streamgauge.store.checkpoints.chain import CheckpointChain
from streamgauge.wall_clock import wall_clock
from streamgauge.worker.fetched import Fetched, OutputMode, RecordRun, Undecoded
from streamgauge.worker.lead import Lead
from streamgauge.worker.log_end import EndOffsets, LogEnd
from streamgauge.worker.outbox import Outbox
from streamgauge.worker.position import PositionTracker
from streamgauge.worker.processing import Processor
from streamgauge.worker.repartition import source_id

_BATCH_ROWS = 32_768
"""Fewer records wait for more, or for the commit: each filter and query has a cost per batch.
This size is about 5% faster than 16,384, for 8 MB more."""
_SOURCE_BATCH_ROWS = 8192
"""A source that runs ahead of the others can be paused only between batches."""
_ROWS_A_GROUP, _MOST_BATCH_ROWS = 64, 131_072
"""A query also has a cost for each group that a batch touches."""


class AgentState(Enum):
    """Where an agent stands. Each member says which of the agent's methods lead to it."""

    RESTORED = "restored"
    """At first. It reads nothing until a checkpoint of its own has fenced off the last owner."""
    READING = "reading"
    """After the first `confirm_checkpoint`, and after `receive`."""
    AT_END = "at end"
    """After `receive_end`, if no record lies beyond that end."""


class Agent:
    """One partition's task on a worker. Others read its attributes, and only it changes them."""

    def __init__(
        self,
        partition: PartitionState,
        tracker: PositionTracker,
        chain: CheckpointChain,
        last_heartbeat: Heartbeat | None = None,
    ) -> None:
        self.tp = tracker.tp
        self.state = AgentState.RESTORED
        self.partition = partition
        self.tracker = tracker
        self.chain = chain
        self.outbox = Outbox()
        self.lead = Lead(source_id(self.tp))
        self.fetch_offset = tracker.next_offset
        """Just past everything received, transaction markers at the end included."""
        self.first_end: int | None = None
        """Where the partition ended when the agent first got there."""
        self.waiting = 0
        """How many records have been received and are not yet in the state."""
        self.committed_at = time.monotonic()
        record_at = last_heartbeat.record_at if last_heartbeat else None
        self._log_end = LogEnd(max(tracker.next_offset, tracker.committed), record_at)
        self._skipped_until, self._restored_at = -1, tracker.next_offset
        self._pieces: list[Piece] = []
        self._runs: list[RecordRun] = []
        self._unsampled = partition.observations.unsampled
        self.held_from = partition.reorder.first_offset
        """The offset of the first record that its last checkpoint holds back."""
        self._is_source = needs_order(partition.pipeline) and not partition.stage.has_queries

    @property
    def running(self) -> bool:
        return self.state is not AgentState.RESTORED

    @property
    def checkpoint_offset(self) -> int:
        manifest = self.chain.manifest
        return manifest.position.next_offset if manifest and self.running else -1

    @property
    def end_offset(self) -> int:
        return max(self._log_end.stable, self.fetch_offset)

    @property
    def keeps_up(self) -> bool:
        """Whether it has read up to the last end that the partition's leader gave."""
        end = self._log_end
        return self.fetch_offset >= end.stable and not end.open_transaction

    @property
    def has_advanced(self) -> bool:
        """Whether it has checkpointed more than it was restored with, or found nothing more."""
        return self.checkpoint_offset > self._restored_at or self.first_end == self._restored_at

    @property
    def hidden_since(self) -> float | None:
        """Since when, by the monotonic clock, one open transaction has held the partition up."""
        return self._log_end.hidden_since

    @property
    def piece_bytes(self) -> int:
        """Like its outbox, only a commit will free them."""
        return sum(len(piece.read()) for piece in self._pieces)

    @property
    def has_a_batch(self) -> bool:
        if self._is_source:
            return self.waiting >= _SOURCE_BATCH_ROWS
        if self.waiting < _BATCH_ROWS:
            return False
        groups = (len(query.group_index.table) for query in self.partition.queries.values())
        return self.waiting >= min(_ROWS_A_GROUP * max(groups, default=0), _MOST_BATCH_ROWS)

    def receive(self, fetched: Fetched | Undecoded, messages: Messages, run: Run) -> None:
        """`fetched` is what became of the `messages`."""
        self._log_end.note_record()
        offset_at, start = messages.offset_at, run.start

        def row_of(offset: int) -> int:
            return bisect_left(range(run.stop), offset, start, key=offset_at)

        if offset_at(start) < self.fetch_offset:
            start = row_of(self.fetch_offset)
        while start < run.stop:
            first_offset = offset_at(start)
            mode, until = self._mode_at(first_offset)
            rows = slice(start, run.stop if until is None else row_of(until))
            self.fetch_offset, self.state = offset_at(rows.stop - 1) + 1, AgentState.READING
            self._runs.append(RecordRun(fetched, rows, first_offset, self.fetch_offset, mode))
            self.waiting += rows.stop - start
            if self._unsampled > 0 and isinstance(fetched, Fetched):
                self._unsampled -= int(np.count_nonzero(fetched.batch.usable[rows]))
                fetched.keep_records = True
            start = rows.stop

    def receive_end(self, offset: int) -> None:
        """The partition ended at this offset, perhaps before the last records received."""
        self.fetch_offset = max(self.fetch_offset, offset)
        self.state = AgentState.AT_END if offset == self.fetch_offset else AgentState.READING
        if self.first_end is None:
            self.first_end = self.fetch_offset

    def skip_record(self, why: str) -> None:
        """Go on without the next one. Raises LostRecordsError unless losses are accepted."""
        if self.fetch_offset != self._skipped_until:
            self.tracker.lose(why)
        self.fetch_offset = self._skipped_until = self.fetch_offset + 1

    def forget_first_end(self) -> None:
        self.first_end = None

    def note_log_end(self, ends: EndOffsets) -> None:
        self._log_end.note(ends)

    def process(self, processor: Processor) -> None:
        """Take the waiting records into the state. If this raises, the agent must be replaced."""
        waiting, self._runs, self.waiting = self._runs, [], 0
        for _, alike in groupby(waiting, lambda run: run.mode):
            runs = list(alike)
            self.tracker.advance(runs[0].first_offset)
            outgoing, pieces = processor.process(self.tp, self.partition, runs, self.lead)
            self.outbox.extend(outgoing)
            self._pieces += pieces
            records = sum(run.rows.stop - run.rows.start for run in runs)
            self.tracker.advance(runs[-1].next_offset, records)
        self.tracker.advance(self.fetch_offset)

    def source_progress(self) -> SourceProgress:
        """How far an input partition will have come once its outbox is delivered."""
        lateness = milliseconds(self.partition.pipeline.input.lateness)
        # Having seen an end guards against the embedded broker's, which are too low.
        seen_end = self.first_end is not None
        covered_at = self._log_end.covered_at(self.tracker.next_offset) if seen_end else None
        time = low_time(self.partition.times, lateness)
        return SourceProgress(source_id(self.tp), time, covered_at or NEVER)

    def confirm_delivery(self) -> None:
        """Its outputs are in Kafka, and the group's offset is its own."""
        self.outbox.clear()
        self.tracker.committed = self.tracker.next_offset

    def draft_checkpoint(self) -> None:
        """If one is due, and none is still waiting to be written."""
        chain, position = self.chain, self.tracker.position()
        current = self.running and chain.manifest and chain.manifest.position == position
        if chain.pending is None and (
            not current or chain.damaged or self.partition.filters_changed
        ):
            chain.draft(self.partition, position, self._pieces)
            self._pieces, self.held_from = [], self.partition.reorder.first_offset

    def heartbeat(self, owner: str, reachable: bool) -> Heartbeat:
        """`reachable`: whether the partition's leader answers, so that silence means no records."""
        pending = self.chain.pending
        covered = pending.manifest.position.next_offset if pending else self.checkpoint_offset
        covered = covered if self.held_from is None else min(covered, self.held_from)
        at_end = self.state is AgentState.AT_END and covered >= self.end_offset and reachable
        end = self._log_end
        end.forget_before(covered)
        return Heartbeat(
            *(owner, wall_clock(), at_end, self.end_offset, end.open_transaction),
            covered_at=end.covered_at(covered),
            record_at=end.record_at,
            held_from=self.held_from,
            source=self.source_progress() if self._is_source else None,
            keeps_up=self.keeps_up,
        )

    def progress(self, at_end: bool) -> PartitionProgress:
        offset = self.checkpoint_offset
        lag = max(self.end_offset - offset, 0) + self.partition.reorder.held
        return PartitionProgress(*self.tp, offset, at_end, lag, self.tracker.replaying)

    def confirm_checkpoint(self) -> None:
        """Redis has its heartbeat, and any pending checkpoint."""
        self.chain.confirm()
        self.committed_at = time.monotonic()
        if self.state is AgentState.RESTORED:
            self.state = AgentState.READING

    def _mode_at(self, offset: int) -> tuple[OutputMode, int | None]:
        """The output mode of the record at this offset, and the offset at which it ends."""
        if offset < self.tracker.committed:
            return OutputMode.NONE, self.tracker.committed
        if offset < self.tracker.published_until:
            return OutputMode.REPARTITION_ONLY, self.tracker.published_until
        return OutputMode.ALL, None
