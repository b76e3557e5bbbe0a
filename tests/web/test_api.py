import json
import math
from collections import Counter
from fractions import Fraction
from pathlib import Path

import jsonschema
import pytest
from prometheus_client.parser import text_string_to_metric_families

from streamgauge.web import openapi
from tests.rig.http_client import HttpClient
from tests.rig.served import ESCAPES, EVENTS, MARKUP, TOKEN

OPENAPI = Path(__file__).parents[2] / "schemas" / "openapi.json"


def walk(served, path, field, **parameters):
    page = served.get(path, **parameters)
    yield from page[field]
    while page["next"]:
        page = served.get(path, cursor=page["next"], **parameters)
        yield from page[field]


def holds(answer, truth):
    return answer["lower"] <= truth <= answer["upper"]


def test_the_openapi_file_is_not_stale():
    assert OPENAPI.read_text() == openapi.text(), openapi.__doc__


def test_every_route_answers_as_the_openapi_file_says(served):
    calls = {
        "/v1/status": {},
        "/v1/alerts": {},
        "/v1/queries/{query}": {"query": "pages"},
        "/v1/queries/{query}/history": {"query": "events"},
        "/v1/queries/{query}/frequency": {"query": "pages", "value": "p1"},
        "/v1/queries/{query}/overlap": {"query": "users", "group": ["a", "b"]},
        "/v1/queries/{query}/events": {"query": "some"},
        "/v1/tables/{table}": {"from": "1d", "every": "1d", "by": "site"},
        "/v1/filters/{filter}": {"key": "u1"},
    }
    document = served.get("/v1/openapi.json")
    assert document["paths"].keys() == calls.keys()
    for path, given in calls.items():
        names = {"query": given.pop("query", ""), "table": "visits", "filter": "banned"}
        answer = served.get(path.format(**names), **given)
        operation = document["paths"][path]["get"]
        assert given.keys() <= {parameter["name"] for parameter in operation["parameters"]}
        schema = operation["responses"]["200"]["content"]["application/json"]["schema"]
        jsonschema.validate(answer, {**schema, "components": document["components"]})


@pytest.mark.parametrize("order", ["desc", "asc"])
def test_pages_give_every_group_once_in_rank_order_despite_ties(served, order):
    found = list(walk(served, "/v1/queries/pairs", "snapshots", limit=7, order=order))
    truth = Counter((event["site"], event["page"]) for event in EVENTS)
    assert {tuple(one["group"].values()): one["estimate"] for one in found} == truth
    assert [one["estimate"] for one in found] == sorted(truth.values(), reverse=order == "desc")


@pytest.mark.parametrize(
    ("group", "site"), [("a", "a"), ('["a"]', "a"), ("[null]", None), (ESCAPES, ESCAPES)]
)
def test_a_group_is_named_by_its_value_or_as_in_its_key(served, group, site):
    (one,) = served.get("/v1/queries/users", group=group)["snapshots"]
    assert one["group"] == {"site": site}


def test_the_text_null_is_a_value_like_any_other(served):
    assert served.get("/v1/queries/users", group="null") == {"snapshots": [], "next": None}


def test_a_shorter_span_is_answered_from_the_same_state(served):
    (recent,) = served.get("/v1/queries/recent", last="1h")["snapshots"]
    assert (recent["estimate"], recent["window"]) == (12, "1h")
    sites = walk(served, "/v1/queries/recent_users", "snapshots", last="1h", limit=1)
    assert [(one["group"]["site"], one["estimate"]) for one in sites][:2] == [("a", 8), ("b", 4)]


@pytest.mark.parametrize("q", [None, "0", ".25", "0.999", "1"])
def test_any_quantile_is_answered_from_the_same_state(served, q):
    asked = {} if q is None else {"q": q}
    found = list(walk(served, "/v1/queries/latency", "snapshots", limit=2, **asked))
    assert len(found) == 5
    for one in found:
        values = sorted(event["n"] for event in EVENTS if event["site"] == one["group"]["site"])
        assert one["q"] == float(q or 0.9)
        assert holds(one, values[max(math.ceil(Fraction(q or "0.9") * len(values)), 1) - 1])
        assert one["upper"] - one["lower"] <= 0.04 * one["estimate"]
    (one,) = served.get("/v1/queries/latency", group="b", **asked)["snapshots"]
    assert one["estimate"] == next(x["estimate"] for x in found if x["group"] == {"site": "b"})


