"""How a system under test is started, and how its answers are checked."""

import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import msgspec

from benchmarks.throughput.jobs import EVEN_FETCHES, TABLE
from benchmarks.throughput.peers.job import Job
from benchmarks.throughput.servers import new_admin
from benchmarks.throughput.shapes import Shape
from benchmarks.throughput.topics import InputTopic, create_topic
from streamgauge.arrays import Ints
from tests.rig.pipelines import pipeline_text

CONSUMER, PUBLISHER, REDIS = "consumer", "publisher", "redis"

Check = Callable[[Job, Shape, Ints], list[str]]
"""What is wrong with a stopped system's answers, given the events that it committed."""


@dataclass(frozen=True, kw_only=True)
class System(ABC):
    name: str
    title: str
    check: Check
    uses_redis: bool = False
    """Whether Redis's cost is added to its own."""
    warm_up_events: int = 200_000
    second_stage: str | None = None
    """The end of the name of a topic through which it passes every event to itself."""
    environment: Mapping[str, str] = field(default_factory=dict)

    @abstractmethod
    def commands(self, job: Job, topic: InputTopic) -> dict[str, list[str]]:
        """By process, in the order of starting. Writes their files into the job's directory."""


@dataclass(frozen=True, kw_only=True)
class Peer(System):
    install: Callable[[], list[str]]
    by_minute: bool = False

    def commands(self, job: Job, topic: InputTopic) -> dict[str, list[str]]:
        if self.by_minute:
            create_topic(new_admin(job.kafka), rows_topic(job), 1)
            fetch = job.fetch | {key: str(value) for key, value in EVEN_FETCHES.items()}
            job = msgspec.structs.replace(job, rows_topic=rows_topic(job), fetch=fetch)
        path = Path(job.directory, "job.json")
        path.write_bytes(msgspec.json.encode(job))
        return {CONSUMER: [*self.install(), str(path)]}


@dataclass(frozen=True, kw_only=True)
class Streamgauge(System):
    """The real `streamgauge worker` and, if it `publishes`, the publisher."""

    body: Callable[[Job, Shape], str]
    """The pipeline's filters, queries and tables."""
    input: str = ""
    kafka: Mapping[str, int] = field(default_factory=dict)
    publishes: bool = False

    def pipeline(self, job: Job, topic: InputTopic) -> str:
        has_schema = topic.encoding.format in ("avro", "protobuf")
        return pipeline_text(
            self.body(job, topic.shape),
            name=job.group,
            topic=job.topic,
            input=f'format = "{topic.encoding.format}"\n{self.input}',
            kafka={"bootstrap.servers": job.kafka, **self.kafka},
            redis={"url": job.redis},
            schema_registry={"url": job.registry} if has_schema else None,
        )

    def commands(self, job: Job, topic: InputTopic) -> dict[str, list[str]]:
        path = pipeline_path(job)
        path.write_text(self.pipeline(job, topic))
        services = ({PUBLISHER: "publisher"} if self.publishes else {}) | {CONSUMER: "worker"}
        program = [sys.executable, "-m", "streamgauge"]
        return {process: [*program, command, str(path)] for process, command in services.items()}


def rows_topic(job: Job) -> str:
    return f"{job.group}.tables.{TABLE}"


def pipeline_path(job: Job) -> Path:
    return Path(job.directory, "pipeline.toml")
