"""The rules of docs/results.md on alerts, through `Results`: no server, and no sleep."""

import pytest

from streamgauge.results.alerts import Alert
from streamgauge.results.latest import Tombstone
from tests.results.simulation import Simulation, alerts

FIRES_ABOVE, RESOLVES_ABOVE = ("firing", "above"), ("resolved", "above")
FIRES_BELOW, RESOLVES_BELOW = ("firing", "below"), ("resolved", "below")


def level(alert, partitions=1):
    return Simulation(f'kind = "sum", field = "x", alert = {{ {alert} }}', partitions)


def rate(alert, partitions=1):
    return Simulation(f'kind = "count", window = "1m", alert = {{ {alert} }}', partitions)


def test_an_alert_fires_once_past_its_line_and_resolves_once():
    run = level("above = 10")
    steps = [alerts(run.add({"x": x})) for x in (10, 1, 5, -6, -1, 2)]
    assert steps == [[], [FIRES_ABOVE], [], [RESOLVES_ABOVE], [], [FIRES_ABOVE]]


def test_an_alert_is_the_snapshot_that_crossed_and_follows_it():
    snapshot, alert = level("above = 10").add({"x": 11})
    assert (snapshot.estimate, alert.estimate, alert.key) == (11, 11, "q")
    assert (alert.state, alert.threshold, alert.read) == ("firing", {"above": 10}, 1)


def test_a_jump_across_both_lines_resolves_one_and_fires_the_other():
    run = level("below = 0, above = 10")
    assert alerts(run.add({"x": 0})) == []
    assert alerts(run.add({"x": 11})) == [FIRES_ABOVE]
    assert alerts(run.add({"x": -12})) == [RESOLVES_ABOVE, FIRES_BELOW]


def test_an_answer_of_null_resolves_and_never_fires():
    run = Simulation('kind = "mean", field = "x", window = "1m", alert = { below = 3 }')
    run.add({"x": 1})
    run.wait(30)
    assert alerts(run.add({"x": 1}) + run.wait(31)) == [FIRES_BELOW]
    assert alerts(run.wait(61)) == [RESOLVES_BELOW]
    assert run.sent[-1].estimate is None


def test_each_group_has_an_alert_of_its_own():
    run = Simulation('kind = "count", by = "g", alert = { above = 1 }')
    due = run.add({"g": "a"}, {"g": "a"}, {"g": "b"})
    assert [one.key for one in due if isinstance(one, Alert)] == ['q/["a"]']
    assert [one.key for one in run.add({"g": "b"}, {"g": "a"}) if isinstance(one, Alert)] == [
        'q/["b"]'
    ]


def test_below_waits_until_a_whole_window_has_passed_since_the_first_event():
    run = rate("below = 2")
    assert alerts(run.round() + run.wait(600) + run.add({}) + run.wait(59)) == []
    assert alerts(run.wait(1)) == [FIRES_BELOW]


def test_below_waits_only_for_the_first_event_without_a_window():
    run = level("below = 2")
    assert alerts(run.round() + run.wait(600)) == []
    assert alerts(run.add({"x": 1})) == [FIRES_BELOW]


def test_a_quiet_topic_empties_the_window_and_fires_below():
    run = rate("below = 2")
    assert alerts(run.add({}, {}) + run.wait(59)) == []
    assert alerts(run.wait(2)) == [FIRES_BELOW]
    assert alerts(run.add({}, {})) == [RESOLVES_BELOW]


def test_an_outage_of_the_workers_fires_nothing_until_they_are_back_and_find_nothing():
    run = rate("below = 2")
    run.add({}, {})
    run.silent = {0}
    due = run.wait(600)
    assert (alerts(due), [w.code for w in due[-1].warnings]) == ([], ["partition_stale"])
    run.silent = set()
    assert alerts(run.wait(1)) == [FIRES_BELOW]


@pytest.mark.parametrize("trouble", ["silent", "lagging"])
def test_a_rise_is_sent_at_once_and_a_fall_waits_for_every_partition(trouble):
    run = level("below = 0, above = 10", partitions=2)
    run.add({"x": 0}, partition=1)
    setattr(run, trouble, {1})
    run.wait(60)
    assert alerts(run.add({"x": 11})) == [FIRES_ABOVE]
    assert alerts(run.add({"x": -12}) + run.wait(1)) == []
    setattr(run, trouble, set())
    assert alerts(run.wait(1)) == [RESOLVES_ABOVE, FIRES_BELOW]


def test_a_fall_that_is_over_before_the_results_are_complete_is_never_sent():
    run = level("below = 5", partitions=2)
    run.add({"x": 6}, partition=1)
    run.lagging = {1}
    run.wait(60)
    run.add({"x": -5})
    run.add({"x": 5})
    run.lagging = set()
    run.wait(1)
    assert alerts(run.sent) == []


def test_nothing_is_sent_while_a_partition_is_rebuilt():
    run = level("above = 10")
    run.add({"x": 1})
    run.rebuilding = {0}
    assert run.add({"x": 20}) + run.wait(60) == []
    run.rebuilding = set()
    assert alerts(run.wait(1)) == [FIRES_ABOVE]


@pytest.mark.parametrize(
    ("kind", "line", "expected"),
    [
        ("sum", "above = 3", [RESOLVES_ABOVE]),
        ("sum", "below = 3", [FIRES_BELOW]),
        ("mean", "below = 3", []),
        ("min", "below = 3", []),
        ("max", "below = 3", []),
    ],
)
def test_an_emptied_group_is_tombstoned_once_and_judged_by_its_kinds_empty_answer(
    kind, line, expected
):
    run = Simulation(f'kind = "{kind}", field = "x", by = "g", window = "1m", alert = {{ {line} }}')
    run.add({"g": "a", "x": 5})
    due = run.wait(61)
    assert (due[-1], alerts(due)) == (Tombstone('q/["a"]', 1), expected)
    assert run.wait(61) == []


def test_emptied_groups_fire_up_to_twice_max_groups():
    run = Simulation('kind = "count", by = "g", window = "1m", max_groups = 2, alert.below = 1', 3)
    for partition in range(3):
        run.add({"g": f"a{partition}"}, {"g": f"b{partition}"}, partition=partition)
    assert alerts(run.wait(61)) == [FIRES_BELOW] * 4
    assert run.results.latest.alert_states["q"].dropped == 2


def test_a_restart_repeats_nothing_and_still_resolves():
    run = level("above = 10")
    run.add({"x": 11})
    assert run.restart() == []
    assert alerts(run.add({"x": -2})) == [RESOLVES_ABOVE]
    assert run.restart() == []


@pytest.mark.parametrize(
    ("edited", "expected"),
    [("", [RESOLVES_ABOVE]), (", alert.above = 4", []), (", alert.above = 6", [RESOLVES_ABOVE])],
)
def test_a_firing_alert_follows_an_edit_of_its_threshold(edited, expected):
    run = level("above = 3")
    run.add({"x": 5})
    assert alerts(run.restart(f'kind = "sum", field = "x"{edited}')) == expected
