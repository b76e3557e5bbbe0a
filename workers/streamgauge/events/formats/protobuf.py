"""Protobuf messages as JSON, under the field names of the .proto file.

A field that cannot be absent has its default value, as in any Protobuf program: a 0 is not sent,
and is still a 0.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from importlib import import_module
from typing import Any

from google.protobuf import descriptor_pb2, descriptor_pool, json_format, message_factory
from google.protobuf.descriptor import FieldDescriptor

from streamgauge.events.formats.logical_types import encode_json, scaled_decimal
from streamgauge.events.formats.protobuf_descriptors import file_descriptor
from streamgauge.events.formats.protobuf_types import (
    DECIMAL,
    OWN_JSON_FORM,
    WRAPPERS,
    is_map,
    message_types,
)
from streamgauge.events.formats.registry_lookup import SchemaText
from streamgauge.events.formats.schema_types import SchemaType
from streamgauge.events.values import bytes_text, shortest_float32

_Convert = Callable[[Any], object]

_BUILT_IN = {
    "google/protobuf/": "google.protobuf.",
    "google/type/": "google.type.",
    "confluent/": "confluent_kafka.schema_registry.confluent.",
}
"""Files that schemas import without the registry holding them, and the packages that do."""
_MOST_UNSENT_FIELDS = 1_000_000
"""Two bytes make an empty message, which has every field of its type."""


class ProtobufReader:
    """A reader of the messages of the last of the given .proto files."""

    def __init__(self, schemas: Sequence[SchemaText]) -> None:
        self._pool: Any = descriptor_pool.DescriptorPool()
        self._added: set[str] = set()
        for name, text in schemas:
            self._main = file_descriptor(text)
            self._main.name = name or "streamgauge/main.proto"
            self._add(self._main)
        self._built_in = self._added - {name for name, _ in schemas}
        self._types: dict[tuple[int, ...], list[SchemaType]] = {}
        self._classes: dict[tuple[int, ...], Any] = {}
        self._plans: dict[str, list[tuple[str, bool, _Convert | None]]] = {}
        self._fields_left = 0

    def to_json(self, payload: bytes) -> bytes:
        self._fields_left = len(payload) + _MOST_UNSENT_FIELDS
        try:
            indexes, start = _message_indexes(payload)
            if indexes not in self._classes:
                self._classes[indexes] = message_factory.GetMessageClass(self._message(indexes))
            return encode_json(self._plain(self._classes[indexes].FromString(payload[start:])))
        except IndexError:
            raise ValueError("invalid Protobuf: it names a message that its schema lacks") from None
        except Exception as error:
            # A schema may define a well-known type anew, without the fields that are expected.
            raise ValueError(f"invalid Protobuf: {str(error)[:200]}") from None

    def types_of(self, payload: bytes) -> tuple[int, list[SchemaType]]:
        try:
            indexes, start = _message_indexes(payload)
            if indexes not in self._types:
                self._types[indexes] = message_types(self._message(indexes), self._built_in)
        except Exception as error:
            raise ValueError("its message is not one that can be described") from error
        return start, self._types[indexes]

    def _add(self, file: Any) -> None:
        if file.name in self._added:
            return
        for name in file.dependency:
            if name not in self._added:
                self._add(_built_in(name))
        self._added.add(file.name)
        self._pool.Add(file)

    def _message(self, indexes: tuple[int, ...]) -> Any:
        names, candidates = [self._main.package], self._main.message_type
        for index in indexes:
            names.append(candidates[index].name)
            candidates = candidates[index].nested_type
        return self._pool.FindMessageTypeByName(".".join(filter(None, names)))

    def _plain(self, message: Any) -> object:
        descriptor = message.DESCRIPTOR
        name = descriptor.full_name
        if name in OWN_JSON_FORM:
            with suppress(ValueError, OverflowError, json_format.Error):
                return json_format.MessageToDict(message)
        if name == DECIMAL:
            return scaled_decimal(message.value, message.scale)
        if name not in self._plans:
            self._plans[name] = [
                (field.name, field.has_presence, self._converter(field))
                for field in descriptor.fields
            ]
        self._fields_left -= len(self._plans[name])
        if self._fields_left < 0:
            raise ValueError(f"it has more than {_MOST_UNSENT_FIELDS:,} fields that are not set")
        plain = {}
        for field, may_be_absent, convert in self._plans[name]:
            value = (
                None if may_be_absent and not message.HasField(field) else getattr(message, field)
            )
            plain[field] = value if value is None or convert is None else convert(value)
        is_wrapper = descriptor.file.name == WRAPPERS
        return plain["value"] if is_wrapper else plain

    def _converter(self, field: Any) -> _Convert | None:
        if is_map(field.message_type):
            each = self._converter(field.message_type.fields_by_name["value"]) or _same
            return lambda entries: {_map_key(key): each(entries[key]) for key in sorted(entries)}
        one = self._element_converter(field)
        return (lambda values: list(map(one or _same, values))) if field.is_repeated else one

    def _element_converter(self, field: Any) -> _Convert | None:
        if field.message_type is not None:
            return self._plain
        if field.enum_type is not None:
            names = {value.number: value.name for value in reversed(field.enum_type.values)}
            return lambda number: names.get(number, number)
        if field.type == FieldDescriptor.TYPE_STRING:
            # proto2 lets invalid UTF-8 through, as bytes.
            return lambda text: text if isinstance(text, str) else bytes_text(text)
        return shortest_float32 if field.type == FieldDescriptor.TYPE_FLOAT else None


def _same(value: object) -> object:
    return value


def _map_key(key: object) -> str:
    return str(key).lower() if isinstance(key, bool) else str(key)


def _built_in(name: str) -> Any:
    for folder, package in _BUILT_IN.items():
        if name.startswith(folder):
            module = name.removeprefix(folder).removesuffix(".proto").replace("/", ".")
            try:
                descriptor = import_module(f"{package}{module}_pb2").DESCRIPTOR
            except Exception as error:
                raise ImportError(f"it imports {name}, which is not installed") from error
            file = descriptor_pb2.FileDescriptorProto.FromString(descriptor.serialized_pb)
            file.name = name
            return file
    raise LookupError(f"it imports {name}, and has no reference to it")


def _message_indexes(payload: bytes) -> tuple[tuple[int, ...], int]:
    """The path to the message among the file's: a count, then indexes, as zigzag varints."""
    if payload[0] == 0:
        return (0,), 1
    at = 0

    def varint() -> int:
        nonlocal at
        number = 0
        for shift in (0, 7, 14):
            number |= (payload[at] & 0x7F) << shift
            at += 1
            if payload[at - 1] < 0x80 and not number & 1:
                return number >> 1
        raise IndexError

    indexes = tuple(varint() for _ in range(varint()))
    return indexes or (0,), at
