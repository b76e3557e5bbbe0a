"""A table's rows over HTTP."""

import json
import socket
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import urlsplit

import pytest

from streamgauge.client.tables import live_reader
from streamgauge.results.tables.options import RowOptions
from streamgauge.web.paging import write_cursor
from tests.results.tables.simulation import MINUTE, MONDAY, table_text
from tests.rig.served import MARKUP
from tests.web.stepped import EVENTS, MINUTES, TIMED, publishing, run_until_closed, visits

VISITS = "/v1/tables/visits"
BY_SITE = 'every = "1m"\nby = "site"\nkeep = "3d"'


def walk(client, path, between=lambda: None, **parameters):
    page = client.get(path, **parameters)
    yield from page["rows"]
    while page["next"]:
        between()
        page = client.get(path, cursor=page["next"], **parameters)
        yield from page["rows"]


def delete_expiring_keys(rig):
    """As Redis does after half a minute."""
    keys = [key for key in rig.redis.keys(f"*{rig.name}*p[0-9]*") if rig.redis.ttl(key) > 0]
    assert rig.redis.delete(*keys)


def test_closed_rows_are_those_on_the_topic_and_open_ones_follow(tables):
    rows = list(walk(tables, VISITS, limit=1000))
    sent = dict(tables.rig.published("tables.visits"))
    assert {row["row_key"]: row for row in rows if row["period_closed"]} == sent
    assert [row["period_closed"] for row in rows[len(sent) :]] == [False, False]
    assert [row["row_key"] for row in rows] == sorted({row["row_key"] for row in rows})
    assert sum(row["views"] for row in rows) == len(EVENTS)
    assert list(rows[0]) == tables.table("visits")["row_fields"]


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("visits", RowOptions(start="10m")),
        ("visits", RowOptions(every="1d")),
        ("visits", RowOptions(every="all", start="2h", end="1h")),
        ("visits", RowOptions(every="6h", by=["geo_city"], group="[null]")),
        ("recent", RowOptions(start="40m", total=True)),
    ],
)
def test_small_pages_give_each_row_once(tables, name, options):
    expected = list(live_reader(tables.publisher.view, name, options).rows())
    names = ("from", "to", "every", "by", "total", "group")
    given = {key: value for key, value in zip(names, options, strict=True) if value}
    assert len(expected) > 2
    assert list(walk(tables, f"/v1/tables/{name}", limit=2, **given)) == expected


@pytest.mark.parametrize("total", ["total", "total=", "total=1", "total=true"])
def test_total_merges_all_groups_however_it_is_written(tables, total):
    (row,) = tables.get(f"{VISITS}?every=all&{total}")["rows"]
    assert "site" not in row and row["views"] == len(EVENTS)
    assert row["users_lower"] <= len({event["user"] for event in EVENTS}) <= row["users_upper"]


@pytest.mark.parametrize("by", ["by=site,geo_city", "by=geo.city&by=site", "total=false"])
def test_by_is_repeated_or_has_commas(tables, by):
    rows = tables.get(f"{VISITS}?every=all&{by}")["rows"]
    truth = Counter((event["site"], event["geo"]["city"]) for event in EVENTS)
    assert {(row["site"], row["geo_city"]): row["views"] for row in rows} == truth


@pytest.mark.parametrize("start", ["2015-09-07T06:00", "2015-09-07T06:00+05:30"])
def test_a_range_is_in_the_tables_zone_and_its_plus_needs_no_escape(tables, start):
    page = tables.get(f"{VISITS}?from={start}&to=2015-09-07T00:32Z&by=site&group=a")
    assert [row["period_start"][11:] for row in page["rows"]] == [
        "06:00:00+05:30",
        "06:01:00+05:30",
    ]


@pytest.mark.parametrize(
    "query", ["group=[1,2]", "from=9999-12-31T23:59-23:00&every=1mo", "to=0001-01-01T00:00Z"]
)
def test_a_choice_without_events_is_an_empty_page(tables, query):
    assert tables.get(f"{VISITS}?{query}") == {"rows": [], "next": None}


@pytest.mark.parametrize(
    ("path", "status", "cause"),
    [
        ("visit", 404, 'did you mean "visits"'),
        ("visits?limit=1000000", 400, "<= 1000 - at `limit`"),
        ("visits?start=1h", 400, "takes: limit, cursor, from, to, every, by, total, group"),
        ("visits?cursor=abcd", 400, "cursor"),
        (f"visits?cursor={write_cursor((0, 1.5, 7))}", 400, "cursor"),
        (f"visits?cursor={write_cursor((2**63, '', None, None, None))}", 400, "cursor"),
        ("visits?from=yesterday", 400, "`from` cannot be"),
        ("visits?from=1h&to=2h", 400, "the range is empty"),
        ("visits?every=7m", 400, "divides 24h"),
        ("visits?every=30s", 400, "whole periods"),
        ("visits?by=user", 400, "grouped by site, geo.city"),
        ("visits?by=site&total", 400, "choose one"),
        ("visits?total=yes", 400, "at `total`"),
        ("visits?total&group=a", 400, "no groups"),
        ("visits?group=a", 400, "JSON array of 2"),
    ],
)
def test_a_mistake_gets_a_4xx_that_names_its_cause(tables, path, status, cause):
    answered, _, body = tables.request(f"/v1/tables/{path}")
    assert answered == status
    assert cause in json.loads(body)["error"]


