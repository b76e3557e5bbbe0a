"""Seeded damage. Readers raise only their own errors, and lose no record that was not damaged."""

import csv
import json
import random
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from streamgauge.engine.kinds.totals import SumQuery
from streamgauge.errors import StreamgaugeError
from streamgauge.events.files import read_files
from streamgauge.events.files.key_lists import read_keys
from streamgauge.events.partitioner import file_decoder
from tests.events.damaging import FRAGMENTS, damaged
from tests.events.making import make_batch, pipeline_reading, texts_of
from tests.events.reading import read
from tests.events.saving import WAYS, json_lines, table

SEEDED = settings(max_examples=80, deadline=None, derandomize=True, database=None)
EVENTS = [
    {"user": f"user {n}é", "delta": n, "time": f"2015-09-12T00:00:{n:02}Z", "comment": "[x]"}
    for n in range(12)
]
JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(st.characters(), max_size=5),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from("ab"), inner),
    max_leaves=5,
)


def rows_of(batch, paths):
    """Everything that a batch says about each of its records."""
    assert batch.nbytes > 0
    reasons, every = dict(batch.rejected), range(len(batch.usable))
    views = [[reasons.get(row) for row in every], np.where(batch.usable, batch.times, 0).tolist()]
    for column in (*map(batch.column, paths), batch.column(*paths)):
        hashes = np.where(column.present[:, None], column.hashes, 0).tolist()
        numbers = list(map(repr, (column.numbers + 0.0).tolist()))
        views += [column.texts(np.array(every)), hashes, numbers, column.not_numbers.tolist()]
    return list(zip(*views, strict=True))


@SEEDED
@given(
    st.lists(st.dictionaries(st.sampled_from(["a", "b", "a.b"]), JSON) | st.binary(), max_size=6)
)
def test_a_record_decodes_the_same_alone_and_among_others(events):
    paths = ("a", "a.b", "b[0]")
    pipeline = pipeline_reading(*paths)
    if events:
        alone = [rows_of(make_batch(pipeline, [event]), paths)[0] for event in events]
        assert rows_of(make_batch(pipeline, events), paths) == alone


@pytest.mark.parametrize(
    ("format", "good"),
    [
        ("json", json.dumps({**EVENTS[1], "more": {"a": [1.5, None]}})),
        ("access_log", 'c - u [17/May/2015:10:05:03 +0000] "GET /?a HTTP/1.1" 200 5 "-" "b"'),
    ],
)
def test_damaged_records_are_read_or_rejected_alone(format, good):
    rng, paths = random.Random(1), ("user", "delta", "bytes")
    pipeline = pipeline_reading(*paths, time="time", format=format)
    records = [one for _ in range(3000) for one in (damaged(good.encode(), rng), good.encode())]
    batch = make_batch(pipeline, records)
    rows = rows_of(batch, paths)
    assert rows[1::2] == rows_of(make_batch(pipeline, [good.encode()]), paths) * 3000
    assert 500 < len(batch.rejected) < 3000
    assert batch.usable.sum() + len(batch.rejected) == len(records)
    usable = np.flatnonzero(batch.usable)
    assert all(text.encode() for text in batch.event_text(usable))
    assert all(map(batch.field_names, usable.tolist()))


def test_which_fields_are_in_use_does_not_decide_what_is_rejected():
    rng = random.Random(2)
    good = json.dumps({**EVENTS[1], "more": {"a": [1.5, None, "\\"]}}).encode()
    records = [damaged(good, rng) for _ in range(5000)]
    few = make_batch(pipeline_reading("none"), records)
    many = make_batch(pipeline_reading(*EVENTS[1], "more"), records)
    assert few.usable.tolist() == many.usable.tolist()


@pytest.mark.parametrize("write", [json_lines, table, lambda events: table(events, "\t")])
def test_a_damaged_line_of_a_file_costs_no_other(write, saved):
    rng, pipeline = random.Random(3), pipeline_reading("user", "delta")
    lines = write(EVENTS).encode().splitlines()
    has_header = len(lines) - len(EVENTS)
    for _ in range(150):
        hit = rng.randrange(len(EVENTS))
        changed = list(lines)
        changed[has_header + hit] = damaged(changed[has_header + hit], rng)
        found = read(saved(b"\n".join(changed)), pipeline)
        users = set(texts_of(make_batch(pipeline, found.values), "user"))
        assert users >= {one["user"] for one in EVENTS if one["delta"] != hit}, changed
        assert len(found.values) + len(found.refused) == len(EVENTS)


@pytest.mark.parametrize("way", WAYS)
def test_a_damaged_file_gives_records_or_a_clear_error(way, saved):
    rng, content = random.Random(way), WAYS[way](EVENTS)
    data = content.encode() if isinstance(content, str) else content
    pipeline = replace(
        pipeline_reading(time="time"), queries={"q": SumQuery(field="delta", by="user")}
    )
    decoder, outcomes = file_decoder(pipeline), 0
    for _ in range(25):
        broken = damaged(data, rng, [*FRAGMENTS, b"\n", b"\r", rng.randbytes(3)])
        path = saved(broken[: rng.choice([None, None, rng.randrange(len(broken))])])
        with suppress(StreamgaugeError):
            list(read_keys(path, name="user"))
        try:
            for part in read_files([path], pipeline):
                batch = decoder.decode(part.records)
                assert batch.usable.sum() + len(batch.rejected) == len(part.lines)
                outcomes += len(part.lines)
        except StreamgaugeError as error:
            assert str(error).startswith(str(path))
            outcomes += 1
    assert outcomes


CELLS = st.text(st.sampled_from('ab,;"\n é'), min_size=1).map("x{}".format)


@SEEDED
@given(
    st.lists(st.builds(lambda a, b: {"a": a, "b": b}, CELLS, CELLS), min_size=1),
    st.sampled_from(",;\t|"),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
)
def test_any_table_is_read_back_as_it_was_written(tmp_path_factory, events, delimiter, quoting):
    path = tmp_path_factory.getbasetemp() / "table"
    path.write_bytes(table(events, delimiter, quoting=quoting).encode())
    assert read(path, pipeline_reading("a", "b")).events == events
