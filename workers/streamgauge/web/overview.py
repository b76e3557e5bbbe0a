"""The API's answers about what the publisher already holds."""

from collections.abc import Iterable

from msgspec import to_builtins

from streamgauge.client.answers import snapshots_of
from streamgauge.events.times.reader import EARLIEST, LATEST
from streamgauge.pipeline.queries import Query, Threshold, paths
from streamgauge.pipeline.tables import TableSettings
from streamgauge.publisher.health import PublisherHealth, column_alerts, refused_events
from streamgauge.publisher.service import Publisher
from streamgauge.results.alerts import ThresholdLine
from streamgauge.results.requests import chosen_groups, find_group
from streamgauge.results.snapshot import Snapshot, iso_time
from streamgauge.wall_clock import wall_clock
from streamgauge.web import messages
from streamgauge.web.paging import Rank, page_of


def snapshots(
    publisher: Publisher, name: str, wanted: messages.SnapshotsWanted
) -> messages.SnapshotPage:
    """A query's snapshots, as published, or for a shorter span or another quantile."""
    groups = chosen_groups(publisher.pipeline, name, wanted.group)
    known = publisher.results.latest.snapshots[name]
    found: Iterable[tuple[int, Snapshot]]
    if wanted.merges:
        found = snapshots_of(publisher.view, name, groups, wanted.last, wanted.q)
    elif groups is None:
        found = known.copy().items()
    else:
        found = [(group, one) for group in groups if (one := known.get(group))]
    sign = -1 if wanted.order == "desc" else 1

    def rank(entry: tuple[int, Snapshot]) -> Rank:
        estimate = entry[1].estimate
        return (1, 0, entry[0]) if estimate is None else (0, sign * float(estimate), entry[0])

    page, cursor = page_of(found, rank, wanted)
    return messages.SnapshotPage([snapshot for _, snapshot in page], cursor)


def history(publisher: Publisher, name: str, wanted: messages.InGroup) -> messages.Series:
    """A group's answers over the last minutes."""
    group = find_group(publisher.pipeline, name, wanted.group)
    return messages.Series(publisher.results.histories[name].points(group))


def alerts(publisher: Publisher, _: str, wanted: messages.Paging) -> messages.AlertPage:
    """Firing and recent alerts."""
    latest = publisher.results.latest
    states = list(latest.alert_states.values())
    for table in publisher.pipeline.tables:
        states += column_alerts(publisher, table).values()
    firing = [
        ((position, 0.0, group), alert)
        for position, state in enumerate(states)
        for group, alert in state.firing.copy().items()
    ]
    page, cursor = page_of(firing, lambda entry: entry[0], wanted)
    recent = list(latest.recent_alerts)[::-1][: wanted.limit]
    return messages.AlertPage([alert for _, alert in page], cursor, recent)


def status(publisher: Publisher, _: str, wanted: messages.Parameters) -> messages.Status:
    """The watermark, and the queries, tables, filters and partitions."""
    results, now = publisher.results, publisher.results.clock.now
    silences = results.completeness.silences
    return messages.Status(
        pipeline=publisher.pipeline.name,
        active=publisher.active,
        at=wall_clock(),
        as_of=None if now is None else iso_time(now),
        read=results.latest.read,
        obstacles=list(map(publisher.redact, PublisherHealth(publisher).readiness_problems())),
        warnings=results.warnings,
        watermark=_watermark(publisher),
        queries=[_query(publisher, *entry) for entry in publisher.pipeline.queries.items()],
        tables=[_table(publisher, *entry) for entry in publisher.pipeline.tables.items()],
        filters=publisher.filter_states,
        partitions=[
            messages.PartitionStatus(
                *each.tp,
                read=state.counts.read if (state := each.state) else None,
                lag=results.completeness.lags.get(each.tp),
                silence_seconds=silences[each.tp] / 1000 if each.tp in silences else None,
                open_transaction=beat.open_transaction if (beat := each.heartbeat) else None,
            )
            for each in list(publisher.view.follower.partitions.values())
        ],
    )


def _query(publisher: Publisher, name: str, query: Query) -> messages.QueryStatus:
    latest = publisher.results.latest
    return messages.QueryStatus(
        name=name,
        kind=query.kind,
        fields=_fields(query),
        by=query.by_paths,
        window=query.window_setting,
        half_life=getattr(query, "half_life", None),
        q=getattr(query, "q", None),
        alert=_lines(query.alert),
        groups=len(latest.snapshots[name]),
        firing=len(latest.alert_states[name].firing),
    )


def _table(publisher: Publisher, name: str, table: TableSettings) -> messages.TableStatus:
    progress, alerts = publisher.view.follower.progress.get(name), column_alerts(publisher, name)
    columns = [
        messages.ColumnStatus(
            name=key,
            kind=column.kind,
            figure=table.figures[key].name.lower(),
            fields=_fields(column) if isinstance(column, Query) else (),
            q=getattr(column, "q", None),
            formula=getattr(column, "formula", None),
            alert=_lines(column.alert),
            firing=len(alerts[key].firing) if key in alerts else None,
        )
        for key, column in table.columns.items()
    ]
    return messages.TableStatus(
        name=name,
        every=table.every,
        window=table.window,
        timezone=table.timezone,
        period_ms=table.period_ms,
        keep_ms=table.keep_ms,
        by=table.by_paths,
        columns=columns,
        row_fields=table.row_fields(),
        closed_until=None if progress is None else _time(progress.closed_until),
        horizon=None if progress is None else _time(progress.horizon),
        lost_events=None if progress is None else progress.lost,
        refused_events=refused_events(publisher, name),
    )


def _watermark(publisher: Publisher) -> messages.WatermarkStatus:
    time, held_by, reason = publisher.view.watermark
    topic, partition = held_by or (None, None)
    return messages.WatermarkStatus(_time(time), topic, partition, reason)


def _fields(query: Query) -> tuple[str, ...]:
    return query.value_paths or paths(query.number_path)


def _lines(alert: Threshold | None) -> ThresholdLine:
    given = to_builtins(alert) or {}
    return {side: given[side] for side in ("above", "below") if given.get(side) is not None}


def _time(time: int | None) -> str | None:
    """What has not happened yet is dated before all time."""
    return None if time is None or time < EARLIEST else iso_time(min(time, LATEST))
