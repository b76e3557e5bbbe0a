"""A real Prometheus scrapes two workers and two publishers, and answers deploy/grafana.json."""

import json
import re
import shutil
from collections import Counter
from contextlib import closing

import pytest
import yaml

from streamgauge.embedded.process import LOOPBACK, free_port
from tests.deployment.parsed import DEPLOY, ROOT
from tests.rig.pipelines import BANNED_USERS, EPOCH_MS_TIME, EVENT_COUNT
from tests.rig.workers import Rig
from tests.servers.programs import Programs
from tests.servers.prometheus import Prometheus
from tests.servers.waiting import wait_until

DASHBOARD = json.loads((DEPLOY / "grafana.json").read_text())
PAGE = (ROOT / "docs" / "monitoring.md").read_text("utf-8")
FENCES = dict(re.findall(r"^```(\w+)\n(.*?)^```", PAGE, re.M | re.S))

ODD_FIELDS = {
    name: f"by_{name}" for name in ("job", "instance", "le", "quantile", "pipeline", "group")
} | {"__name__": "by_name", "2fa": "by_2fa", "城市": "by_field", "a-b": "a_b_2", "a_b": "a_b"}
ODD_VALUES = [None, "", 'a"b\\', "x\ny} 1\n# EOF", "😀", "a\0b", "a\1b", "long" * 50]
PIPELINE = f"""{BANNED_USERS}{EVENT_COUNT}alert = {{ above = 100 }}
[fields]
share = "1 / n"
[queries]
views = {{ kind = "count", by = ["site", "geo.city"] }}
users = {{ kind = "distinct", field = "n", by = "site" }}
each_user = {{ kind = "sum", field = "n", by = "user" }}
shares = {{ kind = "sum", field = "share" }}
odd_fields = {{ kind = "count", by = {json.dumps(list(ODD_FIELDS))} }}
odd_values = {{ kind = "count", by = "odd" }}
[tables.visits]
every = "1m"
columns.views = {{ kind = "count" }}
"""
EVENTS = [
    {
        "t": 1_442_000_000_000 + 100 * n,
        "n": n,
        "site": "aab"[n % 3],
        "geo": {"city": "Pune" if n % 5 else "Oslo"},
        "user": f"u{n % 50}",
        "odd": ODD_VALUES[n % len(ODD_VALUES)],
        **{name: f"my {name}" for name in ODD_FIELDS},
    }
    for n in range(12_000)
]


@pytest.fixture(scope="module")
def prometheus(kafka, redis_url, new_name, tmp_path_factory, lacking):
    if shutil.which("prometheus") is None:
        lacking("needs prometheus")
    directory = tmp_path_factory.mktemp("prometheus")
    (directory / "banned.txt").write_text("mallory\n")
    (directory / "token").write_text("correct-horse")
    (job,) = yaml.safe_load(FENCES["yaml"])["scrape_configs"]
    job["authorization"]["credentials_file"] = "token"
    targets = job["static_configs"][0]["targets"]
    with (
        Programs(directory) as programs,
        closing(Rig(kafka.address, redis_url, new_name(), directory)) as rig,
    ):
        rig.create(body=PIPELINE, input=EPOCH_MS_TIME).send_values(EVENTS)
        for index, target in enumerate(targets):
            role, targets[index] = target.partition("-")[0], f"{LOOPBACK}:{free_port()}"
            env = {"STREAMGAUGE_HTTP_TOKEN": "correct-horse"} if role == "publisher" else {}
            programs.start(role, rig.path, "--http", targets[index], env=env)
        server = Prometheus(programs, [job])
        server.pipeline = rig.name
        counted = f'count(streamgauge_estimate{{query="events"}} == {len(EVENTS)}) == 2'
        settled = f"{counted} and sum(streamgauge_ready) == 4"
        wait_until(lambda: server.query(settled), what="four services, and every event counted")
        yield server


def filled_in(expression, prometheus):
    """As Grafana fills in its variables."""
    values = {"pipeline": prometheus.pipeline, "query": "(views|users)", "__rate_interval": "1m"}
    return re.sub(r"\$(\w+)", lambda found: values[found[1]], expression)


