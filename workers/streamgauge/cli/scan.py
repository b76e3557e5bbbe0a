"""`streamgauge scan`: the answers over files, from the code of the workers and the publisher."""

from collections import deque
from collections.abc import Iterable, Iterator
from typing import Annotated

import numpy as np
import typer

from streamgauge.cli.figures import failure_lines
from streamgauge.cli.file_reports import ReadingReport, files_or_standard_input, progress_bar
from streamgauge.cli.options import AllRejected, AsJson, Files, PipelineFile
from streamgauge.cli.snapshot_table import print_snapshots
from streamgauge.cli.terminal import warn, warn_of
from streamgauge.engine.exact import ExactAnswers
from streamgauge.engine.loading import load_pipeline
from streamgauge.engine.partition import PartitionState, Stage
from streamgauge.engine.tables.pieces import Piece, by_table
from streamgauge.events.decoded import DecodedBatch
from streamgauge.events.files import FileRecords, read_files
from streamgauge.events.partitioner import MOST_PARTITIONS, Partitioner, file_decoder
from streamgauge.pipeline.locality import require_locality
from streamgauge.pipeline.names import TopicPartition
from streamgauge.pipeline.settings import Pipeline
from streamgauge.results.partitions import Heartbeat, PartitionReport
from streamgauge.results.results import Results
from streamgauge.store.key_lists.file_list import FileListLoader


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
) -> None:
    """Answer the queries over files or standard input, with no server."""
    pipeline = load_pipeline(pipeline_file)
    require_locality(pipeline, partitions)
    truths = ExactAnswers(pipeline) if exact else None
    with progress_bar("scanning") as progress:
        parts = read_files(files_or_standard_input(files), pipeline, progress)
        results = scan(pipeline, parts, partitions, ReadingReport(pipeline, all_rejected), truths)
    latest, now, true_answers = results.latest.snapshots, results.clock.now, None
    snapshots = [snapshot for groups in latest.values() for snapshot in groups.values()]
    if truths is not None:
        true_answers = {s.key: truths.answer(s.query, s.by_values, now) for s in snapshots}
    print_snapshots(snapshots, as_json, true_answers)
    for name, groups in latest.items():
        # Otherwise the table has shown them.
        if as_json or not groups:
            warn_of(name, results.merged.warnings(name))
    for line in failure_lines(state.failures for state in results.merged.states):
        warn(line)


def scan(
    pipeline: Pipeline,
    parts: Iterable[FileRecords],
    partitions: int,
    report: ReadingReport,
    truths: ExactAnswers | None = None,
) -> Results:
    """The results of one round, with every partition at its end."""
    pieces: list[list[Piece]] = [[] for _ in range(partitions)]
    states = [PartitionState(pipeline, Stage.SINGLE, partitions) for _ in range(partitions)]
    loader = FileListLoader(pipeline)
    for state in states:
        loader.attach(state)
    decoder, partitioner = file_decoder(pipeline), Partitioner(pipeline, partitions)
    for part in parts:
        batch = decoder.decode(part.records)
        report.add(part, batch)
        for target, share in _by_partition(batch, partitioner, partitions):
            outcome = states[target].process(share, partition=target)
            pieces[target] += outcome.pieces
            if truths is not None and len(outcome.passed):
                truths.add(share, outcome)
    report.finish()
    results, at_end = Results(pipeline), Heartbeat("scan", 0, True, 0)
    tps = (TopicPartition(pipeline.input.topics[0], number) for number in range(partitions))
    reports = [
        PartitionReport(tp, state, at_end, pieces=by_table(own))
        for tp, state, own in zip(tps, states, pieces, strict=True)
    ]
    results.update(reports, 0, {})
    deque(results.due(0), maxlen=0)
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
