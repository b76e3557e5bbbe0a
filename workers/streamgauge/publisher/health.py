"""What the publisher says at /healthz, /readyz and /metrics."""

import heapq
import time
from collections import Counter
from collections.abc import Iterator, Mapping

from streamgauge.engine.groups import group_label
from streamgauge.kafka.client_errors import with_client_error
from streamgauge.publisher.labels import by_labels
from streamgauge.publisher.service import FAILING_SECONDS, STUCK_SECONDS, Publisher
from streamgauge.results.alerts import AlertState
from streamgauge.results.history import LARGEST_GROUPS, rank_of
from streamgauge.results.snapshot import Snapshot
from streamgauge.telemetry.metrics import Metric, MetricSample
from streamgauge.telemetry.watchdog import lasting
from streamgauge.wall_clock import wall_clock

_LONGEST_LABEL = 200
_REBUILDING = "Redis is being rebuilt, and is behind what was already published"
_TOTALS = (
    *(Metric.PARTIALS_TOTAL, Metric.SNAPSHOTS_TOTAL, Metric.ALERTS_TOTAL),
    *(Metric.PUBLISH_SECONDS_TOTAL, Metric.PUBLISH_FAILURES_TOTAL),
)


class PublisherHealth:
    """The publisher's health and metrics. `answered` counts HTTP replies by status."""

    def __init__(self, publisher: Publisher, answered: Mapping[int, int] | None = None) -> None:
        self._publisher = publisher
        self._answered = {} if answered is None else answered

    def liveness_problems(self) -> list[str]:
        publisher = self._publisher
        stuck = [f"a round has made no progress for {STUCK_SECONDS:.0f} s"] * publisher.stuck
        since = publisher.failing_since.get("round")
        return stuck + lasting(since, "every round has failed", FAILING_SECONDS)

    def readiness_problems(self) -> list[str]:
        publisher = self._publisher
        reasons = [*publisher.readiness_problems.copy().values(), *self._waits()]
        reasons += [_REBUILDING] * (publisher.results.behind_since is not None)
        return with_client_error(reasons)

    def stalls(self) -> list[str]:
        """What has kept it from some or all of its work for long."""
        publisher, stalls = self._publisher, self._waits()
        for step, since in publisher.failing_since.copy().items():
            if problem := publisher.readiness_problems.get(step):
                stalls += lasting(since, problem)
        if (behind := publisher.results.behind_since) is not None:
            stalls += lasting(time.monotonic() - (wall_clock() - behind) / 1000, _REBUILDING)
        return with_client_error(stalls)

    def _waits(self) -> list[str]:
        of_rows = filter(None, (one.problem for one in self._publisher.encoders.values()))
        return [*of_rows, *self._publisher.activity.stalls()]

    def samples(self) -> Iterator[MetricSample]:
        publisher, results = self._publisher, self._publisher.results
        yield Metric.PUBLISHER_ACTIVE.of(publisher.active)
        yield Metric.PIPELINE_READ.of(results.latest.read)
        for metric in _TOTALS:
            yield metric.of(publisher.totals[metric])
        for status, count in dict(self._answered).items():
            yield Metric.HTTP_REQUESTS_TOTAL.of(count, status)
        for tp, lag in results.completeness.lags.items():
            yield Metric.PARTITION_LAG_RECORDS.of(lag, *tp)
        for tp, silence in results.completeness.silences.items():
            yield Metric.PARTITION_SILENCE_SECONDS.of(silence / 1000, *tp)
        for followed in list(publisher.view.follower.partitions.values()):
            if heartbeat := followed.heartbeat:
                yield Metric.PARTITION_OPEN_TRANSACTION.of(heartbeat.open_transaction, *followed.tp)
        watermark, held_by, reason = publisher.view.watermark
        if watermark is not None:
            yield Metric.WATERMARK_SECONDS.of(watermark / 1000)
        yield Metric.WATERMARK_HELD.of(1, *(held_by or ("", "")), reason)
        for filter_ in publisher.filter_states:
            yield Metric.FILTER_FILL.of(filter_.fill, filter_.name)
            yield Metric.FILTER_FALSE_POSITIVE_RATE.of(filter_.false_positive_rate, filter_.name)
        for name in publisher.pipeline.queries:
            yield from self._of_query(name)
        for name in publisher.pipeline.tables:
            yield from self._of_table(name)

    def _of_query(self, name: str) -> Iterator[MetricSample]:
        latest = self._publisher.results.latest
        snapshots = list(latest.snapshots[name].values())
        yield Metric.GROUPS.of(len(snapshots), name)
        yield from _of_alerts(latest.alert_states[name], name)
        warned = (one.warnings for one in snapshots if one.warnings)
        codes = Counter(code for warnings in warned for code in {w.code for w in warnings})
        yield from (Metric.WARNING.of(count, name, code) for code, count in codes.items())
        for one in heapq.nlargest(LARGEST_GROUPS, snapshots, key=rank_of):
            yield from _of_snapshot(one)

    def _of_table(self, name: str) -> Iterator[MetricSample]:
        publisher = self._publisher
        yield Metric.TABLE_ROWS_TOTAL.of(publisher.rows_sent[name], name)
        # A count that is not known is left out: its return from 0 would look like new losses.
        if (progress := publisher.view.follower.progress.get(name)) is not None:
            yield Metric.TABLE_EVENTS_LOST_TOTAL.of(progress.lost, name)
        if (refused := refused_events(publisher, name)) is not None:
            yield Metric.TABLE_EVENTS_REFUSED_TOTAL.of(refused, name)
        for column, state in column_alerts(publisher, name).items():
            if state.enabled:
                yield from _of_alerts(state, f"{name}.{column}")


def _of_snapshot(snapshot: Snapshot) -> Iterator[MetricSample]:
    group = "" if snapshot.group is None else group_label(snapshot.by_values)
    if len(group) > _LONGEST_LABEL:
        return
    labels = by_labels(snapshot.group or {})
    for metric, labelled, value in (
        (Metric.ESTIMATE, Metric.GROUP_ESTIMATE, snapshot.estimate),
        (Metric.ESTIMATE_LOWER, Metric.GROUP_ESTIMATE_LOWER, snapshot.lower),
        (Metric.ESTIMATE_UPPER, Metric.GROUP_ESTIMATE_UPPER, snapshot.upper),
    ):
        if value is not None:
            yield metric.of(value, snapshot.query, group)
            if labels:
                # `group` stays, as it keeps apart the series whose other labels are the same.
                yield labelled.of(value, snapshot.query, group)._replace(by_labels=labels)


def _of_alerts(state: AlertState, name: str) -> Iterator[MetricSample]:
    yield Metric.ALERTS_FIRING.of(len(state.firing), name)
    yield Metric.ALERTS_DROPPED_TOTAL.of(state.dropped, name)


def column_alerts(publisher: Publisher, table: str) -> Mapping[str, AlertState]:
    """By column. A standby has none, since it judges no rows."""
    sender = publisher.tables
    return {} if sender is None else sender.schedules[table].alerts.states


def refused_events(publisher: Publisher, table: str) -> int | None:
    """Those of groups past `max_groups`. None while a partition has no checkpoint."""
    states = [followed.state for followed in list(publisher.view.follower.partitions.values())]
    if not states or None in states:
        return None
    return sum(one.tables[table].counts.refused for one in states if one and table in one.tables)
