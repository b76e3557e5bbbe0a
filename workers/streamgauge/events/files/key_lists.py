"""Lists of keys: one a line, or a column of a table, or JSON."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import msgspec

from streamgauge.errors import UsageError
from streamgauge.events.files.cells import Dialect, read_cells
from streamgauge.events.files.charsets import decode_text, guess_western
from streamgauge.events.files.headers import TableHeader, field_names, find_header
from streamgauge.events.files.json_files import json_rows
from streamgauge.events.files.lines import Block, Refusal, filled_lines
from streamgauge.events.files.parquet import is_parquet
from streamgauge.events.files.samples import head_of
from streamgauge.events.files.sources import JSON_SUFFIXES, TABLE_SUFFIXES, InputFile, open_sources
from streamgauge.events.files.tables import table_rows
from streamgauge.events.limits import MAX_VALUE_BYTES, VALUE_TOO_LONG
from streamgauge.events.nesting import too_deep
from streamgauge.events.paths import values_at
from streamgauge.events.values import bytes_text, quoted, value_text
from streamgauge.pipeline.queries import paths

_JSON_START = re.compile(rb'\s*+(?:\[\s*+(?:["\[{]|-?[0-9][0-9.]*+\s*+,)|\{\s*+"[^\n"]*+"\s*+:)')
_EDGES = " \t\x0b\x0c\x1a\xa0\u200b\ufeff"
_PIECE_BYTES = 128 << 10
"""Keys are short, so the Python objects of a full chunk would be a worker's peak of memory."""

_Keys = tuple[list[str], Sequence[int], Sequence[Refusal]]


def read_keys(
    path: Path | str,
    parts: int = 1,
    *,
    encoding: str | None = None,
    name: str | tuple[str, ...] | None = None,
) -> Iterator[list[str]]:
    """The texts of the keys, some at a time. A key of several `parts` is a tuple's text.

    `name` is the filter's field, to find it among columns. A list with a fault is of no use to a
    filter, so the first one raises UsageError.
    """
    return (keys for _, keys, _ in numbered_keys(path, parts, paths(name), encoding))


def numbered_keys(
    path: Path | str,
    parts: int,
    fields: tuple[str, ...],
    encoding: str | None,
    *,
    annotated: bool = False,
) -> Iterator[tuple[str, list[str], Sequence[int]]]:
    """With the file's name and their lines. An `annotated` list's lines may have remarks."""
    for source in open_sources(Path(path)):
        if is_parquet(source):
            raise UsageError(f"{source.name} is a Parquet file: export the keys as CSV")
        if not decode_text(source, encoding):
            guess_western(source, "always" if annotated else "never")
        for keys, lines, refused in _keys(source, parts, fields, annotated):
            if max(map(len, keys), default=0) > MAX_VALUE_BYTES // 4:
                refused = [*refused, *_too_long(keys, lines)]
            if refused:
                line, reason = min(refused)
                raise UsageError(f"{source.name}:{line}: {reason}")
            if keys:
                yield source.name, keys, lines


def _too_long(keys: list[str], lines: Sequence[int]) -> Iterator[Refusal]:
    for key, line in zip(keys, lines, strict=True):
        if len(key.encode()) > MAX_VALUE_BYTES:
            yield Refusal(line, f"the key {VALUE_TOO_LONG}")


def _keys(
    source: InputFile, parts: int, fields: tuple[str, ...], annotated: bool
) -> Iterator[_Keys]:
    head = head_of(source)
    is_table = source.suffix in TABLE_SUFFIXES
    if source.suffix in JSON_SUFFIXES or _JSON_START.match(head):
        tuple_lines = parts > 1 and not re.match(rb"\s*\[\s*[\[{]", head)
        in_lines = tuple_lines and head.lstrip().startswith(b"[")
        blocks = filled_lines(source.chunks) if in_lines else json_rows(source.chunks, head)
        return (_json_keys(block, parts, fields, annotated) for block in blocks)
    header = find_header(head, fields)
    if annotated and header and not (header.matches and _is_title_row(header)):
        header = None
    if header and header.matches == len(fields) == parts and (is_table or len(header.cells) > 1):
        return _column_keys(source, header, fields)
    if header and (is_table or parts > 1):
        return _row_keys(source, header.dialect, parts, fields)
    pieces = (
        chunk[start : start + _PIECE_BYTES]
        for chunk in source.chunks
        for start in range(0, len(chunk), _PIECE_BYTES)
    )
    return map(_line_keys, filled_lines(pieces))


