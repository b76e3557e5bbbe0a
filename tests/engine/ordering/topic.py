"""One partition of a repartition topic without servers: sources write it, and a state reads it."""

import json

import numpy as np

from streamgauge.engine.groups import NEVER
from streamgauge.engine.ordering.marks import Mark, SourceProgress, low_time
from streamgauge.engine.ordering.records import ORDERED, TAG, TaggedRecords, objects
from streamgauge.engine.partition import PartitionState, Stage
from streamgauge.engine.recent_times import RecentTimes
from streamgauge.events.batch import Records
from streamgauge.events.decoder import Decoder
from streamgauge.worker.repartition import arrivals_of
from tests.engine.driving import pipeline_of

SIZE = 100
LATENESS = 60_000
TOPIC = 0xFEDCBA98
PIPELINE = pipeline_of(
    'last = { kind = "mean", field = "x", by = "user", window = 24 }\n'
    'fading = { kind = "mean", field = "x", by = "user", decay = 0.05 }',
    input='partition_by = "user"',
)


class Topic:
    """An event is known by (time, source, offset), which is also its place in the right order."""

    def __init__(self, sources, most_bytes=1 << 40):
        self.sources, self.most_bytes = sources, most_bytes
        self.wall = 1_000_000
        self.log, self.marks, self.events = [], {}, []
        self._recent, self._offsets, self._covered = {}, {}, {}

    def write(self, source, times, version=ORDERED):
        for time in map(int, times):
            offset = self._offsets[source] = self._offsets.get(source, -1) + 1
            value = json.dumps({"user": f"u{offset % 3}", "x": time % 97 + source}).encode()
            self.log.append(((version, 0, TOPIC << 32 | source, offset, time, 0), value))
            self.events.append((time, source, offset))
        if len(times):
            self._recent.setdefault(source, RecentTimes()).note(np.array(times, np.int64))

    def mark(self, sources=None, at_end=()):
        """A second later. Those `at_end` have handed on all that they had just before."""
        self.wall += 1_000
        self._covered |= dict.fromkeys(at_end, self.wall - 100)
        progress = [
            SourceProgress(
                TOPIC << 32 | source,
                low_time(self._recent.get(source, RecentTimes()), LATENESS),
                self._covered.get(source, NEVER),
            )
            for source in (range(self.sources) if sources is None else sources)
        ]
        self.add_mark(Mark(self.wall, {TOPIC: self.sources}, progress, self.most_bytes))

    def add_mark(self, mark):
        self.marks[len(self.log)] = mark
        self.log.append(((ORDERED, 0, 0, 0, 0, 0), None))

    def idle(self, seconds):
        for _ in range(seconds):
            self.mark(at_end=range(self.sources))

    def records(self, start, end):
        tags, values = zip(*self.log[start:end], strict=True)
        offsets, count = np.arange(start, end), end - start
        keys = (b"k" if offset % 2 else None for offset in offsets)
        headers = ([("h", None), ("i", b"1")] if offset % 3 else None for offset in offsets)
        bodies = (objects(column, count) for column in (values, keys, headers))
        return TaggedRecords(np.array(list(tags), TAG), offsets, np.full(count, SIZE), *bodies)


class Reader:
    def __init__(self, topic):
        self.topic, self.offset = topic, 0
        self.state = PartitionState(PIPELINE, Stage.AFTER_REPARTITION)
        self.released, self.bodies = [], []
        self._decoder, self._segments = Decoder(PIPELINE, timed=False), []

    @property
    def held(self):
        return self.state.reorder.held

    def read(self, end=None):
        """Returns all that has been released so far."""
        start, self.offset = self.offset, len(self.topic.log) if end is None else end
        marks = {at: mark for at, mark in self.topic.marks.items() if start <= at < self.offset}
        records = self.state.reorder.add(self.topic.records(start, self.offset), marks)
        if records.rows:
            tags = records.tags
            batch = self._decoder.decode(Records(records.values.tolist(), tags["time"].copy()))
            self.state.process(batch, arrivals_of(tags))
            self.released += [(t, s & 0xFFFFFFFF, o) for _, _, s, o, t, _ in tags.tolist()]
            self.bodies += zip(records.values, records.keys, records.headers, strict=True)
        return self.released

    def checkpoint(self, full):
        full = full or not self._segments
        self._segments = [*([] if full else self._segments), self.state.checkpoint(full)]
        return self._segments[-1]

    def restore(self):
        self.state = PartitionState(PIPELINE, Stage.AFTER_REPARTITION)
        for segment in self._segments:
            self.state.restore(segment)
