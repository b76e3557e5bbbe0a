"""Every format is read by writing each record as JSON, so one set of rules serves them all."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import msgspec

from streamgauge.events.formats.access_log import access_log_json
from streamgauge.events.formats.connect_json import ConnectReader
from streamgauge.events.formats.logfmt import logfmt_json
from streamgauge.events.formats.registry import Registry
from streamgauge.events.formats.wire_format import json_payload, unframe
from streamgauge.events.values import bytes_text

ToJson = Callable[[bytes], bytes | None]
"""Gives None for a tombstone. Raises ValueError with the reason for rejecting the record."""

LINE_FORMATS = ("access_log", "logfmt", "text")
REGISTRY_FORMATS = ("avro", "protobuf", "json_schema")


class RecordFormat(NamedTuple):
    """How the two parts of a record become JSON. None for a part that stays as it is."""

    name: str
    value: ToJson | None = None
    key: ToJson | None = None
    """Raises ValueError for a key that has no schema."""
    registry: Registry | None = None


def record_format(name: str, registry: Registry | None) -> RecordFormat:
    if registry is not None:
        return RecordFormat(name, partial(_registered_event, registry), registry.to_json, registry)
    if name == "connect_json":
        payload = ConnectReader().to_json
        return RecordFormat(name, lambda record: _as_event(payload(record)), payload)
    return RecordFormat(name, *_WITHOUT_STATE[name])


def _registered_event(registry: Registry, record: bytes) -> bytes | None:
    document = registry.to_json(record)
    return document if document[:1] == b"{" or not registry.is_avro(record) else _as_event(document)


def _as_event(document: bytes) -> bytes | None:
    """A schema may be of any type. What is no object is the field `value`, as a line of text is."""
    if document.startswith(b"{"):
        return document
    return None if document == b"null" else b'{"value":%b}' % document


def _text_json(record: bytes) -> bytes:
    return msgspec.json.encode({"value": bytes_text(record)})


_WITHOUT_STATE: dict[str, tuple[ToJson | None, ToJson | None]] = {
    "json": (None, None),
    "json_schema": (json_payload, lambda key: unframe(key)[1]),
    "access_log": (access_log_json, None),
    "logfmt": (logfmt_json, None),
    "text": (_text_json, None),
}
