"""A registry's compiled .proto file, completed to what protoc would have made of it.

Karapace leaves a map's type as the text `map<K, V>`, and gives an optional field no oneof.
"""

import base64
import re
from typing import Any

from google.protobuf.descriptor_pb2 import FieldDescriptorProto, FileDescriptorProto

_MAP = re.compile(r"map\s*<\s*(\w+)\s*,\s*([\w.]+)\s*>")
_SCALARS = {
    name.removeprefix("TYPE_").lower(): number
    for name, number in FieldDescriptorProto.Type.items()
    if name not in ("TYPE_MESSAGE", "TYPE_ENUM", "TYPE_GROUP")
}


def file_descriptor(text: str) -> Any:
    file = FileDescriptorProto.FromString(base64.b64decode("".join(text.split()), validate=True))
    messages = list(file.message_type)
    while messages:
        message = messages.pop()
        messages += message.nested_type
        for field in message.field:
            if found := _MAP.fullmatch(field.type_name):
                _add_map_entry(message, field, *found.groups())
            elif field.proto3_optional and not field.HasField("oneof_index"):
                _complete_optional(message, field, file.syntax)
    return file


def _add_map_entry(message: Any, field: Any, key: str, value: str) -> None:
    # It comes last, so the indexes by which records name nested messages stay as they are.
    words = "".join(word[:1].upper() + word[1:] for word in field.name.split("_"))
    entry = message.nested_type.add(name=f"{words}Entry")
    entry.options.map_entry = True
    for number, name, kind in ((1, "key", key), (2, "value", value)):
        typed = {"type": _SCALARS[kind]} if kind in _SCALARS else {"type_name": kind}
        entry.field.add(name=name, number=number, label=field.LABEL_OPTIONAL, **typed)
    field.label, field.type, field.type_name = field.LABEL_REPEATED, field.TYPE_MESSAGE, entry.name


def _complete_optional(message: Any, field: Any, syntax: str) -> None:
    if syntax == "proto3":
        field.oneof_index = len(message.oneof_decl)
        message.oneof_decl.add(name=f"_{field.name}")
    else:
        field.ClearField("proto3_optional")
