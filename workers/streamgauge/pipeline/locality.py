"""The features that depend on the order of a key's events, which only one partition gives."""

import json

from streamgauge.errors import UsageError
from streamgauge.pipeline.settings import FirstSeenSettings, PipelineSettings


def unmet_needs(pipeline: PipelineSettings, partitions: int) -> dict[str, str]:
    """Each filter or query, such as "queries.hot", that would be wrong, with the reason and fix.

    `partitions` is the count of the input topic, or the largest count among several.
    """
    first_seen = (one for one in pipeline.filters if isinstance(one, FirstSeenSettings))
    needs = {f"filters.{one.name}": (one.kind, one.key_paths) for one in first_seen}
    needs |= {f"queries.{name}": q.locality for name, q in pipeline.queries.items() if q.locality}
    several_logs = len(pipeline.input.topics) > 1 and not pipeline.repartitions
    key = set(pipeline.input.key_paths)
    return {
        part: f"{part}: {_explain(feature, fields, pipeline)}"
        for part, (feature, fields) in needs.items()
        if several_logs or (partitions > 1 and not (key and key <= set(fields)))
    }


def require_locality(pipeline: PipelineSettings, partitions: int) -> None:
    """Refuse a new pipeline whose answers would be wrong on this many partitions."""
    for reason in unmet_needs(pipeline, partitions).values():
        raise UsageError(reason)


def needs_order(pipeline: PipelineSettings) -> bool:
    """Whether events must be put back in time order behind the repartition topic."""
    forgets = any(isinstance(one, FirstSeenSettings) and one.ttl for one in pipeline.filters)
    counts_events = any(query.counts_events for query in pipeline.queries.values())
    return pipeline.repartitions and (forgets or counts_events)


def _explain(feature: str, fields: tuple[str, ...], pipeline: PipelineSettings) -> str:
    if not fields:
        return (
            f"{feature} needs one order of all events, which several partitions lack: "
            "use one partition, measure in time (`window` or `half_life` as a duration), "
            "or add `by` and set input.partition_by to the same field"
        )
    whole = [path for path in fields if not pipeline.graph.arrays(path)]
    if not whole:
        return (
            f"{feature} needs one partition here, as no event can be sent by each of its elements"
        )
    fix = f"set input.partition_by = {json.dumps(whole[0], ensure_ascii=False)}"
    if len(pipeline.input.topics) > 1:
        fix += ", without input.keyed, so that the topics are repartitioned into one"
    else:
        fix += ", or use one partition"
    return f"{feature} needs each {', '.join(fields)} to stay on one partition: {fix}"
