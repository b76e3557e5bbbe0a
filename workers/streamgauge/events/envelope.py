"""Fields from around a record's value: `$key`, a path inside it, and `$headers.NAME`."""

from contextlib import suppress
from typing import Any

import msgspec

from streamgauge.byte_strings import Strings
from streamgauge.events.batch import Records, header_values
from streamgauge.events.formats.converters import ToJson
from streamgauge.events.formats.wire_format import framed_keys
from streamgauge.events.limits import MAX_VALUE_BYTES
from streamgauge.events.nesting import too_deep
from streamgauge.events.paths import values_at
from streamgauge.events.values import bytes_text

KEY = "$key"
HEADERS = "$headers."


def is_key(path: str) -> bool:
    return path == KEY or path.startswith((f"{KEY}.", f"{KEY}["))


def is_header(path: str) -> bool:
    return path.startswith(HEADERS)


def plain_strings(records: Records, path: str, keys_have_schemas: bool) -> Strings | None:
    """The bytes whose texts are the values of this path, if it is that simple."""
    if is_header(path):
        return header_values(records, path.removeprefix(HEADERS)) or [None] * len(records)
    return records.keys or [None] * len(records) if path == KEY and not keys_have_schemas else None


def key_values(
    records: Records, path: str, by_schema: ToJson | None, has_frames: bool
) -> list[Any]:
    """With `has_frames`, a header may name the key's schema."""
    keys = records.keys or [None] * len(records)
    values = [
        None if key is None else {KEY: _key_value(key, framed or key, path != KEY, by_schema)}
        for key, framed in zip(keys, framed_keys(records) if has_frames else keys, strict=True)
    ]
    return values_at(values, path)


def _key_value(key: bytes, framed: bytes, as_json: bool, by_schema: ToJson | None) -> object:
    """Any bytes are a key: those that neither a schema nor JSON explains are a text."""
    if len(key) <= MAX_VALUE_BYTES:
        if by_schema is not None:
            with suppress(ValueError):
                key, as_json = by_schema(framed) or b"null", True
        if as_json and not too_deep(key):
            with suppress(ValueError):
                return msgspec.json.decode(key)
    return bytes_text(key)


def envelope_names(records: Records, row: int) -> list[str]:
    names = [KEY] if records.keys and records.keys[row] is not None else []
    headers = records.headers[row] if records.headers else None
    return names + [HEADERS + name for name, _ in headers or ()]
