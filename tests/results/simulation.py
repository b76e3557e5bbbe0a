"""Workers and a publisher in memory: real states and `Results`, with the time under control."""

from streamgauge.engine.partition import PartitionState
from streamgauge.pipeline.names import TopicPartition
from streamgauge.results.alerts import Alert
from streamgauge.results.clock import ClockReading
from streamgauge.results.latest import Published, Tombstone
from streamgauge.results.partitions import Heartbeat, PartitionReport
from streamgauge.results.results import Results
from tests.engine.driving import START, feed, pipeline_of


class Simulation:
    """One query `q`. The wall clock starts with the events, and only `wait` moves it."""

    def __init__(self, query, partitions=1, stopwatch=lambda: 0.0):
        self.pipeline = pipeline_of(f"q = {{ {query} }}", 'lateness = "1s"')
        self.results = Results(self.pipeline, stopwatch)
        self.wall = START
        self.sent = []
        self.silent, self.lagging, self.rebuilding = set(), set(), set()
        self._written, self.states = (
            [PartitionState(self.pipeline, partitions=partitions) for _ in range(partitions)]
            for _ in range(2)
        )
        self._heartbeats, self._record_at = [None] * partitions, [START] * partitions

    def add(self, *events, partition=0):
        """Counts the events, which are dated now unless they have `t`, and does a round."""
        worker = feed(self._written[partition], [{"t": self.wall - START, **e} for e in events])
        self._record_at[partition] = self.wall
        first = self.states[partition].counts.read == 0
        return self.round(self.states[partition].restore(worker.checkpoint(full=first)))

    def wait(self, seconds):
        self.wall += 1000 * seconds
        return self.round()

    def round(self, changed=None):
        """What is due."""
        self.results.update(list(self._reports()), self.wall, changed or {})
        due = [message for chunk in self.results.due(self.wall) for message in chunk]
        self.sent += due
        return due

    def restart(self, query=None):
        """A new publisher, perhaps of an edited file, that knows only what has been sent."""
        clock = ClockReading(self.results.latest.read, self.results.clock.now, self.wall)
        pipeline = pipeline_of(f"q = {{ {query} }}", 'lateness = "1s"') if query else self.pipeline
        alerts = {one.key: one for one in self.sent if isinstance(one, Alert)}
        latest = {one.key: one for one in self.sent if not isinstance(one, Alert)}
        snapshots = [one for one in latest.values() if not isinstance(one, Tombstone)]
        self.results = Results(pipeline)
        self.results.resume(Published(snapshots, list(alerts.values()), clock.read, clock))
        return self.round()

    def _reports(self):
        for number, state in enumerate(self.states):
            if number not in self.silent:
                at_end = number not in self.lagging
                times = (self.wall if at_end else None, self._record_at[number])
                self._heartbeats[number] = Heartbeat("w", self.wall, at_end, 0, False, *times)
            tp, rebuilding = TopicPartition("in", number), number in self.rebuilding
            yield PartitionReport(tp, state, self._heartbeats[number], rebuilding=rebuilding)


def alerts(messages):
    return [(one.state, *one.threshold) for one in messages if isinstance(one, Alert)]
