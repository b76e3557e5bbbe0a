"""`streamgauge run`: a worker in this process, the publisher in a child, and servers if needed."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Annotated

import typer
from msgspec.structs import replace

from streamgauge.cli.file_reports import progress_bar
from streamgauge.cli.last_rows import print_last_rows
from streamgauge.cli.load import load_records
from streamgauge.cli.options import (
    AsJson,
    HttpAddress,
    KafkaAddress,
    LogFormatOption,
    LogLevelOption,
    PipelineFile,
    RedisAddress,
)
from streamgauge.cli.snapshot_table import print_snapshots
from streamgauge.cli.terminal import complain, warn
from streamgauge.cli.unsent_rows import await_last_round
from streamgauge.client.answers import snapshots_of
from streamgauge.client.tables import live_notes, live_reader
from streamgauge.client.view import PipelineView, read_view
from streamgauge.embedded.process import LOOPBACK
from streamgauge.embedded.servers import TANSU_CLIENT_SETTINGS, Tansu, Valkey
from streamgauge.embedded.services import Service
from streamgauge.embedded.signals import INTERRUPTED_STATUS, interrupt, on_stop_signal
from streamgauge.engine.loading import load_pipeline
from streamgauge.errors import UsageError
from streamgauge.events.files import read_files
from streamgauge.events.partitioner import MOST_PARTITIONS
from streamgauge.kafka.preflight import require_kafka
from streamgauge.kafka.reader import TopicReader, decode
from streamgauge.kafka.settings import new_admin
from streamgauge.kafka.topic_creation import ensure_inputs
from streamgauge.pipeline.settings import PipelineSettings, RedisSettings
from streamgauge.results.snapshot import Snapshot
from streamgauge.results.tables.options import RowOptions
from streamgauge.store.connection import connect
from streamgauge.telemetry.logs import LogFormat, LogLevel, configure_logging
from streamgauge.wall_clock import wall_clock
from streamgauge.web.address import Address
from streamgauge.worker.allocator import tune_allocator
from streamgauge.worker.worker import Worker

Load = Annotated[
    list[Path] | None,
    typer.Option("--load", metavar="FILE", help="Produce this file to the input. Repeatable."),
]
Partitions = Annotated[
    int | None,
    typer.Option(min=1, max=MOST_PARTITIONS, help="If the input is to be created. Default: 1."),
]
UntilCaughtUp = Annotated[
    bool, typer.Option("--until-caught-up", help="Then print the results, and exit.")
]

_POLL_SECONDS = 0.2


def command(
    pipeline_file: PipelineFile,
    load: Load = None,
    partitions: Partitions = None,
    until_caught_up: UntilCaughtUp = False,
    as_json: AsJson = False,
    kafka: KafkaAddress = None,
    redis: RedisAddress = None,
    http: HttpAddress = None,
    log_format: LogFormatOption = LogFormat.TEXT,
    log_level: LogLevelOption = LogLevel.WARNING,
) -> None:
    """Run a worker and the publisher together, on embedded servers unless addresses are given."""
    pipeline = load_pipeline(pipeline_file, kafka=kafka, redis=redis)
    if not pipeline_file.is_file():
        raise UsageError(f"{pipeline_file}: two processes read the pipeline, so it must be a file")
    http = http or f"{LOOPBACK}:0"
    Address.parse(http)
    files = load or []
    # Making the reader checks the files, before any server starts.
    read_files(files, pipeline)
    if as_json and not pipeline.queries:
        complain(
            "note: --json prints snapshots, and the pipeline has only tables: for their rows, use "
            "`streamgauge table` or `streamgauge scan --table`"
        )
    configure_logging(pipeline, "worker", log_format, log_level)
    tune_allocator()
    serving = ("--http", http, "--log-format", log_format, "--log-level", log_level)
    on_stop_signal(interrupt)
    try:
        with ExitStack() as running:
            has_broker = bool(pipeline.kafka.get("bootstrap.servers"))
            pipeline, notes = _with_servers(pipeline, running)
            if files or partitions or not has_broker:
                ensure_inputs(new_admin(pipeline), pipeline.input.topics, partitions or 1)
            worker = Worker(pipeline)
            running.callback(worker.close)
            publisher = Service("publisher", pipeline, *serving, "--", pipeline_file)
            running.enter_context(publisher)
            if until_caught_up:
                _print_results(_catch_up(pipeline, files, partitions, worker, publisher), as_json)
                return
            notes += [f"table {n}: the topic {to}" for n, to in pipeline.topics.tables.items()]
            notes.append(f"dashboard: {publisher.url()}")
            print(*notes, sep="\n", file=sys.stderr if as_json else sys.stdout, flush=True)
            tasks = [publisher.require_running]
            if files:
                loader = Service("load", pipeline, "--", pipeline_file, *files)
                tasks.append(running.enter_context(loader).require_unfailed)
            if as_json:
                reader = running.enter_context(TopicReader(pipeline, pipeline.topics.estimates))
                tasks.append(lambda: _print_new(reader))
            on_stop_signal(worker.stop)
            with _beside(worker, tasks):
                worker.run()
    except KeyboardInterrupt:
        raise typer.Exit(INTERRUPTED_STATUS if until_caught_up else 0) from None


def _with_servers(
    pipeline: PipelineSettings, running: ExitStack
) -> tuple[PipelineSettings, list[str]]:
    """The pipeline with every address filled in, and a line about each embedded server."""
    notes = []
    if pipeline.kafka.get("bootstrap.servers"):
        require_kafka(pipeline)
    else:
        if pipeline.redis.url:
            raise UsageError(
                "Redis has an address and Kafka has none, and checkpoints of the embedded broker "
                "would replace the real ones: give --kafka too, or neither"
            )
        if str(pipeline.kafka.get("security.protocol", "plaintext")).lower() != "plaintext":
            raise UsageError("[kafka] has a security.protocol but no address: give --kafka")
        address = running.enter_context(Tansu()).address
        table = {**TANSU_CLIENT_SETTINGS, **pipeline.kafka, "bootstrap.servers": address}
        pipeline = replace(pipeline, kafka=table)
        notes.append(f"embedded broker: --kafka {address}")
    if pipeline.redis.url:
        connect(pipeline).close()
    else:
        pipeline = replace(pipeline, redis=RedisSettings(url=running.enter_context(Valkey()).url))
        notes.append(f"embedded store: --redis {pipeline.redis.url}")
    return pipeline, notes


def _catch_up(
    pipeline: PipelineSettings,
    files: list[Path],
    partitions: int | None,
    worker: Worker,
    publisher: Service,
) -> PipelineView:
    """The results as of the worker's end, however long the publisher takes after it."""
    if files:
        with progress_bar("loading") as progress:
            load_records(pipeline, read_files(files, pipeline, progress), partitions)
    # A publisher that first looks when the worker has long stopped would close no period.
    publisher.await_ready()
    interrupted = threading.Event()

    def stop_early() -> None:
        interrupted.set()
        worker.stop()

    on_stop_signal(stop_early)
    with _beside(worker, [publisher.require_running]):
        worker.run(until_caught_up=True)
    on_stop_signal(interrupt)
    if interrupted.is_set():
        interrupt()
    caught_up_at = wall_clock()
    if pipeline.stored_tables:
        await_last_round(read_view(pipeline), publisher.require_running)
    publisher.finish()
    return read_view(pipeline, at=caught_up_at)


def _print_results(view: PipelineView, as_json: bool) -> None:
    pipeline = view.pipeline
    if pipeline.queries:
        found = (one for name in pipeline.queries for _, one in snapshots_of(view, name))
        print_snapshots(found, as_json)
    for index, name in enumerate(() if as_json else pipeline.tables):
        if index or pipeline.queries:
            print()
        print_last_rows(partial(live_reader, view, name))
        warn(*live_notes(view, live_reader(view, name, RowOptions())))


@contextmanager
def _beside(worker: Worker, tasks: list[Callable[[], None]]) -> Iterator[None]:
    """Does the tasks over and over in a thread. One that fails stops the worker, and is raised."""
    done, failures = threading.Event(), []

    def repeat() -> None:
        try:
            while not done.wait(_POLL_SECONDS):
                for task in tasks:
                    task()
        except Exception as failure:
            failures.append(failure)
            worker.stop()

    thread = threading.Thread(target=repeat, name="tasks")
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()
    if failures:
        raise failures[0]


def _print_new(reader: TopicReader) -> None:
    while records := reader.poll(0.01):
        for record in records:
            if (snapshot := decode(record, Snapshot)) is not None:
                print_snapshots([snapshot], as_json=True)
