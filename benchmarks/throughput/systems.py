"""The systems under test: how each is started, and how its answers are fetched."""

import math
import os
import re
import subprocess
import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from http.client import HTTPConnection
from importlib.metadata import version
from pathlib import Path
from statistics import fmean

import msgspec

from benchmarks.throughput import jobs
from benchmarks.throughput.installing import kafka_streams_peer, python_peer
from benchmarks.throughput.peers.job import Answers, Job, answers_path
from benchmarks.throughput.shapes import Shape
from streamgauge import compiled
from streamgauge.results.snapshot import Snapshot


@dataclass(frozen=True, kw_only=True)
class System(ABC):
    name: str
    title: str
    partitions: int = 4
    processes: int = 1
    filters: bool = True
    warm_up_events: int = 0

    def environment(self) -> dict[str, str]:
        return dict(os.environ)

    def checkpoint_seconds(self, output: str) -> float:
        """How long a running process has spent in checkpoints so far. NaN if it does not say."""
        return math.nan

    @abstractmethod
    def command(self, job: Job, shape: Shape) -> list[str]:
        """Writes the files that the command needs into the job's directory."""

    @abstractmethod
    def answers(self, job: Job) -> Answers:
        """Called after the processes have stopped."""


@dataclass(frozen=True, kw_only=True)
class Peer(System):
    install: Callable[[], list[str]]

    def command(self, job: Job, shape: Shape) -> list[str]:
        path = Path(job.directory, "job.json")
        path.write_bytes(msgspec.json.encode(job))
        return [*self.install(), str(path)]

    def answers(self, job: Job) -> Answers:
        return msgspec.json.decode(answers_path(job).read_bytes(), type=Answers)


@dataclass(frozen=True, kw_only=True)
class StreamgaugeWorker(System):
    """The real `streamgauge worker`. Its answers are what `streamgauge query` finds in Redis."""

    queries: jobs.Queries = jobs.common_job
    native: bool = True
    kafka: Mapping[str, int] | None = None
    """Settings for the table `[kafka]`."""
    fields: Mapping[str, str] | None = None

    def environment(self) -> dict[str, str]:
        return super().environment() | ({} if self.native else {"STREAMGAUGE_NATIVE": "0"})

    def command(self, job: Job, shape: Shape) -> list[str]:
        queries = self.queries(shape)
        text = jobs.job_text(job.group, job.topic, Path(job.keys), queries, self.kafka, self.fields)
        Path(job.directory, "pipeline.toml").write_text(text)
        return [*_streamgauge("worker", job), "--http", "127.0.0.1:0"]

    def checkpoint_seconds(self, output: str) -> float:
        addresses = re.findall(r"^http://127\.0\.0\.1:(\d+)", output, re.MULTILINE)
        return fmean(_commit_seconds(int(port)) for port in addresses)

    def answers(self, job: Job) -> Answers:
        command = [*_streamgauge("query", job), "--json"]
        printed = subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout
        snapshots = msgspec.json.Decoder(Snapshot).decode_lines(printed)
        ungrouped = {s.query: s for s in snapshots if s.group is None}
        count = ungrouped["events"].estimate or 0
        if "users" in ungrouped:
            pages = [(item.item, item.estimate) for item in ungrouped["pages"].items or ()]
            return Answers(count, ungrouped["users"].estimate or 0, pages)
        grouped = {
            int(value or -1): snapshot.estimate or 0
            for snapshot in snapshots
            for value in snapshot.by_values
        }
        return Answers(count, grouped=grouped)


def _streamgauge(command: str, job: Job) -> list[str]:
    pipeline = str(Path(job.directory, "pipeline.toml"))
    addresses = ["--redis", job.redis] + (["--kafka", job.kafka] if command == "worker" else [])
    return [sys.executable, "-m", "streamgauge", command, pipeline, *addresses]


def _commit_seconds(port: int) -> float:
    with closing(HTTPConnection("127.0.0.1", port, timeout=30)) as connection:
        connection.request("GET", "/metrics")
        metrics = connection.getresponse().read().decode()
    (seconds,) = re.findall(
        r"^streamgauge_checkpoint_seconds_total\S* (\S+)", metrics, re.MULTILINE
    )
    return float(seconds)


def _workers() -> list[System]:
    if not compiled.in_use:
        return [StreamgaugeWorker(name="streamgauge", title="Streamgauge")]
    return [
        StreamgaugeWorker(name="streamgauge", title="Streamgauge, compiled decoder"),
        StreamgaugeWorker(name="python", title="Streamgauge, Python decoder", native=False),
    ]


_CONFLUENT = f"confluent-kafka=={version('confluent-kafka')}"
_QUIX, _FAUST = "3.28.1", "0.15.3"
_FAUST_PACKAGES = (f"faust-streaming=={_FAUST}", "aiokafka==0.14.0", "uvloop==0.23.0")

SYSTEMS: list[System] = [
    *_workers(),
    Peer(
        name="kafka-streams",
        title="Kafka Streams",
        install=kafka_streams_peer,
        warm_up_events=3_000_000,
    ),
    Peer(
        name="loop",
        title="Hand-written loop",
        install=partial(python_peer, "confluent", "loop", _CONFLUENT),
    ),
    Peer(
        name="quix",
        title=f"Quix Streams {_QUIX}",
        install=partial(python_peer, "quix", "quix", f"quixstreams=={_QUIX}", "redis==8.2.1"),
    ),
    Peer(
        name="faust",
        title=f"Faust {_FAUST}",
        install=partial(python_peer, "faust", "faust_agent", *_FAUST_PACKAGES),
    ),
    Peer(
        name="ceiling",
        title="Ceiling: consume() alone",
        install=partial(python_peer, "confluent", "ceiling", _CONFLUENT),
        filters=False,
    ),
]

SCENARIOS: list[System] = [
    StreamgaugeWorker(name="every-kind", title="One query of every kind", queries=jobs.every_kind),
    StreamgaugeWorker(name="groups", title="Distinct by 100,000 groups", queries=jobs.many_groups),
    StreamgaugeWorker(
        name="expressions",
        title="A computed field and a `where`",
        queries=jobs.with_expressions,
        fields=jobs.COMPUTED_FIELDS,
    ),
    # Left alone, a backlog is drained a few partitions at a time, which is far easier than live
    # traffic on all of them.
    StreamgaugeWorker(
        name="partitions",
        title="256 partitions",
        partitions=256,
        kafka={"max.partition.fetch.bytes": 16 << 10, "fetch.max.bytes": 4 << 20},
    ),
    StreamgaugeWorker(name="two-workers", title="Two workers", processes=2),
]
