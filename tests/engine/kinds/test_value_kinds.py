"""quantile, stddev, first and last, from a pipeline file to snapshots."""

import sys

import pytest

from streamgauge.engine.definitions import ChangedPipelineError
from streamgauge.engine.kinds.kind import ExactEvents, new_aggregator
from streamgauge.engine.loading import parse_pipeline
from streamgauge.errors import UsageError
from streamgauge.results.merging import MergedState
from tests.engine.driving import by_group, codes, merged_of, only, pipeline_of, restored, state_of
from tests.rig.pipelines import pipeline_text

KINDS = ("quantile", "stddev", "first", "last")
READINGS = [{"t": t, "x": x} for t, x in [(20, 8), (10, 2), (90, None), (40, -4), (30, 2)]]


def query_of(kind, more=""):
    return f'q = {{ kind = "{kind}", field = "x"{more} }}'


@pytest.mark.parametrize(
    ("query", "expected"),
    [
        (query_of("quantile"), 2),
        (query_of("quantile", ", q = 0"), -4),
        (query_of("quantile", ", q = 0.76"), 8),
        (query_of("quantile", ", q = 1, where = { x = { lt = 8 } }"), 2),
        (query_of("stddev"), 24**0.5),
        (query_of("stddev", ", where = { x = 8 }"), None),
        (query_of("first"), 2),
        (query_of("first", ", where = { x = { ne = 2 } }"), 8),
        (query_of("last"), -4),
    ],
)
def test_each_kind_answers_over_two_partitions_and_has_a_plan(query, expected):
    pipeline = pipeline_of(query)
    snapshot = only(merged_of(pipeline, READINGS[:2], READINGS[2:]))
    assert (snapshot.lower, snapshot.estimate, snapshot.upper) == (expected,) * 3
    assert (snapshot.confidence, codes(snapshot)) == (1, [])
    assert new_aggregator(pipeline.queries["q"], pipeline).plan().bytes_per_group > 0


@pytest.mark.parametrize("kind", KINDS)
def test_no_events_give_null(kind):
    pipeline = pipeline_of(query_of(kind, ", where = { x = 1000 }"))
    query = pipeline.queries["q"]
    assert only(merged_of(pipeline, READINGS)).estimate is None
    assert query.exact(ExactEvents([], 0, {})) is query.empty_answer is None


@pytest.mark.parametrize("kind", KINDS)
def test_a_window_of_events_is_refused(kind):
    with pytest.raises(UsageError, match="window"):
        pipeline_of(query_of(kind, ", window = 100"))


@pytest.mark.parametrize("q", ["99", "-0.1"])
def test_a_quantile_outside_0_to_1_is_refused_with_an_example(q):
    with pytest.raises(UsageError, match=r"queries\.q\.q: .*0\.99"):
        pipeline_of(query_of("quantile", f", q = {q}"))


def test_a_changed_q_reads_the_stored_state():
    events = [{"x": x} for x in range(1, 1_001)]
    segment = state_of(pipeline_of(query_of("quantile")), events).checkpoint(full=True)
    edited = pipeline_of(query_of("quantile", ", q = 0.9"))
    snapshot = only(MergedState(edited, [restored(edited, segment)]))
    assert 0.96 * 900 < snapshot.lower <= 900 <= snapshot.upper < 1.04 * 900


@pytest.mark.parametrize("kind", ["first", "last"])
def test_a_changed_time_field_is_refused(kind):
    segment = state_of(pipeline_of(query_of(kind)), READINGS).checkpoint(full=True)
    edited = parse_pipeline(pipeline_text(f"[queries]\n{query_of(kind)}", input='time = "sent"'))
    with pytest.raises(ChangedPipelineError, match=r"^input\.time is now"):
        restored(edited, segment)


def test_a_late_event_can_be_the_first():
    pipeline = pipeline_of(query_of("first"), 'lateness = "1s"')
    assert only(merged_of(pipeline, [{"t": 60_000, "x": 1}, {"t": 0, "x": 2}])).estimate == 2


def test_only_a_deviation_beyond_the_largest_double_warns():
    largest = sys.float_info.max
    values = {"beyond": [largest, -largest], "huge": [largest, 0, -largest], "alone": [largest]}
    events = [{"g": group, "x": x} for group, xs in values.items() for x in xs]
    found = by_group(merged_of(pipeline_of(query_of("stddev", ', by = "g"')), events))
    assert {group: (one.estimate, one.upper, codes(one)) for (group,), one in found.items()} == {
        "beyond": (largest, None, ["overflow"]),
        "huge": (largest, largest, []),
        "alone": (None, None, []),
    }
