"""What stands before the payload: 0 and a 4-byte id, or 1 and a 16-byte GUID."""

from collections.abc import Sequence
from uuid import UUID

from streamgauge.events.batch import Records, header_values

SchemaId = int | UUID


def unframe(record: bytes) -> tuple[SchemaId, bytes]:
    if len(record) >= 5 and record[0] == 0:
        return int.from_bytes(record[1:5]), record[5:]
    if len(record) >= 17 and record[0] == 1:
        return UUID(bytes=record[1:17]), record[17:]
    fix = '; it looks like JSON: set input.format = "json"' if record.startswith(b"{") else ""
    raise ValueError(f"the record does not start with a schema's id{fix}")


def json_payload(record: bytes) -> bytes:
    """JSON says what it holds, so its schema is not looked up, nor checked."""
    return unframe(record)[1] if record.startswith((b"\0", b"\1")) else record


def framed_values(records: Records) -> Sequence[bytes | None]:
    return _framed(records.values, records, "__value_schema_id")


def framed_keys(records: Records) -> Sequence[bytes | None]:
    return _framed(records.keys or [None] * len(records), records, "__key_schema_id")


def _framed(parts: Sequence[bytes | None], records: Records, header: str) -> Sequence[bytes | None]:
    """A producer may send the frame as a header instead. This puts it back."""
    if (frames := header_values(records, header)) is None:
        return parts
    return [
        frame + part if frame and part is not None else part
        for frame, part in zip(frames, parts, strict=True)
    ]
