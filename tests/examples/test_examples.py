"""Each example is scanned as its README says, and checked against plain counts of its data."""

import csv
import json
import math
import re
from collections import Counter, defaultdict
from datetime import datetime, timedelta
from pathlib import Path

import pytest

from streamgauge.engine.loading import load_pipeline
from tests.cli.in_process import invoke

EXAMPLES = Path(__file__).parents[2] / "examples"
DATA = dict(re.findall(r"\| \[(.+?)\]\S+ \| `(.+?)`", (EXAMPLES / "README.md").read_text()))


def events_of(example):
    lines = (EXAMPLES / example / DATA[example]).read_text().splitlines()
    if DATA[example].endswith(".csv"):
        return list(csv.DictReader(lines))
    return list(map(json.loads, lines)) if DATA[example].endswith(".jsonl") else lines


def answers_in(output):
    """By query, then by the group's one value."""
    answers = defaultdict(dict)
    for snapshot in map(json.loads, output.splitlines()):
        assert snapshot["warnings"] == []
        answers[snapshot["query"]][next(iter((snapshot["group"] or {}).values()), None)] = snapshot
    return answers


def scan(example):
    files = [EXAMPLES / example / name for name in ("pipeline.toml", DATA[example])]
    return answers_in(invoke("scan", *files, "--json", "--partitions", 3).stdout)


def estimates(by_group):
    return {group: snapshot["estimate"] for group, snapshot in by_group.items()}


def ranking(snapshot):
    return [(item["item"], item["estimate"]) for item in snapshot["items"]]


def test_the_readme_lists_every_example_and_each_passes_check():
    assert sorted(DATA) == sorted(path.parent.name for path in EXAMPLES.glob("*/pipeline.toml"))
    for example in DATA:
        check = invoke("check", EXAMPLES / example / "pipeline.toml", "--partitions", 4)
        assert check.exit_code == 0


def test_unique_visitors_are_counted_for_each_page_that_was_found():
    hits = [line.split() for line in events_of("unique-visitors")]
    visits = {(hit[6], hit[0]) for hit in hits if hit[8] == "200"}
    answers = scan("unique-visitors")
    assert estimates(answers["visitors"]) == pytest.approx(Counter(p for p, _ in visits), rel=0.03)
    everyone = len({hit[0] for hit in hits})
    assert answers["all_visitors"][None]["estimate"] == pytest.approx(everyone, rel=0.03)


def test_each_routes_rows_show_the_five_minutes_in_which_the_cart_failed():
    requests = defaultdict(list)
    for row in events_of("route-latency"):
        start = f"{row['time'][:14]}{int(row['time'][14:16]) // 5 * 5:02}:00Z"
        requests[start, row["route"]].append(row)
    files = [EXAMPLES / "route-latency" / name for name in ("pipeline.toml", "requests.csv")]
    printed = invoke("scan", *files, "--table", "routes", "--json", "--partitions", 3).stdout
    rows = {(r["period_start"], r["route"]): r for r in map(json.loads, printed.splitlines())}
    assert list(rows) == sorted(requests)
    for key, own in requests.items():
        p99 = sorted(int(one["millis"]) for one in own)[math.ceil(0.99 * len(own)) - 1]
        assert rows[key]["p99_lower"] <= p99 <= rows[key]["p99_upper"]
        assert rows[key]["users"] == len({one["user"] for one in own})
        assert rows[key]["error_rate"] == sum(one["status"] == "503" for one in own) / len(own)
    failing = [key for key, row in rows.items() if row["error_rate"] > 0.05]
    assert failing == [("2025-03-03T09:15:00Z", "/cart")]


def test_the_allow_list_delivers_just_the_mail_of_known_senders():
    known = (EXAMPLES / "spam-allow-list" / "senders.txt").read_text().split()
    wanted = Counter(mail["from"] for mail in events_of("spam-allow-list") if mail["from"] in known)
    answers = scan("spam-allow-list")
    assert answers["delivered"][None]["estimate"] == wanted.total() < 150
    assert ranking(answers["busiest"][None])[0] == wanted.most_common(1)[0]