def _is_title_row(header: TableHeader) -> bool:
    """As opposed to a remark that mentions the field."""
    first = header.names[0]
    is_remark = "#" in first or ";" in first or (not first and header.dialect.delimiter == ";")
    return not is_remark and not first[:1].isdigit()


def _line_keys(block: Block) -> _Keys:
    texts = bytes_text(b"\n".join(block.values)).split("\n") if block.values else []
    keys = [text.strip(_EDGES) for text in texts]
    if all(keys):
        return keys, block.lines, block.refused
    lines = [line for line, key in zip(block.lines, keys, strict=True) if key]
    return list(filter(None, keys)), lines, block.refused


def _key(texts: Sequence[str | None]) -> str:
    return texts[0] or "" if len(texts) == 1 else msgspec.json.encode(texts).decode()


def _column_keys(
    source: InputFile, header: TableHeader, fields: tuple[str, ...]
) -> Iterator[_Keys]:
    columns = list(map(field_names(source.name, header, fields).index, fields))
    for rows, lines, refused in table_rows(source, header):
        cells = ([row[column].strip(_EDGES) for column in columns] for row in rows)
        complete = {line: _key(one) for line, one in zip(lines, cells, strict=True) if all(one)}
        yield list(complete.values()), list(complete), refused


def _row_keys(
    source: InputFile, dialect: Dialect, parts: int, fields: tuple[str, ...]
) -> Iterator[_Keys]:
    """A table with no header that names the field: each row is a key."""
    fix = f", or a header that names {' and '.join(map(quoted, fields))}" if fields else ""
    for rows, lines, refused in read_cells(source.chunks, dialect):
        for row, line in zip(rows, lines, strict=True):
            if len(row) < parts or any(row[parts:]):
                reason = f"the row has {len(row)} cells, and a key list needs {parts}{fix}"
                refused.append(Refusal(line, reason))
        yield [_key([cell.strip(_EDGES) for cell in row[:parts]]) for row in rows], lines, refused


def _json_keys(block: Block, parts: int, fields: tuple[str, ...], annotated: bool) -> _Keys:
    keys, lines, refused = [], [], list(block.refused)
    for document, line in zip(block.values, block.lines, strict=True):
        try:
            texts = [value_text(part) for part in _json_parts(document, parts, fields, annotated)]
        except ValueError as error:
            refused.append(Refusal(line, str(error)))
            continue
        if None not in texts:
            keys.append(_key(texts))
            lines.append(line)
    return keys, lines, refused


def _json_parts(document: bytes, parts: int, fields: tuple[str, ...], annotated: bool) -> list[Any]:
    if too_deep(document):
        raise ValueError("this is nested too deeply for a key")
    value = msgspec.json.decode(document)
    if isinstance(value, dict):
        found = [values_at([value], path)[0] for path in fields]
        if len(found) == parts and (None not in found or value.keys() >= set(fields)):
            return found
        if annotated and ("cidr" in value or value.get("type") == "metadata"):
            return [value.get("cidr")]  # As Spamhaus publishes its lists.
        raise ValueError(f"the object lacks the filter's field {', '.join(map(quoted, fields))}")
    found = value if isinstance(value, list) else [value]
    if len(found) != parts:
        raise ValueError(f"a key needs {parts} parts, and this one has {len(found)}")
    return found
