"""One run: start a system afresh, measure a span of its work, stop it and check its answers."""

import os
import secrets
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from benchmarks.report import ROOT
from benchmarks.throughput.installing import CACHE
from benchmarks.throughput.jobs import FALSE_POSITIVE_RATE
from benchmarks.throughput.peers.job import Job
from benchmarks.throughput.profiling import PROFILERS
from benchmarks.throughput.servers import Servers, new_admin, new_store
from benchmarks.throughput.shapes import Shape
from benchmarks.throughput.systems import PUBLISHER, REDIS, System
from benchmarks.throughput.topics import InputTopic, fill
from benchmarks.throughput.watching import (
    ConsumerGroup,
    RunFailedError,
    Totals,
    peak_bytes,
    wait_for,
)
from streamgauge.kafka.settings import member_settings
from streamgauge.pipeline.settings import InputSettings, PipelineSettings

_STOP_SECONDS = 120


@dataclass(frozen=True, slots=True)
class Run:
    span: Totals
    peak_bytes: Mapping[str, int]
    """By process."""

    @property
    def nanoseconds(self) -> dict[str, float]:
        """Of CPU time for each event, by process."""
        return {name: 1e9 * cpu / self.span.events for name, cpu in self.span.cpu_seconds.items()}

    @property
    def per_cpu_second(self) -> float:
        return self.span.events / sum(self.span.cpu_seconds.values())


class Runner:
    """Runs one system at a time, and keeps a line for each run that failed."""

    def __init__(self, servers: Servers, scratch: Path, seconds: float, profiler: str | None):
        self._servers, self._scratch = servers, scratch
        self._seconds, self._profiler = seconds, profiler
        self._admin = new_admin(servers.kafka)
        self.failures: list[str] = []

    def run(self, system: System, topic: InputTopic) -> Run | None:
        """Fills the topic if need be. None, after printing why, if the run failed."""
        fill(self._servers, topic)
        what = f"{system.name} on {topic.name}"
        # A store of its own holds no memory from earlier runs.
        with tempfile.TemporaryDirectory(dir=self._scratch) as directory, new_store() as store:
            job, log = self._job(topic, directory, store.url), Path(directory, "output.log")
            log.touch()
            try:
                run = self._run(system, topic, job, log, store.pid)
            except (RunFailedError, OSError, subprocess.SubprocessError) as error:
                self.failures.append(f"{what}: {error}")
                print(self.failures[-1], log.read_text(errors="replace")[-3000:], file=sys.stderr)
                return None
            finally:
                self._delete_topics(job)
        costs = (f"{name} {cost:,.0f}" for name, cost in run.nanoseconds.items())
        print(f"{what}: ns an event: {', '.join(costs)}; {run.span.seconds:.1f} s", file=sys.stderr)
        return run

    def _run(self, system: System, topic: InputTopic, job: Job, log: Path, store: int) -> Run:
        with ExitStack() as stack:
            started: dict[str, subprocess.Popen[bytes]] = {}

            def require_running() -> None:
                if any(process.poll() is not None for process in started.values()):
                    raise RunFailedError("a process ended by itself")

            for name, command in system.commands(job, topic).items():
                started[name] = stack.enter_context(_process(command, system.environment, log))
                if name == PUBLISHER:
                    wait_for(lambda: "publishing to" in log.read_text(), require_running)
            own = {name: process.pid for name, process in started.items()}
            pids = own | ({REDIS: store} if system.uses_redis else {})
            group = ConsumerGroup(self._admin, topic, job.group, pids, require_running)
            span = self._measure(system, group, own)
            peaks = {name: peak_bytes(pid) for name, pid in pids.items()}
            for process in reversed(started.values()):
                process.terminate()
                process.wait(_STOP_SECONDS)
        if faults := system.check(job, topic.shape, topic.before(group.committed())):
            raise RunFailedError(f"{len(faults)} wrong answers: " + "; ".join(faults[:5]))
        return Run(span, peaks)

    def _measure(self, system: System, group: ConsumerGroup, pids: Mapping[str, int]) -> Totals:
        """Two stages do not keep pace between two commits, so they are measured over all events."""
        stage = system.second_stage
        start = group.before_reading() if stage else group.warm_up(system.warm_up_events)
        with ExitStack() as profiling:
            if self._profiler:
                for name, pid in pids.items():
                    output = CACHE / f"{system.name}-{name}.{self._profiler}"
                    profiling.enter_context(PROFILERS[self._profiler](pid, output))
            if stage:
                return group.measure_to_the_end(start, group.name + stage)
            return group.measure(start, self._seconds)

    def _job(self, topic: InputTopic, directory: str, redis: str) -> Job:
        group = f"bench-{secrets.token_hex(4)}"
        kafka = self._servers.kafka
        pipeline = PipelineSettings(
            name=group, input=InputSettings(topic=topic.name), kafka={"bootstrap.servers": kafka}
        )
        fetching = ("fetch.", "queued.", "max.partition.fetch.", "socket.receive.")
        settings = member_settings(pipeline)
        return Job(
            kafka=kafka,
            redis=redis,
            registry=self._servers.registry,
            topic=topic.name,
            partitions=topic.partitions,
            group=group,
            directory=directory,
            keys=str(self._allow_list(topic.shape)),
            key_count=int(topic.shape.listed.sum()),
            false_positive_rate=FALSE_POSITIVE_RATE,
            number_field=topic.shape.number_field,
            fetch={key: str(value) for key, value in settings.items() if key.startswith(fetching)},
        )

    def _allow_list(self, shape: Shape) -> Path:
        path = self._scratch / f"{shape.name}.txt"
        if not path.exists():
            shape.write_allow_list(path)
        return path

    def _delete_topics(self, job: Job) -> None:
        topics = self._admin.list_topics(timeout=60).topics
        if own := [name for name in topics if name.startswith(job.group)]:
            for deletion in self._admin.delete_topics(own).values():
                deletion.result()


@contextmanager
def _process(
    command: list[str], variables: Mapping[str, str], log: Path
) -> Iterator[subprocess.Popen[bytes]]:
    with log.open("ab") as output:
        environment = {**os.environ, **variables}
        process = subprocess.Popen(command, cwd=ROOT, env=environment, stdout=output, stderr=output)
    try:
        yield process
    finally:
        process.kill()
        process.wait()
