"""What a round costs the publisher, by how much state there is and how much of it changed.

    python -m benchmarks.publisher_cost [--quick] [--write]

Checkpoints are written to a real Redis as workers write them. What is timed is the process's CPU
during one round: reading Redis, merging, encoding and a Kafka transaction.
"""

import statistics
import time
import uuid
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from redis import Redis

from benchmarks import command
from benchmarks.report import BENCHMARKS_PAGE, Report, Target, spread, table
from benchmarks.throughput.jobs import EVENT_TIME, by_minute
from benchmarks.throughput.shapes import START, Clicks, rows_of
from streamgauge.arrays import Ints
from streamgauge.engine.loading import parse_pipeline
from streamgauge.engine.partition import PartitionState
from streamgauge.events.batch import Records
from streamgauge.events.decoder import Decoder
from streamgauge.pipeline.names import TopicPartition
from streamgauge.pipeline.settings import PipelineSettings
from streamgauge.publisher.service import Publisher
from streamgauge.results.partitions import Heartbeat
from streamgauge.store.checkpoints.chain import CheckpointChain
from streamgauge.store.checkpoints.manifest import Position
from streamgauge.store.checkpoints.storage import CheckpointStore, CheckpointWrite
from streamgauge.store.connection import connect
from streamgauge.telemetry.metrics import Metric
from streamgauge.wall_clock import wall_clock
from tests.rig.pipelines import pipeline_text
from tests.servers.choice import best_broker, best_redis

JOB = """[queries]
events = { kind = "count" }
users = { kind = "distinct", field = "user" }
pages = { kind = "top", field = "page", error = 0.01 }
"""
GROUPED = '[queries]\nusers = { kind = "distinct", field = "user", by = "shop" }'
FEW_GROUPS = 100


class SimulatedWorkers:
    """Writes checkpoints as workers do, without reading from Kafka."""

    def __init__(self, pipeline: PipelineSettings, redis: Redis, partitions: int) -> None:
        self._decoder = Decoder(pipeline)
        self._checkpoints = CheckpointStore(redis, pipeline.name)
        self._checkpoints.record_partition_counts({"input": partitions})
        self._states = [PartitionState(pipeline, partitions=partitions) for _ in range(partitions)]
        self._chains = [CheckpointChain("", None) for _ in range(partitions)]
        self._random = np.random.default_rng(1)

    def process(self, partition: int, shops: Ints) -> None:
        """One event for each of these shops, by a user who is nearly always new.

        In event time, all partitions together have an event a millisecond.
        """
        state, count = self._states[partition], len(shops)
        times = START + (state.counts.read + np.arange(count)) * len(self._states)
        users, pages = self._random.integers(10**9, size=count), self._random.zipf(1.2, count)
        values = [
            b'{"time":%d,"shop":"s%d","user":"u%d","page":"/p/%d","millis":%d}' % row
            for row in rows_of(times, shops, users, pages, self._random.geometric(0.005, count))
        ]
        records = Records(values, np.full(count, wall_clock()))
        pieces = state.process(self._decoder.decode(records)).pieces
        read = state.counts.read
        position = Position(
            topic_id="",
            first_offset=0,
            next_offset=read,
            records=read,
            replay_until=0,
            first_partitions=len(self._states),
            pipeline="",
            revision=0,
        )
        self._chains[partition].draft(state, position, pieces)

    def commit(self) -> int:
        """Returns the bytes of the new changes and pieces."""
        heartbeat = Heartbeat("benchmark", wall_clock(), True, 0)
        writes = [
            CheckpointWrite(
                TopicPartition("input", partition), chain.token, heartbeat, chain.pending
            )
            for partition, chain in enumerate(self._chains)
        ]
        self._checkpoints.write_chunks(writes)
        if not all(self._checkpoints.swap_manifests(writes)):
            raise RuntimeError("a checkpoint was refused")
        for chain in self._chains:
            chain.confirm()
        pending = [write.pending for write in writes if write.pending]
        return sum(
            next(iter(one.contents)).size + sum(map(len, one.pieces.values())) for one in pending
        )


class RoundCase(NamedTuple):
    """`changes` gives, for each kind of round, the shops that each partition gets events for."""

    state: str
    body: str
    first: list[Ints]
    changes: dict[str, list[Ints]]
    input: str = ""


