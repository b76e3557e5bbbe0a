"""Avro records as JSON: unions as their value, times as ISO 8601, bytes as base64."""

import json
from collections.abc import Callable, Sequence
from functools import cached_property
from io import BytesIO
from typing import Any

import fastavro
from fastavro import _read_py
from fastavro.read import LOGICAL_READERS

from streamgauge.events.formats.avro_types import logical_type
from streamgauge.events.formats.logical_types import encode_json
from streamgauge.events.formats.registry import SchemaText
from streamgauge.events.formats.schema_types import (
    OTHER,
    Position,
    SchemaMember,
    SchemaType,
    list_types,
)
from streamgauge.events.limits import MAX_RECORD_BYTES, MAX_SCHEMA_DEPTH
from streamgauge.events.nesting import too_deep
from streamgauge.events.values import ESCAPE_BYTES, shortest_float32

_HOOKED = "streamgauge"
_LOGICAL = "streamgauge.logical"
_PRIMITIVES = ("null", "boolean", "int", "long", "float", "double", "bytes", "string")
_RESERVED = ("record", "error", "request", "enum", "fixed", "array", "map", "union", "error_union")
"""A type may have one of these names, but fastavro does not take it for a name."""
_MOST_EMPTY_ITEMS = 100_000
_TOO_DEEP = f"it is nested deeper than the limit of {MAX_SCHEMA_DEPTH} levels"
_NAMED = ("name", "namespace")
_PARTS = {
    **dict.fromkeys(("int", "long", "bytes"), ()),
    **dict.fromkeys(("record", "error"), _NAMED),
    "enum": (*_NAMED, "symbols"),
    "fixed": (*_NAMED, "size"),
}
"""What decoding needs of each type. The parser is not shown the rest, which it might refuse."""


def _run_hook(value: object, schema: Any, _reader_schema: object) -> object:
    return schema[_HOOKED](value)


LOGICAL_READERS.update({f"{kind}-{_HOOKED}": _run_hook for kind in ("null", "float", *_PARTS)})


