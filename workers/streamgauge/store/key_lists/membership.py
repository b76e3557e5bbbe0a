"""Is this key in this filter?"""

from collections.abc import Sequence

import msgspec
from redis import Redis

from streamgauge.engine.filters.first_seen import FirstSeenFilter
from streamgauge.engine.filters.list_doubts import doubts_of
from streamgauge.engine.partition import PartitionState
from streamgauge.errors import UsageError
from streamgauge.events.files.network_lists import network_ranges
from streamgauge.events.values import quoted
from streamgauge.pipeline.settings import FilterSettings, ListSettings, PipelineSettings
from streamgauge.store.key_lists.keys import Keys, keys_of
from streamgauge.store.key_lists.storage import KeyListStore


class Membership(msgspec.Struct, frozen=True):
    """Whether a key is in a filter."""

    filter: str
    kind: str
    key: str
    member: bool
    """On the list, or seen before."""
    certain: bool
    """False where `member` may be a false positive."""


def look_up(
    pipeline: PipelineSettings,
    name: str,
    parts: Sequence[str],
    redis: Redis,
    states: Sequence[PartitionState] = (),
) -> Membership:
    """`parts` has one text for each of the filter's fields. Only `first_seen` reads `states`.

    A list is asked in Redis without being loaded. Raises UsageError, ListLostError or RedisError.
    """
    settings = pipeline.filter_named(name)
    key = typed_key(settings, parts, pipeline)
    if isinstance(settings, ListSettings):
        if settings.of_networks and (key.entries[0, :2] != key.entries[0, 2:]).any():
            raise UsageError(f"{quoted(key.texts[0])} is a network: ask about one address")
        member = bool(KeyListStore(redis, pipeline, settings).contains(key)[0])
        certain = settings.exact or settings.of_networks or not member
        return Membership(name, settings.kind, key.texts[0], member, certain)
    filters = (state.filters.get(name) for state in states)
    member = any(
        filter_.own.contains(key.entries)[0]
        for filter_ in filters
        if isinstance(filter_, FirstSeenFilter)
    )
    return Membership(name, settings.kind, key.texts[0], member, not member)


def typed_key(settings: FilterSettings, parts: Sequence[str], pipeline: PipelineSettings) -> Keys:
    fields = settings.key_paths
    if len(parts) != len(fields):
        raise UsageError(
            f"a key of the filter {settings.name} has one value for each of: {', '.join(fields)}"
        )
    try:
        text = parts[0] if len(parts) == 1 else msgspec.json.encode(list(parts)).decode()
        key = keys_of([text], pipeline)
    except UnicodeEncodeError:
        raise UsageError("the key is not valid UTF-8") from None
    if not isinstance(settings, ListSettings):
        return key
    if not settings.of_networks:
        return key._replace(doubts=int(doubts_of([text], settings)))
    ranges, valid = network_ranges([text])
    if not valid.all():
        raise UsageError(f"{quoted(text)} is not an IP address or a CIDR range")
    return Keys([text], ranges)
