"""What an `Engine` answers, and how its time passes."""

import random
from collections import Counter
from datetime import UTC, date, datetime

import pytest

from streamgauge import Alert, NotFoundError, Snapshot, StreamgaugeWarning, UsageError
from streamgauge.api.pending import BATCH
from streamgauge.engine.query_state import QueryState
from tests.api.shop import LAST_FEW, SHOP, at, engine_of, everything, orders, pipeline_of, states
from tests.rig.tables import MovableTime, grouped, minutes

WINDOWED = '[queries.n]\nkind = "count"\nwindow = "1m"\n'
TABLE = '[tables.t]\nevery = "1m"\nby = "site"\nkeep = "1h"\n[tables.t.columns]\n'
COUNTED = TABLE + 'n = { kind = "count" }\n'
ALERTING = TABLE + 'n = { kind = "count", alert = { above = 2 } }\n'


@pytest.fixture(scope="module")
def shop():
    return engine_of(events=orders())


def test_snapshots_are_typed_and_the_largest_group_is_first(shop):
    events = orders()
    (total,) = shop.snapshots("orders")
    assert isinstance(total, Snapshot) and total.lower == total.estimate == len(events)
    estimates = [one.estimate for one in shop.snapshots("slow")]
    assert len(estimates) == 6 and estimates == sorted(estimates, reverse=True)
    recent = Counter(one["page"] for one in events if one["t"] >= at(27.5))
    (pages,) = shop.snapshots("pages", last="2m")
    assert (pages.window, pages.window_start) == ("2m", "2015-09-07T00:27:30.000Z")
    assert {one.item: one.estimate for one in pages.items} == recent


@pytest.mark.parametrize(
    "group", [("a", "/cart"), ["a", "/cart"], {"page": "/cart", "site": "a"}, '["a", "/cart"]']
)
def test_one_group_and_another_quantile(shop, group):
    (least,) = shop.snapshots("slow", group=group, q=0)
    times = [one["ms"] for one in orders() if (one["site"], one["page"]) == ("a", "/cart")]
    assert (least.group, least.estimate) == ({"site": "a", "page": "/cart"}, min(times))
    assert shop.snapshots("slow", group=("c", "/cart")) == []


def test_a_group_is_a_value_as_an_event_has_it():
    values = [500, 500.0, None, True, '["500"]', '["500"]', '["500"]']
    engine = engine_of('[queries.n]\nkind = "count"\nby = "v"', [{"v": v} for v in values], "")
    asked = [500, "500", [None], True, '["500"]']
    found = [[one.estimate for one in engine.snapshots("n", group=group)] for group in asked]
    assert found == [[2], [2], [1], [1], [3]]


def test_rows_merge_over_periods_and_groups(shop):
    events = [one for one in orders() if at(10) <= one["t"] < at(20)]
    span = {"start": datetime(2015, 9, 7, 0, 10, tzinfo=UTC), "end": "2015-09-07T00:20Z"}
    (row,) = shop.rows("t", every="all", total=True, **span)
    assert (row["n"], row["users"]) == (len(events), len({one["user"] for one in events}))
    assert shop.rows("t", every="all", by=[], **span) == [row]
    (of_b,) = shop.rows("t", every="10m", by="site", group="b", **span)
    assert of_b["n"] == sum(one["site"] == "b" for one in events)
    assert len(shop.rows("t", start=date(2015, 9, 7))) == 60
    assert len(shop.rows("t", start="90s", group="a")) == 2


@pytest.mark.parametrize(
    ("read", "cause"),
    [
        (lambda e: e.snapshots("t"), r"is a table: read it with rows\(\)"),
        (lambda e: e.rows("orders"), r"is a query: read it with snapshots\(\)"),
        (lambda e: e.snapshots(None), "must be a str"),
        (lambda e: e.snapshots("orders", group="a"), "has no groups"),
        (lambda e: e.snapshots("slow", group=("a",)), "one value for each of site, page"),
        (lambda e: e.snapshots("slow", group={"site": "a", "x": 1}), "one value for each"),
        (lambda e: e.snapshots("slow", q="p99"), "must be a number"),
        (lambda e: e.snapshots("slow", q=99), "q"),
        (lambda e: e.snapshots("pages", last="1h"), "10m"),
        (lambda e: e.rows("t", every="90s"), "not made of whole periods"),
        (lambda e: e.rows("t", by="user"), "cannot keep"),
        (lambda e: e.rows("t", start="soon"), "`start` cannot be"),
        (lambda e: e.rows("t", end=5), "`end` must be a datetime"),
        (lambda e: e.rows("t", start="1m", end="2m"), "`start` must be before `end`"),
        (lambda e: e.advance_to("tomorrow"), 'the time "tomorrow"'),
        (lambda e: e.advance_to(None), "the time is missing"),
        (lambda e: e.advance_to("1h"), "give an instant"),
    ],
)
def test_a_wrong_request_names_its_cause(shop, read, cause):
    with pytest.raises(UsageError, match=cause):
        read(shop)


