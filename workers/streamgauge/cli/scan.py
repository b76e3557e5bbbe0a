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
from streamgauge.cli.scanned_alerts import ScannedAlerts, with_alerts_only
from streamgauge.cli.scanned_pieces import ScannedPieces
from streamgauge.cli.snapshot_table import print_snapshots
from streamgauge.cli.terminal import complain, warn, warn_of
from streamgauge.client.tables import RowOptions, final_reader
from streamgauge.engine.exact import ExactAnswers
from streamgauge.engine.loading import load_pipeline
from streamgauge.engine.partition import PartitionState, Stage
from streamgauge.engine.tables.exact import ExactRows
from streamgauge.engine.tables.layout import TableLayout
from streamgauge.engine.warning import ResultWarning
from streamgauge.errors import UsageError
from streamgauge.events.decoded import DecodedBatch
from streamgauge.events.files import FileRecords, read_files
from streamgauge.events.partitioner import MOST_PARTITIONS, Partitioner, file_decoder
from streamgauge.pipeline.locality import require_locality
from streamgauge.pipeline.settings import Pipeline
from streamgauge.results.alerts.step_clock import Steps
from streamgauge.results.partitions import reports_at_end
from streamgauge.results.results import Results
from streamgauge.results.tables.source import TableSource
from streamgauge.store.key_lists.file_list import FileListLoader
from streamgauge.wall_clock import wall_clock


class Wanted(NamedTuple):
    """What a scan works out."""

    pipeline: Pipeline
    """With only the queries and tables that will be printed."""
    last_periods: int | None = None
    """Of each table, how many periods with events can be read afterwards. Default: all."""
    truths: Sequence[ExactAnswers | ExactRows] = ()
    alerts: ScannedAlerts | None = None


NO_EVENT_TIME = ResultWarning(
    "no_event_time",
    "a file's events have no timestamps, so they all count at the time of reading; set "
    "input.time to the field that has each event's time",
)

_Scanner = Callable[[Wanted], Results]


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

    def scanner(wanted: Wanted) -> Results:
        if pipeline.input.time is None and (timed := _timed_parts(wanted.pipeline)):
            warn(f"{', '.join(timed)}: {NO_EVENT_TIME.message}")
        with progress_bar("scanning") as progress:
            parts = read_files(files_or_standard_input(files), pipeline, progress)
            return scan(pipeline, parts, partitions, ReadingReport(pipeline, all_rejected), wanted)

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


def _timed_parts(pipeline: Pipeline) -> list[str]:
    filters = [one.name for one in pipeline.filters if getattr(one, "ttl", None)]
    queries = [name for name, query in pipeline.queries.items() if query.follows_clock]
    return [*filters, *queries, *pipeline.tables]


def _print_alerts(scanner: _Scanner, pipeline: Pipeline, as_json: bool) -> Results:
    alerting = with_alerts_only(pipeline)
    if not alerting.queries and not alerting.tables:
        raise UsageError(
            "the pipeline has no alert: give a query or a column one, as in alert = { above = 100 }"
        )
    alerts = ScannedAlerts(alerting)
    results = scanner(Wanted(alerting, alerts=alerts))
    alerts.print(results, as_json)
    return results


def _print_table(
    scanner: _Scanner,
    pipeline: Pipeline,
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
    results = scanner(Wanted(alone, truths=[truths] if truths else []))
    reader = final_reader(_source(results, name), options)
    print_rows(reader, reader.rows(), form, truths)
    return results


def _print_everything(scanner: _Scanner, pipeline: Pipeline, as_json: bool, exact: bool) -> Results:
    if as_json and not pipeline.queries:
        complain("note: --json prints snapshots, and the pipeline has only tables: add --table")
    shown = replace(pipeline, tables={}) if as_json else pipeline
    answers = ExactAnswers(shown) if exact else None
    rows = {
        name: ExactRows(TableLayout(name, shown), table.by_paths)
        for name, table in (shown.tables.items() if exact else ())
    }
    results = scanner(Wanted(shown, LAST_ROWS + 1, [answers, *rows.values()] if answers else []))
    if shown.queries:
        _print_answers(results, as_json, answers)
    for index, name in enumerate(shown.tables):
        if index or shown.queries:
            print()
        print_last_rows(partial(final_reader, _source(results, name)), rows.get(name))
    return results


def _print_answers(results: Results, as_json: bool, truths: ExactAnswers | None) -> None:
    latest, now, true_answers = results.latest.snapshots, results.clock.now, None
    snapshots = [snapshot for groups in latest.values() for snapshot in groups.values()]
    if results.pipeline.input.time is None:
        snapshots = [
            replace(one, warnings=(*one.warnings, NO_EVENT_TIME))
            if as_json and results.pipeline.queries[one.query].follows_clock
            else one
            for one in snapshots
        ]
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
    pipeline: Pipeline,
    parts: Iterable[FileRecords],
    partitions: int,
    report: ReadingReport,
    wanted: Wanted | None = None,
) -> Results:
    """The results of one round, with every partition at its end.

    Records are decoded for the whole pipeline, so that those which workers reject are rejected.
    """
    counted, last_periods, truths, alerts = wanted or Wanted(pipeline)
    if alerts is None:
        silent = {name: replace(query, alert=None) for name, query in counted.queries.items()}
        counted = replace(counted, queries=silent)
    layouts = (TableLayout(name, counted) for name in counted.stored_tables)
    kept = {one.name: ScannedPieces(one, partitions, last_periods) for one in layouts}
    states = [PartitionState(counted, Stage.SINGLE, partitions) for _ in range(partitions)]
    loader = FileListLoader(pipeline)
    for state in states:
        loader.attach(state)
    decoder, partitioner = file_decoder(pipeline), Partitioner(pipeline, partitions)
    for part in parts:
        batch = decoder.decode(part.records)
        report.add(part, batch)
        for records in alerts.rounds(batch, states) if alerts else [batch]:
            for target, share in _by_partition(records, partitioner, partitions):
                outcome = states[target].process(share, partition=target)
                for name, pieces in kept.items():
                    pieces.add(target, outcome.pieces, states[target].tables[name])
                for truth in truths if len(outcome.passed) else ():
                    truth.add(share, outcome)
    report.finish()
    results, wall = Results(counted), wall_clock()
    reports = [
        one._replace(pieces={name: some.of_partition(number) for name, some in kept.items()})
        for number, one in enumerate(reports_at_end(states, wall))
    ]
    results.update(reports, wall, {})
    for messages in results.due(wall, Steps.ALL):
        if alerts is not None:
            alerts.add_stepped(messages)
    return results


def _by_partition(
    batch: DecodedBatch, partitioner: Partitioner, partitions: int
) -> Iterator[tuple[int, DecodedBatch]]:
    if partitions == 1:
        yield 0, batch
        return
    targets = partitioner.assign(batch).partitions
    for target in np.unique(targets).tolist():
        yield target, batch.take(np.flatnonzero(targets == target))