def fetches_by_host():
    fetched_at, fetches = {}, Counter()
    for link in events_of("crawler"):
        time = datetime.fromisoformat(link["time"])
        if link["url"] not in fetched_at or time - fetched_at[link["url"]] > timedelta(days=7):
            fetched_at[link["url"]] = time
            fetches[link["host"]] += 1
    assert len(fetched_at) < fetches.total() < 150
    return fetches


def test_the_crawler_fetches_a_link_once_and_again_weeks_later():
    assert estimates(scan("crawler")["fetches"]) == fetches_by_host()


def test_the_readmes_commands_run(streamgauge):
    (streamgauge.directory / "examples").symlink_to(EXAMPLES)
    first, second = re.findall(r"^streamgauge (.+)", (EXAMPLES / "README.md").read_text(), re.M)
    assert "/pricing" in streamgauge.run(*first.split()).stdout
    answers = answers_in(streamgauge.run(*second.split(), "--json").stdout)
    assert estimates(answers["fetches"]) == fetches_by_host()


def test_the_share_of_repeated_searches_is_found_and_a_tenth_of_the_users_is_kept():
    searches = Counter((row["user"], row["query"]) for row in events_of("repeated-searches"))
    share = sum(count > 1 for count in searches.values()) / len(searches)
    answers = scan("repeated-searches")
    assert answers["repeated"][None]["estimate"] == pytest.approx(share, abs=0.02)
    panel = answers["panel"][None]
    assert panel["fraction"] == pytest.approx(0.1)
    assert panel["lower"] <= len({user for user, _ in searches}) <= panel["upper"]


def test_a_warming_sensor_crosses_the_threshold_and_a_single_spike_does_not():
    readings = defaultdict(list)
    for row in events_of("sensor-alerts"):
        readings[row["sensor"]].append(float(row["celsius"]))
    answers = scan("sensor-alerts")
    means, peaks = estimates(answers["temperature"]), estimates(answers["peak"])
    assert means == pytest.approx({name: sum(it[-24:]) / 24 for name, it in readings.items()})
    assert peaks == {name: max(it[-24:]) for name, it in readings.items()}
    alert = load_pipeline(EXAMPLES / "sensor-alerts" / "pipeline.toml").queries["temperature"].alert
    assert [name for name, mean in means.items() if mean > alert.above] == ["buoy-2"]
    assert peaks["buoy-3"] > alert.above


def test_the_surprise_number_tells_a_skewed_service_from_an_even_one():
    counts = Counter((row["service"], row["client"]) for row in events_of("traffic-skew"))
    squares = Counter()
    for (service, _), count in counts.items():
        squares[service] += count**2
    answers = scan("traffic-skew")
    assert estimates(answers["requests"]) == {"search": 400, "login": 400}
    assert estimates(answers["surprise"]) == pytest.approx(squares, rel=0.03)
    assert squares["login"] > 10 * squares["search"]


def test_a_late_rush_trends_without_being_the_best_seller():
    orders = events_of("trending")
    now, sold, recent = datetime.fromisoformat(orders[-1]["time"]), Counter(), Counter()
    for order in orders:
        age = (now - datetime.fromisoformat(order["time"])) / timedelta(hours=1)
        sold[order["item"]] += int(order["quantity"])
        recent[order["item"]] += int(order["quantity"]) * 2**-age
    answers = scan("trending")
    best, trending = ranking(answers["best_sellers"][None]), ranking(answers["trending"][None])
    assert best == sold.most_common(3)
    assert dict(trending) == pytest.approx(dict(recent.most_common(3)), rel=1e-3)
    assert (best[0][0], trending[0][0]) == ("coffee", "umbrella")
