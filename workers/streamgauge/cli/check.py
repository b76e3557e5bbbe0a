"""`streamgauge check`: validate a pipeline file, and show what it will cost and how it will err."""

import logging
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import msgspec
import typer
from rich.table import Table

from streamgauge.cli.field_preview import preview, preview_table, types_table
from streamgauge.cli.figures import byte_size
from streamgauge.cli.history_size import SAMPLE_EVENTS, history_size
from streamgauge.cli.list_reports import with_warnings
from streamgauge.cli.options import AsJson, KafkaAddress, PipelineFile, RedisAddress
from streamgauge.cli.terminal import complain, console, new_table, print_json, printable
from streamgauge.engine.filters.sizing import list_size, new_seen_filter
from streamgauge.engine.kinds.kind import new_aggregator
from streamgauge.engine.loading import load_pipeline
from streamgauge.engine.tables.layout import TableLayout
from streamgauge.errors import StreamgaugeError, UsageError
from streamgauge.events.decoder import Decoder
from streamgauge.findings import Level
from streamgauge.kafka.security import require_honoured
from streamgauge.kafka.settings import require_accepted
from streamgauge.pipeline.locality import require_locality, unmet_needs
from streamgauge.pipeline.queries import Figure, Query
from streamgauge.pipeline.settings import FirstSeenSettings, ListSettings, PipelineSettings
from streamgauge.pipeline.tables import Formula
from streamgauge.publisher.rows.formats import row_encoders
from streamgauge.sketches.membership.bloom import expected_rate
from streamgauge.store.key_lists.keys import build_list, read_keys

_HISTORY_ASSUMES = (
    "events in every period and none late, a running publisher, and texts of up to 60 bytes"
)


class Forecast(msgspec.Struct, frozen=True):
    """A filter, query or column. `bytes` is null where a list that decides it is only in Redis."""

    name: str
    kind: str
    method: str
    bytes: int | None
    per: str
    error: str


class HistoryForecast(Forecast, frozen=True):
    """A table's history in Redis, of which `bytes` is the most."""

    periods: int
    sample_events: int
    sample_bytes: int
    """With `sample_events` in each period, whose values all differ."""
    assumes: str = _HISTORY_ASSUMES


def command(
    pipeline_file: PipelineFile,
    file: Annotated[
        Path | None, typer.Argument(help="Show each expression's value on a few of its events.")
    ] = None,
    partitions: Annotated[
        int | None, typer.Option(min=1, help="Also check it for a topic of this many partitions.")
    ] = None,
    connect: Annotated[
        bool, typer.Option("--connect", help="Also try all that the services need of the servers.")
    ] = False,
    kafka: KafkaAddress = None,
    redis: RedisAddress = None,
    as_json: AsJson = False,
) -> None:
    """Validate a pipeline file, and show the memory and expected error of each of its parts."""
    kafka, redis = (kafka, redis) if connect else (None, None)
    pipeline = load_pipeline(pipeline_file, kafka=kafka, redis=redis)
    try:
        require_honoured(pipeline.kafka)
        require_accepted(pipeline)
        require_locality(pipeline, partitions or 1)
        Decoder(pipeline)
        row_encoders(pipeline)
        forecasts = [
            _of_list(one, pipeline) if isinstance(one, ListSettings) else _of_seen(one, pipeline)
            for one in pipeline.filters
        ]
        forecasts += [_of_query(name, query, pipeline) for name, query in pipeline.queries.items()]
        layouts = [TableLayout(name, pipeline) for name in pipeline.tables]
        forecasts += [one for layout in layouts for one in _of_columns(layout)]
        histories = list(map(_of_history, layouts))
    except UsageError as error:
        raise UsageError(f"{pipeline_file}: {error}") from None
    previews = [] if file is None else preview(pipeline, file)
    if as_json:
        print_json([*forecasts, *histories, *previews])
    else:
        print(f"{printable(str(pipeline_file))}: the pipeline {pipeline.name} is valid\n")
        console().print(_table(forecasts))
        if histories:
            console().print("", _history_table(histories))
            console().print(f"These assume {_HISTORY_ASSUMES}.")
        if pipeline.graph.computed:
            console().print("", types_table(pipeline))
        if previews:
            console().print("", preview_table(pipeline, previews))
    if connect:
        _check_servers(pipeline, as_json)
    for reason in unmet_needs(pipeline, 2).values() if partitions is None and not connect else ():
        complain(f"note: {reason}")


def _check_servers(pipeline: PipelineSettings, as_json: bool) -> None:
    # It imports Faust, which takes a second.
    from streamgauge.cli.connection_check import findings_table, inspect_servers

    logging.getLogger("aiokafka").addHandler(logging.NullHandler())
    findings = inspect_servers(pipeline)
    if as_json:
        print_json(one._asdict() for one in findings)
    else:
        console().print("", findings_table(findings))
    if errors := [one.subject for one in findings if one.level is Level.ERROR]:
        raise StreamgaugeError(f"the services would fail: see {', '.join(dict.fromkeys(errors))}")


