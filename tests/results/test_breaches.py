"""A breach that lasts a tenth of the window fires once: live, in a backlog, or through outages."""

import random
from itertools import groupby

import numpy as np
import pytest

from streamgauge.engine.tables import state as table_state
from streamgauge.results.snapshot import time_of
from tests.engine.driving import codes
from tests.results.streams import HOUR, MINUTE, SECOND, START, Stream, steady

WINDOW = 20 * SECOND
STEP = WINDOW // 20
RATE = 'kind = "count", window = "20s", alert = { above = 100 }'


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    """So that short streams are read from pieces too, and need the ones that have not expired."""
    for name, value in {"_SHORTEST_STEP": 64, "_LONGEST_STEP": 64, "_LEAST_WEIGHT": 1}.items():
        monkeypatch.setattr(table_state, name, value)
    monkeypatch.setattr(table_state, "_ACTIVE_RECORDS", 16)


def burst(at, size=150, **fields):
    return steady(at, size * 5, 5, **fields)


def by_time(events):
    return sorted(events, key=lambda event: event["t"])


def states(run):
    return [alert.state for alert in run.alerts]


def test_a_burst_and_its_end_while_the_worker_is_stopped_fire_and_resolve():
    run = Stream('kind = "count", window = "5s", alert = { above = 100 }')
    run.live(steady(START, 10 * SECOND, 500))
    run.partitions[0].stopped = True
    run.live(steady(run.wall, 15 * SECOND, 500) + burst(START + 12 * SECOND))
    run.partitions[0].stopped = False
    run.round()
    assert states(run) == ["firing", "resolved"]
    assert [(time_of(one) - START) // SECOND for one in run.alerts] == [12, 17]


def test_a_burst_on_one_stopped_partition_fires_although_the_others_were_judged():
    run = Stream('kind = "count", window = "5s", alert = { above = 100 }', partitions=2)
    run.live(steady(START, 10 * SECOND, 250))
    run.partitions[1].stopped = True
    run.write(burst(run.wall + 1), partition=1)
    run.live(steady(run.wall, 8 * SECOND, 250), partition=0)
    run.partitions[1].stopped = False
    run.live(steady(run.wall, 3 * SECOND, 250))
    assert states(run) == ["firing", "resolved"]


@pytest.mark.parametrize("paces", [(None,), (300,), (None, 200, 50)])
def test_a_backlog_with_30_breaches_fires_30_with_their_event_times(paces):
    run = Stream(RATE, len(paces), wall=START + 100 * HOUR)
    starts = [START + number * MINUTE + 30 * SECOND for number in range(30)]
    bursts = [event for start in starts for event in burst(start)]
    run.write(by_time(steady(START, 31 * MINUTE, SECOND) + bursts))
    for partition, pace in zip(run.partitions, paces, strict=True):
        partition.pace = pace
    run.catch_up()
    run.wait(8)
    assert states(run) == ["firing", "resolved"] * 30
    assert run.fired() == [start + STEP - 1 for start in starts]
    assert {(one.query, one.window, one.estimate) for one in run.alerts[::2]} == {("q", "20s", 170)}
    assert not any(len(one.pieces["q.alert"].pieces) > 3 for one in run.partitions)


def test_a_breach_that_was_missed_behind_a_later_alert_keeps_its_times_and_the_state():
    run = Stream(RATE, partitions=2)
    run.live(steady(START, 5 * SECOND, 250))
    run.partitions[1].stopped = True
    run.write(burst(START + 6 * SECOND), partition=1)
    run.live(steady(run.wall, MINUTE, 250) + burst(START + MINUTE), partition=0)
    assert (states(run), codes(run.alerts[0])[:1]) == (["firing"], ["partition_stale"])
    run.partitions[1].stopped = False
    run.wait(40)
    assert states(run) == ["firing", "resolved"] * 2
    in_time = sorted(run.alerts, key=time_of)
    assert [one.state for one in in_time] == ["firing", "resolved"] * 2
    assert [(time_of(one) - START) // SECOND for one in in_time] == [6, 26, 61, 80]


@pytest.mark.parametrize("restart", [False, True])
def test_a_missed_breach_of_the_other_line_is_sent_when_the_alert_has_resolved(restart):
    run = Stream('kind = "count", window = "20s", alert = { above = 100, below = 5 }', 2)
    run.live(steady(START, 25 * SECOND, 500))
    run.partitions[1].stopped = True
    later = START + MINUTE
    run.live(steady(later, 18 * SECOND, 500) + burst(later + 15 * SECOND), partition=0)
    run.partitions[1].stopped = False
    run.live(steady(run.wall, 10 * SECOND, 500))
    assert states(run) == ["firing"]
    if restart:
        run.start_publisher()
    run.live(steady(run.wall, 20 * SECOND, 500))
    assert states(run) == ["firing", "resolved"] * 2
    assert [side for one in run.alerts[::2] for side in one.threshold] == ["above", "below"]


def test_a_replay_that_pauses_in_a_breach_fires_once_for_it():
    run = Stream(RATE, wall=START + 100 * HOUR)
    run.write(by_time(steady(START, 40 * SECOND, SECOND) + burst(START + 35 * SECOND)))
    run.wait(25)
    assert states(run) == ["firing", "resolved"]
    run.write(by_time(steady(START + 40 * SECOND, MINUTE, SECOND) + burst(START + 60 * SECOND)))
    run.round()
    assert run.fired() == [START + 35_999, START + 60_999]
    assert states(run) == ["firing", "resolved"] * 2


def test_a_new_pipeline_does_not_fire_below_while_its_window_fills():
    for backlog in (False, True):
        run = Stream('kind = "count", window = "20s", alert = { below = 30 }', partitions=2)
        run.partitions[0].stopped = run.partitions[1].stopped = backlog
        run.live(steady(START, MINUTE, 500))
        run.partitions[0].stopped = run.partitions[1].stopped = False
        run.round()
        assert run.alerts == []
        run.wait(10)
        assert states(run) == ["firing"]


def test_below_fires_in_a_backlog_for_a_time_when_no_event_met_where():
    run = Stream('kind = "count", window = "20s", where.ok = true, alert.below = 1', wall=2 * START)
    run.write(steady(START, MINUTE, 500, ok=False) + steady(START + MINUTE, MINUTE, 500, ok=True))
    run.round()
    assert [(one.state, time_of(one) - START) for one in run.alerts] == [
        ("firing", 20_999),
        ("resolved", 60_999),
    ]


def test_a_producer_that_commits_every_20_seconds_sets_off_no_alert():
    run = Stream('kind = "count", window = "10s", alert = { below = 20 }', partitions=2)
    for _ in range(5):
        run.live(steady(run.wall + 1, 20 * SECOND - 250, 250), committed=False)
        run.commit()
        run.partitions[1].stopped = True
        run.write(steady(run.wall + 1, 500, 250), committed=False)
        run.round(1)
        run.partitions[1].stopped = False
    assert (run.alerts, codes(run.snapshot)) == ([], ["partition_behind"])
    assert "open transaction" in run.snapshot.warnings[0].message


@pytest.mark.parametrize("strays", [[], [{"t": START + 9000 * HOUR}]])
def test_an_alert_that_is_added_fires_for_what_follows_and_not_for_what_went_before(strays):
    run = Stream('kind = "count", window = "20s"', wall=2 * START)
    run.write(by_time(steady(START, 2 * MINUTE, 500) + burst(START + MINUTE)) + strays)
    run.round()
    run.edit('kind = "count", window = "20s", alert = { above = 100, below = 30 }')
    later = START + 2 * MINUTE
    run.write(
        by_time(steady(later, 2 * MINUTE, 500) + burst(later + 1_000) + burst(later + MINUTE))
    )
    run.round()
    assert states(run) == ["firing", "resolved"] * 2
    assert run.fired() == [later + 1_999, later + 60_999]
    assert [codes(one) for one in run.alerts[::2]] == [["partial"], []]


def test_a_slow_crossing_within_the_bounds_of_the_estimate_fires_once():
    run = Stream('kind = "count", window = "20s", error = 0.1, alert = { above = 12_000 }')
    rates = [*range(570, 630), *range(630, 560, -1)]
    for rate in rates:
        run.write({"t": int(time)} for time in np.linspace(1, SECOND, rate) + run.wall)
        run.round()
    assert states(run) == ["firing", "resolved"]


@pytest.mark.parametrize(("line", "expected"), [("below = 350", []), ("above = 305", ["firing"])])
def test_events_on_their_way_prove_no_fall(line, expected):
    run, chance = Stream(f'kind = "count", window = "10s", alert.{line}'), random.Random(1)
    events = [{**e, "at": e["t"] + chance.randrange(5_000)} for e in steady(START, MINUTE, 25)]
    run.live(event for event in events if event["at"] < START + 50 * SECOND)
    assert states(run) == expected


def test_a_live_alert_that_no_step_bears_out_resolves_although_events_are_out_of_order():
    run, chance = (
        Stream('kind = "mean", field = "x", window = "20s", alert.above = 5'),
        random.Random(1),
    )
    calm = steady(START, 40 * SECOND, 50, x=0)
    events = [{**e, "at": e["t"] + chance.randrange(4_000)} for e in calm]
    events += [
        {"t": START + 20_100, "x": 10**6},
        {"t": START + 20_100, "at": START + 21_500, "x": -(10**6)},
    ]
    run.live(events)
    assert states(run) == ["firing", "resolved"]
    assert time_of(run.alerts[1]) < START + 25 * SECOND


def test_alerts_beyond_the_limit_are_counted_and_warned_of():
    run = Stream('kind = "count", by = "g", window = "5s", max_groups = 2, alert.below = 1')
    for number in range(6):
        run.live([{"t": run.wall + 1, "g": number}])
        run.wait(9)
    run.live([{"t": run.wall + 1, "g": "new"}], until=run.wall + 2 * SECOND)
    assert (len(run.alerts), run.results.latest.alert_states["q"].dropped) == (4, 2)
    assert codes(run.snapshots['q/["new"]']) == ["too_many_alerts"]


QUERIES = {
    'kind = "count", alert = { above = 60, below = 5 }': len,
    'kind = "sum", field = "x", alert = { above = 300 }': sum,
    'kind = "max", field = "x", alert = { above = 8 }': lambda xs: max(xs, default=None),
    'kind = "mean", field = "x", alert = { above = 4 }': lambda xs: np.mean(xs) if xs else None,
    'kind = "distinct", field = "x", alert = { above = 3 }': lambda xs: len(set(xs)),
    'kind = "quantile", field = "x", q = 0.9, alert = { above = 8 }': lambda xs: (
        sorted(xs)[-(-9 * len(xs) // 10) - 1] if xs else None
    ),
}
LENGTH = 150 * SECOND


def random_events(chance):
    """Two groups, with bursts and silences, some disorder, and a few strays."""
    events = []
    for group in "ab":
        time = START
        while time < START + LENGTH:
            calm = chance.randrange(25, 50) * SECOND
            events += [
                {**one, "x": chance.randrange(1, 3)} for one in steady(time, calm, 700, g=group)
            ]
            time += calm
            if chance.random() < 0.7:
                events += [
                    {**one, "x": chance.randrange(9, 15)} for one in burst(time, 80, g=group)
                ]
            else:
                time += chance.randrange(22, 30) * SECOND
    events = [event for event in events if event["t"] < START + LENGTH]
    events += steady(START, LENGTH, 200, g="steady", x=1)
    events = [{**event, "at": event["t"] + chance.choice([0, 0, 0, 300])} for event in events]
    for at in chance.sample(range(START, START + LENGTH - 10 * SECOND), 3):
        events.append(
            {"t": at + chance.choice([50 * MINUTE, 9000 * HOUR]), "at": at, "g": "a", "x": 99}
        )
    return sorted(events, key=lambda event: event["at"])


def true_breaches(events, group, answer, lines):
    """Each as its side and its first and last time, to a tenth of a step."""
    own = by_time(event for event in events if event["g"] == group)
    times = np.array([event["t"] for event in own])

    def side_at(now):
        first, last = times.searchsorted([now - WINDOW, now], "right")
        value = answer([event["x"] for event in own[first:last]])
        if value is not None and lines.above is not None and value > lines.above:
            return "above"
        is_below = value is not None and lines.below is not None and value < lines.below
        return "below" if is_below and now >= START + WINDOW else None

    runs = groupby(range(START, START + LENGTH, STEP // 10), side_at)
    return [(side, (nows := list(run))[0], nows[-1]) for side, run in runs if side]


def stop_at_random(run, chance):
    for partition in run.partitions:
        if chance.random() < (0.06 if partition.stopped else 0.03):
            partition.stopped = not partition.stopped
            partition.pace = chance.choice([None, 40])
            partition.reload(run.pipeline)
    if run.results is None and chance.random() < 0.08:
        run.start_publisher()
    elif chance.random() < 0.03:
        run.stop_publisher()


@pytest.mark.parametrize("seed", [*range(12), 24, 36])
def test_each_breach_fires_once_live_in_a_backlog_and_with_outages(seed):
    chance = random.Random(seed)
    query, answer = list(QUERIES.items())[seed % len(QUERIES)]
    query, partitions = f'{query}, by = "g", window = "20s"', 1 + seed // len(QUERIES) % 2 * 2
    events, end = random_events(chance), START + LENGTH
    live, backlog, stopped = (Stream(query, partitions) for _ in range(3))
    live.live(events, until=end)
    backlog.wall = end
    backlog.write(events)
    for partition in backlog.partitions:
        partition.pace = chance.choice([None, 100, 400])
    stopped.live(events, until=end, before_round=lambda: stop_at_random(stopped, chance))
    for partition in stopped.partitions:
        partition.stopped = False
    if stopped.results is None:
        stopped.start_publisher()

    finals = []
    for run in (live, backlog, stopped):
        run.round()
        run.catch_up()
        merged = run.results.merged
        finals.append({one.key: one for one in merged.snapshots("q").values()})
        run.wait(8)
    for key in finals[0].keys() | finals[1].keys() | finals[2].keys():
        assert max(one[key].lower for one in finals) <= min(one[key].upper for one in finals)

    lines = live.pipeline.queries["q"].alert
    truths = {group: true_breaches(events, group, answer, lines) for group in "ab"}
    assert any(truths.values())
    for group, truth in truths.items():
        for run in (live, backlog, stopped):
            alerts = [one for one in run.alerts if one.group == {"g": group}]
            assert [one.state for one in alerts] == [
                ("firing", "resolved")[number % 2] for number in range(len(alerts))
            ]
            fired = [(*one.threshold, time_of(one)) for one in alerts[::2] if time_of(one) < end]
            for side, first, last in truth:
                own = [
                    one for one in fired if one[0] == side and first - STEP <= one[1] <= last + STEP
                ]
                lasts = last - first >= WINDOW // 10 and first < end - 2 * STEP
                assert len(own) == 1 if lasts else len(own) <= 1, (side, first, last, fired)
                fired = [one for one in fired if one not in own]
            assert fired == []