def test_a_long_roll_up_holds_up_neither_publishing_nor_other_requests(tables, held_roll_up):
    begun, released, _ = held_roll_up
    with ThreadPoolExecutor(1) as pool:
        long = pool.submit(tables.get, f"{VISITS}?every=all&total")
        assert begun.wait(90)
        tables.rig.publish()
        for path in ("/readyz", "/metrics", "/v1/status", "/v1/alerts", f"{VISITS}?limit=1"):
            assert tables.request(path)[0] == 200
        for mistake in ("every=7m", "total&cursor=x", "total&limit=1000000"):
            assert tables.request(f"{VISITS}?{mistake}")[0] == 400
        assert not long.done()
        released.set()
        assert long.result()["rows"][0]["views"] == len(EVENTS)


def test_a_roll_up_stops_when_its_client_hangs_up(tables, held_roll_up):
    begun, released, steps = held_roll_up
    path = f"{VISITS}?every=all&total"
    with socket.create_connection(("127.0.0.1", urlsplit(tables.url).port)) as connection:
        connection.sendall(f"GET {path} HTTP/1.1\r\nHost: localhost\r\n\r\n".encode())
        assert begun.wait(90)
        connection.shutdown(socket.SHUT_WR)
        assert connection.recv(1) == b""
    tables.get("/v1/status")
    released.set()
    tables.get(path)
    with_abandoned = len(steps)
    tables.get(path)
    whole = len(steps) - with_abandoned
    assert with_abandoned == 1 + whole > 2


@pytest.mark.parametrize("more", [{}, {"every": "2m"}, {"every": "all"}])
def test_paging_a_span_misses_and_repeats_nothing_while_events_arrive(rig, more):
    rig.create(1, body=table_text(BY_SITE), input=TIMED)
    rig.worker()
    with publishing(rig) as client:
        hours = iter(range(60, 6_000, 60))

        def arrive():
            minute = next(hours)
            rig.send_values(visits(range(minute - 5, minute)))
            rig.run_until_read(minute // 3)

        arrive()
        asked = {"from": "4m", "to": "1m", **more}
        expected = client.get("/v1/tables/t", **asked)["rows"]
        assert len(expected) > 1
        found = walk(client, "/v1/tables/t", arrive, limit=len(expected) // 3 or 1, **asked)
        assert [(row["row_key"], row["n"]) for row in found] == [
            (row["row_key"], row["n"]) for row in expected
        ]


def test_groups_with_names_longer_than_a_url_are_paged_like_others(rig):
    sites = ["a", *(f"{'é' * 9_000}{n}" for n in range(3)), "ü"]
    rig.create(1, body=table_text(BY_SITE), input=TIMED)
    rig.send_values({"t": MONDAY + minute * MINUTE, "site": s} for minute in (0, 1) for s in sites)
    rig.worker()
    with publishing(rig) as client:
        rig.run_until_read(10)
        assert [row["site"] for row in walk(client, "/v1/tables/t", limit=1)] == sites * 2


def test_a_piece_that_expires_during_an_answer_makes_it_start_again(rig, monkeypatch):
    rig.create(1, body=table_text(BY_SITE), input=TIMED)
    rig.send_values(EVENTS)
    rig.worker()
    with publishing(rig) as client:
        run_until_closed(rig, MINUTES - 1)
        later = visits(range(4 * MINUTES, 4 * MINUTES + 300))

        def expire():
            monkeypatch.undo()
            rig.send_values(later)
            run_until_closed(rig, 4 * MINUTES + 299)
            delete_expiring_keys(rig)

        monkeypatch.setattr(client.publisher.view, "give_way", expire)
        rows = client.get("/v1/tables/t?every=all")["rows"]
        assert {row["site"]: row["n"] for row in rows} == {"a": 600, MARKUP: 600}


def test_rows_are_a_503_without_a_checkpoint_a_piece_or_redis(rig_with_own_redis, own_redis):
    rig = rig_with_own_redis.create(1, body=table_text(BY_SITE), input=TIMED)
    with publishing(rig) as client:

        def cause(query=""):
            status, headers, body = client.request(f"/v1/tables/t?{query}")
            assert (status, headers["Retry-After"]) == (503, "1")
            return json.loads(body)["error"]

        assert "no checkpoint yet" in cause()
        assert client.table("t")["lost_events"] is client.table("t")["refused_events"] is None
        rig.send_values(EVENTS)
        rig.catch_up()
        rig.publish()
        assert rig.redis.delete(*rig.redis.keys("*p1:0"))
        assert "a piece of the table t is missing" in cause()
        assert client.get("/v1/tables/t?from=1m")["rows"]
        own_redis.stop()
        assert "Redis failed" in cause("from=1m")
