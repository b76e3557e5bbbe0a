"""Past a limit an event loses its field, a warning states it, and the partition goes on."""

import json
import tracemalloc

import pytest

from streamgauge.engine.partition import PartitionState
from streamgauge.events import evaluation
from streamgauge.events.limits import MAX_ELEMENTS
from streamgauge.expressions.limits import WORKING_BYTES
from tests.engine.driving import merged_of, only
from tests.events.making import make_batch
from tests.expressions.computing import FAILED, computed, outcomes, pipeline_with

QUERIES = 'q = {{ kind = "top", field = "{}" }}\nall = {{ kind = "count" }}'
TENFOLD = "replace(" * 4 + "a" + ", 'x', 'xxxxxxxxxx')" * 4


@pytest.mark.parametrize(
    ("expression", "field", "event", "limit"),
    [
        ("repeat('x', n)", "x", {"n": 10**9}, "4,096 bytes"),
        ("length(repeat(a, n))", "x", {"a": "", "n": 2 * 10**9}, "4,096 bytes"),
        ("lpad(a, n, ' ')", "x", {"a": "x", "n": 10**9}, "1,024 characters"),
        ("a || a", "x", {"a": "é" * 20_000}, "64 KiB"),
        (TENFOLD, "x", {"a": "x" * 10}, "64 KiB"),
        (f"length({TENFOLD})", "x", {"a": "x" * 60_000}, "64 MiB"),
        ("tags[*] || a", "x", {"tags": [1] * 100, "a": "x" * 1000}, "64 KiB"),
        ("tags[*] || a", "x", {"tags": [1] * 10_000, "a": "x" * 60_000}, "64 MiB"),
        ("string_split(a, '')", "x[*]", {"a": "x" * 10_001}, "10,000 elements"),
        ("1", "tags[*]", {"tags": [0] * 10**6}, "10,000 elements"),
        ("1", "tags[*]", {"tags": json.dumps([0] * 10**6)}, "10,000 elements"),
        ("1", "tags[*][*]", {"tags": [[0] * 101] * 100}, "10,000 elements"),
        ("1", "tags[*]", {"tags": ["a", "x" * 70_000]}, "64 KiB"),
        ("list_sum(tags[*])", "x", {"tags": [1] * 10_001}, "10,000 elements"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_an_event_past_a_limit_loses_only_its_field(expression, field, event, limit):
    usual = {"a": "y", "n": 2, "tags": [1]}
    merged = merged_of(
        pipeline_with({"x": expression}, QUERIES.format(field)), [usual, event, usual]
    )
    assert (only(merged).estimate, only(merged, "all").estimate) == (2, 3)
    (warning,) = only(merged).warnings
    assert f"limit of {limit}" in warning.message
    assert only(merged, "all").warnings == ()


def test_values_at_the_limits_are_kept():
    assert computed("length(repeat('x', n))", {"n": 4096}, {"n": 4097}) == ["4096", FAILED]
    assert computed("a || a", {"a": "x" * 2**15}) == ["x" * 2**16]
    event = {"tags": [{"id": n, "padding": "x" * 50} for n in range(MAX_ELEMENTS)]}
    assert (
        only(merged_of(pipeline_with({}, QUERIES.format("tags[*].id")), [event])).estimate == 10_000
    )


def test_a_batch_does_not_hold_an_array_that_is_past_the_limit():
    batch = make_batch(pipeline_with({}, QUERIES.format("tags[*]")), [{"tags": [0] * 10**6}] * 3)
    assert list(map(len, batch.columns.read["tags"].values)) == [MAX_ELEMENTS + 1] * 3


@pytest.mark.parametrize("field", ["words[*]", "tags[*]"])
def test_a_worker_reckons_with_the_memory_that_elements_will_take(field):
    pipeline = pipeline_with({"words": "string_split(text, ' ')"}, QUERIES.format(field))
    words = [f"w{number}" for number in range(3000)]
    batch = make_batch(pipeline, [{"text": " ".join(words), "tags": words}] * 20)
    reckoned, state = batch.nbytes, PartitionState(pipeline)
    tracemalloc.start()
    state.process(batch)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert reckoned / 4 < peak < 2 * reckoned


def test_texts_that_may_grow_are_evaluated_a_few_at_a_time(monkeypatch):
    sizes, select = [], evaluation.select
    monkeypatch.setattr(
        evaluation,
        "select",
        lambda sql, table: sizes.append(len(table["v0"])) or select(sql, table),
    )
    events = [{"a": f"{number:y>100}"} for number in range(1000)]
    batch = make_batch(pipeline_with({"x": f"length({TENFOLD})"}), events)
    assert outcomes(batch, "x") == ["100"] * 1000
    assert sum(sizes) == 1000
    assert max(sizes) * 100 * 10**4 <= WORKING_BYTES
