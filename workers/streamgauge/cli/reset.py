"""`streamgauge reset`"""

import sys
from typing import Annotated

import typer
from confluent_kafka import KafkaException

from streamgauge.cli.options import KafkaAddress, PipelineFile, RedisAddress, TakeOver
from streamgauge.engine.loading import load_pipeline
from streamgauge.errors import StreamgaugeError, UsageError
from streamgauge.kafka.preflight import require_kafka
from streamgauge.store.connection import connect
from streamgauge.worker.reset import reset

FromNow = Annotated[
    bool, typer.Option("--from-now", help="Skip what the input holds, instead of rebuilding.")
]
ForwardAgain = Annotated[
    bool, typer.Option("--forward-again", help="Forward and reject old events once more.")
]
Yes = Annotated[bool, typer.Option("--yes", "-y", help="Do not ask.")]


def command(
    pipeline_file: PipelineFile,
    kafka: KafkaAddress = None,
    redis: RedisAddress = None,
    from_now: FromNow = False,
    forward_again: ForwardAgain = False,
    take_over: TakeOver = False,
    yes: Yes = False,
) -> None:
    """Delete all checkpoints, so that workers rebuild from the log. Key lists stay."""
    pipeline = load_pipeline(pipeline_file, kafka=kafka, redis=redis)
    if from_now and forward_again:
        raise UsageError("--from-now skips the events that --forward-again would forward: pick one")
    admin, store = require_kafka(pipeline), connect(pipeline)
    inputs = ", ".join(pipeline.input.topics)
    counted = f"only new records of {inputs}" if from_now else f"what {inputs} still holds"
    if not yes:
        history = ", with its tables' history in Redis" if pipeline.tables else ""
        alerts = " Past breaches fire again." * bool(pipeline.stepped_alerts and not from_now)
        _confirm(
            f"This deletes all that {pipeline.name} has counted{history}. "
            f"Workers then count {counted}.{alerts}"
        )
    try:
        reset(
            pipeline,
            admin,
            store,
            from_now=from_now,
            forward_again=forward_again,
            take_over=take_over,
        )
    except KafkaException as error:
        raise StreamgaugeError(f"Kafka: {error.args[0].str()}. Run reset again") from error
    print(f"{pipeline.name} is reset. Start its workers to count {counted}.")
    if pipeline.tables:
        topics = ", ".join(pipeline.topics.tables.values())
        print(f"Rows start over. Those already on {topics} stay until new ones replace them.")


def _confirm(consequence: str) -> None:
    print(f"{consequence} Go on? [y/N] ", end="", file=sys.stderr, flush=True)
    if sys.stdin.readline().strip().lower() not in ("y", "yes"):
        raise StreamgaugeError("nothing was changed. Answer y, or pass --yes")
