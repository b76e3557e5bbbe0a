"""Rows as records in each format, without Kafka."""

import json
import socket
import sys
from datetime import UTC, datetime

import avro.schema
import pytest
from avro.compatibility import ReaderWriterCompatibilityChecker, SchemaCompatibilityType

from streamgauge.cli import check
from streamgauge.engine.loading import parse_pipeline
from streamgauge.errors import UsageError
from streamgauge.publisher.rows.formats import row_encoders
from streamgauge.results.tables.schema import avro_schema
from tests.cli.in_process import invoke
from tests.publisher.rows.decoding import FOR_SINKS, decoder
from tests.results.tables.simulation import COUNT, MONDAY, table_text
from tests.rig.pipelines import EPOCH_MS_TIME, pipeline_text
from tests.servers.waiting import wait_until

BY_SITE = 'every = "1h"\ntimezone = "Asia/Kathmandu"\nby = "site"'
COLUMNS = f"""{COUNT}
total = {{ kind = "sum", field = "x" }}
users = {{ kind = "distinct", field = "user" }}
best = {{ kind = "top", field = "user" }}
inverse = {{ formula = "1 / total" }}
square = {{ formula = "total * total" }}
"""
NOWHERE = "http://registry.invalid"
"""For pipelines that are only read."""

each_format = pytest.mark.parametrize("format", FOR_SINKS)


def text_of(format, url=NOWHERE, settings=BY_SITE, columns=COLUMNS, table="t", name="test"):
    body, registry = table_text(settings, columns, table), url and {"url": url}
    output = {"format": format}
    return pipeline_text(
        body, name=name, input=EPOCH_MS_TIME, output=output, schema_registry=registry
    )


def encoder_of(text):
    (encoder,) = row_encoders(parse_pipeline(text)).values()
    return encoder


@pytest.fixture
def rows_of(tmp_path):
    def scan(*events):
        (tmp_path / "p.toml").write_text(text_of("json"))
        lines = (json.dumps({"t": MONDAY, **event}) + "\n" for event in events)
        (tmp_path / "e.jsonl").write_text("".join(lines))
        done = invoke("scan", tmp_path / "p.toml", tmp_path / "e.jsonl", "--table", "t", "--json")
        return list(map(json.loads, done.stdout.splitlines()))

    return scan


@pytest.fixture
def read_back(format, registry):
    def through(row, **settings):
        encoder = encoder_of(text_of(format, registry.url, **settings))
        wait_until(encoder.prepare)
        key, value = encoder.record(row)
        read = decoder(format, registry)(value)
        assert key == read["row_key"]
        assert len(value) < 1_000_000
        return read

    return through


@each_format
def test_times_are_timestamps_a_ranking_is_json_text_and_the_rest_is_as_it_was(rows_of, read_back):
    (row,) = rows_of({"site": "é\"'", "user": "u", "x": 4}, {"site": "é\"'", "user": "u"})
    read = read_back(row | {"n": 2**62 + 1})
    assert list(read) == list(row)
    assert json.loads(read.pop("best")) == [{"item": "u", "estimate": 2, "lower": 2, "upper": 2}]
    assert read == {
        "row_key": '2015-09-07T05:00:00+05:45/["é\\"\'"]',
        "period_start": datetime(2015, 9, 6, 23, 15, tzinfo=UTC),
        "period_end": datetime(2015, 9, 7, 0, 15, tzinfo=UTC),
        "site": "é\"'",
        "n": 2**62 + 1,
        "total": 4.0,
        **dict.fromkeys(("users", "users_lower", "users_upper"), 1.0),
        "inverse": 0.25,
        "square": 16.0,
        "period_closed": True,
        "row_version": 5,
        "row_warnings": "",
    }


@each_format
def test_what_is_missing_or_not_finite_is_null(rows_of, read_back):
    huge = {"site": "a", "x": 1e308}
    rows = {row["site"]: row for row in map(read_back, rows_of({"x": 0}, huge, huge))}
    assert [rows[None][name] for name in ("total", "inverse", "best")] == [0, None, None]
    assert (rows["a"]["total"], rows["a"]["square"]) == (sys.float_info.max, None)
    assert "overflow" in rows["a"]["row_warnings"]


@each_format
def test_no_text_has_a_nul_and_such_groups_stay_apart(rows_of, read_back):
    events = [{"site": site, "user": "\0", "x": 1} for site in ("a\0", "a\ufffd")]
    rows = list(map(read_back, rows_of(*events)))
    assert not any("\0" in str(value) for row in rows for value in row.values())
    assert [(json.loads(r["row_key"][26:]), r["site"], r["row_warnings"]) for r in rows] == [
        (["a\0"], "a\ufffd", "nul_replaced"),
        (["a\ufffd"], "a\ufffd", ""),
    ]


@each_format
def test_long_keys_are_shortened_to_fit_an_index_and_stay_apart(rows_of, read_back):
    sites = ["a" * 1970, *(start + "€" * 9000 + end for start in ("", "b") for end in "12")]
    rows = rows_of(*({"site": site} for site in sites))
    read = list(map(read_back, rows))
    keys = [row["row_key"] for row in read]
    assert (keys[0], len(keys[0])) == (rows[0]["row_key"], 2000)
    assert len(set(keys)) == 5
    assert max(len(key.encode()) for key in keys) == 2000
    assert sorted(row["site"] for row in read) == sorted(sites)


