"""Creating and widening topics, on hosts that may refuse some of their settings."""

import logging
import re
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from confluent_kafka import KafkaError, KafkaException
from confluent_kafka.admin import AdminClient
from confluent_kafka.cimpl import NewPartitions, NewTopic

from streamgauge.errors import StreamgaugeError
from streamgauge.kafka.settings import LARGEST_MESSAGE
from streamgauge.kafka.topics import TIMEOUT, BrokerUnavailableError, Topic, describe

REPLICAS, MIN_INSYNC = "replication.factor", "min.insync.replicas"
_OF_SETTINGS = (
    KafkaError.INVALID_CONFIG,
    KafkaError.INVALID_REPLICATION_FACTOR,
    KafkaError.INVALID_REQUEST,
    KafkaError.POLICY_VIOLATION,
)

_log = logging.getLogger(__name__)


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
