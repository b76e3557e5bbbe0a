"""Files as the records that `load` would produce from them."""

import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from streamgauge.errors import UsageError
from streamgauge.events.batch import Records
from streamgauge.events.files.charsets import decode_text, guess_western
from streamgauge.events.files.detection import head_of, is_json, json_rows, wrapped_array
from streamgauge.events.files.headers import TableHeader, find_header
from streamgauge.events.files.lines import Block, Refusal, filled_lines
from streamgauge.events.files.sources import TABLE_SUFFIXES, InputFile, open_sources, size_of
from streamgauge.events.files.tables import table_events
from streamgauge.events.formats.access_log import is_access_log
from streamgauge.events.formats.converters import LINE_FORMATS
from streamgauge.events.values import quoted
from streamgauge.expressions.expression import View
from streamgauge.pipeline.fields import EACH
from streamgauge.pipeline.queries import paths
from streamgauge.pipeline.settings import Pipeline

Progress = Callable[[int, int | None], None]
"""Is told the bytes read, as stored, and their total, which a pipe does not have."""

_MOST_RECORDS = 20_000


class AccessLogError(UsageError):
    """The error of giving an access log to a pipeline that expects JSON or a table."""

    def __init__(self, source: str, head: bytes) -> None:
        super().__init__(f'{source} is an access log: set input.format = "access_log"')
        self.first_lines = head.splitlines()


class FileRecords(NamedTuple):
    """A batch of one file's records."""

    records: Records
    source: str
    lines: Sequence[int]
    """The line that each record starts on."""
    refused: Sequence[Refusal] = ()
    notes: Sequence[str] = ()
    """What had to be assumed about the file."""


def read_files(
    files: Sequence[Path], pipeline: Pipeline, progress: Progress | None = None
) -> Iterator[FileRecords]:
    """In order and in bounded memory. "-" is standard input. Raises StreamgaugeError."""
    sizes = [size_of(Path(file)) for file in files]
    total = None if None in sizes else sum(filter(None, sizes))
    done = 0

    def advance(size: int) -> None:
        nonlocal done
        done += size
        if progress is not None:
            progress(done, total)

    sources = (source for file in files for source in open_sources(Path(file), advance))
    return (part for source in sources for part in _file_records(source, pipeline))


def _file_records(source: InputFile, pipeline: Pipeline) -> Iterator[FileRecords]:
    for values, lines, refused in _rows(source, pipeline):
        for start in range(0, len(values) or 1, _MOST_RECORDS):
            part = slice(start, start + _MOST_RECORDS)
            now = np.full(len(values[part]), time.time_ns() // 10**6, dtype=np.int64)
            notes, source.notes = source.notes, []
            yield FileRecords(Records(values[part], now), source.name, lines[part], refused, notes)
            refused = ()


def _rows(source: InputFile, pipeline: Pipeline) -> Iterator[Block]:
    settings = pipeline.input
    known_encoding = decode_text(source, settings.encoding)
    if settings.format in LINE_FORMATS:
        if not known_encoding:
            guess_western(source, "always")
        return filled_lines(source.chunks)
    named = pipeline.graph.event_paths((*pipeline.all_paths, *paths(settings.time)))
    wanted = list(dict.fromkeys([*named, *(path.partition(EACH)[0] for path in named)]))
    head = head_of(source, settings.header_line or 0)
    header = None if is_json(source, head) else _header(source, head, wanted, pipeline)
    if not known_encoding:
        guess_western(source, "always" if header is None else "if western")
        head = head_of(source, settings.header_line or 0)
    if header is None:
        rows = json_rows(source, head, settings.array)
        return rows if settings.array else _noting_wrapper(source, head, rows)
    # Found again because its names may only now be in the right encoding.
    header = find_header(head, wanted, header.dialect.delimiter, header.line) or header
    return table_events(source, header, wanted, _numeric_paths(pipeline), settings.decimal)


def _header(
    source: InputFile, head: bytes, wanted: Sequence[str], pipeline: Pipeline
) -> TableHeader | None:
    """None if this is no table. Its lines are then rejected one by one, as not being JSON."""
    if is_access_log(head.lstrip().partition(b"\n")[0]):
        raise AccessLogError(source.name, head)
    delimiter, line = pipeline.input.delimiter, pipeline.input.header_line
    header = find_header(head, wanted, delimiter, line)
    if line is not None and header is None:
        raise UsageError(f"{source.name}:{line}: there is no header here: see input.header_line")
    if header is None or line is not None:
        return header
    surely_a_table = header.matches or delimiter or source.suffix in TABLE_SUFFIXES
    if not surely_a_table and (len(header.cells) == 1 or b"\0" in head[:4096]):
        return None
    skips_text = any(map(bytes.strip, head.split(b"\n", header.line)[: header.line - 1]))
    if not header.matches and (skips_text or header.looks_like_data):
        source.notes.append(
            f"{source.name}:{header.line}: this line is taken as the header; "
            "if it is not, add one or set input.header_line"
        )
    return header


def _noting_wrapper(source: InputFile, head: bytes, blocks: Iterator[Block]) -> Iterator[Block]:
    count = 0
    for block in blocks:
        count += len(block.values) + len(block.refused)
        yield block
    if count == 1 and (key := wrapped_array(head)):
        source.notes.append(
            f"{source.name} is a single JSON object; "
            f"if its events are the elements of {quoted(key)}, set input.array = {quoted(key)}"
        )
        yield Block([], [])


def _numeric_paths(pipeline: Pipeline) -> list[str]:
    graph = pipeline.graph
    numeric = list(graph.inputs((*pipeline.all_paths, *paths(pipeline.input.time)), View.NUMBER))
    for query in pipeline.all_queries.values():
        numeric += paths(query.number_path)
        for path, condition in query.conditions.items():
            if any(type(literal) in (int, float) for literal in condition.literals):
                numeric.append(path)
    return [graph.in_event(path) for path in numeric if graph.source(path) is None]
