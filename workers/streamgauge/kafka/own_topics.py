"""The pipeline's own topics: what they take from the input, and where existing ones fall short."""

import logging
import math
from collections.abc import Iterator, Mapping
from contextlib import suppress

from confluent_kafka import KafkaException
from confluent_kafka.admin import AdminClient

from streamgauge.findings import Finding, Level
from streamgauge.kafka.settings import LARGEST_MESSAGE
from streamgauge.kafka.topic_creation import MIN_INSYNC, REPLICAS, TopicSpec, ensure_topics, spelled
from streamgauge.kafka.topics import (
    NEW_INPUT_SECONDS,
    TIMEOUT,
    BrokerUnavailableError,
    Topic,
    TopicDeniedError,
    describe,
    describe_configs,
    describe_inputs,
)
from streamgauge.pipeline.settings import PipelineSettings

_POLICY, _SIZE = "cleanup.policy", "max.message.bytes"
_RETENTION = ("retention.ms", "retention.bytes")
_AHEAD = "message.timestamp.after.max.ms"
_BEHIND = ("message.timestamp.before.max.ms", "message.timestamp.difference.max.ms")
"""The input's would not do: a record is older when it is forwarded, by as much as the backlog."""
_UNLIMITED = 2**63 - 1
_USUAL_REPLICAS = 3

_HOURLY_SEGMENTS = {"segment.ms": "3600000"}
"""Kafka neither compacts nor deletes a topic's newest segment."""
_COMPACTED = {_POLICY: "compact"}
_PARTIALS = {"retention.ms": "3600000"} | _HOURLY_SEGMENTS
_RESULTS = _COMPACTED | {_SIZE: str(LARGEST_MESSAGE)}
"""A group's values alone may pass Kafka's default limit."""
_ALERT_HISTORY = _RESULTS | {"min.compaction.lag.ms": str(7 * 86_400_000)}

_RISKS = {
    REPLICAS: "fewer lost brokers stop it or lose its records: reassign its partitions to {}",
    MIN_INSYNC: "it takes writes that fewer brokers hold: set it to {}",
    **dict.fromkeys(_RETENTION, "events may be deleted before they are read: set it to {}"),
    _SIZE: "large events are rejected: set it to {}",
    **dict.fromkeys((_AHEAD, *_BEHIND), "some events lose their timestamp: set it to {}"),
}

_log = logging.getLogger(__name__)


