"""The Python examples, each run as its own first lines say."""

import csv
import math
import re
import shutil
import sys
from collections import defaultdict
from datetime import datetime, timedelta
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture
def python(streamgauge):
    shutil.copytree(EXAMPLES, streamgauge.directory / "examples")
    return lambda *arguments: streamgauge.spawn([sys.executable, *arguments])


def edit(path, old, new):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new))


def events_of(name):
    return list(csv.DictReader((EXAMPLES / name).read_text().splitlines()))


@pytest.mark.parametrize(("threshold", "outcome"), [(3, "2 passed"), (2, "2 failed")])
def test_the_test_of_an_alert_passes_only_for_its_threshold(python, tmp_path, threshold, outcome):
    edit(tmp_path / "examples/shop/card-tries.toml", "above = 3", f"above = {threshold}")
    run = python("-m", "pytest", "examples/python/test_card_alert.py")
    run.wait()
    assert f"= {outcome} in" in run.stdout


def test_the_plot_is_drawn_and_each_routes_p99_is_within_its_bounds(python, tmp_path):
    run = python("examples/python/plot_latency.py")
    assert run.wait() == 0
    assert (tmp_path / "latency.png").read_bytes().startswith(b"\x89PNG")
    times = defaultdict(list)
    for request in events_of("web/requests.csv"):
        times[re.sub(r"/\d+", "/:id", request["path"])].append(float(request["millis"]))
    printed = re.findall(r"(\S+): p99 is (\S+) to (\S+) ms", run.stdout)
    assert [route for route, _, _ in printed] == sorted(times) and not run.stderr
    for route, lower, upper in printed:
        p99 = sorted(times[route])[math.ceil(0.99 * len(times[route])) - 1]
        assert float(lower) <= p99 <= float(upper) < 1.05 * float(lower)


def test_the_agent_reports_each_card_with_four_tries_in_five_minutes(
    apache_kafka, streamgauge, python, tmp_path, unique_name, wait_until
):
    tries, suspects = defaultdict(list), set()
    for order in events_of("shop/orders.csv"):
        (own := tries[order["card"]]).append(datetime.fromisoformat(order["time"]))
        if len(own) > 3 and own[-1] - own[-4] < timedelta(minutes=5):
            suspects.add(order["card"])

    script, pipeline = "examples/python/faust_agent.py", "examples/shop/card-tries.toml"
    for file, name in ((script, "card-watch"), (script, "orders"), (pipeline, "orders")):
        edit(tmp_path / file, f'"{name}"', f'"{unique_name}"')
    streamgauge.env["STREAMGAUGE_KAFKA"] = apache_kafka.address
    streamgauge.run("load", pipeline, "examples/shop/orders.csv", "--partitions", 1)
    agent = python(script, "worker", "--without-web")

    def reported(state):
        return sorted(re.findall(rf'{state} tries/\["(.+?)"\]', agent.stdout + agent.stderr))

    wait_until(lambda: len(reported("resolved")) >= len(suspects))
    assert suspects and reported("firing") == reported("resolved") == sorted(suspects)
