"""The pages on results, HTTP and monitoring say what the code does."""

import re
import shlex
import sys
from pathlib import Path

import msgspec

from streamgauge.results.snapshot import Snapshot
from streamgauge.telemetry.metrics import Metric
from streamgauge.web.routes import ROUTES
from tests.rig.served import EVENTS
from tests.servers.kafka import java_tool

ROOT = Path(__file__).parents[2]
RESULTS, HTTP, MONITORING = (
    (ROOT / "docs" / f"{name}.md").read_text(encoding="utf-8")
    for name in ("results", "http", "monitoring")
)


def examples(language):
    return re.findall(rf"```{language}\n(.*?)```", RESULTS, re.DOTALL)


def test_every_warning_code_is_explained_and_no_other():
    source = "".join(path.read_text("utf-8") for path in (ROOT / "workers").rglob("*.py"))
    section = RESULTS.partition("## Warnings")[2].partition("\n## ")[0]
    explained = re.findall(r"^\| `(\w+)` \|", section, re.MULTILINE)
    assert set(explained) == set(re.findall(r'ResultWarning\(\s*"(\w+)"', source))


def test_every_metric_is_listed_with_its_meaning_and_no_other():
    listed = set(
        re.findall(r"^\| `(streamgauge_\w+)` \| (.*) \| (.*) \|$", MONITORING, re.MULTILINE)
    )
    assert listed == {(one.exposed_name, ", ".join(one.labels), one.meaning) for one in Metric}


def test_the_example_snapshot_is_one():
    assert (
        msgspec.json.decode(examples("json")[0], type=Snapshot).key == 'editors/["#en.wikipedia"]'
    )


def test_every_route_has_an_example_that_works(served):
    paths = re.findall(r"`GET (\S+)`", HTTP)
    assert [path for path in paths if served.request(path)[0] != 200] == []
    for route in ROUTES:
        shape = re.sub(r"\{\w+\}", r"\\w+", route.path)
        assert any(re.fullmatch(rf"{shape}(\?.*)?", path) for path in paths), route.path


def test_the_three_ways_to_read_the_topic_work(
    served, apache_kafka, kafka_jars, streamgauge, tmp_path
):
    def here(example, group):
        name = served.rig.name
        example = example.replace("localhost:9092", apache_kafka.address)
        return example.replace("wiki.", f"{name}.").replace('"reader"', f'"{name}-{group}"')

    plain, faust = examples("python")
    (tmp_path / "reader.py").write_text(here(faust, "faust"))
    _, *arguments = shlex.split(here(examples("sh")[0], "console").replace("\\\n", ""))
    worker = re.search(r"`python (reader\.py .*?)`", RESULTS)[1].split()
    readers = [
        (streamgauge.spawn([sys.executable, "-c", here(plain, "plain")]), f"events {len(EVENTS)}"),
        (streamgauge.spawn([sys.executable, *worker]), f"events {len(EVENTS)}"),
        (
            streamgauge.spawn(
                java_tool("org.apache.kafka.tools.consumer.ConsoleConsumer", *arguments)
            ),
            'events\t{"schema":1',
        ),
    ]
    for reader, expected in readers:
        reader.wait_for(expected)
