"""`streamgauge status`: each partition as Kafka and Redis have it."""

import time

from confluent_kafka import KafkaException
from msgspec import Struct, field
from rich.filesize import decimal
from rich.table import Table

from streamgauge.cli.figures import failure_lines
from streamgauge.cli.options import AsJson, KafkaAddress, PipelineFile, RedisAddress
from streamgauge.cli.table_status import (
    TableOnPartition,
    table_lines,
    table_statuses,
    time_if_any,
    watermark_line,
)
from streamgauge.cli.terminal import console, print_json, printable
from streamgauge.client.follower import FollowedPartition
from streamgauge.client.view import read_view
from streamgauge.engine.loading import load_pipeline
from streamgauge.errors import StreamgaugeError
from streamgauge.kafka import offsets, topics
from streamgauge.kafka.own_topics import OwnTopics
from streamgauge.kafka.preflight import require_kafka
from streamgauge.pipeline.settings import PipelineSettings
from streamgauge.results.snapshot import iso_time
from streamgauge.results.watermark import Hold
from streamgauge.store.lease import Lease
from streamgauge.store.stalls import Stall, StallStore

_SILENCE_SECONDS = 10


class FilterStatus(Struct):
    """One filter on one partition."""

    fill: float
    false_positive_rate: float


class StatusLine(Struct, kw_only=True):
    """One line of `--json`. Ages are in seconds."""

    topic: str
    partition: int
    state: str
    owner: str | None = None
    next_offset: int | None = None
    lag: int
    held: int = 0
    """Of the `lag`, the repartitioned records that wait to be put in order."""
    checkpoint_age: float | None = None
    checkpoint_bytes: int = 0
    read: int = 0
    filtered: int = 0
    late: int = 0
    rejected: int = 0
    tombstones: int = 0
    filters: dict[str, FilterStatus] = field(default_factory=dict)
    failures: dict[str, int] = field(default_factory=dict)
    """Events, by the expression or the array that failed on them."""
    warnings: list[str] = field(default_factory=list)
    open_transaction: bool = False
    """Whether one hides records that `lag` does not count."""
    watermark: str | None = None
    """The pipeline's, so that it and its reason are the same on every line."""
    watermark_reason: Hold = Hold.NO_CHECKPOINT
    holds_watermark: bool = False
    tables: dict[str, TableOnPartition] = field(default_factory=dict)
    stalls: list[str] = field(default_factory=list)
    """The pipeline's, as its services report them, so the same on every line."""


def command(
    pipeline_file: PipelineFile,
    kafka: KafkaAddress = None,
    redis: RedisAddress = None,
    as_json: AsJson = False,
) -> None:
    """Show each partition's owner, lag, checkpoint and counters, and the tables' progress."""
    pipeline = load_pipeline(pipeline_file, kafka=kafka, redis=redis)
    try:
        statuses = gather(pipeline)
    except KafkaException as error:
        raise StreamgaugeError(f"Kafka did not answer: {error.args[0].str()}") from error
    if as_json:
        print_json(statuses)
    else:
        _show(statuses)


def gather(pipeline: PipelineSettings) -> list[StatusLine]:
    admin = require_kafka(pipeline)
    inputs = topics.describe_inputs(admin, pipeline)
    found = topics.describe(admin, pipeline.topics.consumed)
    tps = pipeline.topics.consumed_partitions({name: t.partitions for name, t in found.items()})
    view = read_view(pipeline, required=False)
    starts, ends = offsets.log_starts(admin, tps), offsets.log_ends(admin, tps, stable=True)
    statuses, watermark = [], view.watermark
    store = StallStore(view.redis, pipeline.name)
    stalls, refusal = store.read(), store.write_refusal()
    shortfalls = [one.message for one in OwnTopics(admin, pipeline, inputs).shortfalls()]
    for tp in tps:
        followed = view.follower.partitions.get(tp) or FollowedPartition(tp)
        status = _status(followed, found[tp.topic], starts[tp], ends[tp])
        status.watermark, status.watermark_reason = time_if_any(watermark.time), watermark.reason
        status.holds_watermark = watermark.held_by == tp
        status.tables = table_statuses(view, followed)
        status.warnings += shortfalls
        is_held_up = status.lag or status.owner is None
        owner = followed.heartbeat.owner if followed.heartbeat else None
        if is_held_up and any(one.name == owner and not one.stopped for one in stalls):
            status.state, status.owner = "stalled", owner
        statuses.append(status)
    lacks = {"worker": not all(one.owner for one in statuses)}
    lacks["publisher"] = not Lease(view.redis, pipeline.name).is_held()
    lines = [
        line for one in stalls if lacks[one.service] or not one.stopped for line in _lines(one)
    ]
    lines += [f"Redis takes no writes: {refusal}"] if refusal else []
    for status in statuses:
        status.stalls = lines
    return statuses


