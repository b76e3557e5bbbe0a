"""pandas, Polars and Arrow tables as dicts. None of those libraries is imported."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import repeat
from typing import Any, NamedTuple, Protocol

import numpy as np

from streamgauge.errors import UsageError
from streamgauge.events.values import quoted

Events = list[dict[str, Any]]
_SINGLES = ("float32", "float", "float[pyarrow]")
"""Each library's name for the type."""


class ArrowTable(Protocol):
    """A `Table` or `RecordBatch`, which has no `__iter__`."""

    @property
    def num_rows(self) -> int: ...


class _FrameColumn(NamedTuple):
    name: object
    type: object
    values: list[Any]


def frame_events(frame: Any, size: int) -> Iterator[Events] | None:
    """The rows, `size` at a time. None if this is no table."""
    for kind in type(frame).__mro__:
        library = kind.__module__.partition(".")[0]
        if read := _READERS.get((library, kind.__name__)):
            return map(_events, read(frame, size))
        if (library, kind.__name__) == ("polars", "LazyFrame"):
            raise UsageError("a LazyFrame has no rows yet: add its .collect()")
    return None


def _pandas(frame: Any, size: int) -> Iterator[list[_FrameColumn]]:
    """A named index, as times often are, gives fields too."""
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    for start in range(0, len(frame), size):
        part = frame.iloc[start : start + size]
        columns = [*((name, part.index.get_level_values(name)) for name in levels), *part.items()]
        yield [_FrameColumn(name, one.dtype, one.tolist()) for name, one in columns]


def _polars(frame: Any, size: int) -> Iterator[list[_FrameColumn]]:
    for part in frame.iter_slices(size):
        yield [_FrameColumn(one.name, one.dtype, one.to_list()) for one in part.get_columns()]


def _arrow(table: Any, size: int) -> Iterator[list[_FrameColumn]]:
    for start in range(0, table.num_rows, size):
        part = table.slice(start, size)
        columns = zip(part.schema.names, part.columns, strict=True)
        yield [_FrameColumn(name, one.type, _arrow_values(one)) for name, one in columns]


def _arrow_stream(reader: Any, size: int) -> Iterator[list[_FrameColumn]]:
    return (columns for batch in reader for columns in _arrow(batch, size))


def _arrow_values(column: Any) -> list[Any]:
    kind = str(column.type)
    if kind.startswith("timestamp[ns"):
        # A datetime has no nanoseconds, and Arrow refuses to drop them unless pandas is there.
        zone = "+00:00" if column.type.tz else ""
        times = np.datetime_as_string(column.to_numpy(zero_copy_only=False)).tolist()
        return [None if time == "NaT" else time + zone for time in times]
    values: list[Any] = column.to_pylist(**({"maps_as_pydicts": "lossy"} if "map<" in kind else {}))
    return values


def _events(columns: Sequence[_FrameColumn]) -> Events:
    names = [_name(column.name) for column in columns]
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise UsageError(f"the table has several columns named {quoted(twice[0])}: rename them")
    if not columns:
        raise UsageError("the table has rows but no columns")
    values = (_shortest(c.values) if str(c.type).lower() in _SINGLES else c.values for c in columns)
    return list(map(dict, map(zip, repeat(names), zip(*values, strict=True))))


def _name(name: object) -> str:
    """The levels of pandas' columns are the steps of a path."""
    return ".".join(filter(None, map(str, name))) if isinstance(name, tuple) else str(name)


def _shortest(singles: list[Any]) -> list[float]:
    """0.1, not 0.10000000149011612."""
    numbers = [one if isinstance(one, float) else np.nan for one in singles]
    doubles: list[float] = np.array(numbers, np.float32).astype(str).astype(np.float64).tolist()
    return doubles


_READERS = {
    ("pandas", "DataFrame"): _pandas,
    ("polars", "DataFrame"): _polars,
    ("pyarrow", "Table"): _arrow,
    ("pyarrow", "RecordBatch"): _arrow,
    ("pyarrow", "RecordBatchReader"): _arrow_stream,
}
