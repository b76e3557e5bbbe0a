"""Gives a partition's filters what is not in its log: key lists, and inherited filters."""

from redis import Redis

from streamgauge.engine.filters.allow_deny import ListFilter
from streamgauge.engine.filters.first_seen import FirstSeenFilter
from streamgauge.engine.filters.key_list import chained
from streamgauge.engine.partition import PartitionState
from streamgauge.pipeline.settings import FirstSeenSettings, ListSettings, PipelineSettings
from streamgauge.store.inheritance import Inheritance
from streamgauge.store.key_lists.replica import ListReplica
from streamgauge.store.key_lists.storage import KeyListStore


class FilterLoader:
    """A worker's source of key lists and inherited filters. One call at a time, from any thread.

    `attach` and `refresh` may block on Redis and raise RedisError, after which they may be called
    again. Any StreamgaugeError, such as a list that is gone and has no file, stops the worker.
    """

    def __init__(self, pipeline: PipelineSettings, redis: Redis, *, max_age: float = 0.2) -> None:
        """`max_age`: for how many seconds one look at Redis serves all partitions."""
        self._lists = {
            one.name: ListReplica(KeyListStore(redis, pipeline, one), max_age)
            for one in pipeline.filters
            if isinstance(one, ListSettings)
        }
        self._inheritances = {
            one.name: Inheritance(redis, pipeline, one)
            for one in pipeline.filters
            if isinstance(one, FirstSeenSettings)
        }

    def attach(self, state: PartitionState, partition: int, partitions: int) -> None:
        """Call it after a state is made or restored. `partitions` is the topic's count today."""
        for name, filter_ in state.filters.items():
            if isinstance(filter_, ListFilter):
                self._lists[name].attach(filter_)
            elif isinstance(filter_, FirstSeenFilter):
                self._inheritances[name].provide(filter_, partition, partitions)

    def refresh(self, state: PartitionState, partition: int, partitions: int) -> bool:
        """Move to the newest lists. If true, checkpoint before processing any more events.

        Do not call it during a replay, which must filter events as the first pass did.
        """
        for name, filter_ in state.filters.items():
            if isinstance(filter_, ListFilter):
                self._lists[name].refresh(filter_)
            elif isinstance(filter_, FirstSeenFilter) and filter_.partitions < partitions:
                self._inheritances[name].provide(filter_, partition, partitions)
        return state.filters_changed

    def digest(self, state: PartitionState) -> str:
        """Of all that has been loaded into this state, by content; empty if nothing has.

        A state that is made again from the log has the same one only if it will filter alike.
        """
        loaded = [f"{name} {one.digest}" for name, one in state.filters.items() if one.digest]
        return chained("", "\n".join(loaded).encode())[:16] if loaded else ""


def outgrown(state: PartitionState, partitions: int) -> bool:
    """Whether the topic has grown since a `first_seen` filter of this state last inherited.

    What the state took in since its checkpoint may then hold keys that moved here, and must not
    be committed: restore it and attach again.
    """
    filters = state.filters.values()
    return any(isinstance(one, FirstSeenFilter) and one.partitions < partitions for one in filters)
