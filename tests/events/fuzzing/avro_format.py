"""Rounds of Avro, with a random schema in each."""

import json
import struct

from tests.events.fuzzing import values
from tests.events.fuzzing.comparing import compare
from tests.events.serializing import reading

_TIMES = [f"{local}timestamp-{unit}" for local in ("", "local-") for unit in ("millis", "micros")]
_USUAL = [
    *("null", "boolean", "int", "long", "float", "double", "string", "string", {"type": "float"}),
    *({"type": "long", "logicalType": name} for name in (*_TIMES, "timestamp-nanos")),
    {"type": "int", "logicalType": "date"},
    {"type": "int", "connect.name": "io.debezium.time.Date"},
    {"type": "string", "logicalType": "uuid"},
    *({"type": "bytes", "logicalType": "decimal", "scale": scale} for scale in (0, 2, 30)),
]
_SKIPPABLE = [
    "bytes",
    {"type": "int", "logicalType": "time-millis"},
    {"type": "long", "logicalType": "time-micros"},
]
_RARE = [
    {"type": "bytes", "logicalType": "big-decimal"},
    {"type": "bytes", "logicalType": "decimal", "scale": -2},
    {"type": "int", "logicalType": "streamgauge"},
]


def _long(number):
    left, encoded = (number << 1) ^ (number >> 63), bytearray()
    while left > 0x7F:
        encoded.append(left & 0x7F | 0x80)
        left >>= 7
    return bytes([*encoded, left])


def _sized(data):
    return _long(len(data)) + data


class _Schema:
    """Without `is_plain`, the paths in use may lead to any type."""

    def __init__(self, rng, paths, is_plain):
        self._rng, self._paths, self._is_plain, self._named = rng, paths, is_plain, {}
        self.root = self._record("") if is_plain or rng.random() < 0.7 else self._type("")

    def _define(self, **schema):
        name = f"space.T{len(self._named)}"
        return self._named.setdefault(name, {"name": name, **schema})

    def _record(self, within):
        record, pick = self._define(type="record"), self._rng.sample
        pick = pick if self._is_plain else lambda keys, k: self._rng.choices(keys, k=k)
        keys = pick(values.KEYS, k=self._rng.randint(0 if within else 3, 5))
        record["fields"] = [{"name": key, "type": self._type(within + key)} for key in keys]
        return record

    def _type(self, path, in_union=False):
        rng = self._rng
        is_scalar = len(path) > 8 or (self._is_plain and path in self._paths)
        makers = [lambda: rng.choice(_USUAL)] * 5
        makers += [lambda: self._define(type="enum", symbols=["a", "true", "Z"])]
        makers += [lambda: self._define(type="fixed", size=3, logicalType="decimal", scale=1)]
        if not in_union:
            makers += [lambda: ["null", self._type(path, True), self._type(path, True)]] * 2
        if not is_scalar:
            makers += [lambda: self._record(f"{path}.")] * 2
            makers += [
                lambda: rng.choice(_SKIPPABLE if self._is_plain else _SKIPPABLE + _RARE),
                lambda: self._define(type="fixed", size=rng.choice([0, 4])),
                lambda: {"type": "array", "items": self._type(f"{path}.#")},
                lambda: {"type": "map", "values": self._type(f"{path}.a")},
            ]
            if self._named and not in_union:
                makers += [lambda: ["null", rng.choice(list(self._named))]]
        return rng.choice(makers)()

    def datum(self, schema, depth=0):
        rng = self._rng
        if isinstance(schema, list):
            branch = rng.randrange(len(schema)) if depth < 5 else 0
            return _long(branch) + self.datum(schema[branch], depth)
        if isinstance(schema, str):
            schema = self._named.get(schema, {"type": schema})
        match schema["type"]:
            case "record":
                return b"".join(self.datum(one["type"], depth + 1) for one in schema["fields"])
            case "array" | "map":
                return self._blocks(schema, depth + 1)
            case "int" | "long" as kind:
                bits = {"int": 32, "long": 64}[kind]
                is_time = len(schema) > 1 and rng.random() < 0.97
                return _long(values.integer(rng, bits * 5 // 8 if is_time else bits))
            case "float" | "double" as kind:
                return struct.pack(f"<{kind[0]}", values.real(rng, kind[0]))
            case "string":
                return _sized(values.text(rng).encode())
            case "bytes":
                return _sized(rng.randbytes(rng.choice([*range(9)] * 9 + [16, 17, 1001])))
            case "fixed":
                return rng.randbytes(schema["size"])
        return (
            b""
            if schema["type"] == "null"
            else _long(rng.randrange(2))
            if "symbols" in schema
            else bytes([rng.randrange(2)])
        )

    def _blocks(self, schema, depth):
        rng, encoded = self._rng, b""
        keys = rng.sample(values.KEYS, rng.randrange(4) if depth < 5 else 0)
        for block in filter(None, (keys[:1], keys[1:])):
            items = b"".join(
                self.datum(schema["items"], depth)
                if "items" in schema
                else _sized(key.encode()) + self.datum(schema["values"], depth)
                for key in block
            )
            count = len(block)
            encoded += rng.choice([_long(count) + items, _long(-count) + _sized(items)])
        return encoded + b"\0"


def avro_round(rng, registry):
    paths, records = values.paths(rng), []
    for is_plain in (True, False):
        schema = _Schema(rng, [*paths, "t"], is_plain)
        registry.schemas.append({"schema": json.dumps(schema.root)})
        number = len(registry.schemas)
        frame = rng.choice([b"\0" + number.to_bytes(4), b"\1" + number.to_bytes(16)])
        whole = [frame + schema.datum(schema.root) for _ in range(30)]
        records += [whole, values.damaged_copies(whole, rng, values.BINARY_MARKS, len(frame))]
    pipeline = reading(registry, "avro", *paths, "value", **values.settings(rng))
    return compare(pipeline, records[0], [one for some in records[1:] for one in some])
