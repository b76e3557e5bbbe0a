"""`streamgauge worker`."""

import gc
import signal
from contextlib import ExitStack
from typing import Annotated

import typer

from streamgauge.cli.options import (
    HttpAddress,
    KafkaAddress,
    LogFormatOption,
    LogLevelOption,
    PipelineFile,
    RedisAddress,
    TakeOver,
)
from streamgauge.engine.loading import load_pipeline
from streamgauge.errors import UsageError
from streamgauge.garbage import collecting_garbage
from streamgauge.kafka.preflight import require_kafka
from streamgauge.pipeline.durations import milliseconds
from streamgauge.telemetry.logs import LogFormat, LogLevel, Redactor, configure_logging
from streamgauge.web.address import Address
from streamgauge.worker.allocator import tune_allocator
from streamgauge.worker.worker import Worker

UntilCaughtUp = Annotated[
    bool, typer.Option("--until-caught-up", help="Exit once what the input holds is counted.")
]
AcceptLoss = Annotated[
    bool, typer.Option("--accept-loss", help="Go on if records have left the log. Snapshots warn.")
]
Rollback = Annotated[
    bool, typer.Option("--rollback", help="Go back to this earlier edit of the pipeline file.")
]
GiveUpAfter = Annotated[
    str, typer.Option(metavar="DURATION", help="How long to wait for a server that is unavailable.")
]


def command(
    pipeline_file: PipelineFile,
    kafka: KafkaAddress = None,
    redis: RedisAddress = None,
    http: HttpAddress = None,
    until_caught_up: UntilCaughtUp = False,
    accept_loss: AcceptLoss = False,
    rollback: Rollback = False,
    take_over: TakeOver = False,
    give_up_after: GiveUpAfter = "15m",
    log_format: LogFormatOption = LogFormat.TEXT,
    log_level: LogLevelOption = LogLevel.INFO,
) -> None:
    """Count a share of the input's partitions. Start as many workers as the load needs."""
    pipeline = load_pipeline(pipeline_file, kafka=kafka, redis=redis)
    address = None if http is None else Address.parse(http)
    try:
        timeout = milliseconds(give_up_after) / 1000
    except ValueError as error:
        raise UsageError(f"--give-up-after: {error}") from error
    configure_logging(pipeline, "worker", log_format, log_level)

    tune_allocator()
    require_kafka(pipeline)
    worker = Worker(
        pipeline, accept_loss=accept_loss, rollback=rollback, take_over=take_over, timeout=timeout
    )
    with ExitStack() as running:
        running.callback(worker.close)
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: worker.stop())
        if address is not None:
            # aiohttp takes memory that a worker without --http should not.
            from streamgauge.web.middleware import Guard
            from streamgauge.web.server import serve_http

            guard = Guard(Redactor(pipeline), "a worker serves only /healthz, /readyz, /metrics")
            server = serve_http(address, pipeline.name, worker.health, guard, {})
            running.enter_context(server).announce()
        running.enter_context(collecting_garbage())
        # A batch is thousands of short-lived objects in no cycle, which the collector would walk.
        gc.set_threshold(200_000, 10, 10)
        worker.run(until_caught_up=until_caught_up)
