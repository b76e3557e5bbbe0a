"""Registries that differ from Confluent's plain one, and schemas that must stop no worker."""

import base64
import json
import sys
import uuid

import pytest
from google.protobuf import descriptor_pb2, text_format
from msgspec.structs import replace

from streamgauge.engine.loading import parse_pipeline
from streamgauge.events.decoder import Decoder
from streamgauge.events.formats import registry_lookup
from streamgauge.events.formats.registry import RegistryUnavailableError
from streamgauge.events.formats.registry_inspection import inspect_registry
from streamgauge.findings import Level
from tests.events.making import make_batch, make_records, pipeline_reading, texts_of
from tests.events.registry_server import RegistryServer
from tests.events.serializing import avro_record, protobuf_field, reading

JUNK = b"\1" + bytes(range(40, 70))
PROXY_404 = (404, b"<html>no such page</html>")
ROWS_AS_AVRO = """
name = "test"
input.topic = "test"
output.format = "avro"
schema_registry.url = "{url}"
tables.t = {{ every = "1h", columns.n.kind = "count" }}
"""


def register(registry, subject, schema, *referred):
    """The frame of its records. A text is a .proto file's descriptor, and the rest is Avro."""
    if isinstance(schema, str):
        file = text_format.Parse(schema, descriptor_pb2.FileDescriptorProto())
        body = {"schemaType": "PROTOBUF"}
        body["schema"] = base64.b64encode(file.SerializeToString()).decode()
    else:
        body = {"schema": json.dumps(schema)}
    body["references"] = [{"name": name, "subject": name, "version": 1} for name in referred]
    _, answer = registry.answer(f"/subjects/{subject}/versions", json.dumps(body))
    return b"\0" + answer["id"].to_bytes(4)


def proto_file(name, *fields, more=""):
    return f'syntax: "proto3" {more} message_type {{ name: "{name}" {" ".join(fields)} }}'


def reasons(registry, *records):
    return [reason for _, reason in make_batch(reading(registry, "avro", "a"), records).rejected]


@pytest.fixture
def context(registry):
    with RegistryServer() as registry.contexts[".eu"]:
        yield registry.contexts[".eu"]


@pytest.mark.parametrize("subject", ["test-value", "named.after.Record"])
def test_junk_that_starts_like_a_guid_is_rejected_where_there_are_no_guids(subject, registry):
    registry.karapace = True
    good = register(registry, subject, avro_record(a="int")) + b"\2"
    junk = [JUNK[:9] + bytes([number]) + JUNK[9:] for number in range(50)]
    pipeline = reading(registry, "avro", "a", "$key")
    batch = make_batch(pipeline, [good, *junk], keys=[JUNK] * 51)
    assert [row for row, _ in batch.rejected] == list(range(1, 51))
    assert (texts_of(batch, "a")[0], texts_of(batch, "$key")[0]) == ("1", JUNK.decode())
    assert registry.requests < 10


@pytest.mark.parametrize("path", ["/", "/schemas/", "/schemas/guids"])
@pytest.mark.parametrize("page", [PROXY_404, (404, "Not Found"), (404, {"error_code": 404})])
def test_a_404_from_a_wrong_url_or_a_proxy_rejects_no_record_with_a_guid(path, page, registry):
    register(registry, "test-value", avro_record(a="int"))
    records = make_records([b"\1" + uuid.UUID(int=1).bytes + b"\2"])
    decoder = Decoder(reading(registry, "avro", "a"))
    registry.faults = {path: page}
    with pytest.raises(RegistryUnavailableError, match="check the url"):
        decoder.decode(records)
    registry.faults = {}
    assert texts_of(decoder.decode(records), "a") == ["1"]


@pytest.mark.parametrize("names_subjects", [True, False])
def test_a_named_context_is_read_though_the_default_one_has_the_same_ids_and_subjects(
    names_subjects, registry, context
):
    registry.names_subjects = names_subjects
    register(registry, "Who", avro_record("Who", wrong="int"))
    register(registry, "other-value", avro_record(wrong="int"))
    register(registry, "other-key", avro_record(wrong_key="int"))
    register(context, "Who", avro_record("Who", id="int"))
    value = register(context, "test-value", avro_record(who="Who"), "Who") + b"\2"
    key = register(context, "test-key", avro_record(k="int")) + b"\4"
    batch = make_batch(reading(registry, "avro", "who.id", "$key.k"), [value], keys=[key])
    assert (texts_of(batch, "who.id"), texts_of(batch, "$key.k")) == (["1"], ["2"])


