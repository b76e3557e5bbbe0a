"""`scan --alerts`, and `scan` of windows without event times."""

import json

import pytest

from streamgauge.errors import UsageError
from streamgauge.results.snapshot import iso_time
from tests.cli.in_process import invoke
from tests.events.saving import json_lines
from tests.results.streams import MINUTE, SECOND, START, steady
from tests.rig.pipelines import EPOCH_MS_TIME

WINDOWED = '[queries.busy]\nkind = "count"\nby = "g"\nwindow = "20s"\nalert = { above = 50 }\n'
OF_EVENTS = '[queries.recent]\nkind = "max"\nfield = "x"\nwindow = 3\nalert = { above = 5 }\n'
TABLE = '[tables.t]\nevery = "1m"\ncolumns.n = { kind = "count", alert = { above = 100 } }\n'
GROUP = "[red]\x1b[2J"


@pytest.fixture
def events(saved):
    """A burst in each of three minutes, with one quiet minute after each."""
    bursts = [one for n in (0, 2, 4) for one in steady(START + n * MINUTE + 30_100, 600, 10, x=9)]
    found = sorted(steady(START, 6 * MINUTE, SECOND, x=1) + bursts, key=lambda one: one["t"])
    return saved(json_lines([{**one, "g": GROUP} for one in found]))


def alerts_of(*arguments):
    lines = invoke("scan", *arguments, "--alerts", "--json").stdout.splitlines()
    return [(one["query"], one["state"], one["as_of"]) for one in map(json.loads, lines)]


@pytest.mark.parametrize("partitions", [1, 3])
def test_queries_and_tables_give_their_alerts_in_order_of_time(pipeline_file, events, partitions):
    expected = [
        (query, state, iso_time(START + minute * MINUTE + offset))
        for minute in (0, 2, 4)
        for query, state, offset in [
            ("busy", "firing", 30_999),
            ("busy", "resolved", 50_999),
            ("t.n", "firing", MINUTE),
            ("t.n", "resolved", 2 * MINUTE),
        ]
    ]
    path = pipeline_file(EPOCH_MS_TIME, WINDOWED + TABLE)
    assert alerts_of(path, events, "--partitions", partitions) == expected


def test_a_query_without_a_time_window_is_judged_as_the_events_pass(pipeline_file, events):
    assert alerts_of(pipeline_file(EPOCH_MS_TIME, OF_EVENTS), events) == [
        ("recent", state, iso_time(START + minute * MINUTE + offset))
        for minute in (0, 2, 4)
        for state, offset in [("firing", 30_690), ("resolved", 33_000)]
    ]


def test_a_breach_in_the_last_step_of_a_file_fires(pipeline_file, saved):
    events = saved(json_lines(steady(START, 510, 10, g="a")))
    found = alerts_of(pipeline_file(EPOCH_MS_TIME, WINDOWED), events)
    assert found == [("busy", "firing", iso_time(START + 500))]


def test_the_text_has_a_line_for_each_alert_and_no_control_character(pipeline_file, events):
    text = invoke("scan", pipeline_file(EPOCH_MS_TIME, WINDOWED), events, "--alerts").stdout
    assert (text.count("firing"), text.count("[red]"), "\x1b" in text) == (3, 6, False)


def test_a_threshold_that_is_never_crossed_says_so(pipeline_file, events):
    path = pipeline_file(EPOCH_MS_TIME, WINDOWED.replace("50", "5000"))
    done = invoke("scan", path, events, "--alerts")
    assert (done.stdout, done.stderr.strip()) == ("", "streamgauge: no alert would have fired")


@pytest.mark.parametrize(
    ("queries", "options", "cause"),
    [('[queries.n]\nkind = "count"', (), "has no alert"), (TABLE, ("--table", "t"), "only with")],
)
def test_what_cannot_be_done_is_refused(pipeline_file, events, queries, options, cause):
    with pytest.raises(UsageError, match=cause):
        invoke("scan", pipeline_file(EPOCH_MS_TIME, queries), events, "--alerts", *options)


def test_a_time_window_without_input_time_is_warned_of(pipeline_file, events):
    path = pipeline_file("", WINDOWED + '[queries.all]\nkind = "count"')
    done = invoke("scan", path, events, "--json")
    assert "busy: the events have no timestamps" in done.stderr
    warned = {one["query"]: one["warnings"] for one in map(json.loads, done.stdout.splitlines())}
    assert ([one["code"] for one in warned["busy"]], warned["all"]) == (["no_event_time"], [])
