"""Splitting a stream into lines, in bounded memory. A line ends in LF, CRLF or CR."""

import codecs
import re
from collections.abc import Callable, Iterator, Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from streamgauge.events.batch import Headers
from streamgauge.events.files.sources import Chunks
from streamgauge.events.limits import MAX_RECORD_BYTES, RECORD_TOO_LARGE

BLANK = b" \t\n\x0b\x0c\x1a"
"""White space, and the mark that DOS puts at the end of a file."""
_STEP = 2**16
_FIRST_LINE = re.compile(rb"[^\r\n]*+(\r\n?|\n|)")


class Refusal(NamedTuple):
    """A part of a file that could not be made into a record."""

    line: int
    reason: str


class Block(NamedTuple):
    """Consecutive lines, rows or JSON elements of a file."""

    values: Sequence[bytes]
    lines: Sequence[int]
    """Where each value starts, from 1."""
    refused: Sequence[Refusal] = ()


class DumpedRecord(NamedTuple):
    """A record of a topic, as a dump has it."""

    value: bytes | None
    key: bytes | None
    headers: Headers | None
    timestamp: int
    """-1 if it has none."""


class DumpBlock(NamedTuple):
    """Consecutive records of a dump."""

    records: list[DumpedRecord]
    lines: Sequence[int]
    refused: Sequence[Refusal] = ()


def with_line_feeds(text: bytes) -> bytes:
    return text.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in text else text


def with_whole_endings(chunks: Chunks) -> Chunks:
    """The same bytes, in chunks that are never empty and never cut between CR and LF."""
    held = b""
    for chunk in chunks:
        data = held + chunk
        held = b"\r" if data.endswith(b"\r") else b""
        if data := data.removesuffix(held):
            yield data
    if held:
        yield held


def count_endings(text: bytes) -> int:
    """In steps that stay in the processor's cache."""
    codes, has_returns, count = np.frombuffer(text, np.uint8), b"\r" in text, 0
    for start in range(0, len(text), _STEP):
        step = codes[start : start + _STEP + 1]
        feeds = step == ord("\n")
        count += int(np.count_nonzero(feeds[:_STEP]))
        if has_returns:
            count += int(np.count_nonzero((step[:-1] == ord("\r")) > feeds[1:]))
    return count + text.endswith(b"\r")


def whole_lines(chunks: Chunks) -> Iterator[tuple[bytes, bool]]:
    """Runs of lines with their endings, and whether a line over the limit came before each."""
    unfinished, overlong = b"", False
    chunks = with_whole_endings(chunks)
    while (chunk := next(chunks, None)) is not None or unfinished or overlong:
        chunk = chunk or b"\n"
        first = _FIRST_LINE.match(chunk)
        assert first is not None
        # Chunks are smaller than the limit, so only a line that spans them can be over it.
        overlong = overlong or len(unfinished) + first.start(1) > MAX_RECORD_BYTES
        if not first[1]:
            unfinished = b"" if overlong else unfinished + chunk
            continue
        end = chunk.rfind(b"\n") + 1
        end = max(end, chunk.rfind(b"\r", end) + 1)
        yield (
            chunk[first.end() : end] if overlong else unfinished + memoryview(chunk)[:end],
            overlong,
        )
        unfinished, overlong = chunk[end:], False


def filled_lines(
    chunks: Chunks, split_plain: Callable[[bytes], Sequence[bytes] | None] = lambda _: None
) -> Iterator[Block]:
    """Without the byte-order marks that files leave at the start of a line when they are joined.

    A line that is over the limit is refused. `split_plain` may split a run that needs no rule.
    """
    number = 1
    for text, overlong in whole_lines(chunks):
        refused = [Refusal(number, RECORD_TOO_LARGE)] * overlong
        plain = split_plain(text)
        values = plain or with_line_feeds(text).split(b"\n")[:-1]
        if not plain and not text.isascii():
            values = [value.removeprefix(codecs.BOM_UTF8) for value in values]
        number += overlong + len(values)
        block = Block(values, range(number - len(values), number), refused)
        yield block if plain else only(block, [value.strip(BLANK) for value in values])


def only(block: Block, kept: Sequence[object]) -> Block:
    if all(kept):
        return block
    return Block(
        list(compress(block.values, kept)), list(compress(block.lines, kept)), block.refused
    )


def separated(block: Block, start: re.Pattern[bytes]) -> Iterator[tuple[bytes, int]]:
    """Each line with its number, cut in two where the `start` of a file lies inside it.

    That happens when a file with no final line break has another joined to it.
    """
    for line, number in zip(block.values, block.lines, strict=True):
        found = start.search(line, 2)
        if found and (first := line[: found.start()].removesuffix(codecs.BOM_UTF8)).strip(BLANK):
            yield from ((first, number), (line[found.start() :], number))
        else:
            yield line, number
