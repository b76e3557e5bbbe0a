"""What `kcat -J` prints: a JSON object around each record, with its key and value as strings."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Annotated, Any

import msgspec

from streamgauge.events.batch import Headers
from streamgauge.events.files.lines import Block, DumpBlock, DumpedRecord, Refusal, only
from streamgauge.events.formats.json_repair import repair
from streamgauge.events.values import value_text

_REQUIRED = {"topic", "partition", "offset", "payload"}
_FIELDS = _REQUIRED | {
    *("tstype", "ts", "broker", "headers", "key"),
    *("key_schema_id", "value_schema_id", "key_error", "payload_error"),
}
_REMARK = re.compile(rb"% ?[A-Z]|%[0-7]\|")
"""What kcat and librdkafka write to standard error."""


class _KcatLine(msgspec.Struct):
    offset: msgspec.Raw
    payload: msgspec.Raw
    """A string or, if kcat has decoded Avro, any JSON."""
    key: msgspec.Raw = msgspec.Raw(b"null")
    ts: Annotated[int, msgspec.Meta(ge=-1, le=2**62)] | None = None
    headers: list[Any] | dict[str, Any] | None = None
    payload_error: str | None = None


_decode_line = msgspec.json.Decoder(_KcatLine, strict=False).decode
_decode_members = msgspec.json.Decoder(dict[str, msgspec.Raw]).decode
_decode_text = msgspec.json.Decoder(str).decode


def member_names(value: bytes) -> set[str]:
    """Empty for what is no JSON object."""
    with suppress(ValueError, RecursionError):
        return set(_decode_members(repair(value)))
    return set()


def is_kcat_dump(values: Sequence[bytes]) -> bool:
    objects = filter(None, map(member_names, values[:10]))
    names = next(objects, set())
    return names >= _REQUIRED and ("tstype" in names or names <= _FIELDS)


def outer_fields(values: Sequence[bytes], records: Sequence[DumpedRecord]) -> set[str]:
    """The names that stand around the records, and not in them."""
    inside = (member_names(record.value or b"") for record in records)
    return _FIELDS.union(*map(member_names, values)).difference(*inside)


def kcat_blocks(blocks: Iterator[Block]) -> Iterator[DumpBlock]:
    for block in blocks:
        records, lines, refused = [], [], list(block.refused)
        values, numbers, _ = only(block, [not _REMARK.match(value) for value in block.values])
        for value, number in zip(values, numbers, strict=True):
            try:
                records.append(_record(value))
                lines.append(number)
            except (ValueError, RecursionError) as error:
                refused.append(Refusal(number, f"not a record of `kcat -J`: {error}"))
        yield DumpBlock(records, lines, refused)


def _record(value: bytes) -> DumpedRecord:
    line = _decode_line(value)
    if line.payload_error is not None:
        raise ValueError("kcat could not decode its value")
    return DumpedRecord(
        _bytes(line.payload), _bytes(line.key), _headers(line.headers), line.ts or -1
    )


def _bytes(written: msgspec.Raw) -> bytes | None:
    text = bytes(written)
    if text.startswith(b'"'):
        return _decode_text(text).encode()
    return None if text == b"null" else text


def _headers(written: list[Any] | dict[str, Any] | None) -> Headers | None:
    """Names and values in turn, or an object with a value or a list of them for each name."""
    if isinstance(written, dict):
        lists = {name: one if isinstance(one, list) else [one] for name, one in written.items()}
        written = [part for name in lists for value in lists[name] for part in (name, value)]
    texts = list(map(value_text, written or ()))
    if len(texts) % 2:
        raise ValueError("a header has no value")
    pairs = zip(texts[::2], texts[1::2], strict=True)
    return [(name or "", None if text is None else text.encode()) for name, text in pairs] or None
