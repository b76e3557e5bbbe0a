"""Describing topics.

Each broker learns of a change by itself, so one may deny a topic that another has just listed.
"""

import time
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from typing import Any, NamedTuple

from confluent_kafka import KafkaError, KafkaException, TopicCollection
from confluent_kafka.admin import AdminClient, ConfigResource  # type: ignore[attr-defined]

from streamgauge.errors import StreamgaugeError
from streamgauge.pipeline.names import TopicPartition
from streamgauge.pipeline.settings import PipelineSettings

TIMEOUT = 10.0
NEW_INPUT_SECONDS = 2.0
"""For how long an input that may just have been made is looked for."""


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
