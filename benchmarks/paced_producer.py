"""A producer of the same events over and over, at a given rate.

It shares the cores with what is measured, and producing a record costs more than counting it. So it
compresses each batch once, and then only dates it anew.
"""

import math
import struct
import time
from collections.abc import Iterator
from itertools import cycle

from aiokafka.record.default_records import DefaultRecordBatch, DefaultRecordBatchBuilder
from aiokafka.record.util import calc_crc32c

from streamgauge.wall_clock import wall_clock
from tests.rig.raw_records import RawProducer

PARTITIONS = 4
TICK = 0.01
REQUEST = 2_400
"""The events of a request. Sending a backlog so makes the batches that pacing will need."""
_CRC_AT, _CHECKED_FROM, _TIMESTAMPS_AT = 17, 21, 27


class PacedProducer:
    """Sends as many events to each partition of a topic."""

    def __init__(self, address: str, topic: str, events: list[bytes]) -> None:
        self._producer, self._events = RawProducer(address, topic), events
        self._batches: dict[int, Iterator[bytearray]] = {}
        self.achieved = 0.0
        """The events a second of the last `ticks`."""

    def send(self, count: int, timestamp: int | None = None) -> None:
        for sent in range(0, count, REQUEST):
            batches = self._batches_of(min(count - sent, REQUEST) // PARTITIONS)
            self._producer.send({n: _dated(next(batches), timestamp) for n in range(PARTITIONS)})

    def send_other(self, event: bytes, partition: int) -> None:
        self._producer.send({partition: _dated(_batch([event]), None)})

    def ticks(self, rate: float, count: int, start: float) -> Iterator[int]:
        """Gives how many events to send, whenever a tick is due."""
        sent = 0
        for tick in range(count):
            time.sleep(max(start + tick * TICK - time.monotonic(), 0))
            due = math.ceil((tick + 1) * TICK * rate / REQUEST) * REQUEST
            yield due - sent
            sent = due
        self.achieved = sent / max(time.monotonic() - start, count * TICK)

    def close(self) -> None:
        self._producer.close()

    def _batches_of(self, size: int) -> Iterator[bytearray]:
        if size not in self._batches:
            parts = (self._events[at : at + size] for at in range(0, len(self._events), size))
            self._batches[size] = cycle(_batch(part) for part in parts if len(part) == size)
        return self._batches[size]


def _batch(events: list[bytes]) -> bytearray:
    builder = DefaultRecordBatchBuilder(2, DefaultRecordBatch.CODEC_LZ4, 0, -1, -1, -1, 1 << 30)
    for offset, event in enumerate(events):
        builder.append(offset, 0, None, event, [])
    return bytearray(builder.build())


def _dated(batch: bytearray, timestamp: int | None) -> bytes:
    """The header has the first timestamp and the greatest, and the records only differences."""
    timestamp = wall_clock() if timestamp is None else timestamp
    struct.pack_into(">qq", batch, _TIMESTAMPS_AT, timestamp, timestamp)
    struct.pack_into(">I", batch, _CRC_AT, calc_crc32c(bytes(batch[_CHECKED_FROM:])))
    return bytes(batch)
