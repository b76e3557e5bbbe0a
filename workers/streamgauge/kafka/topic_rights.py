"""Asking a broker whether this user may read and write topics, even ones that do not exist yet.

Each request is for a partition that no topic has. A broker checks the right before it looks for the
partition, so nothing is read or written. librdkafka sends no such request. Faust's client does,
which also shows that it can sign in.
"""

import asyncio
from collections.abc import Collection
from typing import Any

from aiokafka.client import AIOKafkaClient
from aiokafka.errors import KafkaError, TopicAuthorizationFailedError
from aiokafka.protocol.fetch import FetchRequest
from aiokafka.protocol.produce import ProduceRequest
from faust.transport.drivers.aiokafka import credentials_to_aiokafka_auth

from streamgauge.errors import StreamgaugeError
from streamgauge.kafka.security import faust_security
from streamgauge.kafka.topics import TIMEOUT
from streamgauge.pipeline.settings import PipelineSettings

_NO_PARTITION = 2**31 - 1


def denied_topics(
    pipeline: PipelineSettings, read: Collection[str], written: Collection[str]
) -> dict[str, list[str]]:
    """By the operation, "Read" or "Write". Raises StreamgaugeError."""
    try:
        return asyncio.run(asyncio.wait_for(_ask(pipeline, read, written), 2 * TIMEOUT))
    except (KafkaError, OSError) as error:
        raise StreamgaugeError(f"Faust's client failed: {error!r}") from error


async def _ask(
    pipeline: PipelineSettings, read: Collection[str], written: Collection[str]
) -> dict[str, list[str]]:
    servers = str(pipeline.kafka["bootstrap.servers"]).split(",")
    credentials = faust_security(pipeline.kafka).get("broker_credentials")
    client = AIOKafkaClient(
        bootstrap_servers=[server.strip().rpartition("://")[2] for server in servers],
        **credentials_to_aiokafka_auth(credentials),
    )
    requests = {
        "Read": FetchRequest(0, 0, 1, 0, [(name, [(_NO_PARTITION, 0, 1)]) for name in read]),
        "Write": ProduceRequest(
            None, 1, 1000, [(name, [(_NO_PARTITION, b"")]) for name in written]
        ),
    }
    try:
        await client.bootstrap()
        broker = client.get_random_node()
        return {right: _denied(await client.send(broker, one)) for right, one in requests.items()}
    finally:
        await client.close()


def _denied(response: Any) -> list[str]:
    code = TopicAuthorizationFailedError.errno
    return sorted(name for name, partitions in response.topics if partitions[0][1] == code)
