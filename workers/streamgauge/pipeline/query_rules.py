"""The rules that every query must meet, beyond its types."""

from streamgauge.pipeline import limits
from streamgauge.pipeline.errors import Key, SettingError
from streamgauge.pipeline.queries import ONLY_A_DURATION, Condition, Query, Threshold


def validate_query(key: Key, query: Query) -> None:
    for option in ("field", "by"):
        limits.require_paths((*key, option), getattr(query, option, None))
    limits.require_range((*key, "error"), query.error, (query.least_error, limits.GREATEST_ERROR))
    limits.require_range((*key, "max_groups"), query.max_groups, limits.MAX_GROUPS)
    _require_one_ageing(key, query)
    for path, condition in () if isinstance(query.where, str) else query.conditions.items():
        limits.require_paths((*key, "where", path), path)
        _require_possible((*key, "where", path), condition)
    if query.alert is not None:
        require_threshold((*key, "alert"), query.alert)
    query.validate(key)


def _require_one_ageing(key: Key, query: Query) -> None:
    options = ("window", "half_life", "decay")
    chosen = [option for option in options if getattr(query, option, None) is not None]
    if len(chosen) > 1:
        raise SettingError((*key, chosen[1]), f"cannot be combined with {chosen[0]}: keep one")
    window = query.window_setting
    if query.window_in_steps and (isinstance(window, int) or str(window).isdecimal()):
        raise SettingError((*key, "window"), f"must be {ONLY_A_DURATION}")
    if isinstance(window, int):
        limits.require_range((*key, "window"), window, limits.WINDOW_EVENTS)
    elif window is not None and window.isdecimal():
        raise SettingError(
            (*key, "window"), 'add a unit for a time, as in "10m", or drop the quotes for events'
        )
    else:
        limits.require_duration((*key, "window"), window)
    limits.require_duration((*key, "half_life"), getattr(query, "half_life", None))
    limits.require_range((*key, "decay"), query.decay_constant, limits.DECAY)


def _require_possible(key: Key, condition: Condition) -> None:
    if condition == Condition():
        raise SettingError(key, "has no comparison: add one of eq, ne, gt, ge, lt, le, in")
    if condition.among == ():
        raise SettingError((*key, "in"), "is empty, so no event can meet it: list some values")
    for option in ("gt", "ge", "lt", "le"):
        if isinstance(getattr(condition, option), bool):
            raise SettingError((*key, option), "booleans have no order: use eq or ne")
    for lower in ("gt", "ge"):
        for upper in ("lt", "le"):
            low, high = getattr(condition, lower), getattr(condition, upper)
            if low is None or high is None:
                continue
            if isinstance(low, str) != isinstance(high, str):
                raise SettingError(key, f"write {lower} and {upper} both as numbers or as strings")
            if low > high or (low == high and (lower, upper) != ("ge", "le")):
                raise SettingError(key, f"no value can meet it: put {lower} below {upper}")


def require_threshold(key: Key, threshold: Threshold) -> None:
    if threshold.min_events is not None and key[0] != "tables":
        raise SettingError((*key, "min_events"), "is only for the columns of a table: remove it")
    limits.require_range((*key, "min_events"), threshold.min_events, limits.MIN_EVENTS)
    if threshold.above is None and threshold.below is None:
        raise SettingError(key, "has no line to cross: set `above` or `below`")
    above, below = threshold.above, threshold.below
    if above is not None and below is not None and below > above:
        raise SettingError(key, "would always fire: make `above` the larger of the two")
