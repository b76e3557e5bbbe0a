"""Describing topics, and creating them on hosts that may refuse some of their settings.

Each broker learns of a change by itself, so one may deny a topic that another has just listed.
"""

import logging
import re
import time
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

from confluent_kafka import KafkaError, KafkaException, TopicCollection
from confluent_kafka.admin import AdminClient, ConfigResource  # type: ignore[attr-defined]
from confluent_kafka.cimpl import NewPartitions, NewTopic

from streamgauge.errors import StreamgaugeError
from streamgauge.kafka.settings import LARGEST_MESSAGE
from streamgauge.pipeline.names import TopicPartition
from streamgauge.pipeline.settings import PipelineSettings

TIMEOUT = 10.0
REPLICAS, MIN_INSYNC = "replication.factor", "min.insync.replicas"
NEW_INPUT_SECONDS = 2.0
"""For how long an input that may just have been made is looked for."""
_OF_SETTINGS = (
    KafkaError.INVALID_CONFIG,
    KafkaError.INVALID_REPLICATION_FACTOR,
    KafkaError.INVALID_REQUEST,
    KafkaError.POLICY_VIOLATION,
)

_log = logging.getLogger(__name__)


class BrokerUnavailableError(StreamgaugeError):
    """A Kafka that did not answer. Asking again later may work."""


class TopicDeniedError(StreamgaugeError):
    """A topic that this user may not describe."""


class Topic(NamedTuple):
    """A topic's id, which changes if it is made again, and its partition count."""

    id: str
    partitions: int
    replicas: int = 1
    """Of the partition that has the fewest."""


class TopicSpec(NamedTuple):
    """How to create a topic. Without `replicas`, the broker decides."""

    partitions: int
    config: Mapping[str, str]
    replicas: int | None = None
    fallbacks: Mapping[str, str] = {}
    """Values to try where the host refuses those of `config`."""

    @property
    def settings(self) -> dict[str, str]:
        return ({REPLICAS: str(self.replicas)} if self.replicas else {}) | dict(self.config)


def descriptions(admin: AdminClient, topics: Iterable[str], **options: bool) -> dict[str, Any]:
    """The client's own, of those that exist. Raises BrokerUnavailableError."""
    found, wanted = {}, TopicCollection(list(topics))
    for name, answer in admin.describe_topics(wanted, request_timeout=TIMEOUT, **options).items():
        try:
            found[name] = answer.result()
        except KafkaException as failure:
            error = failure.args[0]
            if error.code() == KafkaError.TOPIC_AUTHORIZATION_FAILED:
                raise TopicDeniedError(f"Kafka does not let this user describe {name}") from failure
            if error.code() != KafkaError.UNKNOWN_TOPIC_OR_PART:
                raise BrokerUnavailableError(f"Kafka did not answer: {error.str()}") from failure
    return found


def describe(admin: AdminClient, topics: Iterable[str], patience: float = 0.0) -> dict[str, Topic]:
    """Those that exist, or appear within `patience` seconds. Raises BrokerUnavailableError."""
    found: dict[str, Topic] = {}
    names, deadline = list(topics), time.monotonic() + patience
    while True:
        for name, one in descriptions(admin, (n for n in names if n not in found)).items():
            replicas = min((len(partition.replicas) for partition in one.partitions), default=1)
            found[name] = Topic(str(one.topic_id), len(one.partitions), replicas)
        if found.keys() >= set(names) or time.monotonic() >= deadline:
            return {name: found[name] for name in names if name in found}
        time.sleep(0.05)


def describe_present(admin: AdminClient, topics: Collection[str]) -> dict[str, Topic]:
    """Topics that were there a moment ago. Raises BrokerUnavailableError if one is not."""
    found = describe(admin, topics, TIMEOUT)
    if missing := [name for name in topics if name not in found]:
        raise BrokerUnavailableError(
            f"Kafka no longer has the topic {', '.join(missing)}: create an input again, and "
            "restart the worker for a topic of the pipeline's own"
        )
    return found


def describe_inputs(admin: AdminClient, pipeline: PipelineSettings) -> dict[str, Topic]:
    """Every input topic, or an error that names the missing ones."""
    found = describe(admin, pipeline.input.topics, NEW_INPUT_SECONDS)
    if missing := [name for name in pipeline.input.topics if name not in found]:
        raise StreamgaugeError(
            f"the input topic {', '.join(missing)} does not exist: create it, "
            "fill it with `streamgauge load`, or correct input.topic"
        )
    return found


def describe_configs(admin: AdminClient, topics: Collection[str]) -> dict[str, dict[str, str]]:
    """The settings in force, of those topics whose settings Kafka gives this user."""
    found: dict[str, dict[str, str]] = {}
    deadline = time.monotonic() + TIMEOUT
    while topics:
        wanted, topics = [ConfigResource("topic", name) for name in topics], []
        for resource, answer in admin.describe_configs(wanted, request_timeout=TIMEOUT).items():
            try:
                entries = answer.result().values()
            except KafkaException as failure:
                code = failure.args[0].code()
                if code < 0:
                    raise BrokerUnavailableError(
                        f"Kafka did not answer: {failure.args[0].str()}"
                    ) from failure
                if code == KafkaError.UNKNOWN_TOPIC_OR_PART and time.monotonic() < deadline:
                    topics.append(resource.name)
                    time.sleep(0.05)
            else:
                found[resource.name] = {e.name: e.value for e in entries if e.value is not None}
    return found


