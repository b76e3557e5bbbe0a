"""What the publisher needs of Faust's private attributes, against a real broker."""

import asyncio
import subprocess
import sys

import pytest

from streamgauge.embedded.process import free_port
from streamgauge.publisher.faust_client import FaustClient
from tests.servers.waiting import wait_until

VALUES = [b"a", b"b", b"c"]
START_WITHOUT_KAFKA = """
import asyncio, logging, sys, threading
from aiokafka.errors import KafkaError
from streamgauge.publisher.faust_client import FaustClient, _ConsumerThread

def start_and_join(thread):
    threading.Thread.start(thread)
    thread.join()

async def start():
    if sys.argv[2] == "before the start":
        _ConsumerThread.start = start_and_join
    app = FaustClient("gone", broker=sys.argv[1], web_enabled=False)
    try:
        await app.start_client()
    except KafkaError as error:
        print(error)
        if sys.argv[2] == "before the stop":
            await asyncio.to_thread(app.consumer._thread._thread.join)
    finally:
        await app.stop()

logging.basicConfig()
asyncio.run(start())
"""


def test_an_agent_reads_outside_any_group_and_again_after_its_offsets_start_over(rig):
    rig.create(1).send_values(VALUES)
    received = []

    async def listen():
        settings = {"value_serializer": "raw", "topic_allow_declare": False, "web_enabled": False}
        app = FaustClient(rig.name, broker=f"kafka://{rig.address}", **settings)

        @app.agent(app.topic(rig.topic, acks=False))
        async def collect(values):
            async for value in values:
                received.append(value)

        await app.start_client()
        try:
            await asyncio.to_thread(wait_until, lambda: received == VALUES)
            app.forget_offsets()
            # Beneath Faust, as when its client finds its offset out of range.
            thread, (partition,) = app.consumer._thread, app.consumer.assignment()
            await thread.call_thread(thread.seek, partition, 0)
            await asyncio.to_thread(wait_until, lambda: received == 2 * VALUES)
        finally:
            await app.stop()

    asyncio.run(listen())
    groups = rig.admin.list_consumer_groups().result().valid
    assert rig.name not in {group.group_id for group in groups}


@pytest.mark.parametrize("thread_ends", ["before the start", "before the stop", "at any time"])
def test_kafka_that_is_gone_at_the_start_is_one_error_and_no_traceback(thread_ends):
    broker = f"kafka://127.0.0.1:{free_port()}"
    command = [sys.executable, "-c", START_WITHOUT_KAFKA, broker, thread_ends]
    ended = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True)
    assert "Unable to bootstrap" in ended.stdout
    assert "Traceback" not in ended.stderr
