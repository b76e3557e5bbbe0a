"""What tells a table from lines of text that happen to have commas or spaces in them."""

import re
from collections.abc import Sequence

from streamgauge.events.files.headers import DATA, MOST_ABOVE_HEADER, TableHeader, find_header
from streamgauge.events.files.samples import mostly

_NO_NAME = re.compile(r'\w=|\{\s*+"|[0-9]:[0-9]{2}:|.{200}')
_WORD = re.compile(r"[^\W\d]++(?:['.-][^\W\d]++)?[.,!?]?")
_ONE_WORD_NAME = re.compile(r"[#%$@]?+[^\W\d][^\s,;|=:{}]*+")


def has_names(header: TableHeader) -> bool:
    """Whether no cell is a pair, JSON, a time or a paragraph, unless those under it are not."""
    return not any(
        _NO_NAME.search(name) and (not cells or mostly(_NO_NAME.search, cells))
        for name, cells in header.columns
    )


def _has_a_name_over_numbers(header: TableHeader) -> bool:
    return any(
        _WORD.fullmatch(name) and cells and all(map(DATA.fullmatch, cells))
        for name, cells in header.columns
    )


def is_table(header: TableHeader) -> bool:
    """For a row that names no wanted field."""
    above = header.line - 1
    near_the_top = above <= min(MOST_ABOVE_HEADER, 3 + 2 * len(header.below))
    unlike_rows = header.recurrence <= 0.5 or _has_a_name_over_numbers(header)
    is_header = has_names(header) and unlike_rows and near_the_top
    return is_header and len(header.cells) > 1 and header.fit >= 0.5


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
    is_header = starts_the_file and len(set(names)) == len(names) and not header.recurrence
    return is_even and is_header and _has_data_under_words(header)


def _has_data_under_words(header: TableHeader) -> bool:
    """As a list of people's names, or prose, does not."""
    return any(
        2 * sum(not _WORD.fullmatch(cell) for cell in column) > len(column)
        for column in zip(*(filter(None, row) for row in header.below), strict=False)
    )
