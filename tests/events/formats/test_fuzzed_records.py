"""Seeded damage to what our own parsers read: no other exception, no hang, and nothing kept."""

import gc
import json
import random
import sys
from contextlib import suppress
from ipaddress import ip_network

import pytest

from streamgauge.engine.filters.list_doubts import doubts_of
from streamgauge.errors import UsageError
from streamgauge.events.decoder import Decoder
from streamgauge.events.files.network_lists import read_networks
from streamgauge.events.formats.access_log import is_access_log
from streamgauge.events.formats.connect_json import is_connect_json
from streamgauge.events.formats.logfmt import is_logfmt
from streamgauge.pipeline.settings import DenySettings
from tests.events.connect_records import DEBEZIUM, decimal, enveloped, struct, typed
from tests.events.damaging import FRAGMENTS, damaged, mutated
from tests.events.making import make_records, pipeline_reading, texts_of
from tests.events.serializing import avro_record, reading

MARKS = [*FRAGMENTS, *b"= [ ] ( ) : :: / # ; | - . 999 \\x \\U00110000 1.2.3.4".split(), b" "]
DATE = typed("int32", f"{DEBEZIUM}Date")
SCHEMA = struct(
    a=decimal(2),
    b=typed("array", items=typed("int64", f"{DEBEZIUM}NanoTimestamp")),
    c=typed("map", keys=DATE, values=typed("int64", f"{DEBEZIUM}MicroTime")),
    d=typed("struct", "io.debezium.data.VariableScaleDecimal"),
)
PAYLOAD = {"a": "Ja0O", "b": [1], "c": [[1, 2]], "d": {"scale": 1, "value": "AQ=="}}
REQUEST = b'[07/Dec/2016:11:05:07 +0100] "GET /?q HTTP/1.1" 200 5 "-" "b"'
RECORDS = {
    "logfmt": rb'a=1 b="x \"y\" \u00e9\xff\ud83d\ude00" c d=',
    "connect_json": enveloped(SCHEMA, PAYLOAD),
    "access_log": b'web | 2016-12-07T10:05:07Z a.org "::1, 10.0.0.1" 192.0.2.1 - jo ' + REQUEST,
}
LONG = [b"a", b" ", b'"', b"\\", b"[", b"a=", b'="', b":", b"1.", b"1,", b"a | ", b"] ", b"(", b"?"]
"""Repeated 200,000 times, each takes a quadratic parser past the limit on a test's time."""


def decoded(decoder, records, good):
    """How many were rejected. No record disturbs the good one after it."""
    batch = decoder.decode(make_records([one for record in records for one in (record, good)]))
    alone = decoder.decode(make_records([good]))
    assert alone.usable.all()
    for path in ("a", "client"):
        assert set(texts_of(batch, path)[1::2]) == set(texts_of(alone, path))
    assert all(reason.encode() and len(reason) < 1000 for _, reason in batch.rejected)
    return len(batch.rejected)


def objects_in_use():
    gc.collect()
    return sys.getallocatedblocks()


@pytest.mark.parametrize("format", RECORDS)
def test_damaged_records_are_read_or_rejected_and_leave_nothing_behind(format):
    rng, good = random.Random(1), RECORDS[format]
    decoder = Decoder(pipeline_reading("a", "client", format=format))

    def one_round():
        records = [damaged(good, rng, MARKS) for _ in range(2000)]
        assert 200 < decoded(decoder, records, good) < 2000
        assert any(is_logfmt(one) | is_access_log(one) | is_connect_json(one) for one in records)

    one_round()
    before = objects_in_use()
    for _ in range(2):
        one_round()
    # Connect's reader keeps a compiled schema of about 50 objects, but only for 1,000 schemas.
    assert objects_in_use() - before < (50_000 if format == "connect_json" else 500)


def test_connect_json_of_any_shape_is_read_or_rejected():
    rng, whole = random.Random(2), {"schema": SCHEMA, "payload": PAYLOAD}
    records = [json.dumps(mutated(whole, rng)).encode() for _ in range(4000)]
    decoder = Decoder(pipeline_reading("a", "client", format="connect_json"))
    assert 1000 < decoded(decoder, records, RECORDS["connect_json"]) < 4000