class Cost(NamedTuple):
    state: str
    changed: str
    cpu_ms: list[float]
    bytes_read: float
    messages: float


def wide(partitions: int, events: int) -> RoundCase:
    shops = np.zeros(events, np.int64)
    changes = {"nothing": [], "one partition": [shops], "all": [shops] * partitions}
    return RoundCase(f"{partitions} partitions", JOB, changes["all"], changes)


def grouped(groups: int) -> RoundCase:
    """Each group has about ten values, and is on each of four partitions."""
    shops = np.arange(groups)
    changes = {
        "nothing": [],
        f"{FEW_GROUPS} groups": np.array_split(shops[:FEW_GROUPS], 4),
        "all": np.array_split(shops, 4),
    }
    return RoundCase(f"{groups:,} groups", GROUPED, [np.repeat(shops, 2)] * 4, changes)


def tabled(partitions: int, events: int) -> RoundCase:
    """The throughput benchmark's table, with so many `events` a round on all partitions."""
    shops = Clicks(events // partitions).statuses
    changes = {"nothing": [], "all": [shops] * partitions}
    body = by_minute("millis").replace('"status"', '"shop"')
    return RoundCase(f"A table, {partitions} partitions", body, changes["all"], changes, EVENT_TIME)


def measure(case: RoundCase, kafka: str, redis_url: str, rounds: int) -> Iterator[Cost]:
    text = pipeline_text(
        case.body,
        input=case.input,
        name=f"cost-{uuid.uuid4().hex[:8]}",
        topic="input",
        redis={"url": redis_url},
        kafka={"bootstrap.servers": kafka},
    )
    pipeline = parse_pipeline(text)
    redis = connect(pipeline)
    workers, publisher = (
        SimulatedWorkers(pipeline, redis, len(case.first)),
        Publisher(pipeline, redis),
    )

    def sent() -> float:
        return publisher.totals[Metric.SNAPSHOTS_TOTAL] + publisher.rows_sent.total()

    def one_round(events: Iterable[Ints]) -> tuple[float, int, float]:
        for partition, shops in enumerate(events):
            workers.process(partition, shops)
        size, before = workers.commit(), sent()
        started = time.process_time()
        publisher.run_once()
        spent = time.process_time() - started
        if publisher.readiness_problems or publisher.results.warnings or not publisher.active:
            raise RuntimeError(
                f"not publishing: {publisher.readiness_problems or publisher.results.warnings}"
            )
        return 1000 * spent, size, sent() - before

    publisher.run_once()
    one_round(case.first)
    for changed, events in case.changes.items():
        cpu, sizes, messages = zip(*(one_round(events) for _ in range(rounds)), strict=True)
        yield Cost(case.state, changed, [*cpu], *map(statistics.median, (sizes, messages)))
    publisher.resign()


def report(measured: list[list[Cost]]) -> Report:
    header = ("State", "Changed", "CPU, ms a round", "Read from Redis, KB", "Messages")
    rows = [
        (
            c.state,
            c.changed,
            spread(c.cpu_ms, ",.1f"),
            f"{c.bytes_read / 1000:,.1f}",
            f"{c.messages:,.0f}",
        )
        for costs in measured
        for c in costs
    ]
    few = [costs[1] for costs in measured[:4]]
    targets = [
        Target(
            f"CPU for {large.changed} of {large.state} ÷ of {small.state}",
            statistics.median(large.cpu_ms) / statistics.median(small.cpu_ms),
            at_most=2,
            style=".1f",
        )
        for small, large in zip(few[::2], few[1::2], strict=True)
    ]
    return Report(table(header, rows), targets)


def main() -> None:
    options = command.new_parser(__doc__, BENCHMARKS_PAGE, "publisher-cost").parse_args()
    if options.quick:
        rounds, cases = 1, [wide(2, 500), wide(16, 500), grouped(200), grouped(2_000)]
        cases.append(tabled(2, 100_000))
    else:
        rounds, cases = 7, [wide(4, 5_000), wide(256, 5_000), grouped(1_000), grouped(100_000)]
        cases += [tabled(4, 1_000_000), tabled(256, 1_000_000)]
    with best_broker(optimised=True) as broker, best_redis() as redis:
        result = report([list(measure(case, broker.address, redis, rounds)) for case in cases])
    command.output(result, options)


if __name__ == "__main__":
    main()
