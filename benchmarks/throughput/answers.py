"""Fetches a stopped system's answers, from where it leaves them."""

import msgspec

from benchmarks.throughput.peers.job import Answers, Job, answers_path
from benchmarks.throughput.systems import pipeline_path
from streamgauge.client.view import PipelineView, read_view
from streamgauge.engine.loading import load_pipeline
from streamgauge.results.snapshot import Snapshot


def peers_totals(job: Job) -> Answers:
    return msgspec.json.decode(answers_path(job).read_bytes(), type=Answers)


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
