"""Kafka Connect's and Debezium's JSON."""

import json

import pytest

from streamgauge.events.formats.connect_json import is_connect_json
from tests.events.connect_records import (
    CONNECT,
    DEBEZIUM,
    decimal,
    enveloped,
    order_changes,
    struct,
    typed,
    unscaled,
)
from tests.events.making import make_batch, pipeline_reading, texts_of

DATE = typed("int32", f"{DEBEZIUM}Date")
VARIABLE = {**struct(scale=typed("int32"), value=typed("bytes"))}
VARIABLE["name"] = "io.debezium.data.VariableScaleDecimal"


def batch_of(records, *paths, keys=None, **settings):
    return make_batch(
        pipeline_reading(*paths, format="connect_json", **settings), records, keys=keys
    )


def named(name):
    return typed("int64", name)


@pytest.mark.parametrize(
    ("schema", "value", "text"),
    [
        (decimal(2), "Ja0O", "24691.34"),
        (decimal(2), unscaled(-150), "-1.5"),
        (decimal(2), 24691.34, "24691.34"),
        (decimal(0), unscaled(2**70 + 1), str(2**70 + 1)),
        (decimal(-3), unscaled(2**60 + 1), f"{2**60 + 1}000"),
        (decimal(2), None, None),
        (VARIABLE, {"scale": 3, "value": unscaled(1234)}, "1.234"),
        (named(f"{CONNECT}Date"), 16_802, "2016-01-02"),
        (named(f"{CONNECT}Time"), 3_723_004, "01:02:03.004000"),
        (named(f"{CONNECT}Timestamp"), 1_451_608_204_910, "2016-01-01T00:30:04.910000Z"),
        (DATE, -1, "1969-12-31"),
        (DATE, 16_802.0, "2016-01-02"),
        (DATE, 2**31 - 1, "5881580-07-11"),
        (named(f"{DEBEZIUM}Time"), 0, "00:00:00"),
        (named(f"{DEBEZIUM}MicroTime"), -90_000_000_001, "-25:00:00.000001"),
        (named(f"{DEBEZIUM}NanoTime"), 1_000_000_001, "00:00:01.000000001"),
        (named(f"{DEBEZIUM}Timestamp"), 1_529_476_623_000, "2018-06-20T06:37:03"),
        (named(f"{DEBEZIUM}MicroTimestamp"), -1, "1969-12-31T23:59:59.999999"),
        (named(f"{DEBEZIUM}NanoTimestamp"), 86_400 * 10**9 + 5, "1970-01-02T00:00:00.000000005"),
        (typed("string", f"{DEBEZIUM}ZonedTimestamp"), *["2018-06-20T13:37:03+02:00"] * 2),
        (typed("bytes"), "/w==", "/w=="),
        (typed("array", items=struct(d=DATE)), [{"d": 1}, None], '[{"d":"1970-01-02"},null]'),
        (typed("map", keys=typed("string"), values=decimal(1)), {"k": "Dw=="}, '{"k":1.5}'),
        (typed("map", keys=DATE, values=typed("int8")), [[0, 5]], '{"1970-01-01":5}'),
    ],
)
def test_the_schema_gives_a_value_its_meaning(schema, value, text):
    record = enveloped(struct(after=struct(x=schema)), {"after": {"x": value}})
    batch = batch_of([record], "after.x")
    assert batch.usable.all()
    assert texts_of(batch, "after.x") == [text]


def test_only_a_time_without_a_zone_is_read_in_the_pipelines_zone():
    names = (f"{CONNECT}Timestamp", f"{DEBEZIUM}Timestamp")
    records = [enveloped(struct(at=named(name)), {"at": 7_200_000}) for name in names]
    assert batch_of(records, time="at", timezone="+02:00").times.tolist() == [7_200_000, 0]


def test_a_null_payload_is_a_tombstone_and_a_null_schema_converts_nothing():
    records = [None, b"null", enveloped(None, None), enveloped(struct(a=DATE), None)]
    records += [enveloped(None, {"a": 1}), enveloped(DATE, 1)]
    batch = batch_of(records, "a", "value")
    assert not batch.rejected
    assert batch.usable.tolist() == [False] * 4 + [True] * 2
    assert (texts_of(batch, "a")[4], texts_of(batch, "value")[5]) == ("1", "1970-01-02")


def test_keys_are_read_in_the_same_envelope_or_without_one():
    keys = [enveloped(struct(id=decimal(0)), {"id": "Bw=="}), enveloped(typed("string"), "k")]
    keys += [b'{"id": 8}', b"plain", enveloped(None, None)]
    batch = batch_of([enveloped(None, {})] * 5, "$key", "$key.id", keys=keys)
    assert texts_of(batch, "$key") == ['{"id":7}', "k", '{"id": 8}', "plain", None]
    assert texts_of(batch, "$key.id") == ["7", None, "8", None, None]


def test_what_json_is_forgiven_is_forgiven_here():
    record = enveloped(struct(d=DATE), {"d": 1, "n": float("nan"), "s": "?"}).replace(b"?", b"\xff")
    batch = batch_of([b"\xef\xbb\xbf" + record + b"\r\n"], "d", "n", "s")
    assert [texts_of(batch, path)[0] for path in "dns"] == ["1970-01-02", "NaN", "\ufffdxff"]


@pytest.mark.parametrize(
    ("record", "cause"),
    [
        (b'{"after": {}}', 'set input.format = "json"'),
        (b'{"schema": null, "payload": {', "cut short"),
        (b"[1]", "not a JSON object"),
        (enveloped("v1", {}), "Connect's types"),
        (enveloped(struct(p=typed("bytes", f"{CONNECT}Decimal")), {}), "without a scale"),
        (enveloped(struct(a=struct(p=decimal(2))), {"a": {"p": "1.50"}}), '"a.p" is neither'),
        (enveloped(struct(d=DATE), {"d": 1.5}), '"d" is not the integer'),
        (enveloped(struct(p=decimal(2)), {"p": "AAAA" * 400}), "limit of 1,000 bytes"),
        (b'{"schema":null,"payload":' + b"[" * 5000 + b"]" * 5000 + b"}", "nested deeper"),
    ],
    ids=range(9),
)
def test_a_record_that_does_not_fit_is_rejected_with_its_cause(record, cause):
    (rejection,) = batch_of([record, enveloped(None, {})], "a").rejected
    assert cause in rejection.reason


def test_only_connects_envelope_is_taken_for_it():
    assert all(map(is_connect_json, [*order_changes(2), enveloped(None, {"a": 1})]))
    others = [enveloped("v1", {}), enveloped({"type": "object"}, {}), b'{"payload": {}}', b"\xff"]
    others.append(json.dumps({"schema": None, "payload": {}, "id": 1}).encode())
    assert not any(map(is_connect_json, others))


def test_under_json_a_missing_time_names_the_format():
    batch = make_batch(pipeline_reading(time="ts_ms"), list(order_changes(1)))
    assert '"connect_json"' in batch.rejected[0].reason
