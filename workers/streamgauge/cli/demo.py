"""`streamgauge demo`: a year of flights through embedded servers and the real services."""

import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from importlib.resources import files
from pathlib import Path
from threading import Event
from typing import Annotated

import msgspec
import typer

from streamgauge.cli.demo_days import days_right, days_table
from streamgauge.cli.demo_table import demo_table
from streamgauge.cli.load import load_records
from streamgauge.cli.options import HttpAddress
from streamgauge.cli.terminal import console, progress
from streamgauge.client.tables import live_reader
from streamgauge.client.view import read_view
from streamgauge.demo import replay
from streamgauge.demo.answers import exact_answers, exact_days
from streamgauge.demo.flights import data_directory, read_flights, registered_aircraft
from streamgauge.embedded.process import LOOPBACK
from streamgauge.embedded.servers import TANSU_CLIENT_SETTINGS, Tansu, Valkey
from streamgauge.embedded.services import Service
from streamgauge.embedded.signals import INTERRUPTED_STATUS, interrupt, on_stop_signal
from streamgauge.engine.loading import load_pipeline
from streamgauge.errors import StreamgaugeError, UsageError
from streamgauge.kafka.own_topics import ensure_publisher_topics
from streamgauge.kafka.preflight import require_kafka
from streamgauge.kafka.reader import TopicReader, decode
from streamgauge.kafka.settings import new_admin
from streamgauge.kafka.topic_creation import ensure_inputs
from streamgauge.pipeline.settings import PipelineSettings
from streamgauge.results.snapshot import Snapshot
from streamgauge.results.tables.options import RowOptions
from streamgauge.results.tables.rows import Row
from streamgauge.web.address import Address

Serve = Annotated[
    bool, typer.Option("--serve", help="Replay a day a second, and serve the dashboard.")
]
Feed = Annotated[
    Path | None,
    typer.Option(
        metavar="PIPELINE", help="Start nothing: only replay the flights to this pipeline's input."
    ),
]
FeedAddress = Annotated[
    str | None, typer.Option("--kafka", envvar="STREAMGAUGE_KAFKA", help="For --feed: HOST:PORT.")
]

PARTITIONS = 4
WORKERS = 2
_TABLE = "days"
_STALL_SECONDS = 120.0


def command(
    serve: Serve = False, http: HttpAddress = None, feed: Feed = None, kafka: FeedAddress = None
) -> None:
    """Stream a year of New York flights, and show the estimates beside the exact answers."""
    if feed is not None and (serve or http):
        raise UsageError("--feed starts no publisher, so it takes neither --serve nor --http")
    if http is not None:
        Address.parse(http)
    data_directory()
    serve = serve or http is not None
    on_stop_signal(interrupt)
    try:
        if feed is not None:
            _feed(load_pipeline(feed, kafka=kafka))
        else:
            with ExitStack() as running:
                _demonstrate(running, (http or f"{LOOPBACK}:0") if serve else None)
    except KeyboardInterrupt:
        raise typer.Exit(0 if serve else INTERRUPTED_STATUS) from None


def _feed(pipeline: PipelineSettings) -> None:
    require_kafka(pipeline)
    stop = Event()
    on_stop_signal(stop.set)
    loaded = load_records(pipeline, replay.paced(read_flights(), stop))
    print(f"loaded {loaded:,} flights into {pipeline.input.topics[0]}")


