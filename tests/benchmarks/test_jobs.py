"""The jobs' records are what they claim to be, and each job's check can fail."""

import json
from collections import defaultdict
from datetime import UTC, datetime

import numpy as np
import pytest
from msgspec.structs import replace

from benchmarks.jobs import checking, encodings
from benchmarks.jobs.workloads import WORKLOADS
from benchmarks.throughput import schemas
from benchmarks.throughput.checking import MINUTE, MinuteRow, wrong_rows, wrong_written_rows
from benchmarks.throughput.contenders import JOBS
from benchmarks.throughput.peers.job import Job
from benchmarks.throughput.shapes import Clicks
from benchmarks.throughput.systems import Streamgauge
from benchmarks.throughput.topics import InputTopic
from streamgauge.engine.loading import parse_pipeline
from streamgauge.engine.partition import PartitionState
from streamgauge.results.merging import MergedState
from tests.events.making import make_batch
from tests.events.registry_server import RegistryServer

CLICKS = Clicks(MINUTE + 500)
READ = np.arange(4_000)
JOB = Job(
    **dict.fromkeys(("kafka", "topic", "group", "directory", "keys", "number_field"), "unused"),
    redis="redis://unused",
    registry="http://unused",
    partitions=1,
    key_count=1,
    false_positive_rate=0.001,
    fetch={},
)


def events(rows):
    return list(map(json.loads, CLICKS.render(rows)))


def test_avro_and_protobuf_records_are_those_of_confluents_serializers():
    rows = slice(1_500, 4_500)
    assert any(event["campaign"] == 0 for event in events(rows))
    with RegistryServer() as registry:
        schemas.register(registry)
        writers = schemas.writers(registry)
        for encoding, write in zip((encodings.AVRO, encodings.PROTOBUF), writers, strict=True):
            assert encoding.render(CLICKS, rows) == list(map(write, events(rows)))


def test_every_pipeline_is_valid():
    topic = InputTopic(CLICKS, len(CLICKS))
    ours = [one for systems in JOBS.values() for one in systems if isinstance(one, Streamgauge)]
    texts = [one.pipeline(JOB, topic) for one in ours]
    texts += [one.worker.pipeline(JOB, one.topic(CLICKS)) for one in WORKLOADS.values()]
    assert all(one.queries or one.tables for one in map(parse_pipeline, texts))


def snapshots(name):
    workload = WORKLOADS[name]
    text = workload.worker.pipeline(JOB, workload.topic(CLICKS))
    pipeline = parse_pipeline(text.replace('partition_by = "user"', ""))
    state = PartitionState(pipeline)
    state.process(make_batch(pipeline, CLICKS.render(slice(len(READ)))))
    merged = MergedState(pipeline, [state])
    return {query: list(merged.snapshots(query).values()) for query in pipeline.queries}


@pytest.mark.parametrize(
    ("name", "check"),
    [
        ("groups", checking.wrong_groups),
        ("windows", checking.wrong_windows),
        ("rekey", checking.wrong_first_seen),
    ],
)
def test_an_error_in_any_query_of_a_job_is_caught(name, check):
    found = snapshots(name)
    assert check(found, CLICKS, READ) == []
    for query, (first, *rest) in found.items():
        wrong = {"items": first.items[1:]} if first.items else {"estimate": first.estimate * 1.05}
        assert check(found | {query: [replace(first, **wrong), *rest]}, CLICKS, READ)


@pytest.fixture(scope="module")
def rows():
    """Worked out from the events' text, which the benchmark's own check never reads."""
    cells = defaultdict(list)
    for event in events(slice(None)):
        cells[event["time"] // MINUTE, event["status"]].append(event)
    return [
        MinuteRow(
            datetime.fromtimestamp(60 * minute, UTC),
            status,
            len(cell),
            len({event["user"] for event in cell}),
            np.quantile([event["millis"] for event in cell], 0.99),
        )
        for (minute, status), cell in cells.items()
    ]


def test_right_rows_pass(rows):
    assert wrong_rows(CLICKS, np.arange(len(CLICKS)), rows, 2) == []


@pytest.mark.parametrize(
    "corrupt",
    [
        lambda row: [],
        lambda row: [row, replace(row, status=999)],
        lambda row: [row, replace(row, events=row.events - 1)],
        lambda row: [replace(row, users=row.users * 0.95)],
        lambda row: [replace(row, p99=row.p99 * 1.03)],
    ],
    ids=["missing", "made up", "revised count", "users", "p99"],
)
def test_a_wrong_row_is_caught(rows, corrupt):
    assert wrong_rows(CLICKS, np.arange(len(CLICKS)), [*corrupt(rows[0]), *rows[1:]], 2)


def test_a_run_without_a_complete_minute_proves_nothing():
    assert wrong_rows(CLICKS, READ, [], 0)


def test_a_stopped_system_may_lack_its_newest_rows_but_not_most(rows):
    first = [row for row in rows if row.minute == 0]
    assert wrong_written_rows(CLICKS, np.arange(len(CLICKS)), first) == []
    assert wrong_written_rows(CLICKS, np.arange(len(CLICKS)), first[1:])
    assert "only 1 minutes of 3" in wrong_written_rows(CLICKS, np.arange(3 * MINUTE), first)[0]