@pytest.mark.parametrize("value", ["p0", "p17", MARKUP, "never seen"])
def test_any_value_has_a_frequency_listed_or_not(served, value):
    found = served.get("/v1/queries/pages/frequency", value=value)["frequency"]
    assert holds(found, sum(event["page"] == value for event in EVENTS))
    assert found["upper"] - found["lower"] <= 0.04 * len(EVENTS)


@pytest.mark.parametrize(
    ("span", "start", "count"),
    [({}, "2015-09-11T04:48:00.000Z", 237), ({"last": "1h"}, "2015-09-12T03:36:00.000Z", 12)],
)
def test_a_list_and_a_frequency_keep_to_the_window_or_a_span_of_it(served, span, start, count):
    (listing,) = served.get("/v1/queries/recent_pages", **span)["snapshots"]
    found = served.get("/v1/queries/recent_pages/frequency", value="p0", **span)
    assert listing["window_start"] == found["window_start"] == start
    assert {one["item"]: one["estimate"] for one in listing["items"]}["p0"] == count
    assert found["frequency"]["estimate"] == count


def test_a_decayed_tuples_frequency_is_the_one_in_the_ranking(served):
    item = served.get("/v1/queries/hot")["snapshots"][0]["items"][1]
    value = json.dumps(json.loads(item["item"]), indent=1)
    found = served.get("/v1/queries/hot/frequency", value=value)["frequency"]
    assert found["estimate"] == pytest.approx(item["estimate"])


def test_a_doubt_about_the_list_is_none_about_a_frequency(served):
    (listing,) = served.get("/v1/queries/flat")["snapshots"]
    assert [warning["code"] for warning in listing["warnings"]] == ["uncertain_ranking"]
    assert served.get("/v1/queries/flat/frequency", value="7")["warnings"] == []


def test_groups_have_a_union_and_an_overlap_with_bounds(served):
    pair = served.get("/v1/queries/users/overlap", group=["a", "b"])
    assert holds(pair["union"], 7000) and holds(pair["intersection"], 2000)
    assert pair["intersection"]["upper"] - pair["intersection"]["lower"] < 700

    many = served.get("/v1/queries/users/overlap", group=["a", "b", "[null]"])
    assert (many["union"], many["intersection"]) == (pair["union"], None)

    lately = served.get("/v1/queries/recent_users/overlap", group=["a", "b"], last="1h")
    assert (lately["union"]["estimate"], lately["intersection"]["estimate"]) == (10, 2)


def test_a_samples_pages_hold_every_event_of_its_keys(served):
    kept = [
        json.loads(e["event"]) for e in walk(served, "/v1/queries/some/events", "events", limit=50)
    ]
    users = {event["user"] for event in kept}
    assert 80 < len(users) < 200
    assert sorted(kept, key=lambda e: e["n"]) == [e for e in EVENTS if e["user"] in users]


@pytest.mark.parametrize(
    ("name", "key", "member"),
    [
        ("banned", "mallory", True),
        ("banned", "u1", False),
        ("fresh", 7, True),
        ("fresh", -7, False),
    ],
)
def test_a_filter_says_whether_it_has_a_key(served, name, key, member):
    answer = served.get(f"/v1/filters/{name}", key=key)
    assert (answer["member"], answer["certain"]) == (member, not member)


