"""Every metric, named and explained once. A test keeps docs/monitoring.md in step with this list.

Services keep no metric objects. At each scrape they give samples of what they hold now, so the
series of a partition that has moved away end by themselves.
"""

from collections.abc import Iterable
from enum import Enum, unique
from typing import NamedTuple

from prometheus_client import PROCESS_COLLECTOR, CollectorRegistry, generate_latest
from prometheus_client.metrics_core import CounterMetricFamily, GaugeMetricFamily
from prometheus_client.metrics_core import Metric as Family

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
_PARTITION = ("topic", "partition")
_GROUP = ("query", "group")


class MetricSample(NamedTuple):
    """One value of one metric."""

    metric: "Metric"
    value: float
    labels: tuple[str, ...]
    by_labels: tuple[tuple[str, str], ...] = ()
    """Names and values of the labels that come from the pipeline's fields."""


@unique
class Metric(Enum):
    """A metric, as (service, labels, meaning). One whose name ends in TOTAL is a counter."""

    READY = ("both", (), "1 while /readyz answers 200.")
    RECORDS_READ_TOTAL = ("worker", _PARTITION, "Records read.")
    EVENTS_REJECTED_TOTAL = ("worker", _PARTITION, "Records that could not be used.")
    EVENTS_FILTERED_TOTAL = ("worker", _PARTITION, "Events that a filter dropped.")
    EVENTS_LATE_TOTAL = ("worker", _PARTITION, "Events that came too late for time windows.")
    FIELD_FAILURES_TOTAL = (
        "worker",
        (*_PARTITION, "field"),
        "Events on which an expression failed, or an array was past a limit.",
    )
    LAG_RECORDS = ("worker", _PARTITION, "Offsets between the agent and the end of its partition.")
    HELD_RECORDS = ("worker", _PARTITION, "Repartitioned records that wait to be put in order.")
    CHECKPOINT_AGE_SECONDS = ("worker", _PARTITION, "Time since the last commit that succeeded.")
    CHECKPOINT_BYTES = ("worker", _PARTITION, "Size of the checkpoint in Redis.")
    CHECKPOINTS_TOTAL = ("worker", (), "Checkpoints written.")
    CHECKPOINT_SECONDS_TOTAL = ("worker", (), "Time spent in commits.")
    CHECKPOINT_FAILURES_TOTAL = ("worker", (), "Commits that ended at a failed step.")

    PUBLISHER_ACTIVE = ("publisher", (), "1 on the publisher that writes, 0 on a standby.")
    PIPELINE_READ = ("publisher", (), "Records that the merged checkpoints have read.")
    PARTITION_LAG_RECORDS = ("publisher", _PARTITION, "The lag that the agent last reported.")
    PARTITION_SILENCE_SECONDS = ("publisher", _PARTITION, "Time since the agent last reported.")
    PARTITION_OPEN_TRANSACTION = (
        "publisher",
        _PARTITION,
        "1 while a producer's open transaction hides records from the agent.",
    )
    WATERMARK_SECONDS = ("publisher", (), "The watermark, since 1970. Absent until there is one.")
    WATERMARK_HELD = (
        "publisher",
        (*_PARTITION, "reason"),
        "1, for the partition that holds the watermark and the reason.",
    )
    PARTIALS_TOTAL = ("publisher", (), "Announcements heard from workers.")
    SNAPSHOTS_TOTAL = ("publisher", (), "Snapshots and tombstones written.")
    ALERTS_TOTAL = ("publisher", (), "Alert messages written.")
    PUBLISH_SECONDS_TOTAL = ("publisher", (), "Time spent reading, merging and writing.")
    PUBLISH_FAILURES_TOTAL = ("publisher", (), "Rounds that Kafka or Redis made fail.")
    HTTP_REQUESTS_TOTAL = ("publisher", ("status",), "HTTP requests answered.")
    FILTER_FILL = ("publisher", ("filter",), "Share of bits set, on the fullest partition.")
    FILTER_FALSE_POSITIVE_RATE = ("publisher", ("filter",), "Achieved rate, at its worst.")
    GROUPS = ("publisher", ("query",), "Groups that have a snapshot.")
    ALERTS_FIRING = ("publisher", ("query",), "Groups whose alert is firing.")
    ALERTS_DROPPED_TOTAL = (
        "publisher",
        ("query",),
        "Alerts left out because too many were firing.",
    )
    WARNING = ("publisher", ("query", "code"), "Snapshots that carry this warning.")
    ESTIMATE = ("publisher", _GROUP, "The estimate, for a query's 20 largest groups at most.")
    ESTIMATE_LOWER = ("publisher", _GROUP, "Its lower bound.")
    ESTIMATE_UPPER = ("publisher", _GROUP, "Its upper bound.")
    GROUP_ESTIMATE = ("publisher", _GROUP, "The same estimate, with a label for each `by` field.")
    GROUP_ESTIMATE_LOWER = ("publisher", _GROUP, "Its lower bound, with those labels.")
    GROUP_ESTIMATE_UPPER = ("publisher", _GROUP, "Its upper bound, with those labels.")
    TABLE_ROWS_TOTAL = ("publisher", ("table",), "Rows that this publisher wrote, revisions too.")
    TABLE_EVENTS_LOST_TOTAL = ("publisher", ("table",), "Events whose period had left `keep`.")
    TABLE_EVENTS_REFUSED_TOTAL = ("publisher", ("table",), "Events of groups past `max_groups`.")

    def __init__(self, service: str, labels: tuple[str, ...], meaning: str) -> None:
        self.service = service
        self.labels = labels
        self.meaning = meaning

    @property
    def exposed_name(self) -> str:
        return f"streamgauge_{self.name.lower()}"

    def of(self, value: float, *labels: object) -> MetricSample:
        """One sample, with a value for each of the metric's labels in their order."""
        if len(labels) != len(self.labels):
            raise ValueError(f"{self.exposed_name} takes the labels {self.labels}")
        return MetricSample(self, value, tuple(map(str, labels)))


class _Scrape:
    def __init__(self, pipeline: str, samples: Iterable[MetricSample]) -> None:
        self._families: dict[Metric, CounterMetricFamily | GaugeMetricFamily] = {}
        for metric, value, labels, by_labels in samples:
            if metric not in self._families:
                kind = CounterMetricFamily if metric.name.endswith("TOTAL") else GaugeMetricFamily
                self._families[metric] = kind(metric.exposed_name, metric.meaning)
            named = [("pipeline", pipeline), *zip(metric.labels, labels, strict=True), *by_labels]
            self._families[metric].add_sample(metric.exposed_name, dict(named), value)

    def collect(self) -> Iterable[Family]:
        return [*self._families.values(), *PROCESS_COLLECTOR.collect()]


def exposition(pipeline: str, samples: Iterable[MetricSample]) -> bytes:
    """Prometheus's text format, with the label `pipeline` added and the process's own figures."""
    registry = CollectorRegistry()
    registry.register(_Scrape(pipeline, samples))
    return generate_latest(registry)
