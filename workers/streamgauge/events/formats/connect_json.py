"""Kafka Connect's `{"schema", "payload"}`, as its JsonConverter and Debezium write it.

Every record carries its schema. Each different one is compiled once, to a function that visits only
the parts of a payload that have a logical type.
"""

from binascii import a2b_base64
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import msgspec

from streamgauge.events.formats.json_repair import explain, repair
from streamgauge.events.formats.logical_types import (
    date_text,
    encode_json,
    scaled_decimal,
    time_text,
    timestamp_text,
)
from streamgauge.events.limits import MAX_SCHEMA_DEPTH, TOO_DEEP
from streamgauge.events.nesting import too_deep
from streamgauge.events.values import quoted, value_text

_Convert = Callable[[Any], object]

CONNECT_ADVICE = 'set input.format = "connect_json", and start paths inside the payload'

_CACHED_BYTES = 4 * 2**20
_CACHED_SCHEMAS = 1000
_CONNECT, _DEBEZIUM = "org.apache.kafka.connect.data.", "io.debezium.time."
_TYPES = (
    *("struct", "array", "map", "string", "bytes", "boolean", "float", "double"),
    *("int8", "int16", "int32", "int64", "float32", "float64"),
)
_TIMES: dict[str, Callable[[int], str]] = {
    f"{_CONNECT}Date": date_text,
    f"{_CONNECT}Time": partial(time_text, unit="ms"),
    f"{_CONNECT}Timestamp": partial(timestamp_text, unit="ms", zone="Z"),
    f"{_DEBEZIUM}Date": date_text,
    f"{_DEBEZIUM}Time": partial(time_text, unit="ms"),
    f"{_DEBEZIUM}MicroTime": partial(time_text, unit="us"),
    f"{_DEBEZIUM}NanoTime": partial(time_text, unit="ns"),
    # These are a wall clock's readings, in no zone. The zoned types are ISO 8601 already.
    f"{_DEBEZIUM}Timestamp": partial(timestamp_text, unit="ms"),
    f"{_DEBEZIUM}MicroTimestamp": partial(timestamp_text, unit="us"),
    f"{_DEBEZIUM}NanoTimestamp": partial(timestamp_text, unit="ns"),
}


class _ConnectEnvelope(msgspec.Struct, forbid_unknown_fields=True, gc=False):
    schema: msgspec.Raw
    payload: msgspec.Raw


class _MismatchError(ValueError):
    """A value that is not what its schema says."""

    path = ""


_decode_envelope = msgspec.json.Decoder(_ConnectEnvelope).decode


def is_connect_json(value: bytes) -> bool:
    """Whether it has just `schema` and `payload`, and the schema is null or one of Connect's."""
    with suppress(ValueError, RecursionError):
        schema = msgspec.json.decode(_decode_envelope(repair(value)).schema)
        return schema is None or _is_schema(schema)
    return False


class ConnectReader:
    """A reader of envelopes, with a bounded cache of their compiled schemas."""

    def __init__(self) -> None:
        self._converters: dict[bytes, _Convert | None] = {}
        self._cached_bytes = 0

    def to_json(self, record: bytes) -> bytes:
        """The payload, which may be any JSON value. Raises ValueError."""
        try:
            try:
                return self._payload(record)
            except (msgspec.DecodeError, UnicodeDecodeError):
                return self._payload(repair(record))
        except RecursionError:
            raise ValueError(TOO_DEEP) from None
        except _MismatchError as error:
            where = f"the field {quoted(error.path[1:])}" if error.path else "the payload"
            raise ValueError(f"invalid Connect JSON: {where} {error}") from None
        except (msgspec.DecodeError, UnicodeDecodeError) as error:
            if record.strip() == b"null":  # As a dump of a topic shows a tombstone.
                return b"null"
            raise ValueError(_why_no_envelope(record, error)) from None

    def _payload(self, record: bytes) -> bytes:
        envelope = _decode_envelope(record)
        convert, payload = self._converter(bytes(envelope.schema)), bytes(envelope.payload)
        if too_deep(payload):
            raise RecursionError
        value = msgspec.json.decode(payload)
        return payload if convert is None or value is None else encode_json(convert(value))

    def _converter(self, schema: bytes) -> _Convert | None:
        with suppress(KeyError):
            return self._converters[schema]
        if too_deep(schema):
            raise RecursionError
        parsed = msgspec.json.decode(schema)
        convert = None if parsed is None else _compiled(parsed, 0)
        self._cached_bytes += len(schema)
        if self._cached_bytes > _CACHED_BYTES or len(self._converters) == _CACHED_SCHEMAS:
            self._converters, self._cached_bytes = {}, len(schema)
        self._converters[schema] = convert
        return convert


