"""`streamgauge scan`: the answers over files, from the code of the workers and the publisher."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Annotated, NamedTuple

import numpy as np
import typer
from msgspec.structs import replace

from streamgauge.cli.figures import failure_lines
from streamgauge.cli.file_reports import ReadingReport, files_or_standard_input, progress_bar
from streamgauge.cli.last_rows import LAST_ROWS, print_last_rows
from streamgauge.cli.naming import require_table
from streamgauge.cli.options import (
    AllRejected,
    AsCsv,
    AsJson,
    Files,
    OneGroup,
    PipelineFile,
    RowsBy,
    RowsEvery,
    RowsFrom,
    RowsTo,
    RowsTotal,
)
from streamgauge.cli.row_output import RowForm, print_rows
from streamgauge.cli.scanned_alerts import print_alerts, with_alerts_only
from streamgauge.cli.scanned_periods import ScannedPeriods
from streamgauge.cli.snapshot_table import print_snapshots
from streamgauge.cli.terminal import complain, warn, warn_of
from streamgauge.engine.exact import ExactAnswers
from streamgauge.engine.loading import load_pipeline
from streamgauge.engine.tables.exact import ExactRows
from streamgauge.engine.tables.layout import TableLayout
from streamgauge.errors import UsageError
from streamgauge.events.decoded import DecodedBatch
from streamgauge.events.files import FileRecords, read_files
from streamgauge.events.partitioner import MOST_PARTITIONS, Partitioner, file_decoder
from streamgauge.local.alerts import LocalAlerts
from streamgauge.local.partitions import LocalPartitions
from streamgauge.pipeline.locality import require_locality
from streamgauge.pipeline.settings import PipelineSettings
from streamgauge.results.results import NO_EVENT_TIME, Results
from streamgauge.results.tables.options import RowOptions, final_reader
from streamgauge.results.tables.source import TableSource
from streamgauge.store.key_lists.file_list import FileListLoader
from streamgauge.wall_clock import wall_clock


class Wanted(NamedTuple):
    """What a scan works out."""

    pipeline: PipelineSettings
    """With only the queries and tables that will be printed."""
    last_periods: int | None = None
    """Of each table, how many periods with events can be read afterwards. Default: all."""
    truths: Sequence[ExactAnswers | ExactRows] = ()
    judges_alerts: bool = False


class Scanned(NamedTuple):
    """The results with every partition at its end, and the alerts if they are wanted."""

    results: Results
    alerts: LocalAlerts | None


_Scanner = Callable[[Wanted], Scanned]


def command(
    pipeline_file: PipelineFile,
    files: Files = None,
    partitions: Annotated[
        int, typer.Option(min=1, max=MOST_PARTITIONS, help="Partition the events as `load` does.")
    ] = 1,
    exact: Annotated[
        bool, typer.Option("--exact", help="Add the true answers. Keeps every event in memory.")
    ] = False,
    as_json: AsJson = False,
    all_rejected: AllRejected = False,
    table: Annotated[
        str | None, typer.Option("--table", metavar="TABLE", help="Print all of this table's rows.")
    ] = None,
    start: RowsFrom = None,
    end: RowsTo = None,
    every: RowsEvery = None,
    by: RowsBy = None,
    total: RowsTotal = False,
    group: OneGroup = None,
    as_csv: AsCsv = False,
    alerts: Annotated[
        bool, typer.Option("--alerts", help="Print the alerts that the events would have set off.")
    ] = False,
) -> None:
    """Answer the queries and tables over files or standard input, with no server."""
    pipeline = load_pipeline(pipeline_file)
    require_locality(pipeline, partitions)
    options = RowOptions(start, end, every, by or (), total, group)

    def scanner(wanted: Wanted) -> Scanned:
        with progress_bar("scanning") as progress:
            parts = read_files(files_or_standard_input(files), pipeline, progress)
            done = scan(pipeline, parts, partitions, ReadingReport(pipeline, all_rejected), wanted)
        if done.results.is_undated and (timed := _timed_parts(wanted.pipeline, as_json)):
            warn(f"{', '.join(timed)}: {NO_EVENT_TIME.message}")
        return done

    if alerts:
        if table is not None or exact or as_csv or options != RowOptions():
            raise UsageError("--alerts goes only with --json, --partitions and --all-rejected")
        results = _print_alerts(scanner, pipeline, as_json)
    elif table is not None:
        form = RowForm.chosen(as_json, as_csv)
        results = _print_table(scanner, pipeline, table, options, form, exact)
    elif options != RowOptions() or as_csv:
        raise UsageError(
            "--from, --to, --every, --by, --total, --group and --csv are for the rows of a table: "
            f"add --table TABLE (the pipeline has: {', '.join(pipeline.tables) or 'none'})"
        )
    else:
        results = _print_everything(scanner, pipeline, as_json, exact)
    for line in failure_lines(state.failures for state in results.merged.states):
        warn(line)


def _timed_parts(pipeline: PipelineSettings, as_json: bool) -> list[str]:
    """Without --json, the warnings of queries are printed with their answers."""
    filters = [one.name for one in pipeline.filters if getattr(one, "ttl", None)]
    queries = [name for name, one in pipeline.queries.items() if as_json and one.follows_clock]
    return [*filters, *queries, *pipeline.tables]


def _print_alerts(scanner: _Scanner, pipeline: PipelineSettings, as_json: bool) -> Results:
    alerting = with_alerts_only(pipeline)
    if not alerting.queries and not alerting.tables:
        raise UsageError(
            "the pipeline has no alert: give a query or a column one, as in alert = { above = 100 }"
        )
    results, alerts = scanner(Wanted(alerting, judges_alerts=True))
    assert alerts is not None
    print_alerts(alerts, results, as_json)
    return results


def _print_table(
    scanner: _Scanner,
    pipeline: PipelineSettings,
    name: str,
    options: RowOptions,
    form: RowForm,
    exact: bool,
) -> Results:
    table = require_table(pipeline, name)
    kept = options.request(table).by
    by = table.by_paths if kept is None else kept
    truths = ExactRows(TableLayout(name, pipeline), by) if exact else None
    alone = replace(pipeline, queries={}, tables={name: table})
    results, _ = scanner(Wanted(alone, truths=[truths] if truths else []))
    reader = final_reader(_source(results, name), options)
    print_rows(reader, reader.rows(), form, truths)
    return results


def _print_everything(
    scanner: _Scanner, pipeline: PipelineSettings, as_json: bool, exact: bool
) -> Results:
    if as_json and not pipeline.queries:
        complain("note: --json prints snapshots, and the pipeline has only tables: add --table")
    shown = replace(pipeline, tables={}) if as_json else pipeline
    answers = ExactAnswers(shown) if exact else None
    rows = {
        name: ExactRows(TableLayout(name, shown), table.by_paths)
        for name, table in (shown.tables.items() if exact else ())
    }
    results, _ = scanner(Wanted(shown, LAST_ROWS + 1, [answers, *rows.values()] if answers else []))
    if shown.queries:
        _print_answers(results, as_json, answers)
    for index, name in enumerate(shown.tables):
        if index or shown.queries:
            print()
        print_last_rows(partial(final_reader, _source(results, name)), rows.get(name))
    return results


def _print_answers(results: Results, as_json: bool, truths: ExactAnswers | None) -> None:
    queries, now, true_answers = results.pipeline.queries, results.clock.now, None
    latest = {name: results.snapshots(name, results.groups(name)) for name in queries}
    snapshots = [snapshot for groups in latest.values() for snapshot in groups.values()]
    if truths is not None:
        true_answers = {s.key: truths.answer(s.query, s.by_values, now) for s in snapshots}
    print_snapshots(snapshots, as_json, true_answers)
    for name, groups in latest.items():
        # Otherwise the table has shown them.
        if as_json or not groups:
            warn_of(name, results.merged.warnings(name))


def _source(results: Results, name: str) -> TableSource:
    """A file's newest event is its newest, in whatever order it came and however far ahead."""
    times = (state.newest for state in results.merged.states if state.newest is not None)
    return results.table_source(name, wall_clock())._replace(newest=max(times, default=None))


