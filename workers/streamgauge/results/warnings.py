"""The warnings that follow from the partitions' states."""

from collections.abc import Iterator, Sequence

import numpy as np

from streamgauge.engine.ageing import emptied_by
from streamgauge.engine.field_uses import FieldUses
from streamgauge.engine.groups import NEVER
from streamgauge.engine.partition import PartitionState
from streamgauge.engine.query_state import QueryState
from streamgauge.engine.warning import ResultWarning
from streamgauge.pipeline.settings import FirstSeenSettings, PipelineSettings
from streamgauge.results.field_warnings import of_fields, of_format
from streamgauge.sketches.core.ordering import sorted_set

SPLIT_GROUP = ResultWarning(
    "split_group",
    "this group's recent events are on several partitions, and only the newest partition speaks "
    "for it; set input.partition_by to a `by` field, without keyed = true",
)
OUT_OF_ORDER = ResultWarning(
    "out_of_order",
    "repartitioned events had to be counted before their turn, for lack of room, so first_seen "
    "with a ttl, windows of events and decay may be wrong; add partitions to the repartition "
    "topic or shorten checkpoint.interval, and then `reset`",
)


def of_filters(
    pipeline: PipelineSettings, states: Sequence[PartitionState], grown: bool
) -> list[ResultWarning]:
    """Those that apply to every query."""
    by_code: dict[tuple[str, str], ResultWarning] = {}
    for state in states:
        for name, filter_ in state.filters.items():
            for warning in filter_.report().warnings:
                by_code.setdefault((name, warning.code), warning)
    found = [*of_format(pipeline, states), *dict.fromkeys(by_code.values())]
    found += [OUT_OF_ORDER] * any(state.reorder.released_early for state in states)
    for settings in pipeline.filters:
        found += of_fields(FieldUses(pipeline, settings.key_paths, ()), states)
        # Keys move when partitions are added, and inherited filters cover that.
        moved = grown and pipeline.input.partition_by is not None
        needs_keys = isinstance(settings, FirstSeenSettings) and not moved
        if needs_keys and _keys_are_split(pipeline, states):
            message = f"filter {settings.name} may pass a key once on each partition"
            found.append(_split_keys(pipeline, message, grown))
    return [*found, *of_fields(FieldUses(pipeline, pipeline.input.key_paths, ()), states)]


def of_query(
    name: str,
    parts: Sequence[QueryState],
    states: Sequence[PartitionState],
    now: int | None,
    grown: bool,
) -> Iterator[ResultWarning]:
    if not parts:
        return
    aggregator, query, pipeline = parts[0].aggregator, parts[0].query, states[0].pipeline
    counts = [part.counts for part in parts]
    edge = emptied_by(query, now)
    yield from of_fields(FieldUses(pipeline, (), [query]), states, name)
    if any(one.unusable for one in counts):
        yield ResultWarning(
            "unusable_values",
            "events were skipped whose value this query cannot use, such as text where it needs "
            "a number; correct the producer, or the query's field",
        )
    if any(one.refused and (edge == NEVER or one.refused_at > edge) for one in counts):
        yield ResultWarning(
            "too_many_groups",
            f"a partition reached max_groups ({query.max_groups:,}) and left out the events of "
            "further groups; raise it, or group by a field with fewer values",
        )
    if any(one.interrupted for one in counts):
        yield ResultWarning("interrupted", "the pipeline ran for a while without this query")
    if aggregator.needs_one_partition_per_value and (grown or _keys_are_split(pipeline, states)):
        message = "this method assumes that a value stays on one partition, and may be too low"
        yield _split_keys(pipeline, message, grown)


def _keys_are_split(pipeline: PipelineSettings, states: Sequence[PartitionState]) -> bool:
    fed = [state for state in states if state.stage.has_queries and state.newest is not None]
    if pipeline.input.partition_by is None:
        return len(fed) > 1
    key_sample = np.frombuffer(b"".join(state.observations.key_sample for state in fed), "<u8")
    return len(sorted_set(key_sample)) < len(key_sample)


def _split_keys(pipeline: PipelineSettings, effect: str, grown: bool) -> ResultWarning:
    if grown:
        cause = "partitions were added, so keys have moved"
    elif pipeline.input.keyed:
        cause = "one key was seen on several partitions, although input.keyed = true"
    else:
        cause = "events of one key are on several partitions"
    return ResultWarning("split_keys", f"{cause}: {effect}")
