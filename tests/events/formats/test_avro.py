"""Avro's logical types and unusual schemas. Records are made by hand, as Java would write them."""

import json
from io import BytesIO

import fastavro
import pytest
from confluent_kafka.schema_registry import header_schema_id_serializer

from tests.events.making import make_batch, pipeline_reading, texts_of
from tests.events.serializing import avro_record, avro_writer, json_writer, reading


def registered(registry, schema, **more):
    """The start of its records. No parser sees the schema."""
    text = schema if isinstance(schema, str) else json.dumps(schema)
    registry.schemas.append({"schema": text, **more})
    registry.subjects.setdefault("test-value", []).append(len(registry.schemas))
    return b"\0" + len(registry.schemas).to_bytes(4)


def encoded(schema, value):
    stream = BytesIO()
    fastavro.schemaless_writer(stream, schema, value)
    return stream.getvalue()


def unscaled(number):
    return encoded("bytes", number.to_bytes(number.bit_length() // 8 + 1, signed=True))


def decimal(**more):
    return {"type": "bytes", "logicalType": "decimal", **more}


def connect(kind, name, **parameters):
    return {"type": kind, "connect.name": name, "connect.parameters": parameters}


VARIABLE = avro_record("V", scale="int", value="bytes")
VARIABLE["connect.name"] = "io.debezium.data.VariableScaleDecimal"


@pytest.mark.parametrize(
    ("kind", "stored", "text"),
    [
        (decimal(precision=64, scale=127), unscaled(1234 * 10**125), "12.34"),
        (decimal(precision=64, scale=127), unscaled(5), f"0.{5:0127}"),
        (decimal(precision=9, scale=-2), unscaled(-123), "-12300"),
        (decimal(scale=2), unscaled(2469134), "24691.34"),
        (decimal(precision=3, scale=2), unscaled(2469134), "24691.34"),
        (decimal(precision=0, scale="2"), unscaled(150), "1.5"),
        (decimal(precision=5), unscaled(10**40 + 1), str(10**40 + 1)),
        (decimal(type="fixed", name="F", size=2, precision=38, scale=1), b"\xff\xfb", "-0.5"),
        (["null", decimal(precision=1, scale=2)], b"\2" + unscaled(314), "3.14"),
        ({"type": "array", "items": decimal(scale=1)}, b"\2" + unscaled(15) + b"\0", "[1.5]"),
        (decimal(logicalType="big-decimal"), encoded("bytes", unscaled(314) + b"\4"), "3.14"),
        (VARIABLE, b"\4" + unscaled(314), "3.14"),
        (connect("bytes", "org.apache.kafka.connect.data.Decimal", scale="1"), unscaled(5), "0.5"),
        (connect("int", "io.debezium.time.Date"), encoded("int", 16_802), "2016-01-02"),
        ({"type": "long", "logicalType": "decimal", "scale": 2}, b"\x0e", "7"),
        ({"type": "enum", "name": "E", "symbols": ["A"], "default": "B"}, b"\0", "A"),
    ],
    ids=range(16),
)
def test_a_value_is_the_stored_one_whatever_its_schema_claims(kind, stored, text, registry):
    record = registered(registry, avro_record(a=kind)) + stored
    assert texts_of(make_batch(reading(registry, "avro", "a"), [record]), "a") == [text]


def test_a_decimal_keeps_its_scale_where_it_is_named_again(registry):
    money = decimal(type="fixed", name="Money", size=1, scale=1)
    record = registered(registry, avro_record(a=money, b="Money")) + b"\1\2"
    assert texts_of(make_batch(reading(registry, "avro", "b"), [record]), "b") == ["0.2"]


@pytest.mark.parametrize(
    ("schema", "more"),
    [
        ("{", {}),
        ("[" * 5000 + "]" * 5000, {}),
        ({"type": "record", "name": "NoFields"}, {}),
        (avro_record(a="Unknown"), {}),
        (avro_record(a=decimal(scale="two")), {}),
        (avro_record(a={"type": "fixed", "name": "F", "size": -1}), {}),
        (avro_record(a="W"), {"references": [{"name": "W", "subject": "gone", "version": 1}]}),
        ("AAAA", {"schemaType": "PROTOBUF"}),
    ],
    ids=range(8),
)
def test_a_bad_schema_rejects_its_records_and_blocks_no_other(schema, more, registry):
    bad, good = registered(registry, schema, **more), registered(registry, avro_record(a="int"))
    batch = make_batch(reading(registry, "avro", "a"), [bad + b"\2", good + b"\2"] * 50)
    assert texts_of(batch, "a") == [None, "1"] * 50
    assert len(batch.rejected) == 50
    assert all("schema 1 is invalid" in why or '"gone"' in why for _, why in batch.rejected)
    assert registry.requests <= 3


def test_a_schema_that_is_no_record_gives_the_field_value(registry):
    written = [("bytes", b"\xff\0a"), ({"type": "bytes"}, b""), ("string", "x"), ("long", 7)]
    records = [avro_writer(registry, schema)(value) for schema, value in written]
    records.append(registered(registry, decimal(scale=2)) + b"\x01\x3a")
    records.append(registered(registry, ["null", "bytes"]) + b"\0")
    batch = make_batch(reading(registry, "avro", "value", "$key"), records, keys=records)
    assert not batch.rejected
    expected = ["/wBh", "", "x", "7", "3.14", None]
    assert texts_of(batch, "value") == texts_of(batch, "$key") == expected


def test_a_keys_schema_may_be_named_in_a_header(registry):
    settings, named = {"schema.id.serializer": header_schema_id_serializer}, []
    key = avro_writer(registry, avro_record(id="int"), settings)({"id": 0}, named)
    header = [("__key_schema_id", named[0][1])]
    value = avro_writer(registry, avro_record(a="int"))({"a": 1})
    pipeline, keys = reading(registry, "avro", "$key.id", "$key"), [key, b"plain", None]
    batch = make_batch(pipeline, [value] * 3, keys=keys, headers=[header] * 3)
    assert texts_of(batch, "$key.id") == ["0", None, None]
    assert texts_of(batch, "$key") == ['{"id":0}', "plain", None]

    value = json_writer(registry, {"type": "object"})({"a": 5})
    pipeline = pipeline_reading("$key", format="json_schema")
    assert texts_of(make_batch(pipeline, [value], keys=[b'"k"'], headers=[header]), "$key") == ["k"]
