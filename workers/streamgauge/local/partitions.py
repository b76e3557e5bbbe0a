"""Partitions that are fed directly, and so have no lag."""

from collections.abc import Collection, Iterable, Mapping, Sequence

from streamgauge.arrays import Words
from streamgauge.engine.groups import NEVER
from streamgauge.engine.partition import BatchOutcome, PartitionState, Stage
from streamgauge.engine.tables.layout import TableLayout
from streamgauge.engine.tables.pieces import Piece, PieceList
from streamgauge.events.batch import Batch
from streamgauge.pipeline.names import TopicPartition
from streamgauge.pipeline.settings import PipelineSettings
from streamgauge.results.partitions import Heartbeat, PartitionReport
from streamgauge.results.results import Results
from streamgauge.results.tables.spans import RowPeriods
from streamgauge.store.key_lists.file_list import FileListLoader
from streamgauge.wall_clock import wall_clock


class LocalPartitions:
    """The states of a pipeline's partitions, and their tables' pieces, in memory."""

    def __init__(self, pipeline: PipelineSettings, count: int = 1) -> None:
        self.pipeline = pipeline
        self.states = [PartitionState(pipeline, Stage.SINGLE, count) for _ in range(count)]
        self.pieces = [dict.fromkeys(pipeline.stored_tables, PieceList()) for _ in range(count)]
        self.layouts = {name: TableLayout(name, pipeline) for name in pipeline.stored_tables}
        self.time = NEVER
        """The event time that has passed, with or without events."""
        self.is_undated = False

    @property
    def wall(self) -> int:
        return max(wall_clock(), self.time)

    def attach_key_lists(self, loader: FileListLoader) -> None:
        """Before the first batch, and after a restore. Raises UsageError."""
        for state in self.states:
            loader.attach(state)

    def process(self, batch: Batch, partition: int = 0) -> BatchOutcome:
        outcome = self.states[partition].process(batch, partition=partition)
        self._keep(outcome.pieces, partition)
        return outcome

    def process_in_parts(
        self, batch: Batch, parts: Iterable[Batch], current: Collection[str]
    ) -> list[Piece]:
        """On the first partition. Between the parts, only the queries in `current` can be read."""
        pieces = self.states[0].process_in_parts(batch, parts, current)
        self._keep(pieces, 0)
        return pieces

    def drop_before(self, table: str, period: int) -> None:
        """Drop the pieces that no row from this period on needs."""
        layout = self.layouts[table]
        first = RowPeriods(layout.calendar, layout.settings.panes).first_period(period)
        for held in self.pieces:
            held[table] = held[table].split(first)[1]

    def update(self, results: Results, changed: Mapping[str, Words]) -> int:
        """Give `results` the partitions as they are now. Returns the wall clock that it got."""
        wall, topic = self.wall, self.pipeline.input.topics[0]
        at_end = Heartbeat("direct", wall, True, 0)
        reports = [
            PartitionReport(TopicPartition(topic, number), state, at_end, pieces=dict(pieces))
            for number, (state, pieces) in enumerate(zip(self.states, self.pieces, strict=True))
        ]
        results.is_undated = self.is_undated
        results.update(reports, wall, changed)
        results.clock.set(results.merged.clock, self.time)
        return wall

    def results(self) -> Results:
        """For reading. No alert is judged."""
        results = Results(self.pipeline)
        self.update(results, {})
        return results

    def _keep(self, pieces: Sequence[Piece], partition: int) -> None:
        held = self.pieces[partition]
        for table in {piece.table for piece in pieces}:
            held[table] = held[table].plus(one for one in pieces if one.table == table)
