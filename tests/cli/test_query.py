"""`streamgauge query`."""

import json

import pytest

from tests.rig.served import EVENTS


@pytest.fixture
def query(served, streamgauge):
    return lambda *arguments, **how: streamgauge.run("query", served.rig.path, *arguments, **how)


def test_query_gives_what_scan_gives(served, query, streamgauge, tmp_path):
    (tmp_path / "events.jsonl").write_text("".join(f"{json.dumps(e)}\n" for e in EVENTS))
    scanned = streamgauge.run("scan", served.rig.path, "events.jsonl", "--json")
    assert query("--json").json_lines() == scanned.json_lines()


def test_query_without_a_name_answers_those_that_the_options_fit(query):
    (one,) = query("--group", "b", "--last", "1h", "--json").json_lines()
    assert (one["query"], one["group"], one["estimate"]) == ("recent_users", {"site": "b"}, 4)


def test_query_answers_another_quantile_and_says_which(query):
    (one,) = query("--group", "b", "--q", "0", "--json").json_lines()
    assert (one["query"], one["q"], one["estimate"]) == ("latency", 0, 5_000)
    assert "latency (q = 0.25)" in query("latency", "--q", "0.25").stdout


def test_query_says_where_a_window_in_steps_starts(query):
    shown = query("recent_pages", "--last", "1h").stdout
    assert "recent_pages: the events from 2015-09-12T03:36:00.000Z on" in shown


def test_query_prints_a_samples_events(served, query):
    from_api = served.get("/v1/queries/some/events", limit=1000)["events"]
    assert query("some", "--events").json_lines() == [json.loads(one["event"]) for one in from_api]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["user"], 'did you mean "users"'),
        (["events", "--last", "1h"], "has no window"),
        (["events", "--q", "0.5"], "only a quantile query"),
        (["latency", "--q", "99"], "from 0 to 1, such as 0.99"),
    ],
)
def test_query_names_a_mistake(query, arguments, cause):
    assert cause in query(*arguments, status=2).stderr


def test_query_says_so_when_no_worker_has_run(rig, streamgauge):
    rig.configure()
    assert "start a worker first" in streamgauge.run("query", rig.path, status=1).stderr
