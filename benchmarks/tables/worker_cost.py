"""A worker's memory with a table, through a long backlog."""

import os
import secrets
import statistics
import subprocess
import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.report import Report, Target, spread, table
from benchmarks.tables.job import Requests, table_body, write_pipeline
from benchmarks.throughput.servers import Servers
from benchmarks.throughput.watching import peak_bytes
from streamgauge.client.tables import live_reader
from streamgauge.client.view import read_view
from streamgauge.engine.loading import load_pipeline
from streamgauge.kafka.settings import new_admin, new_producer
from streamgauge.kafka.topic_creation import ensure_inputs
from streamgauge.results.tables.options import RowOptions

_UNEQUAL = 16
_CHUNK = 1 << 17


class WorkerCost(NamedTuple):
    cpu_seconds: float
    peak_bytes: int


def catch_up(servers: Servers, paths: Sequence[Path]) -> list[WorkerCost]:
    """A worker for each pipeline. Several share one core, so that they meet the same machine."""
    addresses = ("--kafka", servers.kafka, "--redis", servers.redis)
    command = [sys.executable, "-m", "streamgauge", "worker", "--until-caught-up", *addresses]
    workers = [subprocess.Popen([*command, path], stderr=subprocess.DEVNULL) for path in paths]
    for worker in workers if len(workers) > 1 else ():
        os.sched_setaffinity(worker.pid, {max(os.sched_getaffinity(0))})
    peaks = dict.fromkeys(workers, 0)
    costs: dict[subprocess.Popen[bytes], WorkerCost] = {}
    while len(costs) < len(workers):
        time.sleep(0.05)
        for worker in (one for one in workers if one not in costs):
            # The kernel's own figure for a child starts from that of this large process.
            with suppress(IndexError):
                peaks[worker] = peak_bytes(worker.pid)
            pid, worker.returncode, usage = os.wait4(worker.pid, os.WNOHANG)
            if pid:
                costs[worker] = WorkerCost(usage.ru_utime + usage.ru_stime, peaks[worker])
    if any(worker.returncode for worker in workers):
        raise RuntimeError(f"a worker failed: run {' '.join(command)} {paths[0]}")
    return [costs[worker] for worker in workers]


def memory(servers: Servers, directory: Path, each_minute: int, rounds: int) -> Report:
    peaks, rows = [], []
    for name, days in (("A day", 1), ("A month", 30)):
        events = days * 1_440 * each_minute
        topic = fill_unequally(servers, directory, Requests(events, each_minute))
        paths = [_pipeline(directory, topic, table_body()) for _ in range(rounds)]
        peaks.append([catch_up(servers, [path])[0].peak_bytes / 1e6 for path in paths])
        _require_counted(servers, paths[0], events)
        rows.append((name, f"{events:,}", spread(peaks[-1])))
    day, month = map(statistics.median, peaks)
    target = Target("A month's memory over a day's", month / day, at_least=0.8, at_most=1.2)
    return Report(table(("Backlog", "Events", "The worker's peak, MB"), rows), [target])


def _pipeline(directory: Path, topic: str, body: str) -> Path:
    return write_pipeline(directory, f"tables-{secrets.token_hex(4)}", topic, body)


def _require_counted(servers: Servers, path: Path, events: int) -> None:
    view = read_view(load_pipeline(path, redis=servers.redis))
    (row,) = live_reader(view, "sites", RowOptions(every="all", total=True)).rows()
    if row["requests"] != events:
        raise RuntimeError(f"the table has {row['requests']:,} of {events:,} events")


def fill_unequally(servers: Servers, directory: Path, shape: Requests) -> str:
    """Each partition has two thirds of the events of the one before."""
    topic = f"unequal-{secrets.token_hex(4)}"
    pipeline = load_pipeline(_pipeline(directory, topic, table_body()), kafka=servers.kafka)
    ensure_inputs(new_admin(pipeline), [topic], _UNEQUAL)
    producer = new_producer(pipeline, {"queue.buffering.max.messages": 0, "linger.ms": 50})
    shares, rng = (2 / 3) ** np.arange(_UNEQUAL), np.random.default_rng(0)
    for start in range(0, len(shape), _CHUNK):
        events = shape.render(slice(start, start + _CHUNK))
        partitions = rng.choice(_UNEQUAL, len(events), p=shares / shares.sum()).tolist()
        producer.flush()
        for event, partition in zip(events, partitions, strict=True):
            producer.produce(topic, event, None, partition)
    producer.flush()
    return topic