def test_a_group_follows_the_order_of_by_and_takes_the_names_of_a_row():
    body = COUNTED.replace('"site"', '["site", "geo.city"]')
    engine = engine_of(body, [{"t": at(0), "site": "a", "geo": {"city": city}} for city in "xy"])
    wanted = engine.rows("t")[:1]
    assert engine.rows("t", by=["geo_city", "site"], group=["x", "a"]) == wanted
    assert engine.rows("t", group={"geo_city": "x", "site": "a"}) == wanted
    assert engine.rows("t", group=["a", "x"]) == wanted


def test_an_unknown_name_is_not_found(shop):
    with pytest.raises(NotFoundError, match='did you mean "buyers"'):
        shop.snapshots("buyer")


def test_an_engine_without_events_has_nothing_to_say():
    engine = engine_of(WINDOWED + "alert = { below = 1 }\n" + COUNTED)
    engine.advance_to(at(100))
    assert (engine.snapshots("n")[0].estimate, engine.rows("t"), engine.alerts()) == (0, [], [])


def test_an_empty_answer_says_why():
    query = '[queries.n]\nkind = "count"\nby = "site"\nwhere = { usr = "u1" }\n'
    engine = engine_of(query + COUNTED.replace("keep", 'where = { usr = "u1" }\nkeep'), orders(5))
    for read, name in ((engine.snapshots, "n"), (engine.rows, "t")):
        with pytest.warns(StreamgaugeWarning, match=f'{name}: .*"usr".*"user"'):
            assert read(name) == []


@pytest.mark.parametrize(
    "time", [at(3), "2015-09-07T00:03Z", "2015-09-07 02:03+02:00", datetime(2015, 9, 7, 0, 3)]
)
def test_a_row_closes_when_lateness_has_passed_after_its_end(time):
    engine = engine_of(COUNTED + WINDOWED, minutes(0, 3, each=1))
    assert [row["period_closed"] for row in engine.rows("t")] == [True, False, False]
    engine.advance_to(time)
    engine.advance_to(at(0))
    assert [row["period_closed"] for row in engine.rows("t")] == [True, True, False]
    (window,) = engine.snapshots("n")
    assert (window.estimate, window.as_of) == (0, "2015-09-07T00:03:00.000Z")


def test_a_late_event_revises_its_row_which_is_not_judged_again():
    engine = engine_of(ALERTING, minutes(0, 2, each=2))
    engine.advance_to(at(10))
    engine.add(minutes(0, 1, each=2))
    row = engine.rows("t")[0]
    assert (row["n"], row["row_version"], engine.alerts()) == (4, 9, [])


def test_a_window_warns_each_time_that_the_events_go_on_from_before_the_advanced_time():
    engine = engine_of(WINDOWED + "alert = { above = 9 }", minutes(0, 2))
    for minute in (100, 200):
        engine.advance_to(at(minute))
        engine.add(minutes(minute - 50, minute - 49))
        for read in (lambda: engine.snapshots("n"), engine.alerts):
            # As an error, it must not be spent on the first read.
            with pytest.raises(StreamgaugeWarning, match="advance after adding"):
                read()
            with pytest.warns(StreamgaugeWarning, match="advance after adding"):
                read()
        engine.add(minutes(minute, minute + 1))
        assert (engine.snapshots("n")[0].estimate, engine.alerts()) == (4, [])


def test_quiet_time_resolves_a_tables_alert_and_fires_a_windows():
    body = ALERTING + WINDOWED + "alert = { below = 1 }"
    engine = engine_of(body, [{"t": at(0) + n, "site": "a"} for n in range(3)])
    assert engine.alerts() == []
    engine.advance_to("2016-01-01")
    assert all(isinstance(alert, Alert) for alert in engine.alerts())
    assert [(one.key, one.state, one.as_of[11:19]) for one in engine.alerts()] == [
        ('t.n/["a"]', "firing", "00:01:00"),
        ("n", "firing", "00:01:02"),
        ('t.n/["a"]', "resolved", "00:02:00"),
    ]


def test_an_alert_shows_at_the_event_that_sets_it_off_and_can_be_cleared():
    engine, found = engine_of(WINDOWED + "alert = { above = 3 }"), []
    for second in range(6):
        engine.add([{"t": at(0) + 1000 * second}])
        found.append(states(engine.alerts(clear=True)))
    engine.advance_to(at(5))
    assert found == [[], [], [], [("n", "firing")], [], []]
    assert states(engine.alerts()) == states(engine.alerts()) == [("n", "resolved")]


def test_a_query_with_no_time_window_is_judged_between_the_events_of_one_call():
    alerts = engine_of(LAST_FEW, orders()).alerts()
    assert states(alerts) == [("recent", "firing"), ("recent", "resolved")] * 3
    assert [alert.as_of[11:16] for alert in alerts[::2]] == ["00:05", "00:15", "00:25"]


