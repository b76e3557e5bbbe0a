"""The compiled decoder, with the same interface as the Python one.

It reads plain records and declines the rest, which the Python decoder then reads. So the results
are equal on every input.
"""

import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING

from streamgauge import compiled
from streamgauge.byte_strings import Strings, packed
from streamgauge.events.columns import ValueColumn
from streamgauge.events.compiled_columns import CompiledColumn
from streamgauge.events.formats.converted import ConvertedFields, LazyDocuments
from streamgauge.events.formats.converters import RecordFormat
from streamgauge.events.formats.json_fields import DecodedFields, FieldReader, JsonFields
from streamgauge.events.formats.table_records import TableRecords
from streamgauge.events.limits import MAX_VALUE_BYTES
from streamgauge.events.paths import splits
from streamgauge.events.values import REPLACEMENT

if TYPE_CHECKING:
    from streamgauge.compiled.events import Cells

_LEFT_TO_PYTHON = re.compile(rf"{REPLACEMENT}|\[|\.[0-9]+(\.|$)|(\.[^.]*){{6}}")
"""Paths into arrays, with spelled-out bytes, or with too many readings to list."""


def fastest_fields(
    record_format: RecordFormat, paths: Sequence[str], seed: int, arrays: Collection[str] = ()
) -> FieldReader:
    """The compiled decoder, if the core is in use and suits these paths."""
    to_json = record_format.value
    json = JsonFields(paths, seed, to_json is not None, arrays)
    twin = json if to_json is None else ConvertedFields(to_json, json)
    if not compiled.in_use or any(map(_LEFT_TO_PYTHON.search, paths)):
        return twin
    if to_json is not None and record_format.name == "connect_json":
        return ConvertedFields(to_json, CompiledFields(RecordFormat("json"), paths, seed, json))
    return CompiledFields(record_format, paths, seed, twin)


def _chains(path: str) -> Iterator[tuple[str, ...]]:
    """Each chain of keys that the path can mean, in order of precedence."""
    for key, rest in splits(path):
        yield from [(key,)] if rest is None else ((key, *chain) for chain in _chains(rest))


class CompiledFields:
    """A `FieldReader` that gives its twin in Python only the records that the core declines."""

    def __init__(
        self, record_format: RecordFormat, paths: Sequence[str], seed: int, twin: FieldReader
    ) -> None:
        self._format, self._paths, self._seed, self._twin = record_format, paths, seed, twin
        chains = [list(_chains(path)) for path in paths]
        self._reader = compiled.events.Reader(chains, MAX_VALUE_BYTES)
        self._prefixes: set[bytes] = set()

    def read(self, records: Strings) -> DecodedFields:
        cells, declined = self._read_plain(records)
        failures: dict[int, str] = {}
        absent: list[int] = []
        if declined:
            others = list(map(records.__getitem__, declined))
            if self._add_schemas(others):
                return self.read(records)
            rest = self._twin.read(others)
            failures = {declined[index]: reason for index, reason in rest.failures.items()}
            absent = [declined[index] for index in rest.absent]
            for target, column in zip(cells, rest.columns.values(), strict=True):
                target.put(declined, column.values)
        columns: list[ValueColumn] = [CompiledColumn(one, self._seed) for one in cells]
        to_json = self._format.value
        documents = records if to_json is None else LazyDocuments(records, to_json)
        by_path = dict(zip(self._paths, columns, strict=True))
        return DecodedFields(by_path, failures, absent, documents)

    def _read_plain(self, records: Strings) -> tuple[list["Cells"], list[int]]:
        if isinstance(records, TableRecords) and self._format.value is None:
            return self._reader.read_table(records.rows, records.names)
        return self._reader.read(self._format.name, packed(records))

    def _add_schemas(self, records: Strings) -> bool:
        """Whether any of these records has a schema that is new to the core."""
        if (registry := self._format.registry) is None:
            return False
        known = len(self._prefixes)
        for record in records:
            if record and len(record) <= MAX_VALUE_BYTES:
                # The twin says what is wrong with the record or with its schema.
                with suppress(ValueError):
                    if (schema := registry.schema_of(record)).prefix not in self._prefixes:
                        self._prefixes.add(schema.prefix)
                        self._reader.add_schema(*schema)
        return len(self._prefixes) > known
