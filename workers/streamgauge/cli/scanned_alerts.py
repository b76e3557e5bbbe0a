"""`scan --alerts`: the alerts that the events of files would have set off."""

from collections.abc import Sequence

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
)
from streamgauge.local.alerts import LocalAlerts
from streamgauge.pipeline.settings import PipelineSettings
from streamgauge.results.alerts import Alert
from streamgauge.results.notes import notes_of
from streamgauge.results.results import Results


def with_alerts_only(pipeline: PipelineSettings) -> PipelineSettings:
    queries = {name: query for name, query in pipeline.queries.items() if query.alert}
    tables = {name: table for name, table in pipeline.tables.items() if table.has_alerts}
    return replace(pipeline, queries=queries, tables=tables)


def print_alerts(judge: LocalAlerts, results: Results, as_json: bool) -> None:
    """`results` has every event. Every period is closed, up to the newest event's."""
    newest, layouts = results.merged.clock, results.layouts.items()
    ends = {} if newest is None else {n: one.calendar.start(newest, 1) for n, one in layouts}
    judge.judge(results, ends)
    alerts = judge.collect()
    if as_json:
        print_json(alerts)
    elif alerts:
        console().print(_table(alerts))
    else:
        complain("no alert would have fired")
    own = (note for alert in alerts for note in notes_of(alert.query, alert.warnings))
    warn(*dict.fromkeys([*own, *judge.notes()]))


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
