"""The filters in front of the queries."""

from streamgauge.engine.filters.allow_deny import ListFilter
from streamgauge.engine.filters.filter import Filter
from streamgauge.engine.filters.first_seen import FirstSeenFilter
from streamgauge.pipeline.settings import (
    FilterSettings,
    FirstSeenSettings,
    ListSettings,
    PipelineSettings,
)


def new_filter(settings: FilterSettings, pipeline: PipelineSettings, partitions: int) -> Filter:
    """`partitions` is the topic's count when this partition's state was first made."""
    if isinstance(settings, FirstSeenSettings):
        return FirstSeenFilter(settings, pipeline, partitions)
    assert isinstance(settings, ListSettings)
    return ListFilter(settings, pipeline.graph.arrays_of((), settings.key_paths))
