"""What tells a table from lines of text that happen to have commas or spaces in them."""

import re
from collections.abc import Sequence

from streamgauge.events.files.headers import MOST_ABOVE_HEADER, TableHeader, find_header

_CLOCK = rb"[0-9]{2}:[0-9]{2}:[0-9]{2}(?:[.,][0-9]{3,9})?+(?:Z|[-+][0-9:]{4,5})?+"
_DAY = rb"(?:[A-Z][a-z]{2} +[0-9]{1,2} |[0-9]{4}[-/][0-9]{2}[-/][0-9]{2}[ T])"
_LOG_LINE = re.compile(
    rb"(?:<[0-9]{1,3}>(?:1 )?)?\[?%b%b\]? ++(?![AP]M\b|UTC\b|GMT\b)[^\s,;|+-]" % (_DAY, _CLOCK)
)
_NO_NAME = re.compile(r'\w=|\{\s*+"|[0-9]:[0-9]{2}:|.{200}')
_ONE_WORD_NAME = re.compile(r"[#%$@]?+[^\W\d][^\s,;|=:{}]*+")


def is_log_line(line: bytes) -> bool:
    """Whether it starts with a time and goes on after a space, as in syslog."""
    return bool(_LOG_LINE.match(line))


def has_names(header: TableHeader) -> bool:
    """Whether no cell is a pair, JSON, a time or a paragraph."""
    return not any(map(_NO_NAME.search, header.names))


def is_table(header: TableHeader) -> bool:
    """For a row that names no wanted field."""
    above = header.line - 1
    near_the_top = above <= min(MOST_ABOVE_HEADER, 3 + 2 * len(header.below))
    return len(header.cells) > 1 and header.fit >= 0.5 and near_the_top


def spaced_header(head: bytes, wanted: Sequence[str], other: TableHeader | None) -> bool:
    """Whether spaces separate the cells better than the delimiter of the `other` header does."""
    if other is not None and (other.matches or (other.line == 1 and is_table(other))):
        return False
    header = find_header(head, wanted, " ")
    names = list(filter(None, header.names)) if header else []
    if header is None or len(names) < 2 or not all(map(_ONE_WORD_NAME.fullmatch, names)):
        return False
    rows = header.below
    fitting = sum(len(list(filter(None, row))) == len(names) for row in rows)
    is_even = bool(rows) and fitting >= 0.9 * (len(rows) - (len(rows) > 3))
    if header.matches:
        return is_even or header.line == 1
    starts_the_file = not any(head.split(b"\n", header.line)[: header.line - 1])
    return is_even and starts_the_file and len(set(names)) == len(names) and not header.recurs
