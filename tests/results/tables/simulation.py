"""Workers and a publisher of one table in memory, with the wall clock under control."""

import msgspec

from streamgauge.engine.loading import parse_pipeline
from streamgauge.engine.partition import PartitionState
from streamgauge.engine.tables.pieces import PieceList
from streamgauge.pipeline.names import TopicPartition
from streamgauge.results.partitions import Heartbeat, PartitionReport
from streamgauge.results.results import Results
from streamgauge.results.tables.alerts import TableAlerts
from streamgauge.results.tables.history import FOREVER
from streamgauge.results.tables.options import RowOptions
from streamgauge.results.tables.progress import TableProgress, read_progress
from streamgauge.results.tables.reading import TableReader
from streamgauge.results.tables.schedule import TableSchedule
from streamgauge.results.tables.spans import RowPeriods
from tests.events.making import NOW, make_batch
from tests.rig.pipelines import EPOCH_MS_TIME, pipeline_text

SECOND, MINUTE, HOUR, DAY = 1_000, 60_000, 3_600_000, 86_400_000
MONDAY = 1_441_584_000_000
"""2015-09-07T00:00:00Z, long before the wall clock."""
COUNT = 'n = { kind = "count" }'


def table_text(settings='every = "1m"', columns=COUNT, name="t"):
    return f"[tables.{name}]\n{settings}\n[tables.{name}.columns]\n{columns}\n"


def table_pipeline(settings='every = "1m"', columns=COUNT, input='lateness = "1s"', more=""):
    """One table `t`. Time is the field `t`, in ms since 1970."""
    body = table_text(settings, columns) + more
    return parse_pipeline(pipeline_text(body, input=EPOCH_MS_TIME + input))


class SimulatedPartition:
    """A log, its worker's state, and what readers see of it."""

    def __init__(self, pipeline, number, wall):
        self.pipeline, self.tp = pipeline, TopicPartition("in", number)
        self.log = []
        self.backlog = self.silent = self.open_transaction = self.rebuilding = False
        self.heartbeat, self.record_at = None, wall
        self.start_over()

    def start_over(self):
        self.worker, self.state = PartitionState(self.pipeline), PartitionState(self.pipeline)
        self.pieces = PieceList()
        self.state.restore(self.worker.checkpoint(full=True))

    def process(self, events):
        batch = make_batch(self.pipeline, events)
        outcome = self.worker.process(batch, partition=self.tp.partition)
        self.pieces = self.pieces.plus(outcome.pieces)
        self.state.restore(self.worker.checkpoint(full=False))

    def restart_worker(self):
        stored, self.worker = self.worker.checkpoint(full=True), PartitionState(self.pipeline)
        self.worker.restore(stored)

    def report(self, wall):
        if self.open_transaction:
            self.record_at = wall
        if not self.silent:
            covered_at = None if self.backlog or self.open_transaction else wall
            flags = (not self.backlog, 0, self.open_transaction)
            self.heartbeat = Heartbeat("w", wall, *flags, covered_at, self.record_at)
        return PartitionReport(
            self.tp, self.state, self.heartbeat, 0, self.rebuilding, pieces={"t": self.pieces}
        )


class TableSimulation:
    """`rows` and `alerts` are what the topics would hold."""

    def __init__(self, pipeline, partitions=1, wall=NOW):
        self.pipeline, self.wall = pipeline, wall
        self.partitions = [SimulatedPartition(pipeline, n, wall) for n in range(partitions)]
        self.rows, self.alerts = [], []
        self.progress = TableProgress()
        self.restart_publisher()

    def restart_publisher(self):
        """A new one, which knows only what has been sent."""
        self.results = Results(self.pipeline)
        layout, last = self.results.layouts["t"], {one.key: one for one in self.alerts}
        progress = read_progress(msgspec.json.encode(self.progress))
        self.schedule = TableSchedule(layout, progress, TableAlerts(layout, last.values()))

    def load(self, events, partition=0):
        """Counts the events, with no round."""
        target = self.partitions[partition]
        target.log += events
        target.record_at = self.wall
        target.process(events)

    def add(self, events, partition=0):
        self.load(events, partition)
        return self.round()

    def wait(self, milliseconds):
        self.wall += milliseconds
        return self.round()

    def settle(self, days=40):
        """Quiet time, in which the last periods close."""
        return self.wait(days * DAY)

    def round(self, transactions=None):
        """The rows that are due. The publisher dies after so many `transactions`."""
        before = len(self.rows)
        while True:
            self.results.update([one.report(self.wall) for one in self.partitions], self.wall, {})
            outputs = self.results.table_due("t", self.schedule, self.wall)
            for number, output in enumerate(outputs):
                if number == transactions:
                    self.restart_publisher()
                    return self.rows[before:]
                self.rows += output.rows
                self.alerts += output.alerts
                self.progress = output.progress
            self._expire()
            if not self.schedule.has_backlog:
                return self.rows[before:]

    def read(self, **options):
        """As `streamgauge table` does."""
        self.results.update([one.report(self.wall) for one in self.partitions], self.wall, {})
        source, watermark = self.results.table_source("t", self.wall), self.watermark.time
        request = RowOptions(**options).request(self.pipeline.tables["t"], source.newest)
        closed_until = max(self.progress.closed_until, watermark or -FOREVER)
        return list(TableReader(source, request, closed_until, self.progress.horizon).rows())

    @property
    def watermark(self):
        return self.results.watermark.reading

    @property
    def latest(self):
        return {row["row_key"]: row for row in self.rows}

    @property
    def repeats(self):
        """The rows that were sent with a version no higher than one before."""
        versions, found = {}, []
        for row in self.rows:
            if row["row_version"] <= versions.get(row["row_key"], 0):
                found.append(row)
            versions[row["row_key"]] = row["row_version"]
        return found

    def _expire(self):
        layout = self.results.layouts["t"]
        first = RowPeriods(layout.calendar, layout.settings.panes).first_period
        for one in self.partitions:
            one.pieces = one.pieces.split(first(self.progress.horizon))[1]
