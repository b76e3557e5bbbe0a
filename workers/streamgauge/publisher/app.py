"""The Faust app: an agent that follows the partials topic, and timers.

It runs in Faust's client mode, outside any consumer group, so it starts without a rebalance and
every publisher hears every worker. Merging and writing block, and have a thread of their own.
"""

import asyncio
import logging
import os
import signal
from collections.abc import AsyncIterable, Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from threading import Timer

import msgspec
from aiokafka.errors import KafkaError

from streamgauge.errors import StreamgaugeError
from streamgauge.kafka.partials import Partial
from streamgauge.kafka.security import faust_security
from streamgauge.pipeline.settings import PipelineSettings
from streamgauge.publisher.faust_client import FaustClient
from streamgauge.publisher.service import Publisher
from streamgauge.telemetry.metrics import Metric

_LONGEST_PAUSE = 1.0
_LAST_ROUND_SECONDS = 8.0
_SHORTEST_GAP, _LONGEST_GAP = 0.05, 0.25

_log = logging.getLogger(__name__)


def _new_app(pipeline: PipelineSettings) -> FaustClient:
    servers = str(pipeline.kafka["bootstrap.servers"]).split(",")
    return FaustClient(
        f"{pipeline.name}.publisher",
        broker=[f"kafka://{server.strip().rpartition('://')[2]}" for server in servers],
        broker_client_id=str(pipeline.kafka.get("client.id", f"streamgauge-{pipeline.name}")),
        consumer_auto_offset_reset="latest",
        key_serializer="raw",
        value_serializer="raw",
        topic_allow_declare=False,
        topic_disable_leader=True,
        stream_wait_empty=False,
        web_enabled=False,
        **faust_security(pipeline.kafka),
    )


def _declare(app: FaustClient, publisher: Publisher, changed: asyncio.Event) -> None:
    offsets: dict[tuple[str, int], int] = {}

    # Without a group nothing is committed, so acknowledgements would only pile up.
    @app.agent(app.topic(publisher.pipeline.topics.partials, acks=False))
    async def follow_partials(values: AsyncIterable[bytes | None]) -> None:
        async for value in values:
            publisher.totals[Metric.PARTIALS_TOTAL] += 1
            with suppress(msgspec.DecodeError, UnicodeDecodeError):
                for progress in msgspec.json.decode(value or b"", type=Partial).partitions:
                    if offsets.get((progress.topic, progress.partition)) != progress.next_offset:
                        offsets[progress.topic, progress.partition] = progress.next_offset
                        changed.set()

    async def keep_lease() -> None:
        await asyncio.to_thread(publisher.keep_lease)

    async def probe_kafka() -> None:
        await asyncio.to_thread(publisher.probe_kafka)
        app.forget_offsets()

    app.timer(1.0)(keep_lease)
    app.timer(3.0)(probe_kafka)


async def _publish(
    app: FaustClient, publisher: Publisher, changed: asyncio.Event, stop: asyncio.Event
) -> None:
    """A round for each new checkpoint, and one a second for silences and the clock."""
    loop = asyncio.get_running_loop()
    with ThreadPoolExecutor(1, "rounds") as thread:
        while not stop.is_set():
            if app.crashed:
                raise StreamgaugeError(f"the Faust app failed: {app.crash_reason!r}")
            changed.clear()
            started = loop.time()
            await loop.run_in_executor(thread, publisher.run_once)
            # Many workers announce all the time. A gap lets one merge serve several of them.
            await asyncio.sleep(min(max(loop.time() - started, _SHORTEST_GAP), _LONGEST_GAP))
            if publisher.has_backlog:
                continue
            with suppress(TimeoutError):
                await asyncio.wait_for(changed.wait(), _LONGEST_PAUSE)
        if publisher.active and not publisher.readiness_problems:
            await loop.run_in_executor(thread, partial(publisher.run_once, last=True))


def _exit_now() -> None:
    """A thread that waits for Kafka cannot be interrupted. Its transaction is aborted for it."""
    _log.warning("stopping without a last round: it is taking too long")
    os._exit(0)


async def serve(publisher: Publisher, started: Callable[[], None]) -> None:
    """Until SIGTERM or SIGINT."""
    changed, stop = asyncio.Event(), asyncio.Event()

    def end() -> None:
        stop.set()
        changed.set()
        deadline = Timer(_LAST_ROUND_SECONDS, _exit_now)
        deadline.daemon = True
        deadline.start()

    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, end)
    # Faust reports each timer that fires late, which under load is all of them.
    logging.getLogger("mode.timers").setLevel(logging.ERROR)
    app = _new_app(publisher.pipeline)
    _declare(app, publisher, changed)
    try:
        await app.start_client()
        started()
        await _publish(app, publisher, changed, stop)
    except KafkaError as error:
        raise StreamgaugeError(f"Faust cannot reach Kafka: {error}") from error
    finally:
        await app.stop()
        publisher.resign()
    _log.info("stopped")
