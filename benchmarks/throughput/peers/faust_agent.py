"""Either job as a Faust agent on uvloop, with the sketches put into a table once a second."""

import asyncio
import atexit
import time
from typing import Any

import faust
import uvloop

from benchmarks.throughput.peers.job import Job, read_job, tune_garbage_collector
from benchmarks.throughput.peers.minutes import Minutes
from benchmarks.throughput.peers.sketching import Sketches, decode, load_filter


def totals(job: Job, table: Any) -> Any:
    listed, sketches = load_filter(job), Sketches(job)
    atexit.register(sketches.write_answers, job)

    async def count(stream: Any) -> None:
        due = 0.0
        async for value in stream:
            event = decode(value)
            if event.user in listed:
                sketches.add(event)
            # A table may be written only from within a stream, so no timer can do this.
            if time.monotonic() >= due:
                table.update(sketches.serialised())
                due = time.monotonic() + 1

    return count


def by_minute(job: Job, table: Any, rows: Any) -> Any:
    minutes = Minutes(job)

    async def count(stream: Any) -> None:
        due = 0.0
        async for value in stream:
            minutes.add(minutes.decode(value), stream.current_event.message.partition)
            if time.monotonic() >= due:
                for row in minutes.closed_rows():
                    await rows.send(value=row, value_serializer="raw")
                table.update(minutes.serialised())
                due = time.monotonic() + 1

    return count


def main() -> None:
    job = read_job()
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
    agent = (
        by_minute(job, table, app.topic(job.rows_topic)) if job.rows_topic else totals(job, table)
    )
    app.agent(app.topic(job.topic, value_serializer="raw"))(agent)
    app.finalize()
    tune_garbage_collector()
    faust.Worker(app, loop=loop, loglevel="warning", quiet=True).execute_from_commandline()


if __name__ == "__main__":
    main()
