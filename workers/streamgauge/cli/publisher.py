"""`streamgauge publisher`."""

import asyncio
import os
import signal
import sys
from contextlib import ExitStack

from streamgauge.cli.options import (
    HttpAddress,
    KafkaAddress,
    LogFormatOption,
    LogLevelOption,
    PipelineFile,
    RedisAddress,
)
from streamgauge.engine.loading import load_pipeline
from streamgauge.errors import UsageError
from streamgauge.garbage import collecting_garbage
from streamgauge.telemetry.logs import LogFormat, LogLevel, configure_logging
from streamgauge.web.address import Address

TOKEN_VARIABLE = "STREAMGAUGE_HTTP_TOKEN"


def command(
    pipeline_file: PipelineFile,
    kafka: KafkaAddress = None,
    redis: RedisAddress = None,
    http: HttpAddress = None,
    log_format: LogFormatOption = LogFormat.TEXT,
    log_level: LogLevelOption = LogLevel.INFO,
) -> None:
    """Merge the workers' checkpoints, and publish snapshots and alerts.

    With --http, also serve the API and the dashboard, and print their URL. If
    STREAMGAUGE_HTTP_TOKEN is set, requests must carry it as a bearer token.
    """
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: sys.exit(0))
    # Faust takes a second to import, which `streamgauge --help` should not wait for.
    from streamgauge.kafka.preflight import require_kafka
    from streamgauge.publisher.app import serve
    from streamgauge.publisher.health import PublisherHealth
    from streamgauge.publisher.service import Publisher
    from streamgauge.store.connection import connect, require_primary
    from streamgauge.store.stalls import StallStore, reporting_stalls

    pipeline = load_pipeline(pipeline_file, kafka=kafka, redis=redis)
    address = None if http is None else Address.parse(http)
    token = _token()
    configure_logging(pipeline, "publisher", log_format, log_level, [token])
    require_kafka(pipeline)
    store = connect(pipeline)
    require_primary(store, pipeline)
    publisher = Publisher(pipeline, store, token)
    reports, stalls = StallStore(store, pipeline.name), PublisherHealth(publisher).stalls
    with ExitStack() as running:
        running.enter_context(
            reporting_stalls(reports, "publisher", publisher.name, stalls, publisher.redact)
        )
        bound = None
        if address is not None:
            from streamgauge.web.api import serve_api

            bound = running.enter_context(serve_api(address, publisher, token))
        running.enter_context(collecting_garbage())
        asyncio.run(serve(publisher, bound.announce if bound else lambda: None))


def _token() -> str | None:
    token = os.environ.get(TOKEN_VARIABLE)
    if token is None:
        return None
    token = token.strip()
    if not (token and token.isascii() and token.isprintable()):
        raise UsageError(f"{TOKEN_VARIABLE} must be printable ASCII and not empty, or else unset")
    return token
