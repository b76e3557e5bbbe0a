"""JSON records to a column for each path in use. This is the hot path of the product.

Each record is parsed by itself, and must be exactly one object. Of duplicate keys the last counts.
A record that fails is parsed once more after `repair`, so whether a record is accepted never
depends on which of its members are in use.
"""

import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from operator import attrgetter
from typing import Any, NamedTuple, Protocol

import msgspec
import numpy as np

from streamgauge.arrays import Ints
from streamgauge.byte_strings import Strings, sizes_of
from streamgauge.events import limits
from streamgauge.events.columns import ValueColumn, map_each
from streamgauge.events.formats.json_repair import explain, repair
from streamgauge.events.nesting import too_deep
from streamgauge.events.paths import follow, splits
from streamgauge.events.values import array_in, quoted, value_text

_NO_STRUCT_KEY = re.compile(r'["\\\x00-\x1f]')


class DecodedFields(NamedTuple):
    """The columns of a batch, and the rows that could not be read."""

    columns: dict[str, ValueColumn]
    failures: dict[int, str]
    """Why each unreadable row is."""
    absent: list[int]
    """The rows that have no document. Their values are missing."""
    documents: Strings
    """Each record as JSON."""


class FieldReader(Protocol):
    """A reader of some paths of the records of one format."""

    def read(self, records: Strings, /) -> DecodedFields: ...


class JsonFields:
    """A reader of some paths of JSON documents, in Python."""

    def __init__(
        self, paths: Sequence[str], seed: int, converted: bool, arrays: Collection[str] = ()
    ) -> None:
        """Documents that were `converted` from another format may outgrow the limit on records.

        The paths in `arrays` are used only element by element, and so have the limits of that.
        """
        self._arrays = arrays
        self._converted = converted
        self._paths = paths
        self._seed = seed
        keys = (key for path in paths for key, _ in splits(path))
        self._members = _MemberReader(list(dict.fromkeys(keys)))

    def read(self, records: Strings) -> DecodedFields:
        failures: dict[int, str] = {}
        sizes = sizes_of(records)
        documents = records if self._converted else refuse_large_records(records, sizes, failures)
        large = sizes > limits.MAX_VALUE_BYTES
        large_rows, small = np.flatnonzero(large).tolist(), documents
        if large_rows:
            small = [None if skip else one for one, skip in zip(documents, large, strict=True)]
        values = self._values(small, sizes, failures)
        for row in large_rows:
            faults: dict[int, str] = {}
            for path, value in self._within_limits(documents[row], sizes[row : row + 1], faults):
                values[path][row] = value
            if faults:
                failures[row] = faults[0]
        columns = {path: ValueColumn(found, self._seed) for path, found in values.items()}
        return DecodedFields(columns, failures, np.flatnonzero(sizes < 0).tolist(), records)

    def _values(
        self, documents: Sequence[bytes | None], sizes: Ints, failures: dict[int, str]
    ) -> dict[str, list[Any]]:
        members = self._members.read(documents, sizes, failures)
        return {path: follow(members.__getitem__, path) for path in self._paths}

    def _within_limits(
        self, document: bytes | None, size: Ints, failures: dict[int, str]
    ) -> Iterator[tuple[str, object]]:
        """A large record is read alone, so that what is past a limit is let go of at once."""
        for path, (value,) in self._values([document], size, failures).items():
            if path not in self._arrays:
                refuse_long_values(path, [value], [0], failures)
            elif (array := array_in(value)) is not None:
                value = array[: limits.MAX_ELEMENTS + 1]
            yield path, None if failures else value


class _MemberReader:
    """A reader of the given keys of JSON objects, which skips the others."""

    def __init__(self, keys: Sequence[str]) -> None:
        self._keys = {f"field{number}": key for number, key in enumerate(keys)}
        fields: list[Any] = [(name, Any, None) for name in self._keys]
        self._shape = msgspec.defstruct("Event", fields, gc=False)
        self._blank = self._shape()
        if any(map(_NO_STRUCT_KEY.search, keys)):
            self._decode = self._decode_as_dict
        else:
            renamed = msgspec.defstruct("Event", fields, rename=self._keys, gc=False)
            self._decode = msgspec.json.Decoder(renamed).decode  # type: ignore[assignment]

    def read(
        self, documents: Sequence[bytes | None], sizes: Ints, failures: dict[int, str]
    ) -> dict[str, list[Any]]:
        """Each key's values, None where null or absent. Adds the unreadable rows to `failures`."""

        def recover(row: int, error: Exception) -> object:
            document = documents[row]
            if document is None:
                return self._blank
            if too_deep(document):
                failures[row] = limits.TOO_DEEP
                return self._blank
            try:
                return self._decode(repair(document))
            except (ValueError, RecursionError) as remaining:
                failures[row] = explain(document, remaining)
                return self._blank

        events = map_each(self._decode, documents, recover)
        for row in np.flatnonzero(sizes > 2 * limits.MAX_DEPTH).tolist():
            if row not in failures and too_deep(documents[row] or b""):
                events[row], failures[row] = self._blank, limits.TOO_DEEP
        return {key: list(map(attrgetter(name), events)) for name, key in self._keys.items()}

    def _decode_as_dict(self, document: bytes) -> object:
        """For keys that a struct cannot be given."""
        event = msgspec.json.decode(document, type=dict)
        return self._shape(*map(event.get, self._keys.values()))


def refuse_large_records(
    values: Sequence[bytes | None], sizes: Ints, failures: dict[int, str]
) -> Sequence[bytes | None]:
    """The values with None in place of those over the limit."""
    if too_large := np.flatnonzero(sizes > limits.MAX_RECORD_BYTES).tolist():
        values = list(values)
        for row in too_large:
            values[row], failures[row] = None, limits.RECORD_TOO_LARGE
    return values


def refuse_long_values(
    path: str, values: list[Any], rows: Iterable[int], failures: dict[int, str]
) -> None:
    for row, value in zip(rows, values, strict=True):
        if len((value_text(value) or "").encode()) > limits.MAX_VALUE_BYTES:
            failures.setdefault(row, f"the field {quoted(path)} {limits.VALUE_TOO_LONG}")
