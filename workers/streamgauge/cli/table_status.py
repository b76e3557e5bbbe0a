"""What `status` shows of the watermark and of each table."""

from collections import Counter
from collections.abc import Iterator, Sequence

from msgspec import Struct

from streamgauge.cli.figures import byte_size
from streamgauge.client.follower import FollowedPartition
from streamgauge.client.view import PipelineView
from streamgauge.events.times.reader import EARLIEST, LATEST
from streamgauge.results.notes import loss_line, refusal_line
from streamgauge.results.snapshot import iso_time
from streamgauge.results.tables.history import FOREVER
from streamgauge.results.tables.progress import TableProgress
from streamgauge.results.watermark import Hold
from streamgauge.store.checkpoints.storage import CheckpointStore

_HOLDS = {
    Hold.NO_CHECKPOINT: "has no checkpoint yet",
    Hold.NO_WORKER: "no worker is reading",
    Hold.REBUILDING: "is being rebuilt from the log",
    Hold.BACKLOG: "has records still to be read",
    Hold.OPEN_TRANSACTION: "has a transaction that its producer has not yet committed or aborted",
    Hold.EVENTS: "is at its end, and has had no later events",
    Hold.REPARTITIONING: "has yet to count what was handed on to it",
}


class TableOnPartition(Struct, kw_only=True):
    """One table. The first three are of the whole table, and the others of one partition."""

    closed_until: str | None
    """The closed rows that end by this time have been sent."""
    kept_from: str | None
    """The periods before this have left `keep`."""
    lost_events: int
    refused_events: int
    history_bytes: int
    """Of the pieces in Redis. Recent periods are in the checkpoint."""


def table_statuses(view: PipelineView, followed: FollowedPartition) -> dict[str, TableOnPartition]:
    sizes: Counter[str] = Counter()
    if followed.manifest is not None and followed.manifest.pieces:
        index = CheckpointStore(view.redis, view.pipeline.name).piece_index(followed.tp)
        for ref in index.read(1, followed.manifest.pieces).refs:
            sizes[ref.table] += ref.size + len(ref.summary)
    states, statuses = followed.state.tables if followed.state else {}, {}
    for name in view.pipeline.tables:
        progress = view.follower.progress.get(name) or TableProgress()
        statuses[name] = TableOnPartition(
            closed_until=time_if_any(progress.closed_until),
            kept_from=time_if_any(progress.horizon),
            lost_events=progress.lost,
            refused_events=states[name].counts.refused if name in states else 0,
            history_bytes=sizes[name],
        )
    return statuses


def time_if_any(time: int | None) -> str | None:
    return None if time is None or time <= -FOREVER else iso_time(min(max(time, EARLIEST), LATEST))


def watermark_line(time: str | None, reason: Hold, holder: str | None) -> str:
    if reason is Hold.QUIET:
        cause = "every partition is quiet, so it follows the clock until the last rows close"
    elif holder is None:
        cause = "no worker has written a checkpoint"
    else:
        cause = f"held by {holder}, which {_HOLDS[reason]}"
    return f"watermark {time or 'unknown'}: {cause}"


def table_lines(name: str, partitions: Sequence[TableOnPartition]) -> Iterator[str]:
    whole = partitions[0]
    sent = f"closed rows sent up to {whole.closed_until}"
    parts = [sent if whole.closed_until else "no closed row sent yet"]
    parts += [f"kept from {whole.kept_from}"] if whole.kept_from else []
    size = byte_size(sum(one.history_bytes for one in partitions))
    yield f"table {name}: {', '.join(parts)}, {size} of history in Redis"
    if whole.lost_events:
        yield f"warning: {name}: {loss_line(whole.lost_events)}"
    if refused := sum(one.refused_events for one in partitions):
        yield f"warning: {name}: {refusal_line(refused)}"
