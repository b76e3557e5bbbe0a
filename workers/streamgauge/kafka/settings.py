"""librdkafka settings for each kind of client: our defaults, then `[kafka]`, then the caller's."""

import logging
import re
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from confluent_kafka import Consumer, KafkaException
from confluent_kafka.admin import AdminClient
from msgspec.structs import replace

from streamgauge.errors import UsageError
from streamgauge.kafka.oauth import OAUTH_PREFIXES, token_source
from streamgauge.kafka.producer import Producer
from streamgauge.kafka.security import require_no_login
from streamgauge.pipeline.settings import PipelineSettings
from streamgauge.telemetry.logs import RepeatFilter

Settings = dict[str, Any]
_Client = TypeVar("_Client")

LARGEST_MESSAGE = 32 << 20

_RESERVED: Settings = {
    "group.id": None,
    "transactional.id": None,
    "enable.auto.commit": "false",
    "enable.partition.eof": "true",
    "enable.idempotence": "true",
    "isolation.level": "read_committed",
    "auto.offset.reset": "earliest",
}
"""Settings that the guarantee rests on, each with the one value that `[kafka]` may repeat."""

# librdkafka warns of each setting that is meant for the other kind of client.
_CONSUMER_ONLY = (
    *("group.", "session.timeout.ms", "heartbeat.interval.ms", "partition.assignment.strategy"),
    *("coordinator.query.", "max.poll.", "auto.commit.", "enable.auto.", "queued.m", "fetch."),
    *("max.partition.fetch.bytes", "check.crcs", "consume."),
)
_PRODUCER_ONLY = (
    *("transaction.", "enable.gapless.", "queue.buffering.", "linger.ms", "message.send.", "acks"),
    *("retries", "compression.", "batch.", "delivery.", "sticky.", "request.", "partitioner"),
    *("message.timeout.ms", "message.max.bytes"),
)
_CLASSIC_ONLY = ("session.timeout.ms", "heartbeat.interval.ms", "partition.assignment.strategy")
_WITHIN_TRANSACTION = ("socket.timeout.ms", "message.timeout.ms", "delivery.timeout.ms")
"""librdkafka refuses a transactional producer that would wait for longer than a transaction."""
_CONNECTING = ("bootstrap.", "security.", "ssl.", "sasl.", "enable.ssl.", "https.")
_LONGEST_POLL_GAP_MS = 60_000
"""Also how long a rebalance under the classic protocol waits for a member that does not rejoin."""
_PARTICULARS = re.compile(r"\[[^]]*\]|\(after .*|\d+")


def _without_particulars(record: logging.LogRecord) -> str | None:
    return None if record.levelno <= logging.DEBUG else _PARTICULARS.sub("", record.getMessage())


_client_log = logging.getLogger("streamgauge.kafka")
_client_log.addFilter(RepeatFilter(30, _without_particulars))


def client_settings(pipeline: PipelineSettings, without: tuple[str, ...] = ()) -> Settings:
    """What every client shares, less the `[kafka]` keys that start with one of `without`."""
    if not pipeline.kafka.get("bootstrap.servers"):
        raise UsageError(
            "no Kafka address: pass --kafka HOST:PORT, set STREAMGAUGE_KAFKA, "
            'or set "bootstrap.servers" under [kafka]'
        )
    require_no_login(pipeline.kafka)
    settings: Settings = {
        "client.id": f"streamgauge-{pipeline.name}",
        "topic.metadata.refresh.interval.ms": 3_000,
        "metadata.max.age.ms": 900_000,
        "reconnect.backoff.max.ms": 2_000,
        "socket.keepalive.enable": True,
        "socket.nagle.disable": True,
        "allow.auto.create.topics": False,
        "logger": _client_log,
    }
    if tokens := token_source(pipeline.kafka):
        settings["oauth_cb"] = tokens.for_librdkafka
        without += OAUTH_PREFIXES
    for key, value in pipeline.kafka.items():
        if key in _RESERVED:
            if str(value).lower() != _RESERVED[key]:
                raise UsageError(f"[kafka] {key} is set by Streamgauge itself: remove it")
        elif not key.startswith(without):
            settings[key] = value
    return settings


def admin_settings(pipeline: PipelineSettings) -> Settings:
    return client_settings(pipeline, _CONSUMER_ONLY + _PRODUCER_ONLY)


