"""Describing topics, and creating the ones that a service needs."""

import time
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from typing import NamedTuple

from confluent_kafka import KafkaError, KafkaException, TopicCollection
from confluent_kafka.admin import AdminClient, ConfigResource  # type: ignore[attr-defined]
from confluent_kafka.cimpl import NewPartitions, NewTopic

from streamgauge.errors import StreamgaugeError
from streamgauge.kafka.settings import LARGEST_MESSAGE
from streamgauge.pipeline.settings import PipelineSettings

TIMEOUT = 10.0
_LARGE_MESSAGES = {"max.message.bytes": str(LARGEST_MESSAGE)}
_COMPACTED = {"cleanup.policy": "compact"}
_ALERT_HISTORY = _COMPACTED | {"min.compaction.lag.ms": str(7 * 86_400_000)}


class BrokerUnavailableError(StreamgaugeError):
    """A Kafka that did not answer. Asking again later may work."""


class Topic(NamedTuple):
    """A topic's id, which changes if it is made again, and its partition count."""

    id: str
    partitions: int


class TopicSpec(NamedTuple):
    """How to create a topic."""

    partitions: int
    config: Mapping[str, str]


_PARTIALS = TopicSpec(1, {"retention.ms": "3600000", "segment.ms": "3600000"})
_PROGRESS = TopicSpec(1, _COMPACTED | {"segment.ms": "3600000"})
"""A publisher reads all of it when it takes over, and Kafka never compacts the newest segment."""


def describe(admin: AdminClient, topics: Iterable[str]) -> dict[str, Topic]:
    """Those of the topics that exist. Raises BrokerUnavailableError."""
    found = {}
    answers = admin.describe_topics(TopicCollection(list(topics)), request_timeout=TIMEOUT)
    for name, answer in answers.items():
        try:
            description = answer.result()
        except KafkaException as failure:
            error = failure.args[0]
            if error.code() == KafkaError.TOPIC_AUTHORIZATION_FAILED:
                raise StreamgaugeError(f"Kafka does not let this user describe {name}") from failure
            if error.code() != KafkaError.UNKNOWN_TOPIC_OR_PART:
                raise BrokerUnavailableError(f"Kafka did not answer: {error.str()}") from failure
        else:
            found[name] = Topic(str(description.topic_id), len(description.partitions))
    return found


def describe_present(admin: AdminClient, topics: Collection[str]) -> dict[str, Topic]:
    """Topics that were there a moment ago. Raises BrokerUnavailableError if one is not."""
    found = describe(admin, topics)
    if missing := [name for name in topics if name not in found]:
        raise BrokerUnavailableError(f"Kafka no longer has the topic {', '.join(missing)}")
    return found


def describe_inputs(admin: AdminClient, pipeline: PipelineSettings) -> dict[str, Topic]:
    """Every input topic, or an error that names the missing ones."""
    found = describe(admin, pipeline.input.topics)
    if missing := [name for name in pipeline.input.topics if name not in found]:
        raise StreamgaugeError(
            f"the input topic {', '.join(missing)} does not exist: create it, "
            "fill it with `streamgauge load`, or correct input.topic"
        )
    return found


def ensure_topics(admin: AdminClient, specs: Mapping[str, TopicSpec]) -> dict[str, Topic]:
    """Create the topics that are absent, or say which are missing and how to make them."""
    found = describe(admin, specs)
    absent = {name: spec for name, spec in specs.items() if name not in found}
    refused = _create(admin, absent)
    # Hosted clusters cap the message size; their own limit is better than no topic.
    capped = {
        name: TopicSpec(
            spec.partitions, {k: v for k, v in spec.config.items() if k not in _LARGE_MESSAGES}
        )
        for name, spec in absent.items()
        if name in refused
    }
    if refused := _create(admin, capped):
        lines = [
            f"  {name} (partitions={specs[name].partitions}"
            + "".join(f", {key}={value}" for key, value in specs[name].config.items())
            + f"): {reason}"
            for name, reason in refused.items()
        ]
        raise StreamgaugeError("\n".join(["these topics are missing; create them:", *lines]))
    deadline = time.monotonic() + TIMEOUT
    while len(found) < len(specs) and len(found := describe(admin, specs)) < len(specs):
        if time.monotonic() > deadline:
            late = ", ".join(name for name in specs if name not in found)
            raise BrokerUnavailableError(f"Kafka created {late} but does not list it yet")
        time.sleep(0.05)
    return found