class AvroReader:
    """A reader of records of the last of the given schemas."""

    def __init__(self, schemas: Sequence[SchemaText]) -> None:
        self._recursive = False
        self._empty_items = 0
        self._empty_names: set[str] = set()
        *referred, main = (self._prepared(json.loads(schema.text), ()) for schema in schemas)
        # A field that is always null defines the referred types, so that `main` can name them.
        fields = [{"name": "referred", "type": ["null", *referred]}, {"name": "main", "type": main}]
        wrapper = {"type": "record", "name": "StreamgaugeWrapper", "fields": fields}
        self._schema: Any = fastavro.parse_schema(wrapper)
        self._is_just_bytes = _is_just_bytes(main)
        # The wrapper takes a tenth of the time.
        is_record = isinstance(main, dict) and "fields" in main
        self._bare = fastavro.parse_schema(main) if is_record and not referred else None

    def to_json(self, payload: bytes) -> bytes:
        # The compiled reader has no limit on its recursion, and would overflow the stack.
        read: Any = _read_py.schemaless_reader if self._recursive else fastavro.schemaless_reader
        stream, self._empty_items = BytesIO(payload if self._bare else b"\0" + payload), 0
        if self._is_just_bytes:
            # Confluent's serializers write these without their length.
            stream = BytesIO()
            fastavro.schemaless_writer(stream, ["bytes"], payload)
            stream.seek(0)
        try:
            record = read(stream, self._bare or self._schema, handle_unicode_errors=ESCAPE_BYTES)
            document = encode_json(record if self._bare else record["main"])
            if self._recursive and too_deep(document, MAX_SCHEMA_DEPTH):
                raise RecursionError
            if stream.read(1):
                raise ValueError("bytes are left over")
        except RecursionError:
            raise ValueError(f"invalid Avro: {_TOO_DEEP}") from None
        except Exception as error:
            # Damaged bytes make the reader raise whatever its next step happens to.
            cause = "it is cut short" if isinstance(error, EOFError) else str(error)[:200]
            raise ValueError(f"invalid Avro: {cause}") from None
        return document

    def types_of(self, payload: bytes) -> tuple[int, list[SchemaType]]:
        return 0, self._types

    @cached_property
    def _types(self) -> list[SchemaType]:
        return list_types(self._schema["fields"][1]["type"], self._described)

    def _described(self, schema: Any, position: Position) -> SchemaType:
        """A type of the parsed schema, for the compiled core."""
        if isinstance(schema, list):
            return SchemaType("union", [SchemaMember(of=position(one)) for one in schema])
        if isinstance(schema, str):
            if schema in _PRIMITIVES or schema in _RESERVED:
                return OTHER if schema in _RESERVED else SchemaType(schema)
            schema = self._schema["__named_schemas"][schema]
        if logical := schema.get(_LOGICAL):
            stored = {part: schema[part] for part in ("type", "size") if part in schema}
            members = [SchemaMember(of=position(stored))] if logical.kind == "decimal" else []
            return SchemaType(logical.kind, members, logical.scale)
        match schema:
            case {"type": "record" | "error", "fields": fields}:
                members = [SchemaMember(one["name"], position(one["type"])) for one in fields]
                return SchemaType("record", members)
            case {"type": "enum", "symbols": symbols}:
                return SchemaType("enum", list(map(SchemaMember, symbols)))
            case {"items": inner} | {"values": inner}:
                return SchemaType(schema["type"], [SchemaMember(of=position(inner))])
        return SchemaType(schema["type"], size=min(schema.get("size", 0), MAX_RECORD_BYTES))

    def _prepared(self, schema: Any, within: tuple[str, ...]) -> Any:
        """The schema with our own hooks as its logical types, and without defaults."""
        if isinstance(schema, list):
            return [self._prepared(branch, within) for branch in schema]
        if isinstance(schema, str):
            self._recursive |= _short(schema) in within
            return _hooked("float", shortest_float32) if schema == "float" else schema
        kind = schema["type"]
        if kind == "array":
            return {"type": kind, "items": self._counted(self._prepared(schema["items"], within))}
        if kind == "map":
            return {"type": kind, "values": self._prepared(schema["values"], within)}
        if kind not in _PARTS:
            return self._prepared(kind, within)
        plain = {"type": kind, **{part: schema[part] for part in _PARTS[kind] if part in schema}}
        if kind == "fixed" and (type(schema["size"]) is not int or schema["size"] < 0):
            raise ValueError("a fixed has no usable size")
        if kind in ("record", "error"):
            inside = (*within, _short(schema["name"]))
            plain["fields"] = [
                {"name": str(field["name"]), "type": self._prepared(field["type"], inside)}
                for field in schema["fields"]
            ]
        if self._takes_no_bytes(plain):
            self._empty_names.add(_short(schema["name"]))
            return {**plain, **_hooked(kind, self._count_empty)}
        if logical := logical_type(schema):
            return {**plain, **_hooked(kind, logical.convert), _LOGICAL: logical}
        return plain if _PARTS[kind] else kind

    def _takes_no_bytes(self, schema: Any) -> bool:
        if isinstance(schema, str):
            return schema == "null" or _short(schema) in self._empty_names
        if isinstance(schema, dict) and "fields" in schema:
            return all(self._takes_no_bytes(field["type"]) for field in schema["fields"])
        return isinstance(schema, dict) and schema.get("size") == 0

    def _counted(self, items: Any) -> Any:
        """A few bytes can claim any number of items that take no bytes."""
        return _hooked("null", self._count_empty) if items == "null" else items

    def _count_empty(self, value: object) -> object:
        self._empty_items += 1
        if self._empty_items > _MOST_EMPTY_ITEMS:
            raise ValueError(f"it claims more than {_MOST_EMPTY_ITEMS:,} empty items")
        return value


def _short(name: str) -> str:
    return name.rpartition(".")[2]


def _hooked(kind: str, hook: Callable[[Any], object]) -> dict[str, object]:
    return {"type": kind, "logicalType": _HOOKED, _HOOKED: hook}


def _is_just_bytes(schema: Any) -> bool:
    return bool((schema["type"] if isinstance(schema, dict) else schema) == "bytes")