@pytest.mark.parametrize("format", ["json", *FOR_SINKS])
def test_a_ranking_too_long_for_a_kafka_message_is_cut_and_says_so(rows_of, read_back):
    (row,) = rows_of({"site": "a", "user": "u", "x": 1})
    # Quotes grow fourfold as JSON inside JSON.
    items = [{"item": f"{rank}" + '"' * 500, "estimate": 1} for rank in range(2000)]
    read = read_back(row | {"best": items})
    kept = read["best"] if isinstance(read["best"], list) else json.loads(read["best"])
    assert len(kept) > 300
    assert (kept, read["row_warnings"]) == (items[: len(kept)], "items_cut")


@pytest.mark.parametrize("format", ["avro"])
@pytest.mark.parametrize("name", ["page-views", "5xx", "-".join("1" * 30), "string"])
def test_any_name_of_a_pipeline_or_table_works_in_avro(name, rows_of, read_back, registry):
    (row,) = rows_of({"site": "a"})
    assert read_back(row, table=name, name=name)["n"] == 1
    assert list(registry.subjects) == [f"{name}.tables.{name}-value"]
    assert avro.schema.parse(registry.schemas[0]["schema"]).name == "Row"


def test_avro_schemas_with_more_and_fewer_columns_read_each_others_rows():
    texts = text_of("avro"), text_of("avro", settings='every = "1h"', columns="m" + COUNT[1:])
    schemas = [avro.schema.parse(json.dumps(avro_schema(parse_pipeline(t), "t"))) for t in texts]
    for reader, writer in (schemas, schemas[::-1]):
        found = ReaderWriterCompatibilityChecker().get_compatibility(reader, writer)
        assert found.compatibility is SchemaCompatibilityType.compatible


@pytest.mark.parametrize(
    ("format", "settings", "says"),
    [
        ("avro", {"url": None}, r"output.format.*needs a url under \[schema_registry\]"),
        ("avro", {"url": "registry:8081"}, "must start with http"),
        ("avro", {"settings": 'every = "1h"\nby = "2fa"'}, r'by.*"2fa" is no Avro name.*\[fields'),
        ("avro", {"settings": 'every = "1h"\nby = "größe"'}, "is no Avro name"),
        ("connect_json", {"settings": f'every = "1h"\nby = "{"é" * 32}"'}, "over the 63 bytes"),
        ("avro", {"columns": COLUMNS.replace("users", "u" * 58)}, 'u_lower" is over the 63 bytes'),
        ("connect_json", {"columns": COLUMNS.replace("users", "xmin")}, '"xmin".*PostgreSQL'),
    ],
)
def test_what_a_format_cannot_carry_is_refused_at_start(format, settings, says):
    with pytest.raises(UsageError, match=says):
        encoder_of(text_of(format, **settings))
    assert encoder_of(text_of("json", **settings)).prepare()


def test_check_names_the_extra_that_avro_needs(tmp_path, monkeypatch):
    monkeypatch.delitem(sys.modules, "streamgauge.publisher.rows.avro", raising=False)
    monkeypatch.setitem(sys.modules, "fastavro", None)
    (tmp_path / "p.toml").write_text(text_of("avro"))
    with pytest.raises(UsageError, match=r"pip install 'streamgauge\[avro\]'"):
        check.command(tmp_path / "p.toml")


@pytest.mark.parametrize(
    ("outage", "says"),
    [
        ("drop", "is unavailable"),
        ((502, b"<html>\nBad gateway"), "is unavailable"),
        ((200, b"<html>Log in"), "is unavailable"),
        ((200, {}), "is unavailable"),
        ((401, {"error_code": 401, "message": "Unauthorized"}), "check the login"),
        ((409, {"error_code": 409, "message": "Incompatible"}), "t-value: Incompatible"),
    ],
)
def test_a_registry_that_fails_is_named_logged_once_and_asked_again(
    outage, says, registry, caplog, monkeypatch
):
    monkeypatch.setattr("streamgauge.publisher.rows.avro._RETRY_SECONDS", 0)
    registry.outage = outage
    encoder = encoder_of(text_of("avro", registry.url.replace("//", "//me:secret@")))
    wait_until(lambda: encoder.prepare() or registry.requests > 3)
    assert says in encoder.problem
    assert registry.url in encoder.problem
    assert [one.message for one in caplog.records] == [f"{encoder.problem}; trying again"]
    registry.outage = None
    wait_until(encoder.prepare)
    assert encoder.problem is None


def test_nothing_waits_for_a_registry_that_does_not_answer():
    with socket.create_server(("127.0.0.1", 0)) as silent:
        encoder = encoder_of(text_of("avro", f"http://127.0.0.1:{silent.getsockname()[1]}"))
        assert not encoder.prepare()
        with silent.accept()[0] as connection:
            assert connection.recv(4) == b"POST"
            assert not encoder.prepare()
            assert encoder.problem.endswith("has not answered yet")