def ensure_inputs(admin: AdminClient, names: Iterable[str], partitions: int) -> dict[str, Topic]:
    return ensure_topics(admin, dict.fromkeys(names, TopicSpec(partitions, _LARGE_MESSAGES)))


def ensure_publisher_topics(admin: AdminClient, pipeline: PipelineSettings) -> dict[str, Topic]:
    specs = {
        pipeline.topics.partials: _PARTIALS,
        pipeline.topics.estimates: TopicSpec(1, _COMPACTED),
        pipeline.topics.alerts: TopicSpec(1, _ALERT_HISTORY),
    }
    if pipeline.tables:
        rows = TopicSpec(pipeline.output.partitions, _COMPACTED | _LARGE_MESSAGES)
        specs |= dict.fromkeys(pipeline.topics.tables.values(), rows)
        specs[pipeline.topics.progress] = _PROGRESS
    return ensure_topics(admin, specs)


def ensure_worker_topics(admin: AdminClient, pipeline: PipelineSettings) -> dict[str, Topic]:
    """Check the input and create the worker's outputs. Describes them all."""
    inputs = describe_inputs(admin, pipeline)
    widest = max(topic.partitions for topic in inputs.values())
    specs = {
        pipeline.topics.partials: _PARTIALS,
        pipeline.topics.rejected: TopicSpec(1, _LARGE_MESSAGES),
        **{name: TopicSpec(widest, _LARGE_MESSAGES) for name in pipeline.topics.events.values()},
    }
    if pipeline.repartitions:
        config = {"cleanup.policy": "delete", **_retention(admin, pipeline), **_LARGE_MESSAGES}
        specs[pipeline.topics.repartition] = TopicSpec(widest, config)
    return inputs | ensure_topics(admin, specs)


def widen(admin: AdminClient, topic: str, partitions: int) -> None:
    """Raises KafkaException, unless someone else got there first."""
    request = admin.create_partitions([NewPartitions(topic, partitions)], request_timeout=TIMEOUT)
    try:
        request[topic].result()
    except KafkaException as failure:
        if failure.args[0].code() != KafkaError.INVALID_PARTITIONS:
            raise


def _retention(admin: AdminClient, pipeline: PipelineSettings) -> dict[str, str]:
    """The longest retention among the inputs; the broker's default if they cannot be read."""
    resources = [ConfigResource("topic", name) for name in pipeline.input.topics]
    limits: dict[str, list[int]] = {"retention.ms": [], "retention.bytes": []}
    for answer in admin.describe_configs(resources, request_timeout=TIMEOUT).values():
        with suppress(KafkaException):
            config = answer.result()
            policy = config.get("cleanup.policy")
            endless = policy is not None and policy.value == "compact"
            for key, values in limits.items():
                if key in config and config[key].value is not None:
                    values.append(-1 if endless else int(config[key].value))
    return {key: str(-1 if -1 in found else max(found)) for key, found in limits.items() if found}


def _create(admin: AdminClient, specs: Mapping[str, TopicSpec]) -> dict[str, str]:
    """The reason for each topic that could not be created."""
    if not specs:
        return {}
    wanted = [NewTopic(name, p.partitions, config=dict(p.config)) for name, p in specs.items()]
    refused = {}
    for name, answer in admin.create_topics(wanted, request_timeout=TIMEOUT).items():
        try:
            answer.result()
        except KafkaException as failure:
            if failure.args[0].code() != KafkaError.TOPIC_ALREADY_EXISTS:
                refused[name] = failure.args[0].str()
    return refused
