"""Where the first release's rule for `first_seen` with `ttl` ends in a partition's log.

What that release committed, it has also forwarded. So every replay filters those records by its
rule, and both the filter's state and the group's commit metadata say how many they are.
"""

from streamgauge.engine.filters.first_seen import FirstSeenFilter
from streamgauge.engine.partition import PartitionState
from streamgauge.kafka.offsets import CommitMetadata
from streamgauge.worker.position import PositionTracker


def resume(
    state: PartitionState,
    tracker: PositionTracker,
    metadata: CommitMetadata | None,
    *,
    rebuild: bool,
) -> None:
    """Tell the filters that do not know it, and the tracker. `rebuild`: the state is empty."""
    if metadata is None and not rebuild:
        # Without metadata, each offset up to the group's is taken for a record.
        released = tracker.records + max(tracker.committed - tracker.next_offset, 0)
    elif metadata is None or not _reads_the_same_records(tracker, metadata):
        released = 0
    else:
        released = metadata.records if metadata.corrected_from is None else metadata.corrected_from
    for filter_ in _with_ttl(state):
        if rebuild or filter_.corrected_from is None:
            filter_.corrected_from = max(released, state.counts.read)
    tracker.corrected_from = max((one.corrected_from or 0 for one in _with_ttl(state)), default=0)


def end_replay(state: PartitionState, tracker: PositionTracker) -> None:
    """A replay may have found fewer records than were expected. What follows is new."""
    tracker.corrected_from = min(tracker.corrected_from, state.counts.read)
    for filter_ in _with_ttl(state):
        filter_.corrected_from = min(filter_.corrected_from or 0, state.counts.read)


def _reads_the_same_records(tracker: PositionTracker, metadata: CommitMetadata) -> bool:
    return (tracker.topic_id, tracker.first_offset) == (metadata.topic_id, metadata.first_offset)


def _with_ttl(state: PartitionState) -> list[FirstSeenFilter]:
    first_seen = (one for one in state.filters.values() if isinstance(one, FirstSeenFilter))
    return [one for one in first_seen if one.settings.ttl is not None]
