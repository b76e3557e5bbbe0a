"""Records of other formats as JSON documents: a whole batch, or each when it is asked for."""

from collections.abc import Sequence
from contextlib import suppress
from typing import overload

from streamgauge.arrays import Ints
from streamgauge.byte_strings import Strings, sizes_of, take_strings
from streamgauge.events.formats.converters import ToJson
from streamgauge.events.formats.json_fields import DecodedFields, FieldReader, refuse_large_records


class ConvertedFields:
    """A `FieldReader` that writes each record as JSON first."""

    def __init__(self, to_json: ToJson, fields: FieldReader) -> None:
        self._to_json, self._fields = to_json, fields

    def read(self, records: Strings) -> DecodedFields:
        failures: dict[int, str] = {}
        documents: list[bytes | None] = [None] * len(records)
        to_json = self._to_json
        for row, value in enumerate(refuse_large_records(records, sizes_of(records), failures)):
            try:
                documents[row] = None if value is None else to_json(value)
            except ValueError as error:
                failures[row] = str(error)
        fields = self._fields.read(documents)
        return fields._replace(failures=failures | fields.failures)


class LazyDocuments(Sequence[bytes | None]):
    """Records that become JSON one by one, which few of them ever have to."""

    def __init__(self, records: Strings, to_json: ToJson) -> None:
        self.records, self._to_json = records, to_json

    def __len__(self) -> int:
        return len(self.records)

    @overload
    def __getitem__(self, index: int) -> bytes | None: ...
    @overload
    def __getitem__(self, index: slice) -> Strings: ...
    def __getitem__(self, index: int | slice) -> Strings | bytes | None:
        if isinstance(index, slice):
            return LazyDocuments(self.records[index], self._to_json)
        if (record := self.records[index]) is not None:
            with suppress(ValueError):
                return self._to_json(record)
        return None

    def take(self, rows: Ints) -> "LazyDocuments":
        return LazyDocuments(take_strings(self.records, rows), self._to_json)
