"""What `Engine.add` takes."""

import gzip
import io
import json
from collections import OrderedDict, namedtuple
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta, timezone
from decimal import Decimal
from ipaddress import ip_address
from pathlib import Path
from uuid import UUID

import faust
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pydantic
import pytest

from streamgauge import Engine, Pipeline, Record, StreamgaugeError, StreamgaugeWarning, UsageError
from streamgauge.api.arguments import time_in_ms
from streamgauge.api.pending import BATCH
from streamgauge.engine.partition import PartitionState
from streamgauge.pipeline.settings import InputSettings
from tests.api.shop import at, engine_of, everything, orders, pipeline_of
from tests.events.serializing import avro_record, avro_writer
from tests.rig.pipelines import pipeline_text

COUNT = '[queries.n]\nkind = "count"\n'
BY_V = COUNT + 'by = "v"\n'
LINE = '192.0.2.1 - - [07/Dec/2016:11:05:07 +0100] "GET / HTTP/1.1" 200 5'
NOON = datetime(2015, 9, 7, 12, 0, 0, 250_000, UTC)


def counts(engine):
    return {one.by_values[0]: one.estimate for one in engine.snapshots("n")}


def as_lines(events):
    return [json.dumps(event) for event in events]


FORMS = {
    "str": as_lines,
    "bytes": lambda events: [line.encode() for line in as_lines(events)],
    "mixed": lambda events: [json.dumps(e) if e["t"] % 2 else Record(e) for e in events],
    "tuple": tuple,
    "generator": lambda events: map(OrderedDict, events),
    "text file": lambda events: io.StringIO("\ufeff" + "\r\n\r\n".join(as_lines(events))),
    "binary file": lambda events: io.BytesIO("\n".join(as_lines(events)).encode()),
    "pandas": pd.DataFrame,
    "pandas by time": lambda events: pd.DataFrame(events).set_index("t"),
    "pandas nullable": lambda events: pd.DataFrame(events).convert_dtypes(),
    "pandas categories": lambda events: pd.DataFrame(events).astype({"site": "category"}),
    "polars": pl.DataFrame,
    "arrow": pa.Table.from_pylist,
    "arrow batch": pa.RecordBatch.from_pylist,
    "arrow stream": lambda events: pa.Table.from_pylist(events).to_reader(100),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_the_same_events_gives_the_same_results(form):
    events, pipeline = orders(8), pipeline_of()
    found = everything(engine_of(events=FORMS[form](events)), pipeline)
    assert all(found) and found == everything(engine_of(events=events), pipeline)


@pytest.mark.parametrize("make", [list, iter, pd.DataFrame, pl.DataFrame, pa.Table.from_pylist])
def test_more_events_than_a_batch_are_all_counted(make):
    events = [{"v": n // BATCH} for n in range(2 * BATCH + 5)]
    assert counts(engine_of(BY_V, make(events), "")) == {"0": BATCH, "1": BATCH, "2": 5}


@pytest.mark.parametrize(
    ("value", "text"),
    [
        *((value, "42") for value in (42.0, np.int8(42), np.float64(42), np.str_("42"))),
        *((value, "0.1") for value in (np.float32(0.1), Decimal("0.10"))),
        *((value, None) for value in (float("nan"), pd.NA, pd.NaT, np.datetime64("NaT", "s"))),
        *((value, "Infinity") for value in (float("inf"), np.float32("inf"), np.float64("inf"))),
        *((value, "PT1.5S") for value in (timedelta(seconds=1.5), pd.Timedelta("1500ms"))),
        (np.timedelta64(1500, "ms"), "PT1.5S"),
        (pd.Period("2015-09"), "2015-09"),
        (pd.Interval(0, 5), "(0, 5]"),
        (pa.scalar(7), "7"),
        (np.bool_(True), "true"),
        (np.uint64(2**64 - 1), str(2**64 - 1)),
        (date(2015, 9, 7), "2015-09-07"),
        (UUID(int=1), "00000000-0000-0000-0000-000000000001"),
        (ip_address("::1"), "::1"),
        (Path("a"), "a"),
    ],
    ids=repr,
)
def test_a_python_value_is_what_a_producer_would_write(value, text):
    assert counts(engine_of(BY_V, [{"v": value}, {"v": "x"}], "")) == {text: 1, "x": 1}


@pytest.mark.parametrize("other", [None, 2**80, Decimal("1.50"), {"a": [np.nan]}])
def test_an_infinity_is_warned_of_as_in_a_raw_record(other):
    body = '[queries.n]\nkind = "min"\nfield = "v[0]"\nby = "other"'
    events = [{"v": [number], "other": other} for number in (1, -np.inf)]
    (snapshot,) = engine_of(body, events, "").snapshots("n")
    assert (snapshot.estimate, [one.code for one in snapshot.warnings]) == (1, ["unusable_values"])


class Order(faust.Record):
    v: int


class Model(pydantic.BaseModel):
    v: int


def test_an_object_with_fields_is_an_event():
    events = [Order(1), Model(v=1), namedtuple("Row", "v")(1), *pa.array([{"v": 1}])]
    assert counts(engine_of(BY_V, events, "")) == {"1": 4}
    nested = [{"o": Order(1)}, {"o": Model(v=1)}]
    assert counts(engine_of(COUNT + 'by = "o.v"', nested, "")) == {"1": 2}


FRAMES = {"pandas": lambda table: table.to_pandas(), "polars": pl.from_arrow, "arrow": lambda t: t}


@pytest.mark.parametrize("library", FRAMES)
@pytest.mark.parametrize(
    ("column", "path", "text"),
    [
        (pa.array([0.1, None], pa.float32()), "v", "0.1"),
        (pa.array([7, None]), "v", "7"),
        (pa.array([Decimal("1.50"), None]), "v", "1.5"),
        (pa.array([True, None]), "v", "true"),
        (pa.array(["a", None]).dictionary_encode(), "v", "a"),
        (pa.array([{"city": "Oslo"}, None]), "v.city", "Oslo"),
        (pa.array([[3, 4], None]), "v[1]", "4"),
        (pa.array([NOON, None], pa.timestamp("ns", "Asia/Tokyo")), "v", "2015-09-07T12:00:00.250"),
    ],
)
def test_a_column_keeps_its_values_and_its_nulls(library, column, path, text):
    body = COUNT + f'by = "{path}"'
    if "timestamp" in str(column.type):
        body = COUNT + "by = 'x'\n[fields]\nx = \"strftime(v, '%Y-%m-%dT%H:%M:%S.%g')\""
    frame = FRAMES[library](pa.table({"v": column}))
    assert counts(engine_of(body, frame, "")) == {text: 1, None: 1}


def test_an_arrow_map_is_an_object_and_the_levels_of_pandas_columns_are_a_path():
    maps = pa.table({"v": pa.array([[("a", 1)]], pa.map_(pa.string(), pa.int8()))})
    levels = pd.DataFrame([[1]], columns=pd.MultiIndex.from_tuples([("v", "a")]))
    for frame in (maps, levels):
        assert counts(engine_of(COUNT + 'by = "v.a"', frame, "")) == {"1": 1}


@pytest.mark.parametrize(
    "events",
    [
        [{"t": NOON.astimezone(timezone(timedelta(hours=-3)))}],
        [{"t": datetime(2015, 9, 7, 14, 0, 0, 250_000)}],
        [{"t": np.datetime64("2015-09-07T14:00:00.250000001")}],
        [{"t": pd.Timestamp("2015-09-07T12:00:00.250000001Z")}],
        pd.DataFrame({"v": [1]}, pd.DatetimeIndex([NOON], name="t")),
        pa.table({"t": pa.array([1441634400250000001], pa.timestamp("ns"))}),
        pl.DataFrame({"t": [datetime(2015, 9, 7, 14, 0, 0, 250_000)]}),
    ],
    ids=lambda events: type(events).__name__,
)
def test_a_time_without_a_zone_is_in_that_of_the_input(events):
    engine = engine_of(COUNT, events, 'time = "t"\ntimezone = "Europe/Berlin"')
    assert engine.snapshots("n")[0].as_of == "2015-09-07T12:00:00.250Z"


@pytest.mark.parametrize(
    "moment",
    [
        NOON,
        NOON.astimezone(timezone(timedelta(hours=5, minutes=30))),
        datetime(2015, 3, 29, 2, 30),
        datetime(2015, 10, 25, 2, 30),
        datetime(2015, 10, 25, 2, 30, fold=1),
        datetime(1969, 7, 20, 21, 17, 40, 999_999),
    ],
    ids=repr,
)
@pytest.mark.parametrize("zone", [None, "Europe/Berlin", "-03:30"])
def test_a_datetime_is_the_instant_that_its_text_is(moment, zone):
    settings = InputSettings(topic="in", timezone=zone)
    assert time_in_ms(moment, settings) == time_in_ms(moment.isoformat(), settings)


def test_an_event_may_be_changed_once_it_has_been_added():
    engine, event, raw = engine_of(BY_V, input=""), {}, bytearray(b'{"v": "c"}')
    for event["v"] in "ab":
        engine.add([event])
    engine.add([raw, dataclass(type("Event", (), {"__annotations__": {"v": str}}))("d")])
    raw[7:8] = b"x"
    assert counts(engine) == dict.fromkeys("abcd", 1)


def test_raw_records_are_in_the_format_of_the_input_and_dicts_are_its_events():
    body = '[queries.n]\nkind = "last"\nfield = "status"\nby = "client"'
    moment = "2016-12-07T10:05:07Z"
    events = [LINE, {"client": "192.0.2.1", "status": 503, "time": moment}, LINE.encode()] * 2
    source = 'format = "access_log"\ntime = "time"'
    assert counts(engine_of(body, events[:5], source)) == {"192.0.2.1": 503}
    assert counts(engine_of(body, events, source)) == {"192.0.2.1": 200}


def test_connects_envelope_is_read_as_such_even_as_a_dict():
    day = {"field": "v", "type": "int32", "name": "io.debezium.time.Date"}
    envelope = {"schema": {"type": "struct", "fields": [day]}, "payload": {"v": 1}}
    events = [envelope, json.dumps(envelope), {"v": "1970-01-02"}]
    assert counts(engine_of(BY_V, events, 'format = "connect_json"')) == {"1970-01-02": 3}


def test_a_record_brings_its_key_headers_and_timestamp():
    body = COUNT + 'by = ["$key.id", "$headers.from"]\nwindow = "1h"'
    records = [
        Record({}, key={"id": 1}, headers={"from": "web"}, timestamp=NOON),
        Record(b"{}", key=b'{"id": 1}', headers=[("from", b"web")], timestamp=at(721)),
        Record(None, key="gone"),
    ]
    (snapshot,) = engine_of(body, records, "").snapshots("n")
    assert (snapshot.by_values, snapshot.estimate, snapshot.read) == (["1", "web"], 2, 3)
    assert (snapshot.as_of, snapshot.warnings) == ("2015-09-07T12:01:00.000Z", ())


def test_a_record_that_workers_would_reject_is_warned_of_and_listed():
    engine = engine_of(COUNT, [{"t": at(0)}, b"{", {"time": at(1)}, {"t": at(2)}])
    with pytest.warns(StreamgaugeWarning, match="2 of 4 records were rejected") as caught:
        assert engine.snapshots("n")[0].estimate == 2
    assert [one.filename for one in caught] == [__file__]
    first, second = engine.rejected()
    assert (first.position, first.value, second.position) == (1, b"{", 2)
    assert 'the time field "t" is missing' in second.reason

    engine.add([b"{"] * 7)
    assert len(engine.rejected()) == 9
    engine.add([b"{"] * 2_000)
    with pytest.warns(StreamgaugeWarning, match="2,009 of 2,011"):
        assert [one.position for one in engine.rejected()] == list(range(1_011, 2_011))


def nested():
    event = {}
    event["v"] = event
    return event


@pytest.mark.parametrize(
    ("events", "cause"),
    [
        ({"v": 1}, r"add\(\[event\]\)"),
        ('{"v": 1}', r"add\(\[event\]\)"),
        (Path("events.jsonl"), "not a path"),
        (None, "not NoneType"),
        (io.BytesIO('{"v": 1}\n'.encode("utf-16")), 'encoding="utf-16"'),
        (io.BytesIO(gzip.compress(b"{}")), "gzip.open"),
        ([{}, (1, 2)], "event 1 cannot be added: it has the type tuple.* None was added"),
        ([{}, {"v": object()}], "the type object has no form in JSON"),
        ([{"v": "\ud800"}], "surrogates"),
        ([nested()], "nested too deeply"),
        ([Record({}, timestamp=1441584000.5)], "whole milliseconds"),
        ([Record({}, key=5)], "its key has the type int"),
        (pl.LazyFrame({"v": [1]}), "collect"),
        (pd.DataFrame([[1, 2]], columns=["v", "v"]), 'several columns named "v"'),
        (pd.DataFrame(index=[1]), "no columns"),
    ],
    ids=lambda given: given if isinstance(given, str) else "",
)
def test_what_is_no_event_is_refused_and_nothing_is_added(events, cause):
    engine = engine_of(COUNT, input="")
    with pytest.raises(UsageError, match=cause):
        engine.add(events)
    assert engine.snapshots("n")[0].read == 0


def test_an_iterator_that_fails_late_says_how_many_were_added():
    engine = engine_of(COUNT, input="")
    with pytest.raises(UsageError, match=f"event {BATCH + 1:,} .* first {BATCH:,} were added"):
        engine.add(iter([{}] * (BATCH + 1) + [1]))
    assert engine.snapshots("n")[0].estimate == BATCH


def test_the_events_that_an_iterator_gave_before_it_raised_are_counted():
    def cut_short():
        yield from [{}] * 3
        raise EOFError

    engine = engine_of(COUNT, input="")
    with pytest.raises(EOFError):
        engine.add(cut_short())
    assert engine.snapshots("n")[0].estimate == 3


def test_records_wait_for_a_registry_that_is_down_and_add_says_that_it_has_them(registry):
    records = [avro_writer(registry, avro_record(v="int"))({"v": 1})] * BATCH
    text = pipeline_text(COUNT, input='format = "avro"', schema_registry={"url": registry.url})
    engine, registry.outage = Engine(Pipeline.from_toml(text)), (503, b"")
    with pytest.raises(StreamgaugeError, match=r"unavailable.*All of these events were added"):
        engine.add(records)
    registry.outage = None
    assert engine.snapshots("n")[0].estimate == BATCH


def test_an_engine_that_was_interrupted_gives_no_answer(monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    engine = engine_of(COUNT, [{}], "")
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(PartitionState, "process_in_parts", interrupt)
        engine.snapshots("n")
    with pytest.raises(StreamgaugeError, match="interrupted"):
        engine.snapshots("n")
