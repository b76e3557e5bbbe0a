"""The partition's clock, the events that wait for it, and the groups that make room by it."""

import random
from itertools import pairwise

import numpy as np
import pytest

from streamgauge.engine import early_events, query_state
from streamgauge.engine.groups import NEVER
from streamgauge.engine.partition import Arrivals, PartitionState, Stage
from streamgauge.engine.partition_clock import PartitionClock
from streamgauge.results.merging import MergedState
from streamgauge.results.newest_time import Arrival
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
from tests.events.making import make_batch

HOUR = 3_600_000


def clocks_of(times, lateness=60_000):
    times = np.array(times, np.int64)
    return PartitionClock().advance(times[:0], times, lateness)


def plain_clocks(times, lateness):
    """One event at a time."""
    clocks, base, clock, reach, lead = [], NEVER, NEVER, NEVER, 0
    medians, steady_until, jumped_at = [], None, -99
    for count, time in enumerate(times, 1):
        if count >= 128 and count % 64 == 0:
            recent = sorted(times[count - 128 : count])
            median, pace = recent[63], recent[63] - recent[32]
            reach, lead = (
                median + 5 * pace + lateness,
                min(max(pace // 2, 1000), lateness + pace // 8),
            )
            if medians and median > steady_until:
                jumped_at = len(medians)
            steady_until = reach + 1000
            medians.append(median)
            if len(medians) - jumped_at < 12:
                base, reach = max(base, min(medians[-12:])), NEVER
            else:
                base = max(base, recent[-8] if recent[-8] <= median + lateness else median)
        if (in_a_row := min(times[max(count - 4, 0) : count])) <= reach:
            base = max(base, in_a_row)
        clock = max(clock, base, time if time <= base + lead else NEVER)
        clocks.append(clock)
    return clocks


def unruly_times(chance, count):
    time, times = 0, []
    for _ in range(count):
        time += chance.choice([0, 5, 40, 300]) if chance.random() < 0.999 else HOUR
        off = chance.choice([-HOUR, -4_000, -900, 1_500, 20_000, HOUR, 9_000 * HOUR])
        times.append(time + (off if chance.random() < 0.1 else 0))
    return times


@pytest.mark.parametrize("seed", range(6))
def test_the_clock_equals_its_plain_version(seed, either_core):
    times, lateness = unruly_times(random.Random(seed), 5000), (0, 2_000, 60_000)[seed % 3]
    assert clocks_of(times, lateness)[0].tolist() == plain_clocks(times, lateness)


@pytest.mark.parametrize("in_order", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_the_compiled_clock_equals_its_twin_after_every_batch(core, seed, in_order):
    chance, lateness = random.Random(seed), (0, 2_000, 60_000)[seed]
    times = np.array(unruly_times(chance, 5000))
    times = np.sort(times) if in_order else times
    vouched = np.array([seed == 1 and chance.random() < 0.01 for _ in times])
    clocks = {False: PartitionClock(), True: PartitionClock()}
    cuts = sorted({0, 1, 3, 127, 128, *chance.sample(range(5000), 40), 5000})
    for start, end in pairwise(cuts):
        outcomes = []
        for in_use, clock in clocks.items():
            with core(in_use):
                found = clock.advance(times[:start], times[start:end], lateness, vouched[start:end])
            outcomes.append([one.tolist() for one in found])
        assert outcomes[0] == outcomes[1]
        assert clocks[False] == clocks[True]


@pytest.mark.parametrize("every", [1, 100, 10_000])
def test_on_an_orderly_stream_it_is_the_newest_time(every):
    times = list(range(0, 1000 * every, every))
    clocks, late = clocks_of(times)
    assert (clocks[127:].tolist(), late.any()) == (times[127:], False)


def test_it_follows_a_real_jump_within_900_events_and_not_600_strays_in_a_row():
    assert clocks_of([*range(1000), *range(HOUR, HOUR + 900)])[0][-1] >= HOUR
    clocks, late = clocks_of([*range(1000), *[HOUR] * 600, *range(1000, 2000)])
    assert (clocks[-1], late.any()) == (1999, False)


@pytest.mark.parametrize("seed", range(6))
def test_the_state_depends_on_no_batch_and_no_restart(seed, monkeypatch):
    monkeypatch.setattr(query_state, "SWEEP_EVERY", 200)
    monkeypatch.setattr(early_events, "MOST_EARLY", 30)
    pipeline = pipeline_of(
        'a = { kind = "mean", field = "x", by = "g", window = "2s", max_groups = 8 }\n'
        'b = { kind = "top", field = "g", half_life = "1s", where.x.gt = 2 }\n'
        'c = { kind = "last", field = "x", by = "xs[*]", window = "5s", alert.above = 1 }\n'
        'd = { kind = "distinct", field = "g", by = "x", window = "1s", max_groups = 3 }',
        'lateness = "2s"\nmax_future = "100w"',
    )
    chance = random.Random(seed)
    events = [
        {
            "t": time,
            "g": n // 10 + chance.randrange(4),
            "x": chance.randrange(9),
            "xs": [1] * (n % 3),
        }
        for n, time in enumerate(unruly_times(chance, 1500))
    ]
    state, segments, start = PartitionState(pipeline), [], 0
    for stop in [*sorted(chance.sample(range(1, 1500), 25)), 1500]:
        segments.append(feed(state, events[start:stop]).checkpoint(full=not segments))
        state, start = restored(pipeline, *segments) if stop % 4 == 0 else state, stop
    assert fingerprint(state) == fingerprint(state_of(pipeline, events))


def test_early_events_take_bounded_memory_and_the_loss_is_warned_of(monkeypatch):
    monkeypatch.setattr(query_state, "SWEEP_EVERY", 200)
    monkeypatch.setattr(early_events, "MOST_EARLY", 20)
    pipeline = pipeline_of('q = { kind = "count", window = "1m" }')
    merged = merged_of(pipeline, [{"t": 10 * n + HOUR * (n % 50 == 7)} for n in range(5000)])
    assert len(merged.states[0].queries["q"].early.table) == 20
    assert only(merged).lower <= 4900 <= only(merged).upper
    assert codes(only(merged)) == ["clock_skew"]


def test_behind_the_hop_a_source_that_is_ahead_is_no_stray():
    pipeline = pipeline_of('q = { kind = "count", window = "1m" }', 'partition_by = "k"')
    state = PartitionState(pipeline, Stage.AFTER_REPARTITION)
    events = timed([{"t": n + HOUR * (n % 10 == 0)} for n in range(1000)])
    flags, sources = np.zeros(1000, np.bool_), np.zeros(1000, np.uint64)
    state.process(make_batch(pipeline, events), Arrivals(flags, sources, np.arange(1000), ~flags))
    assert (state.clock.time, len(state.queries["q"].early.table)) == (START + HOUR + 990, 0)


@pytest.mark.parametrize(
    "query",
    ['kind = "count", window = "1m"', 'kind = "count", half_life = "1500ms"'],
)
@pytest.mark.parametrize("max_groups", [61, 1000])
def test_sessions_that_have_ended_make_room_for_new_ones(query, max_groups):
    pipeline = pipeline_of(f'q = {{ {query}, by = "s", max_groups = {max_groups} }}')
    count = 5000 if max_groups == 1000 else 400
    groups = by_group(merged_of(pipeline, [{"t": 1000 * n, "s": n} for n in range(count)]))
    assert sorted(int(session) for (session,) in groups) == list(range(count - 60, count))
    assert not any(one.warnings for one in groups.values())


@pytest.mark.parametrize("before", [3, 300])
def test_groups_after_a_silence_find_room_at_once_and_no_more_than_max_groups(before):
    pipeline = pipeline_of('q = { kind = "count", by = "s", window = "1m", max_groups = 3 }')
    events = [{"t": n, "s": n % 3} for n in range(before)]
    state = state_of(pipeline, [*events, *({"t": HOUR, "s": name} for name in "abc")])
    merged = MergedState(pipeline, [state], arrival=Arrival(record_at=START + HOUR))
    assert {key: codes(one) for key, one in by_group(merged).items()} == {(s,): [] for s in "abc"}
    merged = MergedState(
        pipeline, [feed(state, [{"t": HOUR, "s": "d"}])], arrival=Arrival(record_at=START + HOUR)
    )
    warned = {(s,): ["too_many_groups"] for s in "abc"}
    assert {key: codes(one) for key, one in by_group(merged).items()} == warned
