"""How long a standby publisher takes to become the active one, after few snapshots and millions."""

import statistics
import time
import uuid

import msgspec

from benchmarks import command
from benchmarks.report import BENCHMARKS_PAGE, Report, Target, spread, table
from streamgauge.engine.loading import parse_pipeline
from streamgauge.kafka.last_records import LastRecords
from streamgauge.kafka.offsets import log_ends
from streamgauge.kafka.settings import new_admin, new_producer
from streamgauge.kafka.topic_creation import ensure_inputs
from streamgauge.pipeline.names import TopicPartition
from streamgauge.publisher.service import Publisher
from streamgauge.publisher.topic_copy import FAMILY, LEAST_TAIL
from streamgauge.sketches.core.framing import unseal_struct
from streamgauge.store.connection import connect
from streamgauge.store.topic_copies import CopyStore
from streamgauge.worker.worker import Worker
from tests.rig.pipelines import pipeline_text
from tests.servers.choice import best_broker, best_redis
from tests.servers.waiting import wait_until

QUERY = '[queries.each]\nkind = "count"\nby = "user"\n'
_WRITTEN_TOGETHER = 100_000


class Pair:
    """A pipeline that has counted one event for each of its keys, and its two publishers."""

    def __init__(self, kafka: str, redis: str, keys: int) -> None:
        name = f"takeover-{uuid.uuid4().hex[:8]}"
        text = pipeline_text(QUERY, name=name, topic=f"{name}-in", checkpoint={"interval": "1h"})
        self._pipeline = pipeline = parse_pipeline(text, kafka=kafka, redis=redis)
        self._keys, self._topic = keys, pipeline.topics.estimates
        self._admin, self._redis = new_admin(pipeline), connect(pipeline)
        self._producer = new_producer(pipeline, {"queue.buffering.max.messages": 0})
        ensure_inputs(self._admin, pipeline.input.topics, 1)
        for key in range(keys):
            self._producer.produce(f"{name}-in", b'{"user":%d}' % key)
        self._producer.flush()
        Worker(pipeline).run(until_caught_up=True)
        self._active, self._standby = (Publisher(pipeline, self._redis) for _ in range(2))
        for publisher in (self._active, self._standby):
            publisher.run_once()

    def add_history(self, snapshots: int) -> None:
        """The publisher's own messages, over and over, while it runs."""
        self._repeat(snapshots)
        copy = CopyStore(self._redis, self._pipeline.name, self._topic)
        tp = TopicPartition(self._topic, 0)

        def tail() -> int:
            self._active.probe_kafka()
            data = copy.read()[1]
            copied = sum(unseal_struct(FAMILY, data, LastRecords).ends) if data else 0
            return log_ends(self._admin, [tp], stable=False)[tp] - copied

        longest = LEAST_TAIL + self._keys - 1
        wait_until(lambda: tail() <= longest, 600, what="the copy")
        # The worst case: one more would have the copy renewed.
        self._repeat(longest - tail())

    def forget_copy(self) -> None:
        self._redis.delete(f"streamgauge:{{{self._pipeline.name}}}:copy:{self._topic}")

    def take_over(self) -> float:
        """The seconds from the end of one's lease to the end of the other's first round."""
        self._active.resign()
        self._active, self._standby = self._standby, self._active
        started = time.perf_counter()
        self._active.run_once()
        seconds = time.perf_counter() - started
        if not self._active.active or len(self._active.results.latest.groups("each")) != self._keys:
            raise RuntimeError(f"no takeover: {self._active.readiness_problems}")
        self._standby.run_once()
        return seconds

    def _repeat(self, count: int) -> None:
        latest = self._active.results.latest.snapshots["each"].values()
        messages = [(msgspec.json.encode(one), one.key) for one in latest]
        for number in range(count):
            self._producer.produce(self._topic, *messages[number % len(messages)])
            if number % _WRITTEN_TOGETHER == _WRITTEN_TOGETHER - 1:
                self._producer.flush()
                self._active.probe_kafka()
                self._active.keep_lease()
        self._producer.flush()


def measure(kafka: str, redis: str, snapshots: int, rounds: int) -> Report:
    rows, targets = [], []
    for keys in (100, 10_000):
        new, old = Pair(kafka, redis, keys), Pair(kafka, redis, keys)
        old.add_history(snapshots)
        after_none, after_many = zip(
            *((new.take_over(), old.take_over()) for _ in range(rounds)), strict=True
        )
        old.forget_copy()
        ratio = statistics.median(after_many) / statistics.median(after_none)
        times = (spread(after_none, ".2f"), spread(after_many, ".2f"))
        rows.append((f"{keys:,}", *times, f"{ratio:.2f}", f"{old.take_over():.1f}"))
        targets.append(Target(f"{keys:,} keys: time over that after none", ratio, at_most=1.5))
    header = ("Live keys", "No history, s", f"After {snapshots:,}, s", "Ratio", "Copy lost, s")
    return Report(table(header, rows), targets)


def main() -> None:
    options = command.new_parser(__doc__, BENCHMARKS_PAGE, "takeover").parse_args()
    with best_broker(optimised=True) as broker, best_redis() as redis:
        if broker.fallback_reason:
            raise SystemExit(f"this needs Apache Kafka: {broker.fallback_reason}")
        sizes = (50_000, 2) if options.quick else (5_000_000, 15)
        result = measure(broker.address, redis, *sizes)
    command.output(result, options)
    raise SystemExit(not (options.quick or result.met))


if __name__ == "__main__":
    main()
