"""What `kafka-console-consumer` prints: a line for each record, with tabs between its parts.

The parts come in a fixed order, each if its `print.*` property asks for it: the timestamp,
partition, offset, delivery count and epoch, which name themselves; the headers; the key; the value.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from streamgauge.events.batch import Headers
from streamgauge.events.files.cells import is_quoted, unquoted_bytes
from streamgauge.events.files.lines import Block, DumpBlock, DumpedRecord, Refusal, only, separated
from streamgauge.events.files.samples import mostly
from streamgauge.events.values import bytes_text

_TIME = rb"(?:CreateTime|LogAppendTime):(-?[0-9]{1,18})|NO_TIMESTAMP"
_POSITION = rb"(?:Partition|Offset|Delivery|Epoch):(?:[0-9]++|NOT_PRESENT)"
_NAMED_PARTS = re.compile(rb'(?:"?(?:%b)"?\t)?(?:"?%b"?\t)*+' % (_TIME, _POSITION))
_OTHER_SEPARATOR = re.compile(
    rb'"?(?:%b|%b(?=.*[{\[=])|NO_HEADERS)"?[^\t0-9"]' % (_TIME, _POSITION)
)
_FILE_START = re.compile(rb"(?:CreateTime|LogAppendTime):[0-9]++\t")
_CLOSING = b"Processed a total of "
_CLOSING_WORDS = re.compile(
    rb'\s*+"?(?:\^C)?%b[0-9]++ messages(?:[\s,;"]*+$|\xef\xbb\xbf)?' % _CLOSING
)
_HEADER = re.compile(rb"(?:^|,)([^\s,:{\"]++):")
_NO_HEADERS, _NULL = b"NO_HEADERS", b"null"


class ConsoleDump(NamedTuple):
    """The parts that the lines of one dump have."""

    named_parts: bool
    headers: bool
    keys: bool
    quoted: bool
    """Whether a spreadsheet has put quotes around cells."""
    padded: bool
    """Whether lines end in blanks that are no part of the value."""

    def blocks(self, blocks: Iterator[Block]) -> Iterator[DumpBlock]:
        for block in blocks:
            records, lines, refused = [], [], list(block.refused)
            for line, number in separated(without_closing_lines(block), _FILE_START):
                try:
                    records.append(self.record(line))
                    lines.append(number)
                except ValueError as error:
                    refused.append(Refusal(number, str(error)))
            yield DumpBlock(records, lines, refused)

    def record(self, line: bytes) -> DumpedRecord:
        """Raises ValueError."""
        named = _NAMED_PARTS.match(line)
        assert named is not None
        cells = line[named.end() :].split(b"\t", self.headers + self.keys)
        if len(cells) <= self.headers + self.keys or (self.named_parts and not named[0]):
            raise ValueError(
                "this line lacks parts that the dump's first lines have; "
                "if a value has line breaks, dump the topic with `kcat -J`"
            )
        if self.padded:
            cells[-1] = cells[-1].rstrip(b" \t")
        if self.quoted:
            cells = list(map(unquoted_bytes, cells))
        if _NO_HEADERS in (cells[self.headers].partition(b"\t")[0], cells[-1]):
            raise ValueError(
                "this line has headers, and the dump's first lines seemed to have none"
            )
        return DumpedRecord(
            value=None if cells[-1].rstrip() == _NULL else cells[-1],
            key=cells[-2] if self.keys and cells[-2] != _NULL else None,
            headers=_headers(cells[0]) if self.headers else None,
            timestamp=int(named[1] or -1),
        )


def _headers(cell: bytes) -> Headers | None:
    """Nothing is escaped, so a comma starts another header only if a name and a colon follow."""
    parts = _HEADER.split(cell)
    pairs = zip(parts[1::2], parts[2::2], strict=True)
    return [(bytes_text(name), None if value == _NULL else value) for name, value in pairs] or None


def without_closing_lines(block: Block) -> Block:
    """The consumer's last words go to standard error, which people often save with the rest."""
    if _CLOSING not in b"".join(block.values):
        return block
    values = _without_closing_words(block.values)
    return only(block._replace(values=values), values)


def _without_closing_words(lines: Sequence[bytes]) -> list[bytes]:
    """Another dump's first line may be joined to them."""
    return [
        line[found.end() :] if (found := _CLOSING_WORDS.match(line)) else line for line in lines
    ]


def has_other_separator(lines: Sequence[bytes]) -> bool:
    return mostly(_OTHER_SEPARATOR.match, [*filter(None, _without_closing_words(lines))])


def find_console_dump(
    lines: Sequence[bytes], is_record: Callable[[bytes, bytes], bool], header_names: Sequence[str]
) -> ConsoleDump | None:
    """Lines with no part that names itself count only if `is_record` takes key and value."""
    closed = any(map(_CLOSING_WORDS.fullmatch, lines))
    lines = list(filter(None, _without_closing_words(lines)))
    if not (tabbed := [line for line in lines if b"\t" in line.rstrip()]):
        return None
    padded = mostly(lambda line: line.endswith((b" ", b"\t")), tabbed)
    matches = list(filter(None, map(_NAMED_PARTS.match, tabbed)))
    named = [match for match in matches if match[0]]
    if named_parts := 2 * len(named) >= len(matches):
        matches = named
    rests = (match.string[match.end() :] for match in matches)
    rows = [(rest.rstrip(b" \t") if padded else rest).split(b"\t") for rest in rests]
    quoted = any(match[0].startswith(b'"') for match in named) or any(
        b'""' in cell[1:-1] and is_quoted(cell) for row in rows for cell in row
    )
    rows = [list(map(unquoted_bytes, row)) for row in rows] if quoted else rows
    # Values may have tabs of their own, and the last line may be cut short.
    before_value = sorted(len(row) - 1 for row in rows)[(len(rows) + 7) // 10]
    firsts = [row[0] for row in rows]
    wanted = {name.encode() for name in header_names}
    headers = before_value > 0 and (
        _NO_HEADERS in firsts
        or (
            all(map(_HEADER.match, firsts))
            and (before_value > 1 or any(wanted & set(_HEADER.findall(one)) for one in firsts))
        )
    )
    dump = ConsoleDump(named_parts, headers, before_value > headers, quoted, padded)
    if named_parts or _NO_HEADERS in firsts:
        return dump
    pairs = [(row[0], b"\t".join(row[dump.headers + dump.keys :])) for row in rows]
    values = [bool(key.strip()) and (closed or is_record(key, value)) for key, value in pairs]
    fitting = [fits or value == _NULL for fits, (_, value) in zip(values, pairs, strict=True)]
    return dump if any(values) and fitting[0] and 2 * sum(fitting) >= len(lines) else None
