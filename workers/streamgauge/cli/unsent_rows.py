"""Waiting for the publisher to work off a backlog of rows or steps, before `run` stops it."""

import time
from collections.abc import Callable

from streamgauge.cli.terminal import warn
from streamgauge.client.view import PipelineView
from streamgauge.results.tables.history import FOREVER
from streamgauge.results.tables.progress import TableProgress
from streamgauge.results.tables.schedule import ROWS_A_ROUND
from streamgauge.results.tables.spans import RowPeriods
from streamgauge.wall_clock import wall_clock

_POLL_SECONDS = 0.2
_STALL_SECONDS = 30.0


def await_last_round(view: PipelineView, require_running: Callable[[], None]) -> None:
    """Blocks until what is left to send fits the one round that a stopping publisher makes."""
    before, deadline = None, 0.0
    while unsent := _long_backlogs(view):
        if unsent != before:
            before, deadline = unsent, time.monotonic() + _STALL_SECONDS
        elif time.monotonic() > deadline:
            warn(f"not all that is due of {', '.join(unsent)} was sent: run a publisher for it")
            return
        time.sleep(_POLL_SECONDS)
        require_running()
        view.refresh(wall_clock())


def _long_backlogs(view: PipelineView) -> dict[str, int]:
    """By table, the most rows that its unsent periods can make."""
    if (watermark := view.watermark.time) is None:
        return {}
    found = {}
    for name in view.pipeline.stored_tables:
        history = view.results.table_source(name, wall_clock()).history
        periods = RowPeriods(history.layout.calendar, history.layout.settings.panes)
        progress = view.follower.progress.get(name) or TableProgress()
        # An alert's steps expire as soon as they are judged.
        sent = max(progress.closed_until, progress.horizon + 1)
        if sent < (until := periods.calendar.start(watermark)):
            cells = history.entries(
                periods.first_period(sent) if sent > 1 - FOREVER else sent, until
            )["cells"].sum()
            found[name] = int(cells) * periods.panes
    return {name: rows for name, rows in found.items() if rows >= ROWS_A_ROUND}
