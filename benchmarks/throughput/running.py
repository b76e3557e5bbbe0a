"""One run: start a system afresh, measure a span of its work, stop it and check its answers."""

import secrets
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from redis import Redis

from benchmarks.report import ROOT
from benchmarks.throughput.checking import wrong_answers
from benchmarks.throughput.installing import CACHE
from benchmarks.throughput.jobs import FALSE_POSITIVE_RATE
from benchmarks.throughput.peers.job import Job
from benchmarks.throughput.profiling import profiled
from benchmarks.throughput.servers import InputTopic, Servers
from benchmarks.throughput.systems import System
from benchmarks.throughput.watching import ConsumerGroup, RunFailedError, Totals
from streamgauge.kafka.settings import member_settings
from streamgauge.pipeline.settings import InputSettings, PipelineSettings

_STOP_SECONDS = 120


@dataclass(frozen=True, slots=True)
class Run:
    shape: str
    system: str
    span: Totals
    peak_bytes: int
    checkpoint_share: float
    """Of the time that passed. NaN for a system that does not say."""

    @property
    def per_cpu_second(self) -> float:
        return self.span.events / self.span.cpu_seconds


@dataclass(frozen=True, slots=True)
class Runner:
    servers: Servers
    seconds: float
    profile: bool

    def run(self, system: System, topic: InputTopic, keys: Path) -> Run:
        """Raises RunFailedError, with the end of the system's output."""
        with tempfile.TemporaryDirectory(prefix="streamgauge-bench-") as directory:
            job, log = self._job(topic, keys, directory), Path(directory, "output.log")
            try:
                return self._run(system, topic, job, log)
            except (RunFailedError, OSError, subprocess.SubprocessError) as error:
                output = log.read_text(errors="replace")[-3000:] if log.exists() else ""
                what = f"{system.name} on {topic.shape.name}: {error}\n{output}"
                raise RunFailedError(what.strip()) from error
            finally:
                with Redis.from_url(job.redis) as redis:
                    for key in redis.scan_iter(f"*{job.group}*", count=1000):
                        redis.delete(key)

    def _run(self, system: System, topic: InputTopic, job: Job, log: Path) -> Run:
        command = system.command(job, topic.shape)
        with ExitStack() as stack:
            members = [
                stack.enter_context(_process(command, system.environment(), log))
                for _ in range(system.processes)
            ]
            group = ConsumerGroup(self.servers, topic, job.group, members)
            start, offsets = group.warm_up(system.warm_up_events)
            before, began = (
                system.checkpoint_seconds(log.read_text(errors="replace")),
                time.monotonic(),
            )
            with ExitStack() as profiling:
                if self.profile:
                    name = f"{system.name}-{topic.shape.name}"
                    profiling.enter_context(profiled(members[0].pid, CACHE / f"{name}.stacks"))
                span = group.measure(start, offsets, self.seconds)
            in_checkpoints = system.checkpoint_seconds(log.read_text(errors="replace")) - before
            share = in_checkpoints / (time.monotonic() - began)
            peak_bytes = group.peak_bytes()
            for member in members:
                member.terminate()
            for member in members:
                member.wait(_STOP_SECONDS)
        answers = system.answers(job)
        if faults := wrong_answers(topic, group.committed(), answers, system.filters):
            raise RunFailedError("wrong answers: " + "; ".join(faults))
        return Run(topic.shape.name, system.name, span, peak_bytes, share)

    def _job(self, topic: InputTopic, keys: Path, directory: str) -> Job:
        group = f"bench-{secrets.token_hex(4)}"
        kafka = self.servers.kafka
        pipeline = PipelineSettings(
            name=group, input=InputSettings(topic=topic.name), kafka={"bootstrap.servers": kafka}
        )
        fetching = ("fetch.", "queued.", "max.partition.fetch.", "socket.receive.")
        settings = member_settings(pipeline)
        return Job(
            kafka=kafka,
            redis=self.servers.redis,
            topic=topic.name,
            partitions=topic.partitions,
            group=group,
            directory=directory,
            keys=str(keys),
            key_count=int(topic.shape.listed.sum()),
            false_positive_rate=FALSE_POSITIVE_RATE,
            fetch={key: str(value) for key, value in settings.items() if key.startswith(fetching)},
        )


@contextmanager
def _process(
    command: list[str], environment: dict[str, str], log: Path
) -> Iterator[subprocess.Popen[bytes]]:
    with log.open("ab") as output:
        process = subprocess.Popen(command, cwd=ROOT, env=environment, stdout=output, stderr=output)
    try:
        yield process
    finally:
        process.kill()
        process.wait()
