"""A topic, its workers and a publisher in memory, with outages and time under control."""

from collections import defaultdict

import numpy as np

from streamgauge.engine.loading import parse_pipeline
from streamgauge.engine.partition import PartitionState
from streamgauge.engine.tables.pieces import PieceList
from streamgauge.pipeline.names import TopicPartition
from streamgauge.results.alerts import Alert
from streamgauge.results.clock import ClockReading
from streamgauge.results.latest import Published, Tombstone
from streamgauge.results.partitions import Heartbeat, PartitionReport
from streamgauge.results.results import Results
from streamgauge.results.snapshot import time_of
from streamgauge.results.tables.spans import RowPeriods
from tests.events.making import make_batch
from tests.rig.pipelines import EPOCH_MS_TIME, pipeline_text

SECOND, MINUTE, HOUR = 1_000, 60_000, 3_600_000
START = 1_700_000_040_000


def stream_pipeline(query, input=""):
    """One query `q`. Time is the field `t`, in ms since 1970."""
    return parse_pipeline(
        pipeline_text(f"[queries]\nq = {{ {query} }}", input=EPOCH_MS_TIME + input)
    )


def steady(start, length, every, **fields):
    return [{"t": time, **fields} for time in range(start, start + length, every)]


class Partition:
    """A log, and a worker that reads at most `pace` records of it in a round."""

    def __init__(self, pipeline, number, wall):
        self.tp = TopicPartition("in", number)
        self.log, self.uncommitted, self.written_at = [], [], []
        self.stopped, self.pace = False, None
        self.pieces = defaultdict(PieceList)
        self._record_at, self._covered_at, self._heartbeat = wall, None, None
        self.worker = PartitionState(pipeline)
        self.reload(pipeline)

    def reload(self, pipeline):
        """The worker starts again from its checkpoint, perhaps with an edited file."""
        stored = self.worker.checkpoint(full=True)
        self.worker, self.state = PartitionState(pipeline), PartitionState(pipeline)
        self.worker.restore(stored)
        self.state.restore(self.worker.checkpoint(full=True))

    def work(self, wall):
        """Returns the groups that changed."""
        if self.stopped:
            return []
        changed, read = [], self.worker.counts.read
        if events := self.log[read : self.pace and read + self.pace]:
            batch = make_batch(self.worker.pipeline, events, timestamps=-1)
            for piece in self.worker.process(batch, partition=self.tp.partition).pieces:
                self.pieces[piece.table] = self.pieces[piece.table].plus([piece])
            changed = self.state.restore(self.worker.checkpoint(full=False))["q"].tolist()
        at_end, is_open = read + len(events) == len(self.log), bool(self.uncommitted)
        if events or is_open:
            self._record_at = wall
        if at_end and not is_open:
            self._covered_at = wall
        times = (self._covered_at, self._record_at)
        self._heartbeat = Heartbeat("w", wall, at_end, len(self.log), is_open, *times)
        return changed

    def report(self):
        read = self.state.counts.read
        return PartitionReport(self.tp, self.state, self._heartbeat, read, pieces=dict(self.pieces))


class Stream:
    """`sent` is what the output topics would hold."""

    def __init__(self, query, partitions=1, input="", wall=START):
        self.pipeline, self.wall = stream_pipeline(query, input), wall
        self.partitions = [Partition(self.pipeline, number, wall) for number in range(partitions)]
        self.sent, self._judged, self._clock, self._turn = [], {}, None, 0
        self.start_publisher()

    @property
    def alerts(self):
        return [one for one in self.sent if isinstance(one, Alert)]

    @property
    def snapshots(self):
        last = {one.key: one for one in self.sent if not isinstance(one, Alert)}
        return {key: one for key, one in last.items() if not isinstance(one, Tombstone)}

    @property
    def snapshot(self):
        return self.snapshots["q"]

    def fired(self, key="q"):
        return [time_of(one) for one in self.alerts if (one.key, one.state) == (key, "firing")]

    def start_publisher(self):
        """A new one, which knows only what has been sent."""
        by_key = defaultdict(list)
        for alert in self.alerts:
            by_key[alert.key].append(alert)
        self.results, self._changed = Results(self.pipeline), set()
        self.results.has_rounds = True
        published = Published(
            list(self.snapshots.values()),
            [alerts[-1] for alerts in by_key.values()],
            self._clock.read if self._clock else 0,
            self._clock,
            judged=self._judged,
            last_alerts=[alerts[-16:] for alerts in by_key.values()],
        )
        self.results.resume(published)

    def stop_publisher(self):
        self.results = None

    def edit(self, query, input=""):
        self.pipeline = stream_pipeline(query, input)
        for partition in self.partitions:
            partition.reload(self.pipeline)
        self._judged = {"q": max(map(time_of, self.snapshots.values()))}
        self.start_publisher()

    def write(self, events, partition=None, committed=True):
        """In turn to each partition, unless one is named."""
        for event in events:
            self._turn = (self._turn + 1) % len(self.partitions)
            target = self.partitions[self._turn if partition is None else partition]
            (target.log if committed else target.uncommitted).append(event)

    def commit(self):
        for partition in self.partitions:
            partition.log += partition.uncommitted
            partition.uncommitted = []

    def live(self, events, until=None, every=SECOND, before_round=lambda: None, **how):
        """Writes each event when the wall clock reaches `at`, or else its time."""
        waiting = sorted(events, key=lambda event: -event.get("at", event["t"]))
        while waiting or self.wall < (until or 0):
            while waiting and waiting[-1].get("at", waiting[-1]["t"]) <= self.wall + every:
                self.write([waiting.pop()], **how)
            before_round()
            self.round(every)

    def catch_up(self):
        while any(one.state.counts.read < len(one.log) for one in self.partitions):
            self.round()

    def wait(self, seconds):
        for _ in range(seconds):
            self.round()

    def round(self, after=SECOND):
        self.wall += after
        for partition in self.partitions:
            self._changed.update(partition.work(self.wall))
        if (results := self.results) is None:
            return
        changed, self._changed = np.array(sorted(self._changed), np.uint64), set()
        results.update([one.report() for one in self.partitions], self.wall, {"q": changed})
        if due := [message for chunk in results.due(self.wall) for message in chunk]:
            self.sent += due
            self._judged = results.judged
            self._clock = results.clock.now and ClockReading(
                results.latest.read, results.clock.now, self.wall
            )
        for table, progress in results.steps_progress(0).items():
            stepped = results.latest.stepped["q"].layout
            first = RowPeriods(stepped.calendar, stepped.settings.panes).first_period(
                progress.horizon
            )
            self._judged = {"q": max(self._judged.get("q", progress.horizon), progress.horizon + 1)}
            for partition in self.partitions:
                partition.pieces[table] = partition.pieces[table].split(first)[1]