def consumer_settings(pipeline: PipelineSettings) -> Settings:
    """For reading assigned partitions: committed records only, with an event at each end."""
    return {
        "group.id": pipeline.name,
        "enable.auto.commit": False,
        "enable.auto.offset.store": False,
        "enable.partition.eof": True,
        "isolation.level": "read_committed",
        "auto.offset.reset": "earliest",
        "fetch.wait.max.ms": 100,
        # In a backlog each response fills the queue, so this bounds the rate. At 5 the next one is
        # parsed while the last is still being taken, which can double the cost of both.
        "fetch.queue.backoff.ms": 8,
        # Larger fetches and queues cost tens of megabytes and are no faster. Half of this queue
        # saves 8 MB, and a quarter of it costs 5% of the speed.
        "fetch.max.bytes": 1 << 20,
        "queued.max.messages.kbytes": 4 << 10,
        "queued.min.messages": 16_000,
        **client_settings(pipeline, (*_PRODUCER_ONLY, "group.")),
    }


def member_settings(pipeline: PipelineSettings) -> Settings:
    """For a worker's membership of the consumer group, under either group protocol."""
    settings = {
        "partition.assignment.strategy": "cooperative-sticky",
        "session.timeout.ms": 10_000,
        **consumer_settings(pipeline),
        **client_settings(pipeline, _PRODUCER_ONLY),
        "enable.partition.eof": False,
    }
    session = number_in(settings, "session.timeout.ms")
    settings.setdefault("heartbeat.interval.ms", min(1000, session // 3))
    settings.setdefault("max.poll.interval.ms", max(_LONGEST_POLL_GAP_MS, session))
    if settings.get("group.protocol") == "consumer":
        # There the broker decides these, and librdkafka refuses them.
        return {key: value for key, value in settings.items() if key not in _CLASSIC_ONLY}
    return settings


def new_admin(pipeline: PipelineSettings) -> AdminClient:
    return _open(AdminClient, admin_settings(pipeline))


def producer_settings(pipeline: PipelineSettings, overrides: Settings | None = None) -> Settings:
    """Idempotent, and placing keys as Java's producer does."""
    defaults = {
        "enable.idempotence": True,
        "partitioner": "murmur2_random",
        "compression.type": "lz4",
        # Each partition has one request in flight, and librdkafka spins while the next is ready.
        "sticky.partitioning.linger.ms": 1,
        "message.max.bytes": LARGEST_MESSAGE,
    }
    settings = defaults | client_settings(pipeline, _CONSUMER_ONLY) | (overrides or {})
    if "transactional.id" in settings:
        longest = number_in(settings, "transaction.timeout.ms", 60_000)
        for key in settings.keys() & _WITHIN_TRANSACTION:
            settings[key] = min(number_in(settings, key) or longest, longest)
    return settings


def number_in(settings: Mapping[str, Any], key: str, default: int = 0) -> int:
    """Raises UsageError."""
    try:
        return int(settings.get(key, default))
    except ValueError:
        raise UsageError(f"[kafka] {key} must be a whole number") from None


def require_accepted(pipeline: PipelineSettings) -> None:
    """Raises UsageError for a setting that any kind of client would refuse. Connects nowhere.

    Some clients are first made long after the start, such as the producer of rejected records.
    """
    tuning = {key: one for key, one in pipeline.kafka.items() if not key.startswith(_CONNECTING)}
    offline = replace(pipeline, kafka=tuning | {"bootstrap.servers": "unused"})
    silent = logging.Logger("settings", logging.CRITICAL + 1)

    def unconnected(settings: Settings) -> Settings:
        del settings["bootstrap.servers"]
        return settings | {"logger": silent}

    for overrides in ({}, {"transactional.id": pipeline.name}):
        _open(Producer, unconnected(producer_settings(offline, overrides)))
    for settings in (consumer_settings(offline), member_settings(offline)):
        _open(Consumer, unconnected(settings)).close()


def new_producer(pipeline: PipelineSettings, overrides: Settings | None = None) -> Producer:
    return _open(Producer, producer_settings(pipeline, overrides))


def new_consumer(pipeline: PipelineSettings, overrides: Settings | None = None) -> Consumer:
    """For `assign`. It must not subscribe or commit under the workers' `group.id`."""
    return _open(Consumer, {**consumer_settings(pipeline), **(overrides or {})})


def new_member(pipeline: PipelineSettings, name: str) -> Consumer:
    return _open(Consumer, {**member_settings(pipeline), "client.id": name})


def _open(client: Callable[[Settings], _Client], settings: Settings) -> _Client:
    if callable(ask_for_token := settings.get("oauth_cb")):
        # Without a token the client would wait for 10 s, and then not say why it failed.
        ask_for_token(None)
    try:
        return client(settings)
    except KafkaException as error:
        raise UsageError(f"[kafka]: {error.args[0].str()}") from error
    except (TypeError, ValueError) as error:
        # These are for the settings that confluent-kafka takes itself, such as its callbacks.
        raise UsageError(f"[kafka]: {error}") from error
