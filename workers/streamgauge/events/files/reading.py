"""Files as the records that `load` would produce from them."""

from collections.abc import Callable, Collection, Iterator, Sequence
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np

from streamgauge.events.batch import Records
from streamgauge.events.files.detection import Layout, detect
from streamgauge.events.files.lines import Block, DumpBlock, Refusal
from streamgauge.events.files.sources import InputFile, open_sources, size_of
from streamgauge.pipeline.settings import PipelineSettings
from streamgauge.wall_clock import wall_clock

Progress = Callable[[int, int | None], None]
"""Is told the bytes read, as stored, and their total, which a pipe does not have."""

_MOST_RECORDS = 20_000


class FileRecords(NamedTuple):
    """A batch of one file's records. Only those of a dump have keys and headers."""

    records: Records
    source: str
    lines: Sequence[int]
    """The line that each record starts on, or its row in Parquet."""
    refused: Sequence[Refusal] = ()
    notes: Sequence[str] = ()
    """What had to be assumed about the file."""
    layout: str = ""
    """How the file is read, for the user to see."""
    is_dated: bool = False
    """Whether the timestamps are the records' own, and not the time of reading."""
    is_table: bool = False


def read_files(
    files: Sequence[Path], pipeline: PipelineSettings, progress: Progress | None = None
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
    return _read_sources(sources, pipeline)


def read_unknown_file(
    file: Path, pipeline: PipelineSettings, unset: Collection[str]
) -> tuple[PipelineSettings, Iterator[FileRecords]]:
    """The pipeline with what the file needs for its `unset` keys of `[input]`, and the records."""
    sources = open_sources(file)
    if (first := next(sources, None)) is None:
        return pipeline, iter(())
    layout, pipeline = detect(first, pipeline, unset)
    return pipeline, chain(_file_records(first, layout), _read_sources(sources, pipeline))


def _read_sources(
    sources: Iterator[InputFile], pipeline: PipelineSettings
) -> Iterator[FileRecords]:
    for source in sources:
        yield from _file_records(source, detect(source, pipeline)[0])


def _file_records(source: InputFile, layout: Layout) -> Iterator[FileRecords]:
    for block in layout.blocks:
        refused = block.refused
        for start in range(0, len(block.lines) or 1, _MOST_RECORDS):
            part = slice(start, start + _MOST_RECORDS)
            notes, source.notes = source.notes, []
            shown = layout.description + (f", {source.encoding}" if source.encoding else "")
            records, lines = _records(block, part, layout.timestamps), block.lines[part]
            kind = (shown, layout.timestamps, layout.is_table)
            yield FileRecords(records, source.name, lines, refused, notes, *kind)
            refused = ()


def _records(block: Block | DumpBlock, part: slice, is_dated: bool) -> Records:
    now = np.full(len(block.lines[part]), wall_clock(), dtype=np.int64)
    if isinstance(block, Block):
        return Records(block.values[part], now)
    dumped = block.records[part]
    return Records(
        values=[record.value for record in dumped],
        timestamps=np.array([record.timestamp for record in dumped], np.int64) if is_dated else now,
        keys=[record.key for record in dumped],
        headers=[record.headers for record in dumped],
    )
