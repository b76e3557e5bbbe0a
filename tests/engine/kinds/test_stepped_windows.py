"""The windows that move in steps, against answers worked out from the plain events."""

import itertools
import math
import random
import statistics
from collections import Counter
from datetime import datetime

import pytest
from msgspec import UNSET

from streamgauge.engine import query_state
from streamgauge.engine.definitions import of_query
from streamgauge.engine.exact import ExactAnswers
from streamgauge.engine.kinds import KINDS
from streamgauge.engine.kinds.kind import new_aggregator
from streamgauge.engine.loading import parse_pipeline
from streamgauge.engine.partition import PartitionState
from streamgauge.errors import UsageError
from streamgauge.results.alerts import Alert
from streamgauge.results.merging import MergedState
from streamgauge.results.snapshot import iso_time
from tests.engine.driving import (
    START,
    by_group,
    codes,
    feed,
    fingerprint,
    merged_of,
    only,
    pipeline_of,
    restored,
    state_of,
    timed,
)
from tests.engine.kinds.spread import SpreadQuery
from tests.events.making import make_batch
from tests.results.simulation import Simulation
from tests.rig.pipelines import pipeline_text


def numbers(events):
    return [event["x"] for event in events]


def counts(events):
    return Counter(event["k"] for event in events).values()


def quantile(events, q):
    return sorted(numbers(events))[math.ceil(q * len(events)) - 1] if events else None


def moment(order):
    return lambda events: sum(count**order for count in counts(events))


ORACLES = {
    "median": ('kind = "quantile", field = "x"', lambda events: quantile(events, 0.5)),
    "stddev": (
        'kind = "stddev", field = "x"',
        lambda events: statistics.stdev(numbers(events)) if len(events) > 1 else None,
    ),
    "first": ('kind = "first", field = "x"', lambda events: events[0]["x"] if events else None),
    "last": ('kind = "last", field = "x"', lambda events: events[-1]["x"] if events else None),
    "top": ('kind = "top", field = "k", k = 3', len),
    "weighted": (
        'kind = "top", field = "k", k = 3, weight = "w"',
        lambda events: sum(event["w"] for event in events),
    ),
    **{f"m{n}": (f'kind = "moment", field = "k", order = {n}', moment(n)) for n in range(4)},
    "repeats": (
        'kind = "repeats", field = "k"',
        lambda events: statistics.mean(n > 1 for n in counts(events)) if events else None,
    ),
}
"""Each query, and its true answer for events in order of time, partition and offset."""


def every_kind(options):
    lines = (f"{name} = {{ {body}, {options} }}" for name, (body, _) in ORACLES.items())
    return pipeline_of("\n".join(lines), 'lateness = "1s"')


def start_of(snapshot):
    return round(datetime.fromisoformat(snapshot.window_start).timestamp() * 1000) - START


def random_logs(rng, partitions):
    """Out of order within the lateness, with ties, pauses, and groups that come and go."""
    logs, time = [[] for _ in range(partitions)], 0
    for n in range(1500):
        time += rng.choice([0, 5, 10]) if rng.random() < 0.998 else 3000
        event = {
            "t": time + 10 * rng.randrange(90),
            "g": n // 200 + int(rng.expovariate(0.7)),
            "k": int(rng.paretovariate(0.5)) % 60,
            "x": round(rng.gauss(3, 10), 2),
            "w": rng.randrange(5),
        }
        rng.choice(logs).append(event)
    return logs


def through_checkpoints(pipeline, log, partition, rng):
    """What a reader has, when a new worker takes each batch over from the checkpoints."""
    segments = [PartitionState(pipeline).checkpoint(full=True)]
    edges = [0, *sorted(rng.sample(range(1, len(log)), 3)), len(log)]
    for start, end in itertools.pairwise(edges):
        state = restored(pipeline, *segments)
        state.process(make_batch(pipeline, timed(log[start:end])), partition=partition)
        segments.append(state.checkpoint(full=False))
    return restored(pipeline, *segments)


def assert_right(snapshot, events):
    truth = ORACLES[snapshot.query][1](events)
    if truth is None:
        assert (snapshot.estimate, snapshot.lower, snapshot.upper) == (None, None, None)
        return
    assert snapshot.confidence == 1
    assert snapshot.lower <= truth <= snapshot.upper
    assert snapshot.upper - snapshot.lower <= 0.04 * abs(truth) * (snapshot.kind == "quantile")
    if snapshot.items is not UNSET:
        weights = Counter()
        for event in events:
            weights[str(event["k"])] += event["w"] if snapshot.query == "weighted" else 1
        heaviest = [weight for _, weight in (+weights).most_common(3)]
        assert [weights[one.item] for one in snapshot.items] == heaviest
        assert [one.estimate for one in snapshot.items] == heaviest


