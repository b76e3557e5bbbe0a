"""A worker's and a publisher's memory through a ten-minute outage of Redis, and one of Kafka."""

import re
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import NamedTuple
from urllib.error import HTTPError
from urllib.request import ProxyHandler, build_opener

from benchmarks import command
from benchmarks.report import BENCHMARKS_PAGE, Report, Target, table
from streamgauge.embedded.servers import Valkey
from streamgauge.engine.loading import load_pipeline
from streamgauge.kafka.settings import new_admin, new_producer
from streamgauge.kafka.topic_creation import ensure_inputs
from streamgauge.pipeline.settings import PipelineSettings
from tests.rig.pipelines import BY_USER, DEFAULT_QUERIES, EXACTLY_ONCE, pipeline_text
from tests.servers.kafka import ApacheKafka
from tests.servers.programs import Program, Programs
from tests.servers.waiting import wait_until

RATE = 5_000
TABLE = '[tables.t]\nevery = "10s"\ncolumns = { users = { kind = "distinct", field = "user" } }\n'
_SERVICES = ("worker", "publisher")
_TENTHS = 10


class Memory(NamedTuple):
    """In MB. Linux may take back pages of files, which can hide a growth of the `resident`."""

    resident: float
    anonymous: float


class Observed(NamedTuple):
    """One service in one outage. Times are in seconds."""

    before: Memory
    first_tenth: Memory
    peak: Memory
    unready_after: float
    logged_after: float


class Feed(threading.Thread):
    """A steady producer. While Kafka is down its events wait, up to its queue's size."""

    def __init__(self, pipeline: PipelineSettings) -> None:
        super().__init__(daemon=True)
        self._producer = new_producer(pipeline, {"message.timeout.ms": 0, "log_level": 0})
        self._topic = pipeline.input.topics[0]
        self._ending = threading.Event()
        self.sent = 0

    def run(self) -> None:
        while not self._ending.wait(0.1):
            self._producer.poll(0)
            for n in range(self.sent, self.sent + RATE // 10 * (len(self._producer) < 10 * RATE)):
                error = b"false" if n % 10 else b"true"
                self._producer.produce(self._topic, b'{"user":"u%d","error":%b}' % (n, error))
                self.sent += 1

    def finish(self) -> int:
        self._ending.set()
        self.join()
        self._producer.flush()
        return self.sent


def fetch(service: Program, path: str) -> tuple[int, str]:
    try:
        with build_opener(ProxyHandler({})).open(
            service.stdout.strip() + path, timeout=30
        ) as reply:
            return reply.status, reply.read().decode()
    except HTTPError as error:
        return error.code, error.read().decode()


def metric(service: Program, name: str) -> float:
    found = re.search(rf"^{name}(?:{{.*}})? (\S+)$", fetch(service, "/metrics")[1], re.MULTILINE)
    return float(found[1]) if found else float("nan")


def observe(service: Program, server: str, before: Memory, seconds: int) -> Observed:
    started, sizes = time.monotonic(), []
    unready = logged = float("nan")
    while (now := time.monotonic() - started) < seconds:
        sizes.append(memory(service))
        status, reasons = fetch(service, "/readyz")
        if status == 503 and server in reasons and not unready >= 0:
            unready = now
        if re.search(f"stalled: .*{server}", service.stderr) and not logged >= 0:
            logged = now
        time.sleep(1)
    return Observed(before, peak(sizes[: len(sizes) // _TENTHS]), peak(sizes), unready, logged)


def memory(service: Program) -> Memory:
    status = Path(f"/proc/{service.pid}/status").read_text()
    anonymous = 1024 * int(re.findall(r"RssAnon:\s*(\d+)", status)[0])
    return Memory(metric(service, "process_resident_memory_bytes") / 1e6, anonymous / 1e6)


def peak(sizes: list[Memory]) -> Memory:
    return Memory(*map(max, zip(*sizes, strict=True)))


def outage(server: str, seconds: int) -> list[Observed]:
    """On servers of its own. Raises unless every event is counted afterwards."""
    with ExitStack() as running:
        kafka = running.enter_context(ApacheKafka())
        redis = running.enter_context(Valkey(durable=True, config={"appendfsync": "everysec"}))
        directory = Path(running.enter_context(tempfile.TemporaryDirectory()))
        programs, path = running.enter_context(Programs(directory)), directory / "pipeline.toml"
        path.write_text(pipeline_text(DEFAULT_QUERIES + TABLE, top=EXACTLY_ONCE, input=BY_USER))
        pipeline = load_pipeline(path, kafka=kafka.address, redis=redis.url)
        ensure_inputs(new_admin(pipeline), pipeline.input.topics, 4)
        options = ("--kafka", kafka.address, "--redis", redis.url, "--http", "127.0.0.1:0")
        services = [programs.start(name, path, *options) for name in _SERVICES]
        for service in services:
            service.wait_for("listening on")
        read = partial(metric, services[1], "streamgauge_pipeline_read")
        (feed := Feed(pipeline)).start()
        wait_until(lambda: read() >= RATE * seconds / _TENTHS, 600, what="the warm-up")

        sizes, down = list(map(memory, services)), {"Redis": redis, "Kafka": kafka}[server]
        down.kill()
        with ThreadPoolExecutor() as threads:
            watch = partial(observe, server=server, seconds=seconds)
            watched = [
                threads.submit(watch, s, before=n) for s, n in zip(services, sizes, strict=True)
            ]
        down.start()
        sent = feed.finish()
        wait_until(lambda: read() == sent, 600, what="every event to be counted")
        return [one.result() for one in watched]


def main() -> None:
    options = command.new_parser(__doc__, BENCHMARKS_PAGE, "outages").parse_args()
    servers, rows, targets = ("Redis", "Kafka"), [], []
    with ThreadPoolExecutor() as threads:
        outages = list(threads.map(partial(outage, seconds=40 if options.quick else 600), servers))
    for server, observed in zip(servers, outages, strict=True):
        for service, one in zip(_SERVICES, observed, strict=True):
            name = f"{service}, {server} down"
            sizes = (f"{size.resident:.1f} ({size.anonymous:.1f})" for size in one[:3])
            rows.append((name, *sizes, *(f"{s:.0f}" for s in one[3:])))
            targets += [
                Target(f"{name}: {kind} peak over the first minute's", last / first, at_most=1.05)
                for kind, first, last in zip(Memory._fields, one.first_tenth, one.peak, strict=True)
            ]
            targets += [
                Target(f"{name}: cause at /readyz, s", one.unready_after, at_most=30, style=".0f"),
                Target(f"{name}: stall in the log, s", one.logged_after, at_most=30, style=".0f"),
            ]
    header = ("Service", "Before, MB", "First minute", "All ten", "/readyz, s", "`stalled`, s")
    result = Report(table(header, rows), targets)
    command.output(result, options)
    raise SystemExit(not (options.quick or result.met))


if __name__ == "__main__":
    main()
