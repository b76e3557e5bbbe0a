"""Records that confluent-kafka cannot produce, though clients in other languages can."""

import asyncio

from aiokafka.client import AIOKafkaClient
from aiokafka.protocol.produce import ProduceRequest
from aiokafka.record.default_records import _DefaultRecordBatchBuilderPy


def send_with_raw_header(address, topic, value, name):
    """To partition 0 of a single broker, with a header whose name is these bytes."""

    class RawName(str):
        def encode(self, *_):
            return name

    batch = _DefaultRecordBatchBuilderPy(2, 0, False, -1, -1, -1, 1 << 20)
    batch.append(0, None, None, value, [(RawName(), b"v"), ("tag", b"t")])

    async def send():
        client = AIOKafkaClient(bootstrap_servers=address)
        await client.bootstrap()
        request = ProduceRequest(None, -1, 30_000, [(topic, [(0, bytes(batch.build()))])])
        response = await client.send(client.get_random_node(), request)
        await client.close()
        assert response.topics[0][1][0][1] == 0

    asyncio.run(send())