@pytest.mark.parametrize(
    ("path", "status", "cause"),
    [
        ("/v1/queries/user", 404, 'did you mean "users"'),
        ("/v1/filters/baned?key=1", 404, 'did you mean "banned"'),
        ("/v1/queries/users/overlap?group=a&group=z", 404, "no group 'z'"),
        ("/table", 404, "no such path"),
        ("/v1/queries/users?lmit=1", 400, "unknown parameter 'lmit'"),
        ("/v1/queries/users?limit=1001", 400, "<= 1000 - at `limit`"),
        ("/v1/queries/users?limit=many", 400, "at `limit`"),
        ("/v1/queries/users?limit=1&limit=2", 400, "more than once"),
        ("/v1/queries/users?cursor=%C3%A9", 400, "cursor"),
        ("/v1/queries/users?cursor=abcd", 400, "cursor"),
        ("/v1/queries/users?group=%FF", 400, "UTF-8"),
        ("/v1/queries/users?last=1m", 400, "has no window"),
        ("/v1/queries/recent?last=2d", 400, "at most query recent's window"),
        ("/v1/queries/recent?last=soon", 400, "not a duration"),
        ("/v1/queries/latency?q=99", 400, "from 0 to 1, such as 0.99"),
        ("/v1/queries/latency?q=nan", 400, "from 0 to 1"),
        ("/v1/queries/latency?q=p99", 400, "at `q`"),
        ("/v1/queries/users?q=0.5", 400, "only a quantile query"),
        ("/v1/queries/events?group=a", 400, "has no groups"),
        ("/v1/queries/pairs?group=a", 400, "JSON array of 2"),
        ("/v1/queries/users/history", 400, "name a group"),
        ("/v1/queries/users/frequency?value=1", 400, "only a top query"),
        ("/v1/queries/pages/frequency", 400, "Missing `value`"),
        ("/v1/queries/pages/frequency?value=1&last=1h", 400, "has no window"),
        ("/v1/queries/users/overlap?group=a", 400, "at `group`"),
        ("/v1/queries/users/events", 400, "only a sample query"),
        pytest.param(f"/v1/queries/users?group={'x' * 9000}", 414, "8,000 bytes", id="long"),
    ],
)
def test_a_mistake_gets_a_4xx_that_names_its_cause(served, path, status, cause):
    answered, _, body = served.request(path)
    assert answered == status
    assert cause in json.loads(body)["error"]


def test_the_api_only_reads(served):
    assert served.request("/v1/status", method="DELETE")[0] == 405
    assert served.request("/v1/status", body=b"x" * 1000)[0] == 413


@pytest.mark.parametrize("given", [None, "Bearer wrong", f"Basic {TOKEN}", "Bearer é"])
def test_data_needs_the_token_and_probes_do_not(served, given):
    headers = {"Authorization": given} if given else {}
    for path in ("/v1/status", "/%761/status", "/v1/queries/events", "/metrics"):
        assert served.request(path, headers=headers)[0] == 401
    for path in ("/healthz", "/readyz", "/"):
        assert served.request(path, headers=headers)[0] == 200
    assert TOKEN not in served.program.stderr


def test_without_a_token_a_local_publisher_answers_only_to_local_names(served, streamgauge):
    standby = HttpClient(streamgauge.start("publisher", served.rig.path, "--http", "127.0.0.1:0"))
    standby.wait_until_read(len(EVENTS))
    assert standby.get("/v1/status")["active"] is False
    assert standby.request("/v1/status", headers={"Host": "localhost:1"})[0] == 200
    assert standby.request("/v1/status", headers={"Host": "elsewhere.test"})[0] == 403


def test_a_port_in_use_is_one_clear_message(served, streamgauge):
    taken = served.url.removeprefix("http://")
    refused = streamgauge.run("publisher", served.rig.path, "--http", taken, status=1)
    assert refused.stderr.startswith(f"streamgauge: cannot listen on {served.url}")


def test_metrics_give_the_estimates_for_a_bounded_number_of_groups(served):
    families = text_string_to_metric_families(served.request("/metrics")[2])
    samples = [sample for family in families for sample in family.samples]

    def values(name, **labels):
        named = (one for one in samples if one.name == f"streamgauge_{name}")
        return [one.value for one in named if labels.items() <= one.labels.items()]

    assert values("estimate", query="events", pipeline=served.rig.name) == [len(EVENTS)]
    assert (values("groups", query="pairs"), len(values("estimate", query="pairs"))) == ([83], 20)
    assert values("estimate_lower", group='["a"]', query="users")[0] < 5000
    assert values("estimate", query="opening") == [0]
    assert (values("groups", query="spread"), values("estimate", query="spread")) == ([1], [])
    assert len(values("estimate_upper", query="latency")) == 5
    assert values("warning", query="typo", code="unknown_field") == [1]
    assert values("alerts_firing", query="events") == values("alerts_total") == [1]
    assert values("ready") == values("publisher_active") == [1]
    assert values("partition_lag_records", partition="0") == [0]
    assert 0 < values("filter_fill", filter="fresh")[0] < 0.5
