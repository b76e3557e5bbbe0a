import random

import pytest

from tests.results.tables.simulation import MINUTE, MONDAY, TableSimulation, table_pipeline

RATE = """
n = { kind = "count" }
bad = { kind = "count", where = { bad = true } }
rate = { formula = "bad / n", alert = { above = 0.5, min_events = 3 } }
"""


def minute(number, events, bad=0, g="a"):
    start = MONDAY + number * MINUTE + 2_000
    return [{"t": start + n, "bad": n < bad, "g": g} for n in range(events)]


def simulate(columns, settings=""):
    return TableSimulation(table_pipeline(f'every = "1m"\nby = "g"\n{settings}', columns))


def counting(alert):
    return simulate(f'n = {{ kind = "count", alert = {{ {alert} }} }}')


def brief(simulation):
    return [(one.as_of[14:16], one.group["g"], one.state) for one in simulation.alerts]


def test_an_alert_names_its_column_and_its_periods_end():
    simulation = simulate(RATE)
    simulation.add(minute(0, 4, bad=3) + minute(1, 1))
    (alert,) = simulation.alerts
    assert (alert.key, alert.kind, alert.window) == ('t.rate/["a"]', "formula", "1m")
    assert (alert.as_of, alert.estimate, alert.events) == ("2015-09-07T00:01:00.000Z", 0.75, 4)
    assert (alert.state, alert.threshold) == ("firing", {"above": 0.5})


def test_min_events_keeps_a_small_row_from_firing_but_not_from_resolving():
    simulation = simulate(RATE)
    for number, (events, bad) in enumerate([(2, 2), (3, 3), (1, 1), (1, 0), (1, 0)]):
        simulation.add(minute(number, events, bad))
    assert brief(simulation) == [("02", "a", "firing"), ("04", "a", "resolved")]


def test_a_revision_is_not_judged_again():
    simulation = counting("above = 2")
    simulation.add(minute(0, 1) + minute(1, 1))
    assert [row["n"] for row in simulation.add(minute(0, 5))] == [6]
    simulation.settle()
    assert simulation.alerts == []


def test_an_alert_that_is_added_does_not_judge_the_periods_already_sent():
    simulation = simulate('n = { kind = "count" }', 'keep = "10m"')
    simulation.add([one for n in range(30) for one in minute(n, 1, g="ab"[n % 2])])
    edited = simulate('n = { kind = "count", alert = { below = 1 } }', 'keep = "10m"')
    simulation.pipeline = edited.pipeline
    simulation.restart_publisher()
    simulation.add(minute(30, 1))
    assert brief(simulation) == [("30", "a", "firing")]


def test_a_group_without_a_row_in_the_next_period_is_judged_as_empty():
    simulation = counting("below = 1")
    simulation.add(minute(0, 1) + minute(0, 1, g="b") + minute(1, 1) + minute(5, 1, g="b"))
    simulation.settle()
    assert brief(simulation) == [
        *(("02", "b", "firing"), ("03", "a", "firing")),
        *(("06", "b", "resolved"), ("07", "b", "firing")),
    ]
    assert (simulation.alerts[0].estimate, simulation.alerts[0].events) == (0, 0)


def test_a_row_is_judged_after_quiet_time_had_judged_its_period_as_empty():
    simulation = counting("below = 1, above = 2")
    simulation.add(minute(0, 1))
    simulation.settle()
    simulation.add(minute(1, 3) + minute(2, 1) + minute(3, 1))
    assert [(*one.threshold, one.state) for one in simulation.alerts] == [
        *(("below", "firing"), ("below", "resolved")),
        *(("above", "firing"), ("above", "resolved")),
    ]


def test_a_row_made_by_late_events_is_judged_but_overturns_no_later_alert():
    simulation = counting("above = 2")
    simulation.add(minute(5, 3) + minute(6, 3) + minute(7, 1))
    simulation.restart_publisher()
    simulation.add(minute(1, 1) + minute(1, 3, g="b"))
    assert brief(simulation) == [
        ("06", "a", "firing"),
        ("02", "b", "firing"),
        ("03", "b", "resolved"),
    ]


def test_an_alert_that_a_late_row_left_firing_resolves_though_its_group_never_returns():
    simulation = counting("above = 2")
    simulation.add(minute(2, 1) + [one for n in range(3, 9) for one in minute(n, 1, g="b")])
    simulation.add(minute(1, 3))
    simulation.add(minute(9, 1, g="b"))
    assert brief(simulation) == [("02", "a", "firing"), ("09", "a", "resolved")]


@pytest.mark.parametrize("window", [1, 3])
@pytest.mark.parametrize("seed", range(3))
def test_a_backlog_gives_the_alerts_of_a_live_run_and_of_the_plain_rule(seed, window, monkeypatch):
    monkeypatch.setattr("streamgauge.results.tables.spans.CHUNK_WEIGHT", 2_000)
    rng = random.Random(seed)
    counts = {(n, g): rng.choice([0, 0, 0, 1, 2, 5]) for n in range(50) for g in "abc"}
    counts[49, "a"] = 1
    columns = 'n = { kind = "count", alert = { below = 2, above = 4 } }'
    live, backlog = (simulate(columns, f'window = "{window}m"') for _ in range(2))
    for (number, group), events in counts.items():
        live.add(minute(number, events, g=group))
        if rng.random() < 0.2:
            live.restart_publisher()
    backlog.load(live.partitions[0].log)
    while backlog.round(transactions=2):
        backlog.restart_publisher()

    expected, lines = [], {}
    for number, group in ((n, g) for n in range(50 + window) for g in "abc"):
        before, now = (
            sum(counts.get((n - k, group), 0) for k in range(window)) for n in (number - 1, number)
        )
        line = "above" if now > 4 else "below" if now < 2 else None
        if (now or before) and line != lines.get(group):
            changes = [(lines.get(group), "resolved"), (line, "firing")]
            expected += [(f"{number + 1:02}", group, state) for one, state in changes if one]
            lines[group] = line
    for simulation in (live, backlog):
        simulation.settle()
        assert brief(simulation) == expected
