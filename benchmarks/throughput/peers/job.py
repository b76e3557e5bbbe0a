"""What a peer is told, in the file that its one argument names, and what it answers."""

import gc
import sys
from pathlib import Path

import msgspec

from benchmarks.throughput.jobs import LATENESS_MS, QUANTILE_ERROR


class Job(msgspec.Struct, frozen=True, kw_only=True):
    kafka: str
    redis: str
    registry: str
    topic: str
    partitions: int
    group: str
    directory: str
    keys: str
    key_count: int
    false_positive_rate: float
    fetch: dict[str, str]
    """The librdkafka fetch settings that Streamgauge's worker uses."""
    number_field: str
    rows_topic: str | None = None
    """Where the job by minute writes its rows. None for the job of totals."""
    lateness_ms: int = LATENESS_MS
    quantile_error: float = QUANTILE_ERROR
    hll_lg_k: int = 14
    """The least size whose merged 95% bounds are within 2%."""
    items_lg_size: int = 11
    """The least size whose bounds are within 0.1% of the total, to either side."""


class Answers(msgspec.Struct, frozen=True):
    """`pages` is ranked. A job may lack all but `count`."""

    count: float
    users: float | None = None
    pages: list[tuple[str, float]] | None = None


def read_job() -> Job:
    return msgspec.json.decode(Path(sys.argv[1]).read_bytes(), type=Job)


def tune_garbage_collector() -> None:
    """Keeps the garbage collector from walking each batch of messages."""
    gc.freeze()
    gc.set_threshold(100_000)


def answers_path(job: Job) -> Path:
    return Path(job.directory, "answers.json")
