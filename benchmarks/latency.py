"""How long an event takes to show on the estimates topic, at half a worker's top rate.

    python -m benchmarks.latency [--quick] [--write]

One worker and the publisher run as processes, with the job of the throughput benchmark. The top
rate is the one at which they clear a backlog. Then events are sent at half of it, and among them a
probe every 10 ms, which has a group of its own. A probe's latency runs from when it was due to be
sent until a consumer has its group's snapshot.
"""

import os
import tempfile
import time
import uuid
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import numpy as np

from benchmarks import command
from benchmarks.paced_producer import PARTITIONS, TICK, PacedProducer
from benchmarks.report import BENCHMARKS_PAGE, Report, Target, table
from benchmarks.throughput.jobs import ALLOW_LIST, totals
from benchmarks.throughput.shapes import new_shape
from streamgauge.engine.loading import load_pipeline
from streamgauge.kafka.reader import TopicReader, decode
from streamgauge.results.snapshot import Snapshot
from tests.rig.pipelines import pipeline_text
from tests.servers.choice import best_broker, best_redis
from tests.servers.programs import Programs

_TIMEOUT = 120.0
_PROBES = 'kind = "count", by = "probe", where = { probe = { ge = 0 } }'


def send_probes(producer: PacedProducer, rate: float, ticks: int, start: float, user: str) -> float:
    """Among the other events. Returns the rate achieved."""
    for tick, count in enumerate(producer.ticks(rate, ticks, start)):
        producer.send(count)
        probe = f'{{"user":"{user}","page":"probe","probe":{tick}}}'
        producer.send_other(probe.encode(), tick % PARTITIONS)
    return producer.achieved


def arrivals(reader: TopicReader) -> Iterator[tuple[float, Snapshot]]:
    received = time.monotonic()
    while time.monotonic() < received + _TIMEOUT:
        for record in reader.poll(0.01):
            received = time.monotonic()
            if snapshot := decode(record, Snapshot):
                yield received, snapshot
    raise TimeoutError("the estimates topic has gone silent")


def top_rate(reader: TopicReader, backlog: int, before: int = 0) -> float:
    """Between the first and the last snapshot before the end, where the worker never waits."""
    seen = []
    for at, snapshot in arrivals(reader):
        if snapshot.query == "events":
            seen.append((at, snapshot.read))
            if snapshot.read == backlog:
                break
    busy = [(at, read) for at, read in seen if before < read < backlog]
    if len(busy) < 2 or busy[0][1] == busy[-1][1]:
        print("The backlog was too short to show the top rate: this is a lower bound.\n")
        return (backlog - before) / max(seen[-1][0] - seen[0][0], 1.0)
    return (busy[-1][1] - busy[0][1]) / (busy[-1][0] - busy[0][0])


def latencies(reader: TopicReader, ticks: int, start: float) -> list[float]:
    found: dict[int, float] = {}
    for at, snapshot in arrivals(reader):
        if snapshot.query == "probes" and snapshot.group:
            tick = int(snapshot.group["probe"] or 0)
            found.setdefault(tick, at - (start + tick * TICK))
            if len(found) == ticks:
                break
    return list(found.values())


def measure(
    directory: Path, address: str, redis: str, topic: str, backlog: int, seconds: int
) -> Report:
    shape = new_shape("clicks", min(backlog, 1_000_000))
    keys, path = directory / "users.txt", directory / "pipeline.toml"
    shape.write_allow_list(keys)
    body = f"{ALLOW_LIST.format(keys=keys)}{totals()}probes = {{ {_PROBES} }}"
    path.write_text(pipeline_text(body, name=f"{topic}-job", topic=topic))
    pipeline = load_pipeline(path, kafka=address, redis=redis)
    producer = PacedProducer(address, topic, shape.render(slice(0, len(shape))))
    producer.send(backlog)
    os.sync()  # or the kernel writes the topic out during a measurement
    servers = ("--kafka", address, "--redis", redis)
    with closing(producer), Programs(directory) as programs, ThreadPoolExecutor(1) as sender:
        programs.start("publisher", path, *servers).wait_for("publishing to")
        with TopicReader(pipeline, pipeline.topics.estimates) as reader:
            programs.start("worker", path, *servers)
            top = top_rate(reader, backlog)
            ticks, start = round(seconds / TICK), time.monotonic()
            sending = sender.submit(
                send_probes, producer, top / 2, ticks, start, keys.read_text().split()[0]
            )
            waits = latencies(reader, ticks, start)
    median, p99, worst = np.percentile(waits, [50, 99, 100]).tolist()
    rate = sending.result()
    header = ("Top rate, events/s", "Sent, events/s", "Probes", "Median", "99%", "Longest")
    row = (
        f"{top:,.0f}",
        f"{rate:,.0f}",
        f"{ticks:,}",
        *(f"{s:.2f} s" for s in (median, p99, worst)),
    )
    targets = [
        Target("Load, as a share of the top rate", rate / top, at_least=0.49, style=".0%"),
        Target("Latency at the 99th percentile, s", p99, at_most=3),
    ]
    return Report(table(header, [row]), targets)


def main() -> None:
    options = command.new_parser(__doc__, BENCHMARKS_PAGE, "latency").parse_args()
    backlog, seconds = (20_000, 2) if options.quick else (12_000_000, 40)
    with (
        best_broker(optimised=True) as broker,
        best_redis() as redis,
        tempfile.TemporaryDirectory() as directory,
    ):
        if broker.fallback_reason:
            raise SystemExit(f"this needs Apache Kafka: {broker.fallback_reason}")
        topic = broker.create_topic(f"latency-{uuid.uuid4().hex[:8]}", PARTITIONS)
        result = measure(Path(directory), broker.address, redis, topic, backlog, seconds)
    command.output(result, options)


if __name__ == "__main__":
    main()