def test_protobuf_in_a_named_context_is_read(registry, context):
    register(registry, "other-value", proto_file("Event", protobuf_field(1, "wrong", "INT32")))
    frame = register(context, "test-value", proto_file("Event", protobuf_field(1, "a", "INT32")))
    batch = make_batch(reading(registry, "protobuf", "a"), [frame + b"\0\x08\7"])
    assert texts_of(batch, "a") == ["7"]


def test_topics_whose_contexts_share_an_id_are_not_guessed_at(registry, context):
    register(registry, "other-value", avro_record(b="int"))
    record = register(context, "test-value", avro_record(a="int")) + b"\2"
    pipeline = reading(registry, "avro", "a")
    pipeline = replace(pipeline, input=replace(pipeline.input, topic=("test", "other")))
    with pytest.raises(RegistryUnavailableError, match=r":\.eu:test-value and other-value: give"):
        make_batch(pipeline, [record])


def test_a_user_needs_no_right_to_the_subject_of_the_topic(registry):
    record = register(registry, "named.after.Record", avro_record(a="int")) + b"\2"
    registry.faults = {"/schemas/ids/1?subject": (403, {"error_code": 40301})}
    assert texts_of(make_batch(reading(registry, "avro", "a"), [record]), "a") == ["1"]


def test_karapace_s_references_maps_and_optional_fields_are_read(registry):
    registry.karapace = True
    register(registry, "who.proto", proto_file("Who", protobuf_field(1, "id", "INT32")))
    fields = [
        'field { name: "who" number: 1 type_name: "Who" }',
        'field { name: "by_name" number: 2 type_name: "map<string, Who>" }',
        protobuf_field(3, "maybe", "INT32", "proto3_optional: true"),
    ]
    file = proto_file("Event", *fields, more='dependency: "who.proto"')
    record = register(registry, "test-value", file, "who.proto")
    record += b"\0" + b"\x0a\2\x08\7" + b"\x12\7\x0a\1k\x12\2\x08\5"
    paths = ("who.id", "by_name.k.id", "maybe")
    batch = make_batch(reading(registry, "protobuf", *paths), [record, record + b"\x18\0"])
    assert [texts_of(batch, path) for path in paths] == [["7", "7"], ["5", "5"], [None, "0"]]


def test_protobuf_decimals_are_read(registry):
    price = protobuf_field(1, "price", ".confluent.type.Decimal")
    file = proto_file("Event", price, more='dependency: "confluent/type/decimal.proto"')
    record = register(registry, "test-value", file) + b"\0\x0a\5\x0a\1\x7d\x18\2"
    batch = make_batch(reading(registry, "protobuf", "price"), [record])
    assert texts_of(batch, "price") == ["1.25"]


def test_schemas_that_refer_to_each_other_are_invalid(registry):
    register(registry, "A", avro_record("A", b=["null", "B"]), "B")
    avro = register(registry, "B", avro_record("B", a=["null", "A"]), "A")
    protobuf = register(
        registry, "p.proto", proto_file("P", more='dependency: "p.proto"'), "p.proto"
    )
    assert ["is invalid" in one for one in reasons(registry, avro, protobuf)] == [True, True]


def test_references_may_be_deeper_than_the_stack_but_not_endless(registry, monkeypatch):
    frames = [register(registry, "R0", avro_record("R0", a="int"))]
    frames += [
        register(registry, f"R{n}", avro_record(f"R{n}", a="int"), f"R{n - 1}")
        for n in range(1, 302)
    ]
    monkeypatch.setattr(registry_lookup, "MOST_REFERENCES", 300)
    decoder, limit = Decoder(reading(registry, "avro", "a")), sys.getrecursionlimit()
    sys.setrecursionlimit(250)
    try:
        batch = decoder.decode(make_records([frames[300] + b"\2", frames[301] + b"\2"]))
    finally:
        sys.setrecursionlimit(limit)
    assert batch.rejected == [(1, "schema 302 refers to more than 300 others")]


@pytest.mark.parametrize(
    ("answer", "reason"),
    [
        ((422, {"error_code": 42201, "message": "Invalid schema"}), "Invalid schema"),
        ((200, {"schema": "[" * 100_000}), "RecursionError"),
        ((200, {"schema": '"\\ud800"'}), "is invalid"),
        ((200, {"schema": "x", "schemaType": "XML"}), "unknown type xml"),
        ((200, {"schema": "AAAA", "schemaType": "PROTOBUF"}), "is invalid"),
        ((200, {"schema": '"int"', "references": [{"name": "x"}]}), "without name, subject"),
    ],
)
def test_a_schema_that_can_never_be_used_rejects_its_own_records(answer, reason, registry):
    good = register(registry, "test-value", avro_record(a="int")) + b"\2"
    registry.faults = {"/schemas/ids/7/": PROXY_404, "/schemas/ids/7": answer}
    (given,) = reasons(registry, good, b"\0\0\0\0\7\2")
    assert reason.encode() in given.encode()