def scan(
    pipeline: PipelineSettings,
    parts: Iterable[FileRecords],
    partitions: int,
    report: ReadingReport,
    wanted: Wanted | None = None,
) -> Scanned:
    """Records are decoded for the whole pipeline, so that those which workers reject are."""
    counted, last_periods, truths, judges_alerts = wanted or Wanted(pipeline)
    if not judges_alerts:
        silent = {name: replace(query, alert=None) for name, query in counted.queries.items()}
        counted = replace(counted, queries=silent)
    local = LocalPartitions(counted, partitions)
    local.attach_key_lists(FileListLoader(pipeline))
    alerts = LocalAlerts(local) if judges_alerts else None
    kept = [ScannedPeriods(local, name, last_periods) for name in counted.stored_tables]
    decoder, partitioner = file_decoder(pipeline), Partitioner(pipeline, partitions)
    for part in parts:
        local.is_undated |= pipeline.input.time is None and not part.is_dated
        batch = decoder.decode(part.records)
        report.add(part, batch)
        if alerts and partitions == 1:
            pieces = alerts.process(batch)
            for periods in kept:
                periods.note(0, pieces)
            continue
        for records in alerts.parts(batch) if alerts else [batch]:
            for target, share in _by_partition(records, partitioner, partitions):
                outcome = local.process(share, target)
                for periods in kept:
                    periods.note(target, outcome.pieces)
                for truth in truths if len(outcome.passed) else ():
                    truth.add(share, outcome)
    report.finish()
    return Scanned(local.results(), alerts)


def _by_partition(
    batch: DecodedBatch, partitioner: Partitioner, partitions: int
) -> Iterator[tuple[int, DecodedBatch]]:
    if partitions == 1:
        yield 0, batch
        return
    targets = partitioner.assign(batch).partitions
    for target in np.unique(targets).tolist():
        yield target, batch.take(np.flatnonzero(targets == target))
