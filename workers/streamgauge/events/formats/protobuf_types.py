"""Protobuf's descriptors as the compiled core takes them."""

from collections.abc import Collection
from functools import partial
from typing import Any

from google.protobuf.descriptor import Descriptor, EnumDescriptor
from google.protobuf.descriptor_pb2 import FieldDescriptorProto

from streamgauge.events.formats.schema_types import (
    OTHER,
    Position,
    SchemaMember,
    SchemaType,
    list_types,
)

DECIMAL = "confluent.type.Decimal"
WRAPPERS = "google/protobuf/wrappers.proto"
OWN_JSON_FORM = {
    f"google.protobuf.{name}"
    for name in ("Timestamp", "Duration", "FieldMask", "Struct", "Value", "ListValue")
}
_KINDS = {
    number: name.removeprefix("TYPE_").lower() for name, number in FieldDescriptorProto.Type.items()
}


def is_map(message: Any) -> bool:
    return message is not None and bool(message.GetOptions().map_entry)


def message_types(message: Any, built_in: Collection[str]) -> list[SchemaType]:
    """Only the files in `built_in` are sure to define the well-known types as expected."""
    return [OTHER] if is_map(message) else list_types(message, partial(_described, built_in))


def _described(built_in: Collection[str], of: Any, position: Position) -> SchemaType:
    if isinstance(of, EnumDescriptor):
        return SchemaType("enum", [SchemaMember(one.name, number=one.number) for one in of.values])
    if not isinstance(of, Descriptor):
        return SchemaType(of)
    if of.full_name == DECIMAL or of.extension_ranges or any(map(_is_odd_map, of.fields)):
        return OTHER
    kind = "entry" if is_map(of) else "message"
    if of.full_name in OWN_JSON_FORM or of.file.name == WRAPPERS:
        if of.file.name not in built_in:
            return OTHER
        own_form = "timestamp" if of.name == "Timestamp" else "opaque"
        kind = "wrapper" if of.file.name == WRAPPERS else own_form
    return SchemaType(kind, [_member(field, position) for field in of.fields])


def _member(field: Any, position: Position) -> SchemaMember:
    kind = _KINDS[field.type]
    of = {"message": field.message_type, "enum": field.enum_type}.get(kind, kind)
    oneof = field.containing_oneof
    return SchemaMember(
        field.name,
        position(of),
        field.number,
        "repeated" if field.is_repeated else "optional" if field.has_presence else "implicit",
        oneof.index if oneof is not None and len(oneof.fields) > 1 else None,
    )


def _is_odd_map(field: Any) -> bool:
    if not is_map(field.message_type):
        return False
    parts = [(one.number, one.name, one.is_repeated) for one in field.message_type.fields]
    return not field.is_repeated or parts != [(1, "key", False), (2, "value", False)]
