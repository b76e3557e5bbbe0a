"""A producer of the same events over and over, at a given rate."""

import os
import time
from collections import deque
from collections.abc import Iterator
from itertools import cycle, islice, repeat
from typing import Any

from streamgauge.kafka.settings import new_producer
from streamgauge.pipeline.settings import PipelineSettings

PARTITIONS = 4
TICK = 0.01
_MOST_QUEUED = 50_000


class PacedProducer:
    """Sends to all partitions of a pipeline's input in turn."""

    def __init__(self, pipeline: PipelineSettings, events: list[bytes]) -> None:
        self._producer = new_producer(pipeline, {"delivery.report.only.error": True})
        self._topic, self._events = pipeline.input.topics[0], cycle(events)
        self.achieved = 0.0
        """The events a second of the last `ticks`."""

    def send(self, count: int, timestamp: int = 0) -> None:
        """A timestamp of 0 is the clock's."""
        produce: Any = self._producer.produce
        for partition in range(PARTITIONS):
            # It shares the cores with what is measured, so no keywords and no loop in Python.
            events = islice(self._events, count // PARTITIONS)
            rest = map(repeat, (None, partition, None, None, timestamp))
            deque(map(produce, repeat(self._topic), events, *rest), maxlen=0)
        while len(self._producer) > _MOST_QUEUED:
            self._producer.poll(0.001)
        self._producer.poll(0)

    def send_other(self, event: bytes, partition: int) -> None:
        self._producer.produce(self._topic, event, None, partition)

    def end_backlog(self) -> None:
        self._producer.flush()
        os.sync()  # or the kernel writes the topic out during a measurement

    def ticks(self, rate: float, count: int, start: float) -> Iterator[int]:
        """Gives how many events to send, whenever a tick is due."""
        each = -(-round(rate * TICK) // PARTITIONS) * PARTITIONS
        for tick in range(count):
            time.sleep(max(start + tick * TICK - time.monotonic(), 0))
            yield each
        self._producer.flush()
        self.achieved = each * count / max(time.monotonic() - start, count * TICK)