def _why_no_envelope(record: bytes, error: Exception) -> str:
    if too_deep(record):
        return TOO_DEEP
    if isinstance(error, msgspec.ValidationError) and str(error).startswith("Object"):
        return (
            'not Connect JSON, which has just "schema" and "payload"; '
            'with schemas.enable=false, set input.format = "json"'
        )
    return explain(record, error)


def _is_schema(schema: object) -> bool:
    return isinstance(schema, dict) and schema.get("type") in _TYPES


def _bad_schema(cause: str) -> ValueError:
    return ValueError(f"invalid Connect JSON: its schema {cause}")


def _compiled(schema: Any, depth: int) -> _Convert | None:
    """None if values of this schema stay as they are. A converter is never given a null."""
    if not _is_schema(schema):
        raise _bad_schema("has a part without one of Connect's types")
    if depth > MAX_SCHEMA_DEPTH:
        raise _bad_schema(f"is nested deeper than the limit of {MAX_SCHEMA_DEPTH} levels")
    kind, name = schema["type"], str(schema.get("name"))
    if name == f"{_CONNECT}Decimal":
        return partial(_decimal, _scale_of(schema))
    if name == "io.debezium.data.VariableScaleDecimal":
        return _variable_scale_decimal
    if name in _TIMES:
        return partial(_time, _TIMES[name])
    if kind == "struct":
        fields = schema.get("fields", [])
        if not isinstance(fields, list):
            raise _bad_schema("has a struct without a list of fields")
        compiled = ((_compiled(field, depth + 1), field) for field in fields)
        members = {str(field.get("field")): convert for convert, field in compiled if convert}
        return partial(_struct, members) if members else None
    if kind == "array":
        each = _compiled(schema.get("items"), depth + 1)
        return each and partial(_array, each)
    if kind == "map":
        keys, values = (_compiled(schema.get(part), depth + 1) for part in ("keys", "values"))
        is_plain = values is None and schema["keys"]["type"] == "string"
        return None if is_plain else partial(_map, keys, values)
    return None


def _scale_of(schema: Any) -> int:
    try:
        return int(str(schema["parameters"]["scale"]))
    except (KeyError, TypeError, ValueError):
        raise _bad_schema("has a Decimal without a scale") from None


def _struct(members: dict[str, _Convert], value: object) -> object:
    if not isinstance(value, dict):
        raise _MismatchError("is not a struct")
    for name, convert in members.items():
        if (member := value.get(name)) is not None:
            try:
                value[name] = convert(member)
            except _MismatchError as error:
                error.path = f".{name}{error.path}"
                raise
    return value


def _array(each: _Convert, value: object) -> object:
    if not isinstance(value, list):
        raise _MismatchError("is not an array")
    return [_converted(each, element) for element in value]


def _map(keys: _Convert | None, values: _Convert | None, value: object) -> object:
    """Connect writes a map whose keys are not strings as a list of pairs."""
    if isinstance(value, dict):
        return {key: _converted(values, member) for key, member in value.items()}
    if not isinstance(value, list) or any(type(one) is not list or len(one) != 2 for one in value):
        raise _MismatchError("is not a map")
    return {_key_text(_converted(keys, key)): _converted(values, one) for key, one in value}


def _key_text(key: object) -> str:
    return "null" if key is None else value_text(msgspec.json.decode(encode_json(key))) or ""


def _converted(convert: _Convert | None, value: object) -> object:
    return value if convert is None or value is None else convert(value)


def _time(spell: Callable[[int], str], value: object) -> str:
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        value = int(value)  # As a tool that has only doubles writes it again.
    if type(value) is not int or abs(value) >= 2**63:
        raise _MismatchError("is not the integer that its date or time type has")
    return spell(value)


def _decimal(scale: int, value: Any) -> object:
    if type(value) in (int, float):  # decimal.format=NUMERIC
        return value
    try:
        unscaled = a2b_base64(value, strict_mode=True)
    except (TypeError, ValueError):
        unscaled = b""
    if not unscaled:
        raise _MismatchError("is neither base64 nor a number, as a Decimal is")
    return scaled_decimal(unscaled, scale)


def _variable_scale_decimal(value: object) -> object:
    match value:
        case {"scale": int(scale), "value": str(unscaled)}:
            return _decimal(scale, unscaled)
    raise _MismatchError("lacks the scale or the value of a VariableScaleDecimal")
