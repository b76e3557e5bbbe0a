"""The input topics, and how they are filled."""

import os
import sys
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from itertools import repeat
from typing import Any

import numpy as np
from confluent_kafka import Producer, TopicPartition
from confluent_kafka.admin import AdminClient, OffsetSpec  # type: ignore[attr-defined]
from confluent_kafka.cimpl import NewTopic

from benchmarks.throughput.servers import Servers, new_admin
from benchmarks.throughput.shapes import Shape
from streamgauge.arrays import Ints
from tests.servers.waiting import wait_until

_CHUNK = 1 << 18


@dataclass(frozen=True, slots=True)
class Encoding:
    """One of the pipeline file's formats, and a shape's events as its records."""

    format: str
    render: Callable[[Any, slice], list[bytes]]


JSON = Encoding("json", lambda shape, rows: shape.render(rows))


@dataclass(frozen=True, slots=True)
class InputTopic:
    """The first `events` of a shape. Event i is on partition i mod `partitions`."""

    shape: Shape
    events: int
    partitions: int = 4
    encoding: Encoding = JSON

    @property
    def name(self) -> str:
        return f"{self.shape.name}-{self.encoding.format}-{self.events}-{self.partitions}"

    @property
    def batch_bytes(self) -> int:
        """Small enough that a fetch of 4 MB holds a batch of every partition."""
        return min(128 << 10, (4 << 20) // self.partitions)

    @property
    def ends(self) -> Ints:
        return (self.events - np.arange(self.partitions) + self.partitions - 1) // self.partitions

    def before(self, offsets: Ints) -> Ints:
        """The events before these offsets, in order."""
        offset, partition = np.divmod(np.arange(self.events), self.partitions)
        return np.flatnonzero(offset < offsets[partition])


def fill(servers: Servers, topic: InputTopic) -> None:
    """Does nothing if the topic is already there with every event."""
    admin = new_admin(servers.kafka)
    if topic.name in admin.list_topics(timeout=60).topics:
        if log_ends(admin, topic.name) == topic.ends.tolist():
            return
        admin.delete_topics([topic.name])[topic.name].result()
    print(f"filling {topic.name}", file=sys.stderr)
    create_topic(admin, topic.name, topic.partitions)
    _produce(servers, topic)
    if log_ends(admin, topic.name) != topic.ends.tolist():
        raise RuntimeError(f"{topic.name} did not receive every event")
    os.sync()  # or the kernel writes the topic out during a measurement


def _produce(servers: Servers, topic: InputTopic) -> None:
    producer = Producer(
        {
            "bootstrap.servers": servers.kafka,
            "enable.idempotence": True,
            "log_level": 3,
            "linger.ms": 50,
            "compression.type": "lz4",
            "batch.size": topic.batch_bytes,
            "queue.buffering.max.messages": 2 * _CHUNK,
            "delivery.report.only.error": True,
        }
    )
    for start in range(0, topic.events, _CHUNK):
        end = min(start + _CHUNK, topic.events)
        records = topic.encoding.render(topic.shape, slice(start, end))
        partitions = (np.arange(start, end) % topic.partitions).tolist()
        producer.flush()
        deque(map(producer.produce, repeat(topic.name), records, repeat(None), partitions), 0)
    producer.flush()


def create_topic(admin: AdminClient, name: str, partitions: int) -> None:
    admin.create_topics([NewTopic(name, partitions, config={"retention.ms": "-1"})])[name].result()
    wait_until(lambda: name in admin.list_topics(timeout=60).topics)


def log_ends(admin: AdminClient, topic: str) -> list[int]:
    partitions = sorted(admin.list_topics(topic, timeout=60).topics[topic].partitions)
    latest = OffsetSpec.latest()  # type: ignore[no-untyped-call]
    asked = {TopicPartition(topic, partition): latest for partition in partitions}
    found = {tp.partition: end.result() for tp, end in admin.list_offsets(asked).items()}
    return [found[partition].offset for partition in partitions]
