"""Parquet's rows as JSON objects, through a DuckDB that can reach only the one open file."""

import os
import re
import tempfile
from collections.abc import Iterator
from contextlib import closing
from importlib import import_module
from typing import IO, Any

from streamgauge.errors import StreamgaugeError, UsageError
from streamgauge.events.files.lines import Block, Refusal
from streamgauge.events.files.sources import CHUNK_BYTES, InputFile, StoredFile
from streamgauge.events.limits import MAX_RECORD_BYTES, MAX_SCHEMA_DEPTH, RECORD_TOO_LARGE

_START = re.compile(rb"PAR[1E](?:[\x00-\x08\x0e-\x1f\x80-\xff]|$)")
_JOINT = re.compile(rb"\0(?!\x08\0)...\0PAR1PAR1", re.DOTALL)
"""The end of a footer, its length, and the marks of one file's end and another's start."""
_AT_START = {
    "threads": 1,
    "memory_limit": "1GB",
    "temp_directory": "",
    "autoinstall_known_extensions": False,
    "autoload_known_extensions": False,
}
_SETTINGS = """
    SET TimeZone = 'UTC'; SET Calendar = 'gregorian'; SET enable_progress_bar = false;
    SET enable_external_file_cache = false; SET python_enable_replacements = false;
    SET enable_external_access = false; SET lock_configuration = true;
"""
_ROWS = "read_parquet($1, hive_partitioning = false)"
_SIZES = """
    SELECT (SELECT sum(num_rows) FROM parquet_file_metadata($1)), sum(total_compressed_size)
    FROM parquet_metadata($1)
"""
_ROWS_A_FETCH = 32


def is_parquet(source: InputFile) -> bool:
    return bool(_START.match(source.peek(lambda head: len(head) >= 8)))


def parquet_events(source: InputFile) -> Iterator[Block]:
    """Rows are numbered from 1, as lines are."""
    if source.stored is not None:
        yield from _events(source.name, source.stored)
        return
    # The index is at the end, so what is piped or compressed is first copied to disk.
    try:
        with tempfile.TemporaryFile() as copy:
            copy.writelines(source.chunks)
            copy.flush()
            yield from _events(source.name, StoredFile(copy, lambda _: None))
    except OSError as error:
        raise StreamgaugeError(f"{source.name}: cannot make a temporary copy ({error})") from error


def _events(name: str, stored: StoredFile) -> Iterator[Block]:
    duckdb, descriptor = import_module("duckdb"), stored.file.fileno()
    size, told = os.fstat(descriptor).st_size, stored.file.tell()
    if (ending := os.pread(descriptor, 4, max(size - 4, 4))) != b"PAR1":
        cause = "is encrypted" if ending == b"PARE" else "is cut short, or is still being written"
        raise UsageError(f"{name}: the Parquet file {cause}")
    # DuckDB would take a name with `*` or `[` as a pattern, and one with `:` perhaps as a URL.
    path = f"/dev/fd/{descriptor}"
    try:
        with closing(duckdb.connect(config=_AT_START)) as database:
            database.execute("SET allowed_paths = [$1]", [path]).execute(_SETTINGS).fetchall()
            rows, data_bytes = database.execute(_SIZES, [path]).fetchone()
            if _has_joint(stored.file, size - (data_bytes or 0)):
                raise UsageError(f"{name} is several Parquet files joined: name each by itself")
            for block in _blocks(_rows_as_json(database, path)):
                done = size * block.lines[-1] // max(rows, block.lines[-1]) if block.lines else 0
                stored.advance(max(done - told, 0))
                told = max(done, told)
                yield block
    except duckdb.OutOfMemoryException:
        raise StreamgaugeError(
            f"{name}: the Parquet file takes more than {_AT_START['memory_limit']} to read: "
            "write it with smaller row groups"
        ) from None
    except (duckdb.Error, UnicodeDecodeError, RuntimeError) as error:
        if str(error) == "Query interrupted":
            raise KeyboardInterrupt from None
        cause = str(error).partition("\n")[0].split("Error: ", 1)[-1].replace(path, name)
        raise StreamgaugeError(f"{name}: cannot read the Parquet file ({cause[:200]})") from None


