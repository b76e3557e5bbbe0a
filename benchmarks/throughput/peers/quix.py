"""The job in Quix Streams.

Its `State` is kept for each message key and read and written for each event, so the sketches live
in a sink instead, which Quix flushes before each commit.
"""

from typing import Any

import redis
from quixstreams import Application
from quixstreams.models import Deserializer
from quixstreams.sinks import BaseSink

from benchmarks.throughput.peers.job import Job, read_job, tune_garbage_collector
from benchmarks.throughput.peers.sketching import Event, Sketches, decode, load_filter


class EventDeserializer(Deserializer):  # type: ignore[misc]
    def __call__(self, value: bytes, ctx: object) -> Event:
        return decode(value)


class SketchSink(BaseSink):  # type: ignore[misc]
    def __init__(self, job: Job) -> None:
        super().__init__()
        self.sketches = Sketches(job)
        self._prefix = job.group
        self._redis = redis.Redis.from_url(job.redis)

    def add(
        self,
        value: Event,
        key: Any,
        timestamp: int,
        headers: Any,
        topic: str,
        partition: int,
        offset: int,
    ) -> None:
        self.sketches.add(value)

    def flush(self) -> None:
        parts = self.sketches.serialised()
        self._redis.mset({f"{self._prefix}:{name}": data for name, data in parts.items()})


def main() -> None:
    job = read_job()
    listed, sink = load_filter(job), SketchSink(job)
    app = Application(
        broker_address=job.kafka,
        consumer_group=job.group,
        auto_offset_reset="earliest",
        commit_interval=1.0,
        consumer_extra_config=job.fetch,
        state_dir=job.directory,
        loglevel="WARNING",
    )
    events = app.dataframe(app.topic(job.topic, value_deserializer=EventDeserializer()))
    events.filter(lambda event: event.user in listed).sink(sink)
    tune_garbage_collector()
    app.run()
    sink.sketches.write_answers(job)


if __name__ == "__main__":
    main()