def _demonstrate(running: ExitStack, http: str | None) -> None:
    started = time.monotonic()
    register = registered_aircraft()
    pipeline, services = _start(running, register, http)
    say = console().print
    say(
        f"New York's flights of 2013 > Kafka, {PARTITIONS} partitions > {WORKERS} workers with a "
        "Bloom filter\n> Redis > the publisher > the topics flights.estimates and "
        f"{pipeline.topics.tables[_TABLE]}"
    )
    flights = read_flights()
    if http:
        print(f"dashboard: {services[0].url()}", flush=True)

    stop = Event()
    background = running.enter_context(ThreadPoolExecutor(1))
    running.callback(stop.set)
    parts = (replay.paced if http else replay.at_once)(flights, stop)
    loading = background.submit(load_records, pipeline, parts)
    counting = background.submit(exact_answers, flights, register)
    counting_days = background.submit(exact_days, flights, register)

    def require_health() -> None:
        for service in services:
            service.require_running()
        if loading.done():
            loading.result()

    snapshots = _follow(pipeline, len(flights), require_health)
    view = read_view(pipeline)
    (year,) = live_reader(view, _TABLE, RowOptions(every="all")).rows()
    days = _follow_days(pipeline, year["flights"], require_health)
    seconds = time.monotonic() - started
    states = view.results.merged.states
    memory = {name: sum(s.queries[name].nbytes for s in states) for name in pipeline.queries}
    say(demo_table(snapshots, counting.result(), memory), new_line_start=True)
    known = counting_days.result()
    say(days_table(days, year, known), new_line_start=True)
    say(f"{days_right(days, known)} of the {len(days)} rows on the topic match the exact answers.")
    dropped = sum(state.counts.filtered for state in states)
    say(
        f"\n{len(flights):,} flights in {seconds:.1f} s. The filter dropped {dropped:,} of "
        "unregistered aircraft.\nBounds are certain, or hold 19 times in 20. "
        "Memory is that of all partitions."
    )
    say(
        "Still serving: Ctrl-C stops."
        if http
        else "For the live dashboard: streamgauge demo --serve"
    )
    while http:
        require_health()
        time.sleep(1)


def _start(
    running: ExitStack, register: list[str], http: str | None
) -> tuple[PipelineSettings, list[Service]]:
    """Starts the servers, then the publisher, which is first in the list, and the workers."""
    broker, store = running.enter_context(Tansu()), running.enter_context(Valkey())
    # Within a server's directory, which is removed even if this process is killed.
    folder = Path(tempfile.mkdtemp(dir=store.directory))
    (folder / "aircraft.txt").write_text("\n".join(register))
    file = folder / "flights.toml"
    table = "".join(f'"{key}" = {value}\n' for key, value in TANSU_CLIENT_SETTINGS.items())
    file.write_text(f"{(files('streamgauge.demo') / file.name).read_text()}\n[kafka]\n{table}")
    pipeline = load_pipeline(file, kafka=broker.address, redis=store.url)

    admin = new_admin(pipeline)
    ensure_inputs(admin, pipeline.input.topics, PARTITIONS)
    ensure_publisher_topics(admin, pipeline)
    services = []
    for role, *options in [
        ("publisher", *(("--http", http) if http else ())),
        *[("worker",)] * WORKERS,
    ]:
        services.append(Service(role, pipeline, file, "--log-level", "error", *options))
        # Nothing that they hold outlives the servers, so there is no last commit to wait for.
        running.callback(services[-1].kill)
    return pipeline, services


def _follow(
    pipeline: PipelineSettings, total: int, require_health: Callable[[], None]
) -> list[Snapshot]:
    """Reads the estimates topic up to the first round that covers every flight.

    A round ends with the ungrouped queries. Later rounds would let the windows drain.
    """
    newest: dict[bytes | None, Snapshot | None] = {}
    waiting = {name for name, query in pipeline.queries.items() if query.by is None}
    deadline = time.monotonic() + _STALL_SECONDS
    with TopicReader(pipeline, pipeline.topics.estimates) as reader, progress() as show:
        while time.monotonic() < deadline:
            require_health()
            for record in reader.poll(0.05):
                newest[record.key()] = snapshot = decode(record, Snapshot)
                if snapshot is not None and snapshot.group is None:
                    show(completed=snapshot.read, total=total)
                    deadline = time.monotonic() + _STALL_SECONDS
                    if snapshot.read == total:
                        waiting.discard(snapshot.query)
                if not waiting:
                    return [snapshot for snapshot in newest.values() if snapshot is not None]
    raise StreamgaugeError(f"no estimate came for {_STALL_SECONDS:.0f} s")


def _follow_days(
    pipeline: PipelineSettings, total: int, check: Callable[[], None]
) -> dict[str, Row]:
    """Reads the table's topic until its last rows, by date, have every flight between them."""
    days: dict[str, Row] = {}
    deadline = time.monotonic() + _STALL_SECONDS
    with TopicReader(pipeline, pipeline.topics.tables[_TABLE]) as reader:
        while sum(row["flights"] for row in days.values()) < total:
            check()
            if time.monotonic() > deadline:
                raise StreamgaugeError(f"the rows were not all sent in {_STALL_SECONDS:.0f} s")
            for value in filter(None, (record.value() for record in reader.poll(0.05))):
                row = msgspec.json.decode(value)
                days[row["period_start"][:10]] = row
    return days
