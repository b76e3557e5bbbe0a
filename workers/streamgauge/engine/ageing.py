"""When a query's events no longer matter to its answer."""

import math

from streamgauge.engine.groups import NEVER
from streamgauge.pipeline.queries import Query

_HALF_LIVES_KEPT = 40
_DECAY_BLOCK = 10


def horizon(query: Query) -> int | None:
    """How many ms after its last event a group is empty, if it ever is: up to a step more.

    After 40 half-lives less than 1e-12 of a group's weight is left.
    """
    if query.half_life_ms is not None:
        return query.half_life_ms * _HALF_LIVES_KEPT
    return query.window_ticks if query.follows_clock else None


def emptied_by(query: Query, now: int | None) -> int:
    """A group with no event after this time is empty."""
    span = horizon(query)
    if span is None or now is None or now == NEVER:
        return NEVER
    return query.window_start(now, span) - 1


def block_length(query: Query) -> int:
    """How many of a group's events it takes until earlier ones no longer matter."""
    return query.window_ticks or math.ceil(_DECAY_BLOCK / (query.decay_constant or 1))
