"""Fetches a stopped system's answers, from where it leaves them."""

from contextlib import closing

import msgspec
from confluent_kafka import OFFSET_BEGINNING, Consumer, TopicPartition

from benchmarks.throughput.checking import MinuteRow
from benchmarks.throughput.peers.job import Answers, Job, answers_path
from benchmarks.throughput.systems import pipeline_path, rows_topic
from streamgauge.client.view import PipelineView, read_view
from streamgauge.engine.loading import load_pipeline
from streamgauge.results.snapshot import Snapshot


def peers_totals(job: Job) -> Answers:
    return msgspec.json.decode(answers_path(job).read_bytes(), type=Answers)


def written_rows(job: Job) -> list[MinuteRow]:
    """Those of committed transactions, or of none."""
    settings = {"bootstrap.servers": job.kafka, "group.id": "rows", "enable.partition.eof": "true"}
    rows = []
    with closing(Consumer({**settings, "enable.auto.commit": False})) as consumer:
        consumer.assign([TopicPartition(rows_topic(job), 0, OFFSET_BEGINNING)])
        while (record := consumer.poll(60)) is not None and record.error() is None:
            rows.append(msgspec.json.decode(record.value() or b"", type=MinuteRow, strict=False))
    return rows


def stored(job: Job) -> PipelineView:
    return read_view(load_pipeline(pipeline_path(job)))


def snapshots(job: Job) -> dict[str, list[Snapshot]]:
    """By query, as `streamgauge query` finds them in Redis."""
    merged = stored(job).results.merged
    return {name: list(merged.snapshots(name).values()) for name in merged.pipeline.queries}


def stored_totals(job: Job) -> Answers:
    (events,), (users,), (pages,) = snapshots(job).values()
    return Answers(events.estimate or 0, users.estimate or 0, ranking(pages))


def ranking(snapshot: Snapshot) -> list[tuple[str, float]]:
    return [(item.item, item.estimate) for item in snapshot.items or ()]
