"""The start of a file, by which the rest is judged."""

import re
from collections.abc import Callable, Sequence
from typing import AnyStr

from streamgauge.events.files.lines import filled_lines, with_line_feeds
from streamgauge.events.files.sources import InputFile

SAMPLE_LINES = 100
COMPLETE_OBJECT_LINE = re.compile(rb"^\{[^\n]*\}[ \t]*+\n(?!\s*+[,\]])", re.MULTILINE)

_LINE_WITHOUT_TABS = re.compile(rb"\s*+[^\t\n]++\n")


def head_of(source: InputFile, lines: int = 0, in_lines: bool = False) -> bytes:
    """Enough of the start, with line feeds only.

    A slow pipe is not kept waiting if its first line is a record: a JSON object or, with
    `in_lines`, anything that is not in columns.
    """
    record = _LINE_WITHOUT_TABS if in_lines else COMPLETE_OBJECT_LINE

    def enough(head: bytes) -> bool:
        head = with_line_feeds(head)
        return head.count(b"\n") > lines + SAMPLE_LINES or bool(record.match(head))

    return with_line_feeds(source.peek(enough))


def first_lines(head: bytes) -> list[bytes]:
    """Those that are not blank."""
    start = b"\n".join(head.lstrip(b"\n").split(b"\n", SAMPLE_LINES)[:SAMPLE_LINES])
    return [line for block in filled_lines(iter([start])) for line in block.values]


def mostly(test: Callable[[AnyStr], object], lines: Sequence[AnyStr]) -> bool:
    """Whether at least half of the lines pass, and at least one."""
    return 0 < 2 * sum(map(bool, map(test, lines))) >= len(lines)
