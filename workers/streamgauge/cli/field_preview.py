"""What `check` shows of a pipeline's expressions: their types, and their values on a file."""

from collections.abc import Iterator
from itertools import repeat
from pathlib import Path

import numpy as np
from msgspec import Struct
from msgspec.structs import replace
from rich.table import Table

from streamgauge.cli.file_reports import ReadingReport
from streamgauge.cli.terminal import new_table, printable, warn
from streamgauge.events.batch import Batch
from streamgauge.events.decoded import BatchSlice, ConcatenatedBatch
from streamgauge.events.files import read_files
from streamgauge.events.partitioner import file_decoder
from streamgauge.events.values import quoted
from streamgauge.expressions.expression import View
from streamgauge.expressions.terms import Type
from streamgauge.pipeline.errors import spelled
from streamgauge.pipeline.queries import Query
from streamgauge.pipeline.settings import PipelineSettings

EVENTS_SHOWN = 5
_RECORDS_TRIED = 1_000
_PARTS_TRIED = 8
_LONGEST_VALUE = 80
_UNCONVERTED = (View.DOCUMENT, View.PRESENCE)


class FieldPreview(Struct, frozen=True):
    """One expression on one event. Under `[*]` it has a value for each element."""

    key: str
    source: str
    line: int
    values: list[str | None]
    failure: str | None


def types_table(pipeline: PipelineSettings) -> Table:
    table, graph = new_table("expression", "gives", "from"), pipeline.graph
    for computed in graph.computed.values():
        each = f" for each of {graph.in_event(computed.arrays[-1])}" if computed.arrays else ""
        inputs = (
            graph.in_event(path) + ("" if view in _UNCONVERTED else f" as {view.value}")
            for path, view in computed.inputs
        )
        cells = (computed.expression.type.value + each, ", ".join(dict.fromkeys(inputs)))
        table.add_row(*map(printable, (spelled(computed.key), *cells)))
    return table


def preview(pipeline: PipelineSettings, file: Path) -> list[FieldPreview]:
    """On the file's first events, and on the first that each expression fails on in its start."""
    readers = {f"fields.{name}": Query(by=name) for name in pipeline.fields}
    pipeline = replace(pipeline, queries=pipeline.queries | readers)
    decoder, report = file_decoder(pipeline), ReadingReport(pipeline)
    slices: list[BatchSlice] = []
    places: list[tuple[str, int]] = []
    for part in read_files([file], pipeline):
        slices.append(BatchSlice(decoder.decode(part.records), slice(0, len(part.records))))
        report.add(part, slices[-1].batch)
        places += zip(repeat(part.source), part.lines)
        if len(places) >= _RECORDS_TRIED or len(slices) >= _PARTS_TRIED:
            break
    report.finish()
    return list(_previews(pipeline, ConcatenatedBatch(slices), places))


def _previews(
    pipeline: PipelineSettings, batch: Batch, places: list[tuple[str, int]]
) -> Iterator[FieldPreview]:
    events = np.flatnonzero(batch.usable)
    for path, computed in pipeline.graph.computed.items():
        key, columns = spelled(computed.key), batch.columns.level_of(path)
        causes = batch.columns.failures(path)
        failed = events[:0] if causes is None else np.flatnonzero(causes)
        if len(failed):
            warn(f"{key} fails on {len(failed):,} of the first {len(events):,} events")
        for row in np.union1d(events[:EVENTS_SHOWN], failed[:1]).tolist():
            values = columns.field(path).texts(np.flatnonzero(columns.events == row))
            failure = None if causes is None else causes[row]
            source, line = places[row]
            yield FieldPreview(key, source, line, values, failure)


def preview_table(pipeline: PipelineSettings, previews: list[FieldPreview]) -> Table:
    computed = pipeline.graph.computed.values()
    texts = {spelled(one.key) for one in computed if one.expression.type is Type.TEXT}
    table, last_key = new_table("expression", "line", "value", figures=["line"]), None
    for one in previews:
        shown = ", ".join(
            "null" if value is None else quoted(value) if one.key in texts else value
            for value in one.values[:_LONGEST_VALUE]
        )
        shown = shown[:_LONGEST_VALUE] + "…" * (len(shown) > _LONGEST_VALUE)
        value = f"fails: {one.failure}" if one.failure else shown or "no elements"
        table.add_row("" if one.key == last_key else one.key, str(one.line), printable(value))
        last_key = one.key
    return table
