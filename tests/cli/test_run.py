import json
import os
import re
import signal
import socket
import time
from pathlib import Path

import pytest
from confluent_kafka import OFFSET_BEGINNING, Consumer, TopicPartition

from streamgauge.embedded.process import LOOPBACK
from tests.embedded.cleanup import assert_nothing_left, own_temporary_directory, processes_within
from tests.rig.http_client import get_json
from tests.rig.pipelines import BY_USER, DISTINCT_USERS, EVENT_COUNT, pipeline_text
from tests.rig.workers import read_all
from tests.servers.secured import unanswered_port

QUERIES = f'{EVENT_COUNT}{DISTINCT_USERS}by = "page"\nwindow = "10m"'
CATCH_UP = ("run", "p.toml", "--load", "events.jsonl", "--until-caught-up", "--json")
SILENCE_SECONDS = 14
"""Enough for a worker to catch up, and for its last heartbeat to go stale."""


@pytest.fixture
def write(tmp_path, unique_name, streamgauge):
    own_temporary_directory(streamgauge)
    events = [{"at": 1700000000 + n, "user": n % 700, "page": f"/{n % 3}"} for n in range(3000)]
    (tmp_path / "events.jsonl").write_text("".join(f"{json.dumps(event)}\n" for event in events))

    def write_pipeline(more=""):
        input = f'time = "at"\n{more}'
        text = pipeline_text(QUERIES, name=unique_name, topic=f"in-{unique_name}", input=input)
        (tmp_path / "p.toml").write_text(text)

    write_pipeline()
    return write_pipeline


@pytest.mark.parametrize("more", ["", BY_USER], ids=["direct", "repartitioned"])
def test_on_embedded_servers_it_answers_as_scan_does(write, streamgauge, more):
    write(more)
    ran = streamgauge.run(*CATCH_UP, "--partitions", 3)
    scanned = streamgauge.run("scan", "p.toml", "events.jsonl", "--partitions", 3, "--json")
    assert ran.json_lines() == scanned.json_lines()
    assert ran.json_lines()[0]["estimate"] == 3000
    assert ran.stderr == ""
    assert_nothing_left(streamgauge)


def test_on_given_servers_it_has_published_when_it_ends(
    write, streamgauge, kafka, redis_url, unique_name, wait_until
):
    streamgauge.run(*CATCH_UP, "--kafka", kafka.address, "--redis", redis_url)
    consumer = Consumer({**kafka.settings, "group.id": f"reader-{unique_name}"})
    consumer.assign([TopicPartition(f"{unique_name}.estimates", 0, OFFSET_BEGINNING)])

    def final_count():
        found = [json.loads(m.value()) for m in consumer.consume(99, 0.2) if m.key() == b"events"]
        return [snapshot for snapshot in found if snapshot["read"] == 3000]

    assert wait_until(final_count)[0]["estimate"] == 3000
    consumer.close()


def test_a_publisher_that_is_slow_to_start_still_sends_the_closed_rows(
    write, streamgauge, kafka, redis_url, unique_name, wait_until, tmp_path
):
    with (tmp_path / "p.toml").open("a") as file:
        file.write('\n[tables.t]\nevery = "10m"\ncolumns = { n = { kind = "count" } }\n')
    program = streamgauge.start(*CATCH_UP, "--kafka", kafka.address, "--redis", redis_url)

    def publishers():
        children = set(processes_within(tmp_path)) - {program.pid}
        return [n for n in children if b"\0publisher\0" in Path(f"/proc/{n}/cmdline").read_bytes()]

    (publisher,) = wait_until(publishers)
    os.kill(publisher, signal.SIGSTOP)
    time.sleep(SILENCE_SECONDS)
    os.kill(publisher, signal.SIGCONT)
    assert program.wait() == 0
    assert [one["warnings"] for one in program.json_lines()] == [[]] * 4
    rows = [json.loads(one.value()) for one in read_all(kafka.address, f"{unique_name}.tables.t")]
    assert [row["n"] for row in rows if row["period_closed"]] == [400, 600, 600, 600, 600]


@pytest.mark.parametrize(
    ("ending", "status"), [(signal.SIGINT, 0), (signal.SIGTERM, 0), (signal.SIGKILL, -9)]
)
def test_it_serves_until_a_signal_and_then_leaves_nothing(write, streamgauge, ending, status):
    program = streamgauge.start("run", "p.toml", "--load", "events.jsonl", "--json")
    program.wait_for('"estimate":3000')
    url = re.search(r"dashboard: (http://127\.0\.0\.1:\d+)", program.stderr)[1]
    assert get_json(f"{url}/v1/queries/events")["snapshots"][0]["estimate"] == 3000
    program.send(ending)
    assert program.wait() == status
    assert {snapshot["query"] for snapshot in program.json_lines()} == {"events", "users"}
    assert "Traceback" not in program.stderr
    assert_nothing_left(streamgauge)


def test_a_publisher_that_cannot_listen_ends_the_run(write, streamgauge):
    with socket.create_server((LOOPBACK, 0)) as taken:
        address = f"{LOOPBACK}:{taken.getsockname()[1]}"
        program = streamgauge.run("run", "p.toml", "--http", address, status=None)
    assert program.returncode in (1, 2)
    assert address in program.stderr
    assert "Traceback" not in program.stderr
    assert_nothing_left(streamgauge)


def test_wrong_calls_are_refused_with_their_fix(write, streamgauge):
    with unanswered_port() as port:
        only_redis = ("--redis", f"redis://{LOOPBACK}:{port}")
        assert "give --kafka too" in streamgauge.run("run", "p.toml", *only_redis, status=2).stderr
    assert "absent.csv" in streamgauge.run("run", "p.toml", "--load", "absent.csv", status=2).stderr
    write('[queries.recent]\nkind = "count"\nwindow = 100\nby = "user"')
    assert "partition_by" in streamgauge.run(*CATCH_UP, "--partitions", 2, status=2).stderr
    assert_nothing_left(streamgauge)
