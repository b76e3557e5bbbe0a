"""`streamgauge table`."""

from collections.abc import Iterator
from itertools import chain, islice
from typing import Annotated

import msgspec
import typer

from streamgauge.cli.naming import require_table
from streamgauge.cli.options import (
    AsCsv,
    AsJson,
    KafkaAddress,
    OneGroup,
    PipelineFile,
    RedisAddress,
    RowsBy,
    RowsEvery,
    RowsFrom,
    RowsTo,
    RowsTotal,
)
from streamgauge.cli.row_output import RowForm, print_rows
from streamgauge.cli.row_text import ROWS_A_BLOCK
from streamgauge.cli.terminal import print_json, warn
from streamgauge.client.tables import live_notes, live_reader, missing_piece
from streamgauge.client.view import PipelineView, read_view
from streamgauge.engine.loading import load_pipeline
from streamgauge.errors import UsageError
from streamgauge.results.tables.options import RowOptions
from streamgauge.results.tables.reading import TableReader
from streamgauge.results.tables.rows import Row
from streamgauge.results.tables.schema import row_schema
from streamgauge.store.checkpoints.pieces import MissingPieceError

Name = Annotated[str, typer.Argument(metavar="TABLE", help="The table to print.")]
SchemaOnly = Annotated[
    bool, typer.Option("--schema", help="Print the JSON Schema of the rows. Needs no server.")
]


def command(
    pipeline_file: PipelineFile,
    table: Name,
    start: RowsFrom = None,
    end: RowsTo = None,
    every: RowsEvery = None,
    by: RowsBy = None,
    total: RowsTotal = False,
    group: OneGroup = None,
    as_json: AsJson = False,
    as_csv: AsCsv = False,
    schema: SchemaOnly = False,
    kafka: KafkaAddress = None,
    redis: RedisAddress = None,
) -> None:
    """Print a table's kept rows, open ones too, from Redis."""
    pipeline = load_pipeline(pipeline_file, kafka=kafka, redis=redis)
    settings, form = require_table(pipeline, table), RowForm.chosen(as_json, as_csv)
    options = RowOptions(start, end, every, by or (), total, group)
    request = options.request(settings)
    if not schema:
        print_table(read_view(pipeline), table, options, form)
    elif as_csv:
        raise UsageError("--schema prints a JSON Schema: leave out --csv")
    elif as_json:
        print_json([row_schema(table, settings, request.by)])
    else:
        text = msgspec.json.encode(row_schema(table, settings, request.by))
        print_json([msgspec.Raw(msgspec.json.format(text))])


def print_table(view: PipelineView, name: str, options: RowOptions, form: RowForm) -> None:
    """A piece may expire after the view was read, so there is a second try if none was printed."""
    try:
        try:
            reader, rows = _begin(view, name, options)
        except MissingPieceError:
            view = read_view(view.pipeline)
            reader, rows = _begin(view, name, options)
        print_rows(reader, rows, form)
    except MissingPieceError as error:
        raise missing_piece(error) from error
    warn(*live_notes(view, reader))


def _begin(view: PipelineView, name: str, options: RowOptions) -> tuple[TableReader, Iterator[Row]]:
    """With the first block of rows already made."""
    reader = live_reader(view, name, options)
    rows = reader.rows()
    return reader, chain(list(islice(rows, ROWS_A_BLOCK)), rows)