def _has_joint(file: IO[bytes], unexplained: int) -> bool:
    """Of joined files only the last index is found, and it would be applied to the first's data.

    The first is no longer than the bytes that this index does not explain, which are otherwise few.
    """
    starts = range(0, min(unexplained, os.fstat(file.fileno()).st_size), CHUNK_BYTES)
    pieces = (os.pread(file.fileno(), CHUNK_BYTES + 16, start) for start in starts)
    return any(b"PAR1PAR1" in piece and _JOINT.search(piece) for piece in pieces)


def _rows_as_json(database: Any, path: str) -> Any:
    """The file's names are parameters and its columns are positions, so neither is ever SQL."""
    parameters = [path]

    def members(columns: list[tuple[str, str, Any]], depth: int) -> str:
        pairs = []
        for name, value, kind in columns:
            parameters.append(name)
            pairs.append(f"${len(parameters)}, {converted(value, kind, depth + 1)}")
        return f"json_object({', '.join(pairs)})"

    def converted(value: str, kind: Any, depth: int) -> str:
        if depth > MAX_SCHEMA_DEPTH:
            raise RecursionError(f"it is nested deeper than {MAX_SCHEMA_DEPTH} levels")
        inner = f"x{depth}"
        if kind.id == "struct":
            columns = [
                (name, f"struct_extract_at({value}, {at})", child)
                for at, (name, child) in enumerate(kind.children, 1)
            ]
            return f"CASE WHEN {value} IS NOT NULL THEN {members(columns, depth)} END"
        if kind.id in ("list", "array"):
            element = converted(inner, kind.children[0][1], depth + 1)
            return f"list_transform({value}, lambda {inner}: {element})"
        if kind.id == "map":
            key, item = (converted(f"{inner}.{part}", of, depth + 1) for part, of in kind.children)
            entry = f"struct_pack(key := to_json({key}) ->> '$', value := {item})"
            return (
                f"map_from_entries(list_transform(map_entries({value}), lambda {inner}: {entry}))"
            )
        return _plain(value, kind.id)

    described = database.execute(f"FROM {_ROWS} LIMIT 0", [path]).description
    row = members([(name, f"#{at}", kind) for at, (name, kind, *_) in enumerate(described, 1)], 0)
    limited = f"CASE WHEN strlen(event) <= {MAX_RECORD_BYTES} THEN encode(event) END"
    rows = f"SELECT {row}::VARCHAR AS event FROM {_ROWS}"
    return database.execute(f"SELECT {limited} FROM ({rows})", parameters)


def _plain(value: str, kind: str) -> str:
    """SQL for the value that the same type has in Avro."""
    text = f"({value})::VARCHAR"
    if kind.startswith("timestamp"):
        return f"replace(replace({text}, ' ', 'T'), '+00', 'Z')"
    if kind in ("float", "double"):
        number = f"{text}::DOUBLE" if kind == "float" else value
        word = f"CASE WHEN isnan({value}) THEN 'NaN' ELSE replace({text}, 'inf', 'Infinity') END"
        return f"CASE WHEN isfinite({value}) THEN to_json({number}) ELSE to_json({word}) END"
    return f"to_base64({value})" if kind == "blob" else value


def _blocks(result: Any) -> Iterator[Block]:
    number = 1
    while True:
        events: list[bytes | None] = []
        size = 0
        while size < CHUNK_BYTES and (fetched := result.fetchmany(_ROWS_A_FETCH)):
            events += (event for (event,) in fetched)
            size += sum(len(event or b"") + 1 for (event,) in fetched)
        if not events:
            return
        numbered = list(enumerate(events, number))
        yield Block(
            list(filter(None, events)),
            [line for line, event in numbered if event],
            [Refusal(line, RECORD_TOO_LARGE) for line, event in numbered if not event],
        )
        number += len(events)
