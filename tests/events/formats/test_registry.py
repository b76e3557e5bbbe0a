import json
from datetime import UTC, date, datetime
from decimal import Decimal

import numpy as np
import pytest
from confluent_kafka.schema_registry import Schema, SchemaReference, header_schema_id_serializer
from msgspec.structs import replace

from streamgauge.errors import UsageError
from streamgauge.events.decoder import Decoder
from streamgauge.events.formats.registry import RegistryUnavailableError
from tests.events.making import make_batch, make_records, pipeline_reading, texts_of
from tests.events.serializing import (
    avro_record,
    avro_writer,
    client,
    json_writer,
    protobuf_class,
    protobuf_field,
    protobuf_writer,
    reading,
)

MOMENT = datetime(2016, 1, 1, 0, 30, 4, 910_000, tzinfo=UTC)
MILLIS = {"type": "long", "logicalType": "timestamp-millis"}


def first_texts(batch, paths):
    return {path: texts_of(batch, path)[0] for path in paths}


def simple_message(*fields):
    message = f'message_type {{ name: "Event" {" ".join(fields)} }}'
    return protobuf_class("Event", f'name: "e.proto" syntax: "proto3" {message}')


def test_avro_values_have_the_texts_of_their_json(registry):
    schema = avro_record(
        at=MILLIS,
        never=MILLIS,
        day={"type": "int", "logicalType": "date"},
        price={"type": "bytes", "logicalType": "decimal", "precision": 9, "scale": 2},
        ratio=["null", "float"],
        raw="bytes",
        size={"type": "enum", "name": "Size", "symbols": ["S", "L"]},
        who=["null", avro_record("Who", id="long")],
        tags={"type": "array", "items": "string"},
        extra={"type": "map", "values": "double"},
    )
    event = {"at": MOMENT, "never": 2**63 - 1, "day": date(2016, 1, 2), "price": Decimal("1.50")}
    event |= {"ratio": 0.1, "raw": b"\xff", "size": "L", "who": {"id": 2**62 + 1}}
    event |= {"tags": ["a", "b"], "extra": {"k": 2.0}}
    texts = {"never": str(2**63 - 1), "day": "2016-01-02", "price": "1.5", "ratio": "0.1"}
    texts |= {"raw": "/w==", "size": "L", "who.id": str(2**62 + 1), "tags[1]": "b", "extra.k": "2"}
    pipeline = reading(registry, "avro", *texts, time="at")
    batch = make_batch(pipeline, [avro_writer(registry, schema)(event)])
    assert first_texts(batch, texts) == texts
    assert batch.times[0] == MOMENT.timestamp() * 1000
    assert json.loads(batch.event_text(np.arange(1))[0])["size"] == "L"


def test_avro_schemas_may_refer_to_others(registry):
    who = {**avro_record("Who", id="long"), "namespace": "shop"}
    client(registry).register_schema("who", Schema(json.dumps(who), "AVRO"))
    references = [SchemaReference("shop.Who", "who", 1)]
    schema = Schema(json.dumps(avro_record(a="shop.Who", b="shop.Who")), "AVRO", references)
    record = avro_writer(registry, schema)({"a": {"id": 1}, "b": {"id": 2}})
    assert texts_of(make_batch(reading(registry, "avro", "b.id"), [record]), "b.id") == ["2"]


def test_protobuf_values_have_the_texts_of_their_json(registry):
    who = f'message_type {{ name: "Who" {protobuf_field(1, "id", "UINT64")} }}'
    repeated = "label: LABEL_REPEATED"
    fields = [
        protobuf_field(1, "at", ".google.protobuf.Timestamp"),
        protobuf_field(2, "zero_count", "INT32"),
        protobuf_field(3, "ratio", "FLOAT"),
        protobuf_field(4, "size", "ENUM", 'type_name: ".shop.Size"'),
        protobuf_field(5, "who", ".shop.Who"),
        protobuf_field(6, "nobody", ".shop.Who"),
        protobuf_field(7, "tags", "STRING", repeated),
        protobuf_field(8, "wrapped", ".google.protobuf.Int32Value"),
        protobuf_field(9, "extra", ".shop.Outer.Event.ExtraEntry", repeated),
    ]
    entry = f"{protobuf_field(1, 'key', 'INT32')} {protobuf_field(2, 'value', 'BOOL')}"
    event_class = protobuf_class(
        "shop.Outer.Event",
        f'name: "who.proto" package: "shop" syntax: "proto3" {who}',
        f"""name: "e.proto" package: "shop" syntax: "proto3" dependency: "who.proto"
        dependency: "google/protobuf/timestamp.proto" dependency: "google/protobuf/wrappers.proto"
        enum_type {{ name: "Size" value {{ name: "S" number: 0 }} }}
        message_type {{ name: "First" }}
        message_type {{ name: "Outer" nested_type {{ name: "Event" {" ".join(fields)}
            nested_type {{ name: "ExtraEntry" {entry} options {{ map_entry: true }} }} }} }}""",
    )
    event = {"at": MOMENT, "ratio": 0.1, "who": {"id": 2**64 - 1}, "tags": ["a", "b"]}
    event |= {"wrapped": {"value": 7}, "extra": {3: True}}
    texts = {"zero_count": "0", "ratio": "0.1", "size": "S", "who.id": str(2**64 - 1)}
    texts |= {"nobody.id": None, "tags[1]": "b", "wrapped": "7", "extra.3": "true"}
    pipeline = reading(registry, "protobuf", *texts, time="at")
    batch = make_batch(pipeline, [protobuf_writer(registry, event_class)(event)])
    assert first_texts(batch, texts) == texts
    assert batch.times[0] == MOMENT.timestamp() * 1000


