"""Each example is scanned as it says, and compared with SQL over the same input."""

import json
import re
from collections import defaultdict
from datetime import timedelta

import pytest

from tests.cli.in_process import invoke
from tests.examples.answers import BREACHES, ESTIMATES, RANKINGS, ROWS
from tests.examples.scanning import EXAMPLES, NAMES, heading, in_utc, scan, sql

INDEX = (EXAMPLES / "README.md").read_text("utf-8")


def group_of(message):
    return next(iter((message["group"] or {}).values()), None)


def estimates(snapshots, query):
    return {group_of(one): one["estimate"] for one in snapshots if one["query"] == query}


def pairs(example, query):
    return dict(row.values() for row in sql(example, query))


def test_every_example_is_in_the_index_under_its_question_and_has_an_answer():
    listed = re.findall(r"^\| \[(.+?)\]\((?!python/)(\S+)\.toml\) \| `(.+?)`", INDEX, re.M)
    assert sorted(name for _, name, _ in listed) == NAMES
    assert {key[0] for key in (*ROWS, *ESTIMATES, *RANKINGS, *BREACHES)} == set(NAMES)
    for question, name, data in listed:
        command = ["scan", f"examples/{name}.toml", f"examples/{name.split('/')[0]}/{data}"]
        assert (heading(name)[0], heading(name)[1][:3]) == (question, command)


@pytest.mark.parametrize("example", NAMES)
def test_its_own_command_answers_and_workers_could_run_it_on_several_partitions(example):
    assert scan(example)
    invoke("check", EXAMPLES / f"{example}.toml", "--partitions", 4)


@pytest.mark.parametrize(("example", "table"), ROWS)
def test_a_table_equals_group_by(example, table):
    rows, expected = scan(example, ["--table", table]), sql(example, ROWS[example, table])
    assert len(rows) == len(expected) > 1
    for row, truth in zip(rows, sorted(expected, key=lambda one: [*one.values()]), strict=True):
        assert in_utc(row["period_start"]) == truth.pop("period_start")
        for name, value in truth.items():
            assert row[name] == (value if isinstance(value, str) else pytest.approx(value, 1e-12))


@pytest.mark.parametrize(("example", "query"), ESTIMATES)
def test_a_query_has_the_true_answer_for_every_group(example, query):
    truth = pairs(example, ESTIMATES[example, query])
    assert estimates(scan(example, []), query) == pytest.approx(truth, rel=1e-12)


@pytest.mark.parametrize(("example", "name", "k"), RANKINGS)
def test_a_ranking_has_the_heaviest_items_in_order(example, name, k):
    weights = defaultdict(dict)
    for group, item, weight in map(dict.values, sql(example, RANKINGS[example, name, k])):
        weights[group][item] = weight
    if "--table" in heading(example)[1]:
        lists = {in_utc(row["period_start"]): row["best"] for row in scan(example)}
    else:
        lists = {group_of(one): one["items"] for one in scan(example) if one["query"] == name}
    assert lists.keys() == weights.keys()
    for group, items in lists.items():
        # Items of equal weight may come in either order.
        heaviest = pytest.approx(sorted(weights[group].values(), reverse=True)[:k])
        assert [one["estimate"] for one in items] == heaviest
        assert [weights[group][one["item"]] for one in items] == heaviest


@pytest.mark.parametrize(("example", "seconds"), BREACHES)
def test_an_alert_fires_once_for_the_group_in_breach_and_on_time(example, seconds):
    ((group, since),) = pairs(example, BREACHES[example, seconds]).items()
    (fired,) = (one for one in scan(example, ["--alerts"]) if one["state"] == "firing")
    assert group_of(fired) == group
    assert since <= in_utc(fired["as_of"]) <= since + timedelta(seconds=seconds)


@pytest.mark.parametrize(
    ("example", "query"),
    [
        ("network/drop-duplicates", "flows"),
        ("crawler/pipeline", "fetches"),
        ("spam-allow-list/pipeline", "delivered"),
    ],
)
def test_a_filters_input_has_events_to_drop(example, query):
    assert sum(estimates(scan(example), query).values()) < len(sql(example, "FROM events"))


def test_the_indexs_commands_run(streamgauge):
    (streamgauge.directory / "examples").symlink_to(EXAMPLES)
    first, second = map(str.split, re.findall(r"^streamgauge (.+)", INDEX, re.M))
    assert first == heading("web/error-rate")[1]
    printed = streamgauge.run(*second, "--json").stdout
    truth = pairs("crawler/pipeline", ESTIMATES["crawler/pipeline", "fetches"])
    assert estimates(map(json.loads, printed.splitlines()), "fetches") == truth
