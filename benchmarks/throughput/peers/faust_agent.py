"""The job as a Faust agent on uvloop, with the sketches put into a table once a second."""

import asyncio
import atexit
import time
from collections.abc import AsyncIterable

import faust
import uvloop

from benchmarks.throughput.peers.job import read_job, tune_garbage_collector
from benchmarks.throughput.peers.sketching import Sketches, decode, load_filter


def main() -> None:
    job = read_job()
    listed, sketches = load_filter(job), Sketches(job)
    loop = uvloop.new_event_loop()
    asyncio.set_event_loop(loop)
    app = faust.App(
        job.group,
        broker=f"kafka://{job.kafka}",
        store="memory://",
        datadir=job.directory,
        broker_commit_interval=1.0,
        broker_check_crcs=False,
        broker_max_poll_records=4000,
        stream_buffer_maxsize=16384,
        stream_recovery_delay=0.0,
        table_standby_replicas=0,
        topic_disable_leader=True,
        web_enabled=False,
        loop=loop,
    )
    table = app.Table("sketches", key_type=str, value_type=bytes, partitions=job.partitions)

    async def count(stream: AsyncIterable[bytes]) -> None:
        due = 0.0
        async for value in stream:
            event = decode(value)
            if event.user in listed:
                sketches.add(event)
            # A table may be written only from within a stream, so no timer can do this.
            if time.monotonic() >= due:
                table.update(sketches.serialised())
                due = time.monotonic() + 1

    app.agent(app.topic(job.topic, value_serializer="raw"))(count)
    app.finalize()
    tune_garbage_collector()
    atexit.register(sketches.write_answers, job)
    faust.Worker(app, loop=loop, loglevel="warning", quiet=True).execute_from_commandline()


if __name__ == "__main__":
    main()
