"""Rounds of Protobuf, with a random schema in each."""

import base64
import struct

from google.protobuf.descriptor_pb2 import FieldDescriptorProto as Field
from google.protobuf.descriptor_pb2 import FileDescriptorProto

from tests.events.fuzzing import values
from tests.events.fuzzing.comparing import compare
from tests.events.serializing import reading

_VARINTS = ("int32", "int64", "uint32", "uint64", "sint32", "sint64", "bool", ".Kind")
_WIRE_TYPES = {
    **dict.fromkeys(_VARINTS, 0),
    **dict.fromkeys(("fixed64", "sfixed64", "double"), 1),
    **dict.fromkeys(("fixed32", "sfixed32", "float"), 5),
}
_SCALARS = (*_WIRE_TYPES, "string", "string", "string")
_AS_SCALARS = {
    ".google.protobuf.Timestamp": [(1, "seconds"), (2, "nanos")],
    ".google.protobuf.Int32Value": [(1, "int32")],
    ".google.protobuf.StringValue": [(1, "string")],
    ".google.protobuf.FloatValue": [(1, "float")],
}
_OWN_FORMS = {
    ".google.protobuf.Duration": [(1, "int64"), (2, "int32")],
    ".google.protobuf.Value": [(2, "double")],
    ".google.protobuf.FieldMask": [(1, "string")],
    ".google.protobuf.Any": [(1, "string"), (2, "bytes")],
}
_IMPORTS = ("timestamp", "wrappers", "duration", "struct", "field_mask", "any")


def _varint(number):
    left, encoded = number % 2**64, bytearray()
    while left > 0x7F:
        encoded.append(left & 0x7F | 0x80)
        left >>= 7
    return bytes([*encoded, left])


def _sent(number, wire_type, data):
    return _varint(number << 3 | wire_type) + (_varint(len(data)) if wire_type == 2 else b"") + data