def _lines(stall: Stall) -> list[str]:
    when = f" stopped at {iso_time(stall.at)}" if stall.stopped else ""
    return [f"the {stall.service} {stall.name}{when}: {cause}" for cause in stall.causes]


def _status(followed: FollowedPartition, topic: topics.Topic, start: int, end: int) -> StatusLine:
    tp, state, manifest = followed.tp, followed.state, followed.manifest
    status = StatusLine(
        topic=tp.topic, partition=tp.partition, state="no checkpoint", lag=end - start
    )
    if followed.damage:
        status.state, status.warnings = "damaged", [f"{tp}: {followed.damage}"]
    if state is None or manifest is None:
        return status

    now, position, heartbeat = time.time(), manifest.position, followed.heartbeat
    if heartbeat is not None and heartbeat.owner and now - heartbeat.at / 1000 < _SILENCE_SECONDS:
        status.owner, status.open_transaction = heartbeat.owner, heartbeat.open_transaction
    if position.topic_id != topic.id:
        status.state = "topic replaced"
    else:
        status.held = state.reorder.held
        status.lag = max(end - position.next_offset, 0) + status.held
        at_end = "open transaction" if status.open_transaction else "caught up"
        reading = "reading" if status.lag else at_end
        working = "rebuilding" if followed.report().rebuilding else reading
        status.state = working if status.owner else "no worker"
    status.next_offset, status.checkpoint_bytes = position.next_offset, manifest.size
    status.checkpoint_age = round(max(now - manifest.written_at / 1000, 0), 1)
    for counter in ("read", "filtered", "late", "rejected", "tombstones"):
        setattr(status, counter, getattr(state.counts, counter))
    status.warnings = [warning.message for warning in position.warnings]
    status.failures = state.failures
    for name, filter_ in state.filters.items():
        report = filter_.report()
        status.filters[name] = FilterStatus(report.fill, report.false_positive_rate)
        status.warnings += [warning.message for warning in report.warnings]
    return status


def _show(statuses: list[StatusLine]) -> None:
    table = Table("partition", "state", "owner", box=None, pad_edge=False)
    for heading in ("lag", "age", "size", "read", "filtered", "late", "rejected"):
        table.add_column(heading, justify="right", no_wrap=True)
    for one in statuses:
        age = "-" if one.checkpoint_age is None else f"{one.checkpoint_age:,.0f} s"
        table.add_row(
            f"{one.topic}/{one.partition}",
            one.state,
            printable(one.owner or "-"),
            *(f"{one.lag:,}", age, decimal(one.checkpoint_bytes)),
            *(f"{count:,}" for count in (one.read, one.filtered, one.late, one.rejected)),
        )
    out = console()
    out.print(table)
    if held := sum(one.held for one in statuses):
        out.print(f"{held:,} repartitioned records wait to be put in time order")
    # Only tables wait for the watermark.
    if (first := statuses[0]).tables:
        holders = (f"{one.topic}/{one.partition}" for one in statuses if one.holds_watermark)
        out.print(watermark_line(first.watermark, first.watermark_reason, next(holders, None)))
    for name in first.tables:
        out.print(*table_lines(name, [one.tables[name] for one in statuses]), sep="\n")
    for name in dict.fromkeys(name for one in statuses for name in one.filters):
        reports = [one.filters[name] for one in statuses if name in one.filters]
        worst = max(reports, key=lambda report: report.false_positive_rate)
        rate = f"false-positive rate {worst.false_positive_rate:.2g}"
        out.print(f"filter {name}: {worst.fill:.1%} of its bits set, {rate}")
    for line in first.stalls:
        out.print(f"stalled: {printable(line)}")
    for line in failure_lines(one.failures for one in statuses):
        out.print(f"warning: {printable(line)}")
    for warning in dict.fromkeys(warning for one in statuses for warning in one.warnings):
        out.print(f"warning: {printable(warning)}")
