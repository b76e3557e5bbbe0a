"""A row's values as a database takes them.

A sink stops at the first record that its database refuses, so no event may lead to one.
"""

import hashlib

import msgspec

from streamgauge.engine.warning import ResultWarning
from streamgauge.publisher.rows.encoder import with_warning
from streamgauge.results.snapshot import instant_of
from streamgauge.results.tables.rows import Row
from streamgauge.results.tables.schema import FieldType

LONGEST_KEY = 2_000
"""In bytes. An entry of a PostgreSQL index has at most 2,704."""
_NUL_REPLACED = ResultWarning("nul_replaced", "a `by` value has U+FFFD in place of a NUL")


class SqlValues:
    """The conversion of one table's rows: times to ms since 1970, and lists to JSON text."""

    def __init__(self, types: dict[str, FieldType]) -> None:
        self._times, self._lists, self._groups = (
            [name for name, one in types.items() if one is wanted]
            for wanted in (FieldType.TIME, FieldType.ITEMS, FieldType.GROUP)
        )

    def of(self, row: Row) -> Row:
        values = row | {"row_key": _indexable(row["row_key"])}
        for name in self._times:
            values[name] = instant_of(row[name])
        for name in self._lists:
            if row[name] is not None:
                values[name] = msgspec.json.encode(row[name]).decode()
        # The key and the lists are JSON, in which a NUL is escaped.
        for name in self._groups:
            if "\0" in (row[name] or ""):
                values[name] = row[name].replace("\0", "\ufffd")
                values = with_warning(values, _NUL_REPLACED)
        return values


def _indexable(key: str) -> str:
    """No other key ends like a shortened one: they end with a time or a bracket."""
    data = key.encode()
    if len(data) <= LONGEST_KEY:
        return key
    digest = f"#{hashlib.sha256(data).hexdigest()}"
    return data[: LONGEST_KEY - len(digest)].decode(errors="ignore") + digest
