"""Measures a running system from outside: progress from its commits, cost from /proc."""

import os
import re
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from confluent_kafka import ConsumerGroupTopicPartitions, KafkaError, KafkaException
from confluent_kafka.admin import AdminClient

from benchmarks.throughput.topics import InputTopic, log_ends
from streamgauge.arrays import Ints

_POLL_SECONDS = 0.02
_TIMEOUT_SECONDS = 180
_COORDINATOR_STARTING = (
    KafkaError.COORDINATOR_LOAD_IN_PROGRESS,
    KafkaError.COORDINATOR_NOT_AVAILABLE,
    KafkaError.NOT_COORDINATOR,
)
_COMPILING_SHARE = 0.1
_NEAR_THE_END = 0.97
"""Past this share of its events, a consumer has fetched ahead all that is left."""


class RunFailedError(Exception):
    """A run gave no figure that can be trusted."""


@dataclass(frozen=True, slots=True)
class Totals:
    """Running totals at one moment, or the difference between two."""

    seconds: float
    events: int
    commits: int
    cpu_seconds: Mapping[str, float]
    """By process."""
    compiler_seconds: float
    """Of a JVM's compiler threads, which go idle in a long run. Not in `cpu_seconds`."""

    def since(self, first: "Totals") -> "Totals":
        return Totals(
            self.seconds - first.seconds,
            self.events - first.events,
            self.commits - first.commits,
            {name: cpu - first.cpu_seconds[name] for name, cpu in self.cpu_seconds.items()},
            self.compiler_seconds - first.compiler_seconds,
        )


@dataclass(frozen=True, slots=True)
class ConsumerGroup:
    """A consumer group of one member, and the processes whose cost it bears."""

    admin: AdminClient
    topic: InputTopic
    name: str
    pids: Mapping[str, int]
    require_running: Callable[[], None]

    def warm_up(self, events: int) -> Totals:
        """Waits for the commit that covers this many events, and then for a JVM's compilers."""
        totals = self._totals(0, 0)
        while not self._is_near_the_end(totals):
            last, totals = totals, self._next_commit(totals)
            step = totals.since(last)
            is_compiled = step.compiler_seconds <= _COMPILING_SHARE * step.seconds
            if totals.events >= events and (is_compiled or totals.events > self.topic.events / 2):
                break
        if self._is_near_the_end(totals):
            raise RunFailedError("the topic ran out during the warm-up: raise --events")
        return totals

    def measure(self, start: Totals, seconds: float) -> Totals:
        """The span to the commit nearest after `seconds`, or to the last before the topic's end.

        Only if there is none before the end, the span includes the wait for the last commit.
        """
        end = self._next_commit(start)
        while end.seconds - start.seconds < 0.95 * seconds and not self._is_near_the_end(end):
            if self._is_near_the_end(later := self._next_commit(end)):
                break
            end = later
        return end.since(start)

    def before_reading(self) -> Totals:
        """The last reading at which the member had no partitions."""
        readings = [self._totals(0, 0)]

        def has_partitions() -> bool:
            readings.append(self._totals(0, 0))
            with suppress(KafkaException):
                group = self.admin.describe_consumer_groups([self.name])[self.name].result()
                return any(member.assignment.topic_partitions for member in group.members)
            return False

        self._wait(has_partitions)
        return readings[-2]

    def measure_to_the_end(self, start: Totals, second_stage: str) -> Totals:
        """The span until the input is through, and then the topic that it was passed on to."""
        end = start
        while end.events < self.topic.events:
            end = self._next_commit(end)
        passed_on = sum(log_ends(self.admin, second_stage))
        self._wait(lambda: self.committed(second_stage).sum() >= passed_on)
        return self._totals(end.events, end.commits).since(start)

    def committed(self, topic: str | None = None) -> Ints:
        """By partition, of the input or of another topic that has as many."""
        asked = [ConsumerGroupTopicPartitions(self.name)]
        offsets = np.zeros(self.topic.partitions, np.int64)
        try:
            answer = self.admin.list_consumer_group_offsets(asked)[self.name].result()
        except KafkaException as error:
            if error.args[0].code() in _COORDINATOR_STARTING:
                return offsets
            raise
        for tp in answer.topic_partitions:
            if tp.topic == (topic or self.topic.name):
                offsets[tp.partition] = max(tp.offset, 0)
        return offsets

    def _next_commit(self, before: Totals) -> Totals:
        self._wait(lambda: self.committed().sum() > before.events)
        return self._totals(int(self.committed().sum()), before.commits + 1)

    def _wait(self, condition: Callable[[], bool | np.bool_]) -> None:
        wait_for(condition, self.require_running)

    def _totals(self, events: int, commits: int) -> Totals:
        compiling = {name: _compiler_seconds(pid) for name, pid in self.pids.items()}
        cpu = {name: _cpu_seconds(pid) - compiling[name] for name, pid in self.pids.items()}
        return Totals(time.monotonic(), events, commits, cpu, sum(compiling.values()))

    def _is_near_the_end(self, totals: Totals) -> bool:
        return totals.events > _NEAR_THE_END * self.topic.events


def wait_for(condition: Callable[[], bool | np.bool_], require_running: Callable[[], None]) -> None:
    deadline = time.monotonic() + _TIMEOUT_SECONDS
    while not condition():
        require_running()
        if time.monotonic() > deadline:
            raise RunFailedError(f"there was no progress for {_TIMEOUT_SECONDS} s")
        time.sleep(_POLL_SECONDS)


def peak_bytes(pid: int) -> int:
    status = Path(f"/proc/{pid}/status").read_text()
    return 1024 * int(re.findall(r"VmHWM:\s*(\d+)", status)[0])


def _cpu_seconds(pid: int) -> float:
    """Of all its threads, and of its children that have ended."""
    return sum(_times(Path(f"/proc/{pid}/stat").read_text()))


def _compiler_seconds(pid: int) -> float:
    seconds = 0.0
    for thread in Path(f"/proc/{pid}/task").iterdir():
        with suppress(FileNotFoundError, ProcessLookupError):
            stat = (thread / "stat").read_text()
            seconds += sum(_times(stat)[:2]) if " CompilerThre" in stat else 0
    return seconds


def _times(stat: str) -> list[float]:
    """User and system time, and those of ended children."""
    fields = stat.rpartition(")")[2].split()[11:15]
    return [int(field) / os.sysconf("SC_CLK_TCK") for field in fields]