def _of_list(settings: ListSettings, pipeline: PipelineSettings) -> Forecast:
    if settings.of_networks:
        return _of_networks(settings, pipeline)
    keys = settings.capacity
    if settings.keys is not None:
        batches = read_keys([Path(settings.keys)], settings, pipeline)
        keys = sum(len(batch.texts) for batch in with_warnings(batches, settings))
    if keys is None:
        size = None if settings.bits is None else -(-settings.bits // 8)
        method, rate = "Bloom filter, sized by `filter build`", settings.false_positive_rate
        error = f"false positives {rate:.2g}" if size is None else "depends on the list's length"
    else:
        bits, hashes = list_size(settings, keys)
        size, method = -(-bits // 8), f"Bloom filter: {keys:,} keys, {bits:,} bits, {hashes} hashes"
        error = f"false positives {expected_rate(keys, bits, hashes):.2g}"
    error = "exact" if settings.exact else error
    return Forecast(settings.name, settings.kind, method, size, "process", error)


def _of_networks(settings: ListSettings, pipeline: PipelineSettings) -> Forecast:
    method, size = "sorted ranges, from `filter build`", None
    if settings.keys is not None:
        batches = read_keys([Path(settings.keys)], settings, pipeline)
        built = build_list(settings, pipeline.seed, batches)
        method, size = f"sorted ranges: {built.keys:,} networks", built.content.nbytes
    return Forecast(settings.name, settings.kind, method, size, "process", "exact")


def _of_seen(settings: FirstSeenSettings, pipeline: PipelineSettings) -> Forecast:
    seen = new_seen_filter(settings, pipeline.seed, 1)
    (bits, hashes), generations = seen.layer_size(0), 1 if settings.ttl is None else 2
    method = f"Bloom filter: {settings.capacity:,} keys, {bits:,} bits, {hashes} hashes"
    method += "" if generations == 1 else ", two generations"
    rate = 1 - (1 - expected_rate(settings.capacity, bits, hashes)) ** generations
    error = f"new keys dropped {rate:.2g} at capacity"
    return Forecast(settings.name, settings.kind, method, generations * bits // 8, "topic", error)


def _of_query(name: str, query: Query, pipeline: PipelineSettings) -> Forecast:
    plan = new_aggregator(query, pipeline).plan()
    per = "partition and group" if query.by_paths else "partition"
    return Forecast(name, query.kind, plan.method, plan.bytes_per_group, per, plan.error)


def _of_columns(layout: TableLayout) -> Iterator[Forecast]:
    """A sketch's memory is shown with the first column that reads it."""
    table, owners = layout.settings, dict[int, str]()
    per = "partition, group and period" if table.by_paths else "partition and period"
    for name, column in table.columns.items():
        if isinstance(column, Formula):
            bounded = table.figures[name] is Figure.BOUNDED
            method, size = " ".join(column.formula.split()), 0
            error = "follows from its columns" if bounded else "exact"
        else:
            plan, owner = (
                layout.columns[name].plan(),
                owners.setdefault(layout.sketch_of[name], name),
            )
            method = plan.method if owner == name else f"shares the sketch of {owner}"
            size, error = plan.bytes_per_group if owner == name else 0, plan.error
        yield Forecast(f"{layout.name}.{name}", column.kind, method, size, per, error)


def _of_history(layout: TableLayout) -> HistoryForecast:
    table, size = layout.settings, history_size(layout)
    return HistoryForecast(
        name=layout.name,
        kind="table",
        method=f"{size.periods:,} periods of {table.every}",
        bytes=size.most,
        per="partition and group" if table.by_paths else "partition",
        error="that of each column",
        periods=size.periods,
        sample_events=SAMPLE_EVENTS,
        sample_bytes=size.sampled,
    )


def _history_table(histories: list[HistoryForecast]) -> Table:
    figures = ("at most", f"at {SAMPLE_EVENTS} events a period")
    table = new_table("table", "Redis keeps", *figures, "per", figures=figures)
    for one in histories:
        sizes = byte_size(one.bytes or 0), byte_size(one.sample_bytes)
        table.add_row(one.name, one.method, *sizes, one.per)
    return table


def _table(forecasts: list[Forecast]) -> Table:
    headings = ("name", "kind", "method", "memory", "per", "expected error")
    table = new_table(*headings, figures=["memory"])
    for one in forecasts:
        memory = "-" if one.bytes is None else byte_size(one.bytes)
        cost = ("", "") if one.bytes == 0 else (memory, one.per)
        table.add_row(one.name, one.kind, one.method, *cost, one.error)
    return table