def test_schemas_and_even_formats_may_change_within_a_topic(registry):
    number, text = protobuf_field(1, "a", "INT32"), protobuf_field(2, "b", "STRING")
    records = [
        avro_writer(registry, avro_record(a="int"))({"a": 1}),
        avro_writer(registry, avro_record(b="string", a="double"))({"a": 2.0, "b": "x"}),
        protobuf_writer(registry, simple_message(number))({"a": 3}),
        protobuf_writer(registry, simple_message(number, text))({"a": 4, "b": "y"}),
        json_writer(registry, {"type": "object"})({"a": 5}),
    ]
    batch = make_batch(reading(registry, "avro", "a", "b"), records)
    assert texts_of(batch, "a") == ["1", "2", "3", "4", "5"]
    assert texts_of(batch, "b") == [None, "x", None, "y", None]


def test_json_schema_records_need_no_registry(registry):
    record = json_writer(registry, {"type": "object"})({"a": 5})
    batch = make_batch(pipeline_reading("a", format="json_schema"), [record])
    assert texts_of(batch, "a") == ["5"]


def test_the_schema_may_be_named_in_a_header(registry):
    settings, headers = {"schema.id.serializer": header_schema_id_serializer}, []
    record = avro_writer(registry, avro_record(a="int"), settings)({"a": 0}, headers)
    assert record == b"\0"
    batch = make_batch(reading(registry, "avro", "a"), [record], headers=[headers])
    assert texts_of(batch, "a") == ["0"]


def test_keys_with_schemas_are_decoded_and_others_are_text(registry):
    record = avro_writer(registry, avro_record(id="int"))({"id": 7})
    keys = [record, avro_writer(registry, "string")("k"), b"plain", bytes(8)]
    batch = make_batch(reading(registry, "avro", "$key", "$key.id"), [record] * 4, keys=keys)
    assert texts_of(batch, "$key") == ['{"id":7}', "k", "plain", "\0" * 8]
    assert texts_of(batch, "$key.id") == ["7", None, None, None]


@pytest.mark.parametrize(
    "outage",
    [
        "drop",
        (500, {"error_code": 50001, "message": "store error"}),
        (401, {"error_code": 401, "message": "Unauthorized"}),
        (404, b"<html>no such site</html>"),
        (200, b"<html>log in</html>"),
        (200, {}),
        (200, {"schemaType": "PROTOBUF", "schema": 'syntax = "proto3";'}),
    ],
)
def test_an_outage_rejects_nothing_and_the_same_records_are_read_after_it(outage, registry):
    records = make_records([avro_writer(registry, avro_record(a="int"))({"a": 1})])
    url = registry.url.replace("//", "//reader:hunter2@")
    decoder = Decoder(replace(reading(registry, "avro", "a"), schema_registry={"url": url}))
    registry.outage = outage
    with pytest.raises(RegistryUnavailableError) as raised:
        decoder.decode(records)
    assert "hunter2" not in str(raised.value)
    registry.outage = None
    assert texts_of(decoder.decode(records), "a") == ["1"]
    registry.outage = outage
    assert texts_of(decoder.decode(records), "a") == ["1"]


def test_an_unknown_id_is_asked_about_once_a_batch_and_may_appear_later(registry):
    records = make_records([b"\0\0\0\0\1\2"] * 50)
    decoder = Decoder(reading(registry, "avro", "a"))
    assert decoder.decode(records).rejected[-1] == (49, "the Schema Registry has no schema 1")
    assert registry.requests == 2  # With the topic's subject, and without.
    avro_writer(registry, avro_record(a="int"))({"a": 1})
    assert decoder.decode(records).usable.all()


@pytest.mark.parametrize("format", ["avro", "protobuf"])
def test_damaged_records_never_raise_nor_touch_their_neighbours(format, registry):
    if format == "avro":
        write = avro_writer(registry, avro_record(a=["null", "string"], b="double"))
    else:
        fields = protobuf_field(1, "a", "STRING"), protobuf_field(2, "b", "DOUBLE")
        write = protobuf_writer(registry, simple_message(*fields))
    good, random = write({"a": "good", "b": 1.5}), np.random.default_rng(5)
    bad = [b"", b'{"a": 1}', good[:-1], good + b"\xff"]
    fuzzed = [good[: random.integers(5, len(good))] + random.bytes(n % 12) for n in range(1000)]
    records = [record for one in bad + fuzzed for record in (one, good)]
    batch = make_batch(reading(registry, format, "a"), records)
    assert set(texts_of(batch, "a")[1::2]) == {"good"}
    assert [row for row, _ in batch.rejected[:4]] == [0, 2, 4, 6]


def test_avro_that_claims_endless_depth_or_length_is_refused(registry):
    chain = avro_writer(registry, avro_record("Link", next=["null", "Link"]))({"next": None})
    nulls = avro_writer(registry, avro_record(a={"type": "array", "items": "null"}))({"a": [None]})
    records = [chain[:5] + b"\2" * depth + b"\0" for depth in (99, 100, 1_000_000)]
    records += [nulls, nulls[:5] + b"\xfe" + b"\xff" * 7 + b"\x7f\0"]
    batch = make_batch(reading(registry, "avro", "a"), records)
    assert batch.usable.tolist() == [True, False, False, True, False]
    assert ["deeper" in reason for _, reason in batch.rejected] == [True, True, False]


@pytest.mark.parametrize("settings", [{}, {"url": "me:hunter2@here"}])
def test_wrong_registry_settings_are_a_usage_error(settings):
    with pytest.raises(UsageError, match="url") as raised:
        Decoder(replace(pipeline_reading("a", format="avro"), schema_registry=settings))
    assert "hunter2" not in str(raised.value)