def test_ever_new_connect_schemas_do_not_pile_up():
    decoder, counts = Decoder(pipeline_reading("a", format="connect_json")), []
    for start in range(0, 6000, 2000):
        records = [enveloped(decimal(start + n), "AQ==") for n in range(2000)]
        assert decoder.decode(make_records(records)).usable.all()
        counts.append(objects_in_use())
    assert counts[-1] - counts[0] < 500


@pytest.mark.parametrize("format", RECORDS)
def test_long_runs_of_one_mark_take_no_long_time(format):
    rng, good = random.Random(3), RECORDS[format]
    decoder = Decoder(pipeline_reading("a", "client", format=format))
    for run in LONG:
        places = (0, len(good), rng.randrange(len(good)), max(good.find(b"?q"), 2))
        decoded(decoder, [good[:at] + run * 200_000 + good[at:] for at in places], good)


def test_any_avro_schema_with_any_payload_is_read_or_rejected(registry):
    times = ("date", "time-micros", "timestamp-millis", "local-timestamp-micros")
    schema = avro_record(
        a={"type": "bytes", "logicalType": "decimal", "precision": 3, "scale": 2},
        b={"type": "fixed", "name": "F", "size": 2, "logicalType": "decimal", "scale": -1},
        c=["null", {"type": "bytes", "logicalType": "big-decimal"}],
        d={"type": "array", "items": {"type": "int", "connect.name": "io.debezium.time.Date"}},
        **{
            name[:5]: {"type": "int" if name == "date" else "long", "logicalType": name}
            for name in times
        },
    )
    rng, payload = random.Random(4), b"\2\1" + b"\0\1" + b"\2\6\2\1\2" + b"\2\2\0" + b"\2" * 4
    schemas = [schema, *(mutated(schema, rng) for _ in range(80))]
    registry.schemas += [{"schema": json.dumps(one)} for one in schemas]
    marks = [
        b"",
        b"\0",
        b"\1",
        b"\2",
        b"\xff",
        b"\xfe" + b"\xff" * 8 + b"\1",
        b"\xff" * 4 + b"\x0f",
    ]
    frames = [b"\0" + number.to_bytes(4) for number in range(1, len(schemas) + 1)]
    records = [frame + payload for frame in frames]
    records += [rng.choice(frames) + damaged(payload, rng, marks) for _ in range(2000)]
    decoder = Decoder(reading(registry, "avro", "a", "client"))
    assert 500 < decoded(decoder, records, frames[0] + payload) < len(records) - 20
    before = objects_in_use()
    decoded(decoder, [frames[0] + damaged(payload, rng, marks) for _ in range(3000)], records[0])
    assert objects_in_use() - before < 500


def test_a_damaged_list_of_networks_is_refused_or_read_as_ipaddress_reads_it(saved):
    rng, read = random.Random(5), 0
    good = b'# remark\n192.0.2.0/24 ; a\n 7 198.51.100.7\t3\n"2001:db8::/32"\n::ffff:1.2.3.4/120\n'
    contents = [damaged(good, rng, MARKS) for _ in range(600)]
    contents += [b"1.2.3.4\n" + run * 15_000 for run in LONG]
    for content in contents:
        lines = content.decode(errors="replace").split("\n")
        doubts_of(lines, DenySettings(name="f", field="ip"))
        with suppress(UsageError):
            for texts, ranges in read_networks(saved(content), "ip"):
                for text, (high, low, last_high, last_low) in zip(
                    texts, ranges.tolist(), strict=True
                ):
                    network = ip_network(text, strict=False)
                    mapped = (network.version == 4) * 0xFFFF << 32
                    assert high << 64 | low == int(network[0]) + mapped
                    assert last_high << 64 | last_low == int(network[-1]) + mapped
            read += 1
    assert 50 < read < 500