@pytest.mark.parametrize(
    ("answer", "advice"),
    [
        ((401, {"error_code": 401}), "check the login"),
        ((403, {"error_code": 40301}), "let this user read"),
        ((500, b"Internal Server Error"), "delete it to have its records rejected"),
        ((418, {"error_code": [1]}), "check the url"),
        ((200, [1]), "check the url"),
        ((200, {"schemaType": "PROTOBUF", "schema": "message A {}"}), "format=serialized"),
    ],
)
def test_a_wait_for_one_schema_names_it_and_the_fix(answer, advice, registry):
    registry.faults = {"/schemas/ids/7": answer}
    with pytest.raises(RegistryUnavailableError, match=f"/schemas/ids/7.*{advice}"):
        reasons(registry, b"\0\0\0\0\7\2")


def test_records_wait_for_a_package_that_their_schema_needs(registry, monkeypatch):
    file = proto_file("Event", more='dependency: "confluent/type/newer.proto"')
    record = register(registry, "test-value", file) + b"\0"
    with pytest.raises(RegistryUnavailableError, match=r"newer\.proto, which is not installed. Up"):
        reasons(registry, record)
    monkeypatch.setitem(sys.modules, "streamgauge.events.formats.protobuf", None)
    with pytest.raises(RegistryUnavailableError, match=r"pip install 'streamgauge\[protobuf]'"):
        reasons(registry, record)


def test_protobuf_that_cannot_become_json_is_rejected(registry):
    decimal = register(registry, "d", proto_file("Decimal", more='package: "confluent.type"'))
    fields = [protobuf_field(number, f"f{number}", "INT32") for number in range(2, 1002)]
    items = protobuf_field(1, "items", ".Wide", "label: LABEL_REPEATED")
    wide = register(registry, "w", proto_file("Wide", items, *fields))
    first, second = reasons(registry, decimal + b"\0", wide + b"\0" + b"\x0a\0" * 100_000)
    assert first.startswith("invalid Protobuf")
    assert "fields that are not set" in second


def test_keys_in_another_format_that_start_like_a_schema_s_id_stay_whole(registry):
    value = register(registry, "test-value", avro_record(a="int")) + b"\2"
    registry.schemas += [{"schemaType": "JSON", "schema": text} for text in ("{}", "true")]
    keys = [(number << 24 | 0x616263).to_bytes(8) for number in (1, 2, 3, 4)]
    batch = make_batch(reading(registry, "avro", "$key"), [value] * 4, keys=keys)
    assert texts_of(batch, "$key") == [key.decode() for key in keys]


def test_an_inspection_loads_the_newest_schema_of_each_input_subject(registry):
    pipeline = reading(registry, "avro", "a", "$key")

    def levels():
        return [finding.level for finding in inspect_registry(pipeline)]

    assert levels() == [Level.OK, Level.WARNING, Level.OK]
    register(registry, "test-value", avro_record(who="Who"), "Who")
    assert "which the Schema Registry lacks" in inspect_registry(pipeline)[1].message
    register(registry, "Who", avro_record("Who", id="int"))
    assert levels() == [Level.OK] * 3
    registry.faults = {"/subjects/test-value": (403, {"error_code": 40301})}
    assert levels() == [Level.OK, Level.ERROR, Level.OK]


@pytest.mark.parametrize(
    ("outage", "advice"), [("drop", "url"), (PROXY_404, "url"), ((401, b""), "login")]
)
def test_an_inspection_reports_a_registry_s_fault_once(outage, advice, registry):
    registry.outage = outage
    url = registry.url.replace("//", "//reader:hunter2@")
    pipeline = replace(reading(registry, "avro", "a"), schema_registry={"url": url})
    (finding,) = inspect_registry(pipeline)
    assert finding.level is Level.ERROR
    assert f"check the {advice}" in finding.message
    assert "hunter2" not in finding.message


def test_a_registry_for_the_rows_alone_is_inspected(registry):
    pipeline = parse_pipeline(ROWS_AS_AVRO.format(url=registry.url))
    assert [finding.level for finding in inspect_registry(pipeline)] == [Level.OK]
    registry.outage = PROXY_404
    assert [finding.level for finding in inspect_registry(pipeline)] == [Level.ERROR]


def test_a_pipeline_without_a_registry_has_none_to_inspect():
    assert inspect_registry(pipeline_reading("a")) == []
