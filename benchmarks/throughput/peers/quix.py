"""Either job in Quix Streams.

Its `State` is kept for each message key and read and written for each event, so the sketches live
in a sink instead, which Quix flushes before each commit.
"""

from collections.abc import Callable
from typing import Any

import redis
from confluent_kafka import Producer
from quixstreams import Application
from quixstreams.models import Deserializer
from quixstreams.sinks import BaseSink

from benchmarks.throughput.peers.job import Job, read_job, tune_garbage_collector
from benchmarks.throughput.peers.minutes import Minutes
from benchmarks.throughput.peers.sketching import Sketches, decode, load_filter


class EventDeserializer(Deserializer):  # type: ignore[misc]
    def __init__(self, decode: Callable[[bytes], Any]) -> None:
        super().__init__()
        self._decode = decode

    def __call__(self, value: bytes, ctx: object) -> Any:
        return self._decode(value)


class SketchSink(BaseSink):  # type: ignore[misc]
    def __init__(self, job: Job, state: Sketches | Minutes) -> None:
        super().__init__()
        self._job, self._state = job, state
        self._redis = redis.Redis.from_url(job.redis)
        self._producer = Producer({"bootstrap.servers": job.kafka}) if job.rows_topic else None

    def add(
        self,
        value: Any,
        key: Any,
        timestamp: int,
        headers: Any,
        topic: str,
        partition: int,
        offset: int,
    ) -> None:
        self._state.add(value, partition)

    def flush(self) -> None:
        if self._producer is not None and isinstance(self._state, Minutes):
            for row in self._state.closed_rows():
                self._producer.produce(self._job.rows_topic or "", row)
            self._producer.flush()
        parts = self._state.serialised()
        self._redis.mset({f"{self._job.group}:{name}": data for name, data in parts.items()})


def main() -> None:
    job = read_job()
    app = Application(
        broker_address=job.kafka,
        consumer_group=job.group,
        auto_offset_reset="earliest",
        commit_interval=1.0,
        consumer_extra_config=job.fetch,
        state_dir=job.directory,
        loglevel="WARNING",
    )
    state = Minutes(job) if job.rows_topic else Sketches(job)
    deserializer = EventDeserializer(state.decode if isinstance(state, Minutes) else decode)
    events = app.dataframe(app.topic(job.topic, value_deserializer=deserializer))
    if isinstance(state, Sketches):
        listed = load_filter(job)
        events = events.filter(lambda event: event.user in listed)
    events.sink(SketchSink(job, state))
    tune_garbage_collector()
    app.run()
    if isinstance(state, Sketches):
        state.write_answers(job)


if __name__ == "__main__":
    main()
