"""`streamgauge watch`."""

import heapq
import signal
import sys
import time
from collections.abc import Iterable
from contextlib import suppress
from typing import Annotated

import typer
from confluent_kafka import Message
from msgspec import UNSET
from rich import box
from rich.console import Group, RenderableType
from rich.live import Live
from rich.table import Table
from rich.text import Text

from streamgauge.cli.figures import number, query_label, snapshot_bounds
from streamgauge.cli.naming import require_query
from streamgauge.cli.options import AsJson, KafkaAddress, PipelineFile, RedisAddress
from streamgauge.cli.terminal import console, print_json, printable
from streamgauge.engine.loading import load_pipeline
from streamgauge.kafka.preflight import require_kafka
from streamgauge.kafka.reader import TopicReader, decode
from streamgauge.results.history import rank_of
from streamgauge.results.snapshot import Snapshot

_REDRAW_SECONDS = 0.5
_GROUPS_SHOWN = 5


class _LatestSnapshots:
    """The latest snapshot of each key."""

    def __init__(self, names: Iterable[str]) -> None:
        self.queries: dict[str, dict[str, Snapshot]] = {name: {} for name in names}

    def apply(self, records: Iterable[Message]) -> dict[str, Snapshot | None]:
        """What changed, by key. None is a group that has emptied."""
        changes: dict[str, Snapshot | None] = {}
        for record in records:
            key = (record.key() or b"").decode(errors="replace")
            if (known := self.queries.get(key.partition("/")[0])) is None:
                continue
            if snapshot := decode(record, Snapshot):
                known[key] = changes[key] = snapshot
            elif record.value() is None and key in known:
                del known[key]
                changes[key] = None
        return changes

    def render(self) -> RenderableType:
        every = [one for known in self.queries.values() for one in known.values()]
        if not every:
            return Text("waiting for the first snapshot")
        latest = max(every, key=lambda one: (one.read, one.as_of or ""))
        warnings = dict.fromkeys(w for one in every for w in one.warnings)
        heading = f"{latest.pipeline}: {latest.read:,} records read, as of {latest.as_of or '-'}"
        return Group(
            Text(printable(heading), style="bold"),
            *(Text(printable(f"warning: {w.message} ({w.code})"), "yellow") for w in warnings),
            self._table(),
        )

    def _table(self) -> Table:
        """A line a group, so that a screen holds several queries."""
        table = Table("query", "group", box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
        table.add_column("estimate", justify="right", no_wrap=True)
        table.add_column("bounds", justify="right", no_wrap=True)
        table.add_column("top items")
        for known in self.queries.values():
            for index, one in enumerate(heapq.nlargest(_GROUPS_SHOWN, known.values(), key=rank_of)):
                group = ", ".join("null" if v is None else v for v in one.by_values)
                figures = number(one.estimate), _bounds(one)
                label = "" if index else query_label(one)
                cells = (label, group, *figures, ", ".join(_items(one)[:5]))
                table.add_row(*(Text(printable(cell)) for cell in cells))
            if len(known) > _GROUPS_SHOWN:
                table.add_row("", f"and {len(known) - _GROUPS_SHOWN:,} more")
        return table


def command(
    pipeline_file: PipelineFile,
    query: Annotated[str | None, typer.Argument(metavar="[QUERY]", help="Default: all.")] = None,
    as_json: AsJson = False,
    kafka: KafkaAddress = None,
    redis: RedisAddress = None,
) -> None:
    """Follow the estimates topic: a live table on a terminal, and otherwise a line a change."""
    pipeline = load_pipeline(pipeline_file, kafka=kafka, redis=redis)
    require_query(pipeline, query)
    shown = _LatestSnapshots(pipeline.queries if query is None else [query])
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt):
        require_kafka(pipeline)
        with TopicReader(pipeline, pipeline.topics.estimates) as reader:
            current = {key: one for key, one in shown.apply(reader.backlog()).items() if one}
            if sys.stdout.isatty() and not as_json:
                _draw(reader, shown)
            _write({**current}, as_json)
            while True:
                _write(shown.apply(reader.poll(0.1)), as_json)


def _draw(reader: TopicReader, shown: _LatestSnapshots) -> None:
    with Live(shown.render(), console=console(), auto_refresh=False) as live:
        stale, drawn_at = True, 0.0
        while True:
            stale |= bool(shown.apply(reader.poll(0.1)))
            if stale and time.monotonic() > drawn_at + _REDRAW_SECONDS:
                live.update(shown.render(), refresh=True)
                stale, drawn_at = False, time.monotonic()


def _write(changes: dict[str, Snapshot | None], as_json: bool) -> None:
    if as_json:
        print_json(one for one in changes.values() if one is not None)
        return
    for key, one in changes.items():
        print(printable(f"{key}  {'emptied' if one is None else _summary(one)}"))
    sys.stdout.flush()


def _summary(one: Snapshot) -> str:
    parts = [number(one.estimate), _bounds(one), f"as of {one.as_of or '-'}"]
    parts += [] if one.q is UNSET else [f"q = {one.q}"]
    return "  ".join([*parts, *_items(one), *(f"[{warning.code}]" for warning in one.warnings)])


def _bounds(one: Snapshot) -> str:
    """Items are shown without bounds of their own, so these must not be taken for theirs."""
    of_total = one.items and not one.list_is_uncertain
    return f"total {snapshot_bounds(one)}" if of_total else snapshot_bounds(one)


def _items(one: Snapshot) -> list[str]:
    return [f"{item.item} ({number(item.estimate)})" for item in one.items or ()]
