"""`scan --alerts`: the alerts that the events of files would have set off."""

from collections.abc import Iterator, Sequence

import numpy as np
from msgspec.structs import replace
from rich.table import Table

from streamgauge.cli.figures import number, snapshot_bounds
from streamgauge.cli.terminal import (
    complain,
    console,
    new_table,
    print_json,
    printable,
    warn,
    warn_of,
)
from streamgauge.engine.partition import PartitionState
from streamgauge.events.decoded import DecodedBatch
from streamgauge.pipeline.durations import milliseconds
from streamgauge.pipeline.settings import Pipeline
from streamgauge.results.alerts import Alert, AlertState
from streamgauge.results.latest import Output
from streamgauge.results.partitions import reports_at_end
from streamgauge.results.results import Results
from streamgauge.results.snapshot import time_of
from streamgauge.results.tables.alerts import TableAlerts
from streamgauge.results.tables.progress import TableProgress
from streamgauge.results.tables.schedule import TableRound, TableSchedule
from streamgauge.wall_clock import wall_clock

_SHARE = 2_000
"""A round follows at least this share of the events so far, so that rounds stay few."""


def with_alerts_only(pipeline: Pipeline) -> Pipeline:
    queries = {name: query for name, query in pipeline.queries.items() if query.alert}
    tables = {
        name: table
        for name, table in pipeline.tables.items()
        if any(column.alert for column in table.columns.values())
    }
    return replace(pipeline, queries=queries, tables=tables)


class ScannedAlerts:
    """The alerts of one scan. Queries without a time window have no steps, and need rounds."""

    def __init__(self, pipeline: Pipeline) -> None:
        self._stepped = pipeline.stepped_alerts
        queries = {name: one for name, one in pipeline.queries.items() if name not in self._stepped}
        self._live = Results(replace(pipeline, queries=queries, tables={}))
        self._alerts: list[Alert] = []
        self._wall, self._read = wall_clock(), 0
        self._longest = 0
        """The most events in a round that was longer than a running pipeline's would be."""

    def rounds(
        self, batch: DecodedBatch, states: Sequence[PartitionState]
    ) -> Iterator[DecodedBatch]:
        """The batch in parts of a checkpoint interval, each judged once the states have it."""
        pipeline, size, start = self._live.pipeline, len(batch.usable), 0
        if not pipeline.queries:
            yield batch
            return
        ticks = batch.times // milliseconds(pipeline.checkpoint.interval)
        ticks = np.arange(size) if pipeline.input.time is None else ticks
        edges = np.append(np.flatnonzero(np.diff(ticks)) + 1, size)
        while start < size:
            least = min(start + max(self._read // _SHARE, 1), size)
            stop, soonest = edges[edges.searchsorted([least, start + 1])].tolist()
            self._longest = max(self._longest, (stop - start) * (stop > soonest))
            self._read += stop - start
            yield batch.take(np.arange(start, stop))
            self._judge(states)
            start = stop

    def add_stepped(self, messages: Sequence[Output]) -> None:
        """From the one round that follows the last event."""
        alerts = (one for one in messages if isinstance(one, Alert))
        self._alerts += (one for one in alerts if one.query in self._stepped)

    def print(self, results: Results, as_json: bool) -> None:
        """`results` has every event."""
        pipeline, alerts = results.pipeline, self._alerts
        states = results.latest.alert_states | self._live.latest.alert_states
        for name in pipeline.tables:
            states |= _judge_table(results, name, alerts)
        alerts.sort(key=time_of)
        if as_json:
            print_json(alerts)
        elif alerts:
            console().print(_table(alerts))
        else:
            complain("no alert would have fired")
        for name, state in states.items():
            shared = results.merged.warnings(name) if name in pipeline.queries else ()
            own = (warning for one in alerts if one.query == name for warning in one.warnings)
            warn_of(name, (*shared, *own, *state.warnings))
        if self._stepped and (late := sum(state.counts.late for state in results.merged.states)):
            warn(
                f"{', '.join(self._stepped)}: {late:,} events were late and missed the window; "
                "raise input.lateness, or sort the files by time"
            )
        if self._longest:
            complain(
                f"note: {', '.join(self._live.pipeline.queries)}: judged up to {self._longest:,} "
                "events apart, so a shorter breach may be missing; a time `window` misses none"
            )

    def _judge(self, states: Sequence[PartitionState]) -> None:
        changed = {
            name: np.concatenate([state.queries[name].take_changes() for state in states])
            for name in self._live.pipeline.queries
        }
        self._live.update(reports_at_end(states, self._wall), self._wall, changed)
        due = (one for chunk in self._live.due(self._wall) for one in chunk)
        self._alerts += (one for one in due if isinstance(one, Alert))


def _judge_table(results: Results, name: str, alerts: list[Alert]) -> dict[str, AlertState]:
    """Every period is closed, up to the newest event's."""
    layout, newest = results.layouts[name], results.merged.clock
    schedule = TableSchedule(layout, TableProgress(), TableAlerts(layout))
    while newest is not None:
        closed = TableRound(newest, layout.calendar.start(newest, 1), None, results.merged.read, 0)
        for output in schedule.due(results.table_source(name, newest), closed):
            alerts += output.alerts
        if not schedule.has_backlog:
            break
    return {f"{name}.{column}": state for column, state in schedule.alerts.states.items()}


def _table(alerts: Sequence[Alert]) -> Table:
    figures = ("estimate", "bounds")
    table = new_table("time", "query", "group", "state", "threshold", *figures, figures=figures)
    for alert in alerts:
        ((side, line),) = alert.threshold.items()
        group = ", ".join("null" if value is None else value for value in alert.by_values)
        named = (alert.as_of or "", alert.query, printable(group), alert.state)
        table.add_row(
            *named, f"{side} {number(line)}", number(alert.estimate), snapshot_bounds(alert)
        )
    return table