def test_judging_between_events_leaves_the_batches_of_other_queries_whole(monkeypatch):
    calls, add = Counter(), QueryState.add

    def counting(state, *arguments):
        calls[state.query.window_setting] += 1
        return add(state, *arguments)

    monkeypatch.setattr(QueryState, "add", counting)
    events = orders(1)
    assert engine_of(WINDOWED + LAST_FEW, events).snapshots("n")[0].events == len(events)
    assert calls == {"1m": 1, 8: len(events)}


def test_rounds_that_are_far_apart_are_warned_of_once(monkeypatch):
    monkeypatch.setattr("streamgauge.local.alerts._SHARE", 20)
    engine = engine_of(LAST_FEW, orders(10))
    with pytest.warns(StreamgaugeWarning, match=r"recent: judged up to \d+ events apart"):
        engine.alerts()
    engine.add(orders(20)[500:])
    engine.alerts()


@pytest.mark.parametrize("seed", range(2))
def test_results_do_not_depend_on_how_events_are_cut_or_on_reading_between(seed, monkeypatch):
    monkeypatch.setattr("streamgauge.local.alerts._SHARE", 50)
    rng, events, body = random.Random(seed), orders(18, seed), SHOP + LAST_FEW
    engine, start = engine_of(body), 0
    while start < len(events):
        size = rng.choice([1, 1, 7, 100])
        engine.add(events[start : (start := start + size)])
        rng.choice([engine.to_bytes, engine.rejected, lambda: engine.rows("t"), list])()
    with pytest.warns(StreamgaugeWarning, match="events apart"):
        cut, whole = (everything(e, pipeline_of(body)) for e in (engine, engine_of(body, events)))
    assert cut == whole and len({alert.query for alert in cut[2]}) == 3


def test_asking_for_alerts_often_finds_the_same_breaches():
    events, engine = orders(18), engine_of()
    for start in range(0, len(events), 15):
        engine.add(events[start : start + 15])
        engine.alerts()
    whole = engine_of(events=events).alerts()
    assert len(whole) == 7 and sorted(states(engine.alerts())) == sorted(states(whole))


def test_the_wall_clock_moves_no_window(monkeypatch):
    monkeypatch.setattr("streamgauge.wall_clock.time", clock := MovableTime())
    engine = engine_of(WINDOWED + "alert = { below = 1 }", [{"t": datetime.now(UTC)}], 'time = "t"')
    for clock.offset_ms in (0, 600_000, 1_200_000):
        assert (engine.alerts(), engine.snapshots("n")[0].estimate) == ([], 1)


def test_undated_events_are_of_the_present_and_warn(monkeypatch):
    monkeypatch.setattr("streamgauge.wall_clock.time", clock := MovableTime())
    engine = engine_of(WINDOWED + COUNTED, input="")
    for clock.offset_ms in (0, 600_000):
        engine.add([{"site": "a"}] * 2)
    (window,) = engine.snapshots("n")
    assert (window.estimate, [one.code for one in window.warnings]) == (2, ["no_event_time"])
    with pytest.warns(StreamgaugeWarning, match="no_event_time"):
        assert [row["n"] for row in engine.rows("t")] == [2, 2]


@pytest.mark.parametrize("year", [2015, 2115])
def test_undated_events_take_the_time_that_has_been_advanced_to(year):
    engine = engine_of(WINDOWED + COUNTED, input="")
    for minute, count in ((0, 3), (2, 1)):
        engine.advance_to(f"{year}-01-01T00:0{minute}Z")
        engine.add([{"site": "a"}] * count)
    found = [(row["period_start"], row["n"]) for row in engine.rows("t")]
    assert found == [(f"{year}-01-01T00:00:00Z", 3), (f"{year}-01-01T00:02:00Z", 1)]
    assert [(one.estimate, one.warnings) for one in engine.snapshots("n")] == [(1, ())]


def test_every_period_is_kept_whatever_keep_says():
    events = minutes(0, 3_000)
    engine = engine_of(ALERTING, events)
    engine.advance_to(at(4_000))
    assert [(row["row_key"], row["n"]) for row in engine.rows("t")] == grouped(events)


def test_with_expire_the_state_stops_growing_and_losses_are_warned_of():
    body, sizes, span = COUNTED + WINDOWED + "alert = { above = 100 }", [], BATCH // 8
    engine = engine_of(body, expire=True)
    for start in range(0, 5 * span, span):
        engine.add(minutes(start, start + span, each=8))
        sizes.append(len(engine.to_bytes()))
    assert max(sizes[3:]) < 1.3 * max(sizes[:2])
    kept = [(row["row_key"], row["n"]) for row in engine.rows("t")]
    assert kept == grouped(minutes(5 * span - 63, 5 * span, each=8))

    engine.add(minutes(0, 1, each=1))
    engine.advance_to(at(5 * span))
    with pytest.warns(StreamgaugeWarning) as caught:
        engine.rows("t", start="2015-09-07")
    lost, left = (str(one.message) for one in caught)
    assert "1 event came too late for `keep`" in lost and "have left `keep`" in left