@pytest.mark.parametrize("seed", range(6))
def test_every_answer_is_that_of_the_events_from_window_start_on(seed, monkeypatch):
    monkeypatch.setattr(query_state, "SWEEP_EVERY", 200)
    rng, grouped = random.Random(seed), seed % 2
    window = (2000, 4321, 35)[seed % 3]
    pipeline = every_kind(f'window = "{window}ms"' + ', by = "g"' * grouped)
    logs = random_logs(rng, partitions=rng.choice([1, 2, 3]))
    states = [through_checkpoints(pipeline, log, n, rng) for n, log in enumerate(logs)]
    assert fingerprint(states[0]) == fingerprint(state_of(pipeline, logs[0]))

    merged, step = MergedState(pipeline, states), window // 20
    events = sorted((event for log in logs for event in log), key=lambda event: event["t"])
    for wait, span in [(0, window), (0, window // 3), (rng.randrange(window), window)]:
        now = events[-1]["t"] + wait
        earliest = (START + now - window + 1) // step * step - START
        alive = {str(event["g"]) if grouped else None for event in events if event["t"] >= earliest}
        for name in ORACLES:
            found = merged.snapshots(name, now=START + now, last=f"{span}ms").values()
            assert {one.group and one.group["g"] for one in found} == (alive if grouped else {None})
            for one in found:
                start = start_of(one)
                assert now - span + 1 - step < start <= now - span + 1
                mine = [e for e in events if not grouped or str(e["g"]) == one.group["g"]]
                assert_right(one, [event for event in mine if event["t"] >= start])


def test_a_group_is_kept_while_its_pane_is_in_the_window(monkeypatch):
    monkeypatch.setattr(query_state, "SWEEP_EVERY", 1)
    pipeline = pipeline_of('q = { kind = "last", field = "x", by = "g", window = "20s" }')
    events = [{"g": "old", "x": 7}, *({"g": "new", "x": 1, "t": 20_998} for _ in range(200))]
    merged = merged_of(pipeline, events)
    assert by_group(merged)["old",].estimate == 7
    assert list(by_group(merged, now=START + 20_999)) == [("new",)]


def test_a_window_that_has_emptied_gives_each_kinds_empty_answer():
    merged = merged_of(every_kind('window = "20s"'), [{"k": 1, "x": 2, "w": 3}] * 2)
    for name in ORACLES:
        assert_right(only(merged, name, now=START + 21_000), [])


def test_a_late_event_misses_the_window_with_a_warning():
    pipeline = pipeline_of('q = { kind = "first", field = "x", window = "1h" }', 'lateness = "1s"')
    found = only(merged_of(pipeline, [*[{"x": 1, "t": 9000}] * 300, {"x": 2}]))
    assert (found.estimate, codes(found)) == (1, ["late_events"])


def test_another_quantile_is_of_the_window_too():
    pipeline = pipeline_of('q = { kind = "quantile", field = "x", window = "20s" }')
    merged = merged_of(pipeline, [{"x": n, "t": 1000 * n} for n in range(60)])
    assert [only(merged, q=q).estimate for q in (0, 1)] == [39, 59]
    assert only(merged, q=0, last="5s").estimate == 54


def test_each_element_of_an_array_counts_and_the_exact_answer_agrees():
    pipeline = pipeline_of('q = { kind = "top", field = "tags[*]", window = "20s" }')
    tags = {0: ["old"], 1000: ["a", "b", "a"], 21_500: ["a"]}
    batch = make_batch(pipeline, timed({"t": time, "tags": one} for time, one in tags.items()))
    state, exact = PartitionState(pipeline), ExactAnswers(pipeline)
    exact.add(batch, state.process(batch))
    found = only(MergedState(pipeline, [state]))
    assert {one.item: one.estimate for one in found.items} == {"a": 3, "b": 1}
    assert exact.answer("q", [], START + 21_500) == (4, {"a": 3, "b": 1})


@pytest.mark.parametrize("seed", range(3))
def test_the_error_that_an_uncertain_list_names_settles_it(seed):
    def listed(error):
        query = f'q = {{ kind = "top", field = "k", window = "20s", error = {error} }}'
        return only(merged_of(pipeline_of(query), events[::2], events[1::2]))

    rng = random.Random(seed)
    events = [{"k": rng.randrange(20_000), "t": 3 * n} for n in range(15_000)]
    (warning,) = listed(0.02).warnings
    settled = listed(warning.message.partition("error = ")[2].split()[0])
    inside = Counter(str(event["k"]) for event in events if event["t"] >= start_of(settled))
    assert codes(settled) == []
    assert [inside[one.item] for one in settled.items] == [n for _, n in inside.most_common(10)]


def test_a_move_of_the_start_alone_sends_nothing_and_an_emptied_groups_alert_has_one():
    query = 'kind = "top", field = "k", by = "g", window = "20s", alert = { above = 0 }'
    running = Simulation(query)
    sent = running.add({"g": 1, "k": 1})
    assert {one.window_start for one in sent} == {iso_time(START - 20_000)}
    assert running.wait(10) == []
    (known,) = running.results.latest.snapshots["q"].values()
    assert start_of(known) > -20_000
    (alert,) = [one for one in running.wait(30) if isinstance(one, Alert)]
    assert (alert.state, alert.items) == ("resolved", ())
    covered = datetime.fromisoformat(alert.as_of) - datetime.fromisoformat(alert.window_start)
    assert start_of(alert) > 0
    assert 19.999 <= covered.total_seconds() < 21


def test_other_queries_have_no_window_start_and_no_window_in_their_definition():
    pipeline = pipeline_of(
        'q = { kind = "count", window = "1m" }\nall = { kind = "stddev", field = "x" }'
    )
    merged = merged_of(pipeline, [{"x": 1}])
    assert [only(merged, name).window_start for name in pipeline.queries] == [UNSET, UNSET]
    assert of_query(pipeline.queries["all"], pipeline).keys() == {"kind", "field", "error"}


def test_a_window_that_starts_before_the_year_1_says_that_year():
    pipeline = pipeline_of('q = { kind = "last", field = "x", window = "1w" }')
    state = PartitionState(pipeline)
    state.process(make_batch(pipeline, [{"x": 1, "t": "0001-01-02T00:00:00Z"}]))
    assert only(MergedState(pipeline, [state])).window_start == "0001-01-01T00:00:00.000Z"


def test_the_plan_has_room_for_every_pane():
    pipeline = pipeline_of('q = { kind = "repeats", field = "k", window = "20s", error = 0.1 }')
    state = PartitionState(pipeline)
    for second in range(60):
        feed(state, [{"k": n, "t": 1000 * second} for n in range(300)])
    plan = new_aggregator(pipeline.queries["q"], pipeline).plan()
    held = state.queries["q"].sketch.take(state.queries["q"].group_index.table.groups)
    assert plan.method.endswith("in each of 21 panes")
    assert held.nbytes == pytest.approx(plan.bytes_per_group, rel=0.05)


class WindowedSpreadQuery(SpreadQuery, frozen=True, kw_only=True, tag="spread"):
    window: str | int | None = None


def test_a_new_kind_gets_a_window_by_declaring_the_setting(request):
    KINDS.append(WindowedSpreadQuery)
    request.addfinalizer(KINDS.pop)
    pipeline = pipeline_of('q = { kind = "spread", of = "x", scale = 2, window = "20s" }')
    events = [{"x": n, "t": 1000 * n} for n in range(60)]
    assert only(merged_of(pipeline, events[::2], events[1::2])).estimate == 2 * (59 - 39)
    with pytest.raises(UsageError, match="window: must be a duration"):
        pipeline_of('q = { kind = "spread", of = "x", window = 100 }')


@pytest.mark.parametrize(
    ("query", "message"),
    [
        *((f"{body}, window = 100", "window: must be a duration") for body, _ in ORACLES.values()),
        ('kind = "stddev", field = "x", window = "100"', "has no window of events"),
        ('kind = "top", field = "k", window = "1m", half_life = "1m"', "with window: keep one"),
        ('kind = "top", field = "k", window = "1m", decay = 0.1', "with window: keep one"),
        ('kind = "moment", field = "k", window = "1m", method = "ams"', "remove `method`"),
    ],
)
def test_a_window_that_panes_cannot_give_is_refused_with_the_fix(query, message):
    with pytest.raises(UsageError, match=message):
        pipeline_of(f"q = {{ {query} }}")


def test_a_column_takes_no_window():
    table = '[tables.t]\nevery = "1m"\ncolumns.c = { kind = "last", field = "x", window = "5m" }'
    with pytest.raises(UsageError, match="window: is not an option of a column: set it on the"):
        parse_pipeline(pipeline_text(table))