def partition_faults(admin: AdminClient, topics: Collection[str]) -> Iterator[str]:
    """What may keep these topics from being read or written, as far as Kafka will say."""
    with suppress(StreamgaugeError):
        found = descriptions(admin, topics)
        for name in topics:
            if name not in found:
                yield f"the topic {name} does not exist"
                continue
            partitions = found[name].partitions
            worst = min(partitions, key=lambda one: (_has_leader(one), len(one.isr)))
            tp, in_sync, copies = TopicPartition(name, worst.id), worst.isr, worst.replicas
            if not _has_leader(worst):
                yield f"{tp} has no leader"
            elif len(in_sync) < len(copies):
                yield f"{tp} has {len(in_sync)} of its {len(copies)} replicas in sync"


def _has_leader(partition: Any) -> bool:
    return partition.leader is not None and partition.leader.id >= 0


def ensure_topics(admin: AdminClient, specs: Mapping[str, TopicSpec]) -> dict[str, Topic]:
    """Create the topics that are absent, or say which are missing and how to make them."""
    found, lines = describe(admin, specs), []
    for name in (name for name in specs if name not in found):
        settings, refusal = create(admin, name, specs[name])
        if refusal is not None:
            wanted = {"partitions": specs[name].partitions, **specs[name].settings}
            lines.append(f"  {name} ({spelled(wanted)}): {refusal}")
        elif left_out := refused_settings(specs[name], settings):
            _log.warning("Kafka refuses %s, so %s is made without that", left_out, name)
    if lines:
        raise StreamgaugeError("\n".join(["these topics are missing; create them:", *lines]))
    if len(found) < len(specs) and len(found := describe(admin, specs, TIMEOUT)) < len(specs):
        late = ", ".join(name for name in specs if name not in found)
        raise BrokerUnavailableError(f"Kafka created {late} but does not list it yet")
    return found


def ensure_inputs(admin: AdminClient, names: Iterable[str], partitions: int) -> dict[str, Topic]:
    spec = TopicSpec(partitions, {"max.message.bytes": str(LARGEST_MESSAGE)})
    return ensure_topics(admin, dict.fromkeys(names, spec))


def create(
    admin: AdminClient, name: str, spec: TopicSpec, *, validate_only: bool = False
) -> tuple[dict[str, str], str | None]:
    """The settings that the host took, and its reason if it would not make the topic at all."""

    def attempt(settings: Mapping[str, str], *, validate_only: bool) -> KafkaError | None:
        config = dict(settings)
        topic = NewTopic(name, spec.partitions, int(config.pop(REPLICAS, -1)), config=config)
        request = admin.create_topics([topic], request_timeout=TIMEOUT, validate_only=validate_only)
        try:
            request[name].result()
        except KafkaException as failure:
            error: KafkaError = failure.args[0]
            return None if error.code() == KafkaError.TOPIC_ALREADY_EXISTS else error
        return None

    settings = spec.settings
    while (error := attempt(settings, validate_only=validate_only)) is not None:
        if error.code() not in _OF_SETTINGS:
            return settings, error.str()
        refused = settings.keys() & re.findall(r"\w+(?:\.\w+)+", error.str())
        if not refused:
            # The host does not say which, so each is tried on top of those that it takes.
            taken: dict[str, str] = {}
            for key, value in settings.items():
                if attempt(taken | {key: value}, validate_only=True) is None:
                    taken[key] = value
            refused = settings.keys() - taken.keys()
        if not refused:
            return settings, error.str()
        if REPLICAS in refused:
            # It may be more than the host's own number of replicas, and then stop every write.
            settings.pop(MIN_INSYNC, None)
        for key in refused & settings.keys():
            if spec.fallbacks.get(key) in (None, settings[key]):
                del settings[key]
            else:
                settings[key] = spec.fallbacks[key]
    return settings, None


def refused_settings(spec: TopicSpec, taken: Mapping[str, str]) -> str:
    return spelled({key: value for key, value in spec.settings.items() if taken.get(key) != value})


def spelled(settings: Mapping[str, object]) -> str:
    return ", ".join(f"{key}={value}" for key, value in settings.items())


def widen(admin: AdminClient, topic: str, partitions: int, *, validate_only: bool = False) -> None:
    """Raises KafkaException, unless someone else got there first."""
    request = admin.create_partitions(
        [NewPartitions(topic, partitions)], request_timeout=TIMEOUT, validate_only=validate_only
    )
    try:
        request[topic].result()
    except KafkaException as failure:
        if failure.args[0].code() != KafkaError.INVALID_PARTITIONS:
            raise