class _Schema:
    """Without `is_plain`, the paths in use may lead to any type, and fields are sent twice."""

    def __init__(self, rng, paths, is_plain):
        self._rng, self._paths, self._is_plain = rng, paths, is_plain
        self.file = FileDescriptorProto(name="e.proto", syntax=rng.choice(["proto2", "proto3"]))
        self.file.dependency.extend(f"google/protobuf/{name}.proto" for name in _IMPORTS)
        kinds = self.file.enum_type.add(name="Kind", options={"allow_alias": True})
        for name, number in (("NONE", 0), ("ONE", 1), ("UNO", 1), ("LESS", -1)):
            kinds.value.add(name=name, number=number)
        self._fields = {
            name: [(number, kind, "optional") for number, kind in fields]
            for name, fields in (_AS_SCALARS | _OWN_FORMS).items()
        }
        self._message("")

    def _message(self, within):
        rng, name = self._rng, f".M{len(self.file.message_type)}"
        message, fields = self.file.message_type.add(name=name[1:]), []
        self._fields[name] = fields
        keys = rng.sample(values.KEYS, rng.randint(0 if within else 3, 5))
        numbers = rng.sample([1, 2, 3, 4, 5, 16, 3000], len(keys))
        if in_oneof := rng.choice([0, 0, 2]) * bool(keys):
            message.oneof_decl.add(name="either")
        for at, (key, number) in enumerate(zip(keys, numbers, strict=True)):
            path = within + key
            is_scalar = len(path) > 6 or (self._is_plain and path in self._paths)
            labels = ["optional"] * 4 + ["repeated", "map"] * (not is_scalar)
            labels += ["required"] * (self.file.syntax == "proto2")
            label = "oneof" if at < in_oneof else rng.choice(labels)
            kind = self._kind(f"{path}.a" if label == "map" else path, is_scalar)
            if label == "map":
                entry = message.nested_type.add(name=f"{key.title()}Entry")
                entry.options.map_entry = True
                key_kind = rng.choice(["string"] * 5 + ["bool", "int32"])
                _add_field(entry, "key", 1, key_kind)
                _add_field(entry, "value", 2, kind)
                kind, key_kind = f"{name}.{entry.name}", key_kind.replace("string", "key")
                self._fields[kind] = [
                    (1, key_kind, "always"),
                    (2, _kind_of(entry.field[1]), "always"),
                ]
            field = _add_field(message, key, number, kind, label)
            if label == "oneof":
                field.oneof_index = 0
            fields.append((number, kind, label))
        return name

    def _kind(self, path, is_scalar):
        rng = self._rng
        if is_scalar or rng.random() < 0.4:
            return rng.choice([*_SCALARS, *_AS_SCALARS, ".google.protobuf.Timestamp"])
        if rng.random() < 0.6:
            return self._message(f"{path}.")
        return rng.choice(["bytes", ".M0", *_OWN_FORMS])

    def value(self, kind, depth=0):
        """Its wire type and its bytes."""
        rng = self._rng
        if kind in self._fields:
            parts = [part for field in self._fields[kind] for part in self._parts(*field, depth)]
            if rng.random() < 0.1 and not kind.endswith(("Entry", "Timestamp")):
                parts = [
                    *rng.sample(parts, len(parts)),
                    _sent(9, *self.value(rng.choice(_SCALARS))),
                ]
            return 2, b"".join(parts)
        match kind:
            case "seconds" | "nanos":
                whole = rng.randrange(1000) * 1000 ** rng.randrange(3)
                usual = whole if kind == "nanos" else values.integer(rng, 36)
                return 0, _varint(usual if rng.random() < 0.97 else values.integer(rng))
            case ".Kind":
                return 0, _varint(rng.choice([0, 1, -1] * 9 + [7, 2**32 + 1]))
            case "float" | "double":
                return _WIRE_TYPES[kind], struct.pack(f"<{kind[0]}", values.real(rng, kind[0]))
            case "key" | "string" | "bytes":
                return 2, (rng.choice(values.KEYS) if kind == "key" else values.text(rng)).encode()
        number = values.integer(rng, signed=not kind.startswith(("u", "f"))) % 2**64
        sizes = {1: 8, 5: 4}
        wire_type = _WIRE_TYPES[kind]
        return wire_type, number.to_bytes(8, "little")[
            : sizes[wire_type]
        ] if wire_type else _varint(number)

    def _parts(self, number, kind, label, depth):
        rng = self._rng
        counts = {"always": [1], "oneof": [0, 0, 0, 1], "repeated": [0, 1, 3], "map": [0, 1, 2]}
        count = rng.choice(counts.get(label, [0, 1, 1, 1]) + [0, 2] * (not self._is_plain))
        sent = [
            self.value(kind, depth + 1)
            for _ in range(count if depth < 5 or (label == "always" and depth < 7) else 0)
        ]
        if label == "repeated" and kind in _WIRE_TYPES and rng.random() < 0.7:
            sent = [(2, b"".join(data for _, data in sent))]
        return [_sent(number, *one) for one in sent]


def _add_field(message, name, number, kind, label="optional"):
    label = {"map": "repeated", "oneof": "optional"}.get(label, label)
    field = message.field.add(name=name, number=number, label=f"LABEL_{label.upper()}")
    if kind.startswith("."):
        field.type, field.type_name = (
            Field.TYPE_ENUM if kind == ".Kind" else Field.TYPE_MESSAGE,
            kind,
        )
    else:
        field.type = Field.Type.Value(f"TYPE_{kind.upper()}")
    return field


def _kind_of(field):
    return field.type_name or Field.Type.Name(field.type).removeprefix("TYPE_").lower()


def protobuf_round(rng, registry):
    paths, records = values.paths(rng), []
    for is_plain in (True, False):
        schema = _Schema(rng, [*paths, "t"], is_plain)
        text = base64.b64encode(schema.file.SerializeToString()).decode()
        registry.schemas.append({"schema": text, "schemaType": "PROTOBUF"})
        frame = b"\0" + len(registry.schemas).to_bytes(4)
        indexes = [
            0 if is_plain else rng.randrange(len(schema.file.message_type)) for _ in range(30)
        ]
        whole = [
            frame + (b"\2" + _varint(2 * index) if index else b"\0") + schema.value(f".M{index}")[1]
            for index in indexes
        ]
        records += [whole, values.damaged_copies(whole, rng, values.BINARY_MARKS, len(frame))]
    pipeline = reading(registry, "protobuf", *paths, **values.settings(rng))
    return compare(pipeline, records[0], [one for some in records[1:] for one in some])