class OwnTopics:
    """The topics that one pipeline's services write. Every method blocks on Kafka."""

    def __init__(
        self, admin: AdminClient, pipeline: PipelineSettings, inputs: Mapping[str, Topic]
    ) -> None:
        """`inputs` has those of the input topics that are known."""
        self._admin, self._pipeline, self._inputs = admin, pipeline, inputs
        configs = describe_configs(admin, self._inputs)
        self.unread_inputs = [name for name in pipeline.input.topics if name not in configs]
        """Those whose settings cannot be taken over."""
        replicas = max((one.replicas for one in self._inputs.values()), default=None)
        self._taken = _most_generous(list(configs.values()))
        self._taken[REPLICAS] = replicas or min(_USUAL_REPLICAS, self._count_brokers())
        self._taken |= pipeline.topic_settings
        if MIN_INSYNC in self._taken:
            self._taken[MIN_INSYNC] = min(self._taken[MIN_INSYNC], self._taken[REPLICAS])

    @property
    def of_worker(self) -> dict[str, TopicSpec]:
        names = self._pipeline.topics
        widest = max((topic.partitions for topic in self._inputs.values()), default=1)
        specs = {names.partials: self._spec(1, _PARTIALS)}
        for name in names.written:
            specs[name] = self._for_events(1 if name == names.rejected else widest)
        return specs

    @property
    def of_publisher(self) -> dict[str, TopicSpec]:
        names, pipeline = self._pipeline.topics, self._pipeline
        specs = {
            names.partials: self._spec(1, _PARTIALS),
            names.estimates: self._spec(1, _RESULTS | _HOURLY_SEGMENTS),
            names.alerts: self._spec(1, _ALERT_HISTORY),
        }
        if pipeline.tables:
            rows = self._spec(pipeline.output.partitions, _RESULTS)
            specs |= dict.fromkeys(names.tables.values(), rows)
            specs[names.progress] = self._spec(1, _COMPACTED | _HOURLY_SEGMENTS)
        return specs

    def ensure(self, specs: Mapping[str, TopicSpec]) -> dict[str, Topic]:
        """Create those that are absent, or raise StreamgaugeError with how to make them."""
        if self.unread_inputs and len(describe(self._admin, specs)) < len(specs):
            _log.warning(
                "cannot read the settings of %s, so new topics get %d replicas and otherwise the "
                "brokers' defaults: create it first and allow DescribeConfigs, or set [topics]",
                *(", ".join(self.unread_inputs), self._taken[REPLICAS]),
            )
        return ensure_topics(self._admin, specs)

    def shortfalls(self) -> Iterator[Finding]:
        """A warning for each setting in which an existing topic offers less than a new one."""
        specs = self.of_worker | self.of_publisher
        found = describe(self._admin, specs)
        configs = describe_configs(self._admin, found)
        for name, topic in found.items():
            actual = {REPLICAS: str(topic.replicas), **configs.get(name, {})}
            # Records that the input takes should fit. Any more room is only a margin.
            wanted = specs[name].settings | dict(specs[name].fallbacks)
            for key, risk in _risks(actual, wanted, name in self._pipeline.topics.written):
                yield Finding(
                    name, Level.WARNING, f"{name} has {spelled({key: actual[key]})}, so {risk}"
                )

    def _spec(self, partitions: int, config: Mapping[str, str]) -> TopicSpec:
        return TopicSpec(partitions, self._texts(MIN_INSYNC) | dict(config), self._taken[REPLICAS])

    def _for_events(self, partitions: int) -> TopicSpec:
        # A record grows by its headers, and may have come in a tighter compression.
        roomy = max(LARGEST_MESSAGE, self._taken.get(_SIZE, 0))
        config = {_POLICY: "delete", **self._texts(*_RETENTION, _AHEAD, *_BEHIND)}
        config[_SIZE] = str(self._pipeline.topic_settings.get(_SIZE, roomy))
        return self._spec(partitions, config)._replace(fallbacks=self._texts(_SIZE))

    def _texts(self, *keys: str) -> dict[str, str]:
        return {key: str(self._taken[key]) for key in keys if key in self._taken}

    def _count_brokers(self) -> int:
        try:
            return len(self._admin.list_topics(self._pipeline.topics.partials, TIMEOUT).brokers)
        except KafkaException as error:
            raise BrokerUnavailableError(f"Kafka did not answer: {error.args[0].str()}") from error


def ensure_publisher_topics(admin: AdminClient, pipeline: PipelineSettings) -> dict[str, Topic]:
    """A publisher may start before the input exists, and needs no right to it."""
    inputs = {}
    with suppress(TopicDeniedError):
        inputs = describe(admin, pipeline.input.topics, NEW_INPUT_SECONDS)
    own = OwnTopics(admin, pipeline, inputs)
    return own.ensure(own.of_publisher)


def ensure_worker_topics(admin: AdminClient, pipeline: PipelineSettings) -> dict[str, Topic]:
    """Check the input and create the worker's outputs. Describes them all."""
    inputs = describe_inputs(admin, pipeline)
    own = OwnTopics(admin, pipeline, inputs)
    return inputs | own.ensure(own.of_worker)


def _most_generous(configs: list[dict[str, str]]) -> dict[str, int]:
    """For each setting that is taken over, the value of the input that allows the most."""
    taken: dict[str, int] = {}
    for config in configs:
        for key in config.keys() & {MIN_INSYNC, _SIZE, *_RETENTION, _AHEAD, *_BEHIND}:
            with suppress(ValueError):
                value = _UNLIMITED if key in _BEHIND else int(config[key])
                if key in _RETENTION and config.get(_POLICY) == "compact":
                    value = -1
                taken[key] = max(taken.get(key, value), value, key=_allowance)
    return taken


def _allowance(value: int | str) -> float:
    return math.inf if int(value) in (-1, _UNLIMITED) else int(value)


def _risks(
    actual: Mapping[str, str], wanted: Mapping[str, str], carries_events: bool
) -> Iterator[tuple[str, str]]:
    for key in _RISKS if carries_events else (REPLICAS, MIN_INSYNC):
        if key in actual and key in wanted and _allowance(actual[key]) < _allowance(wanted[key]):
            yield key, _RISKS[key].format(wanted[key])
    policy = actual.get(_POLICY)
    if policy and carries_events and "compact" in policy:
        yield _POLICY, "it keeps one event of each key, and refuses those without: set it to delete"
    elif policy and wanted.get(_POLICY) == "compact" and "delete" in policy:
        yield _POLICY, "results that do not change are deleted in time: set it to compact"
