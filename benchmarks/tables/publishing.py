"""How long a closed row takes to reach its topic, and what roll-ups cost and do to that."""

import os
import secrets
import statistics
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import datetime
from pathlib import Path
from threading import Event
from urllib.request import ProxyHandler, build_opener

import msgspec
import numpy as np

from benchmarks.latency import top_rate
from benchmarks.paced_producer import PARTITIONS, REQUEST, TICK, PacedProducer
from benchmarks.report import Report, Target, spread, table
from benchmarks.tables.job import (
    LATENESS,
    MINUTE,
    SITES,
    START,
    Requests,
    table_body,
    write_pipeline,
)
from benchmarks.tables.worker_cost import catch_up
from benchmarks.throughput.servers import Servers
from streamgauge.engine.loading import load_pipeline
from streamgauge.kafka.reader import TopicReader
from streamgauge.kafka.settings import new_admin
from streamgauge.kafka.topic_creation import TopicSpec, ensure_topics
from streamgauge.results.snapshot import iso_time
from tests.servers.programs import Programs
from tests.servers.waiting import wait_until

_TICKS_A_MINUTE = 25
"""Event time runs 240 times as fast as the wall clock, so that many periods close."""
_HISTORY_EACH_MINUTE = 600
_BACKLOG_EACH_MINUTE = 60_000
_TIMEOUT = 120.0


class DatedProducer:
    """Sends events with the event time as their timestamp."""

    def __init__(self, producer: PacedProducer) -> None:
        self._producer, self.time = producer, START

    def fill(self, minutes: int, each_minute: int) -> int:
        steps = -(-each_minute // REQUEST)
        for _ in range(minutes * steps):
            self._send(each_minute // steps, MINUTE // steps)
        os.sync()  # or the kernel writes the topic out during a measurement
        return minutes * each_minute

    def pace(self, rate: float, ticks: int, start: float) -> float:
        """Returns the rate achieved."""
        for count in self._producer.ticks(rate, ticks, start):
            self._send(count, MINUTE // _TICKS_A_MINUTE)
        return self._producer.achieved

    def _send(self, count: int, step: int) -> None:
        self._producer.send(count, self.time)
        self.time += step


def _row_ends(reader: TopicReader) -> Iterator[tuple[float, int]]:
    received = time.monotonic()
    while time.monotonic() < received + _TIMEOUT:
        for record in reader.poll(0.01):
            received, row = time.monotonic(), msgspec.json.decode(record.value() or b"")
            yield received, round(datetime.fromisoformat(row["period_end"]).timestamp() * 1000)
    raise TimeoutError("the table's topic has gone silent")


def _delays(
    producer: DatedProducer, reader: TopicReader, rate: float, seconds: int
) -> tuple[list[float], float]:
    """From when the event that takes the watermark past a row's end was due to be sent."""
    minutes, first, start = round(seconds / TICK / _TICKS_A_MINUTE), producer.time, time.monotonic()
    found: list[float] = []
    with ThreadPoolExecutor(1) as sender:
        sending = sender.submit(producer.pace, rate, minutes * _TICKS_A_MINUTE, start)
        for received, end in _row_ends(reader):
            if end > first:
                tick = -(-(end + LATENESS - first) * _TICKS_A_MINUTE // MINUTE)
                found.append(received - (start + tick * TICK))
            if len(found) == SITES * (minutes - 1):
                break
    return found, sending.result()


def _roll_up(url: str, minutes: int) -> float:
    started = time.monotonic()
    end = iso_time(START + minutes * MINUTE)
    address = f"{url}/v1/tables/sites?every=all&total=true&to={end}"
    with build_opener(ProxyHandler({})).open(address, timeout=_TIMEOUT) as reply:
        (row,) = msgspec.json.decode(reply.read())["rows"]
    if row["requests"] != minutes * _HISTORY_EACH_MINUTE:
        raise RuntimeError(f"the roll-up has {row['requests']:,} events")
    return time.monotonic() - started


def _roll_ups(url: str, minutes: int) -> Report:
    sizes = (minutes // 10, minutes)
    small, large = zip(*([_roll_up(url, size) for size in sizes] for _ in range(7)), strict=True)
    rows = [
        (f"{size * SITES:,}", spread(seconds, ".2f"))
        for size, seconds in zip(sizes, (small, large), strict=True)
    ]
    growth = statistics.median(large) / statistics.median(small)
    target = Target("A roll-up's time for ten times the rows", growth, at_most=10)
    return Report(table(("Rows merged into one", "Seconds"), rows), [target])


def publishing(
    servers: Servers, directory: Path, minutes: int, backlog: int, seconds: int
) -> Report:
    """There are `minutes` of history, and then a `backlog` of minutes that shows the top rate."""
    name = f"tables-{secrets.token_hex(4)}"
    body = table_body('keep = "30d"') + '\n[queries.events]\nkind = "count"'
    path = write_pipeline(directory, name, f"{name}-in", body, timed=False)
    pipeline = load_pipeline(path, kafka=servers.kafka, redis=servers.redis)
    # The records are dated years ago.
    ensure_topics(
        new_admin(pipeline), {f"{name}-in": TopicSpec(PARTITIONS, {"retention.ms": "-1"})}
    )
    events = Requests(1_000_003, _BACKLOG_EACH_MINUTE).render(slice(None))
    paced = PacedProducer(servers.kafka, f"{name}-in", events)
    producer = DatedProducer(paced)
    history = producer.fill(minutes, _HISTORY_EACH_MINUTE)
    catch_up(servers, [path])
    addresses = ("--kafka", servers.kafka, "--redis", servers.redis)
    with closing(paced), Programs(directory) as programs, ThreadPoolExecutor(1) as asker:
        publisher = programs.start("publisher", path, *addresses, "--http", "0")
        publisher.wait_for("publishing to")
        url = wait_until(lambda: publisher.stdout.strip())
        with TopicReader(pipeline, pipeline.topics.tables["sites"]) as rows:
            next(end for _, end in _row_ends(rows) if end >= producer.time - 2 * MINUTE)
            roll_ups = _roll_ups(url, minutes)
            total = history + producer.fill(backlog, _BACKLOG_EACH_MINUTE)
            with TopicReader(pipeline, pipeline.topics.estimates) as snapshots:
                programs.start("worker", path, *addresses)
                top = top_rate(snapshots, total, history)
            runs, stop = {}, Event()
            runs["just after the backlog"] = _delays(producer, rows, top / 2, max(seconds // 4, 1))
            runs["steady"] = _delays(producer, rows, top / 2, seconds)
            asking = asker.submit(lambda: [_roll_up(url, minutes) for _ in iter(stop.is_set, True)])
            try:
                runs["steady, with roll-ups"] = _delays(producer, rows, top / 2, seconds)
            finally:
                stop.set()
            asking.result()
    lines, targets = [], []
    for phase, (delays, rate) in runs.items():
        median, p99 = np.percentile(delays, [50, 99]).tolist()
        lines.append(
            (
                phase,
                f"{top:,.0f}",
                f"{rate:,.0f}",
                f"{len(delays):,}",
                f"{median:.2f} s",
                f"{p99:.2f} s",
            )
        )
        targets += [
            Target(f"{phase}: load, of the top rate", rate / top, at_least=0.49, style=".0%"),
            Target(f"{phase}: delay at the 99th percentile, s", p99, at_most=3),
        ]
    header = ("Phase", "Top rate, events/s", "Sent, events/s", "Rows", "Median", "99%")
    return Report(f"{roll_ups.figures}\n\n{table(header, lines)}", [*roll_ups.targets, *targets])
