"""Record batches as bytes: those that confluent-kafka cannot produce, and those made only once."""

import asyncio
import time
from collections.abc import Mapping
from contextlib import closing

from aiokafka.client import AIOKafkaClient
from aiokafka.errors import for_code
from aiokafka.protocol.produce import ProduceRequest
from aiokafka.record.default_records import _DefaultRecordBatchBuilderPy

_TIMEOUT = 30


class RawProducer:
    """For a cluster of one broker."""

    def __init__(self, address: str, topic: str) -> None:
        self._loop, self._topic = asyncio.new_event_loop(), topic
        self._client = self._loop.run_until_complete(_connected(address))

    def send(self, batches: Mapping[int, bytes]) -> None:
        """One for each of some partitions. Returns when the broker has them."""
        deadline = time.monotonic() + _TIMEOUT
        while batches:
            parts = [(self._topic, list(batches.items()))]
            request = ProduceRequest(None, -1, _TIMEOUT * 1000, parts)
            reply = self._client.send(self._client.get_random_node(), request)
            ((_, outcomes),) = self._loop.run_until_complete(reply).topics
            errors = {partition: for_code(code) for partition, code, *_ in outcomes if code}
            for error in errors.values():
                # A new topic has no leaders at first.
                if not error.invalid_metadata or time.monotonic() > deadline:
                    raise error
                time.sleep(0.05)
            batches = {partition: batches[partition] for partition in errors}

    def close(self) -> None:
        self._loop.run_until_complete(self._client.close())
        self._loop.close()


async def _connected(address: str) -> AIOKafkaClient:
    client = AIOKafkaClient(bootstrap_servers=address)
    await client.bootstrap()
    return client


def send_with_raw_header(address: str, topic: str, value: bytes, name: bytes) -> None:
    """To partition 0, with a header whose name is these bytes, as other languages' clients can."""

    class RawName(str):
        def encode(self, *_: object, **__: object) -> bytes:
            return name

    batch = _DefaultRecordBatchBuilderPy(2, 0, False, -1, -1, -1, 1 << 20)
    batch.append(0, None, None, value, [(RawName(), b"v"), ("tag", b"t")])
    with closing(RawProducer(address, topic)) as producer:
        producer.send({0: bytes(batch.build())})
