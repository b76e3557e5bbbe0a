"""What is due, apart from alerts."""

from itertools import count

import msgspec

from streamgauge.results.latest import Tombstone
from tests.results.simulation import Simulation


def test_a_group_is_due_only_when_its_answer_moves():
    run = Simulation('kind = "distinct", field = "user", by = "site"')
    assert len(run.add({"site": "a", "user": 1}, {"site": "b", "user": 1})) == 2
    due = run.add({"site": "a", "user": 1}, {"site": "b", "user": 2})
    assert [(one.key, one.estimate) for one in due] == [('q/["b"]', 2)]
    assert run.wait(600) == []


def test_an_ungrouped_query_is_due_whenever_more_has_been_read():
    run = Simulation('kind = "count", where = { bad = true }')
    run.add({"bad": True})
    assert [(one.estimate, one.read) for one in run.add({"bad": False})] == [(1, 2)]


def test_an_edited_q_is_due_even_where_the_answer_stays():
    query = 'kind = "quantile", field = "x", by = "g", q = '
    run = Simulation(f"{query}0.5")
    assert [one.q for one in run.add({"g": 1, "x": 7})] == [0.5]
    assert run.restart() == []
    assert [(one.q, one.estimate) for one in run.restart(f"{query}0.9")] == [(0.9, 7)]


def test_only_a_quantiles_snapshot_has_a_q():
    assert b'"q":' not in msgspec.json.encode(Simulation('kind = "count"').add({}))


def test_the_stopwatch_holds_sweeps_of_many_groups_to_a_share_of_the_time():
    seconds = count()
    run = Simulation('kind = "count", by = "g", window = "1m"', stopwatch=lambda: next(seconds))
    run.add(*({"g": group} for group in range(1_001)))
    assert run.wait(61) == []
    due = [message for _ in range(5) for message in run.wait(1)]
    assert (len(due), set(map(type, due))) == (1_001, {Tombstone})