def of_query(prometheus, metric, query):
    """Without the labels that every series has."""
    selector = f'streamgauge_{metric}{{query="{query}"}}'
    return prometheus.query(f"max without (job, instance, pipeline, query) ({selector})")


def test_every_query_of_the_dashboard_returns_data_with_the_labels_of_its_legend(prometheus):
    targets = [target for panel in DASHBOARD["panels"] for target in panel.get("targets", [])]
    assert len(targets) == (DEPLOY / "grafana.json").read_text().count('"expr"') > 0
    for target in targets:
        expression = filled_in(target["expr"], prometheus)
        found = wait_until(lambda e=expression: prometheus.query(e), 30, what=expression)
        legend = set(re.findall(r"{{(\w+)}}", target.get("legendFormat", "")))
        # On a quiet topic no partition holds the watermark.
        legend -= {"topic", "partition"} if "watermark_held" in expression else set()
        assert all(legend <= labels.keys() for labels, _ in found), expression


def test_the_dashboards_variables_offer_the_pipeline_and_its_queries(prometheus):
    offered = {}
    for variable in DASHBOARD["templating"]["list"][1:]:
        selector, label = re.fullmatch(r"label_values\((.+), (\w+)\)", variable["query"]).groups()
        match = {"match[]": filled_in(selector, prometheus)}
        offered[variable["name"]] = set(prometheus.ask(f"label/{label}/values", match))
    queries = {"events", *re.findall(r"^(\w+) = { kind", PIPELINE, re.M)}
    assert offered == {"pipeline": {prometheus.pipeline}, "query": queries}


@pytest.mark.parametrize("title", ["Active publishers", "Alerts firing"])
def test_the_overview_counts_nothing_twice_for_a_standby(prometheus, title):
    panel = next(panel for panel in DASHBOARD["panels"] if panel["title"] == title)
    expression = filled_in(panel["targets"][0]["expr"], prometheus)
    assert wait_until(lambda: prometheus.query(f"({expression}) > 0")) == [({}, 1)]


def test_by_fields_are_labels_to_select_and_sum_by(prometheus):
    found = of_query(prometheus, "group_estimate", "views")
    assert {(one["site"], one["geo_city"]): value for one, value in found} == Counter(
        (event["site"], event["geo"]["city"]) for event in EVENTS
    )
    by_site = prometheus.query(FENCES["promql"])
    assert {one["site"]: value for one, value in by_site} == Counter(e["site"] for e in EVENTS)


@pytest.mark.parametrize("bound", ["", "_lower", "_upper"])
def test_the_same_groups_have_the_same_figures_under_the_released_labels(prometheus, bound):
    for query, groups in [("users", 2), ("each_user", 20)]:
        released = of_query(prometheus, f"estimate{bound}", query)
        labelled = of_query(prometheus, f"group_estimate{bound}", query)
        assert [list(labels) for labels, _ in released] == [["group"]] * groups
        assert sorted((one["group"], value) for one, value in labelled) == sorted(
            (one["group"], value) for one, value in released
        )
    assert of_query(prometheus, f"group_estimate{bound}", "events") == []


def test_fields_that_cannot_be_labels_as_they_stand_are_renamed(prometheus):
    ((labels, value),) = of_query(prometheus, "group_estimate", "odd_fields")
    del labels["group"]
    assert labels == {label: f"my {name}" for name, label in ODD_FIELDS.items()}
    assert value == len(EVENTS)


def test_odd_values_arrive_and_each_group_keeps_a_series_of_its_own(prometheus):
    found = of_query(prometheus, "group_estimate", "odd_values")
    shown = {"": None, "a\0b": "a\ufffdb", "a\1b": "a\ufffdb"}
    assert {json.loads(one["group"])[0]: (one.get("odd"), value) for one, value in found} == {
        odd: (shown.get(odd, odd), len(EVENTS) / len(ODD_VALUES)) for odd in ODD_VALUES[:-1]
    }
