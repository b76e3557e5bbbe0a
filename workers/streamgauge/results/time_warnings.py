"""The warnings of queries that follow the clock: late and early events, and skewed producers."""

from collections.abc import Iterator, Sequence

import numpy as np

from streamgauge.engine.ageing import emptied_by
from streamgauge.engine.partition import PartitionState, Stage
from streamgauge.engine.query_state import QueryState
from streamgauge.engine.recent_times import MOST_STRAYS, NEAR_MS
from streamgauge.engine.warning import ResultWarning
from streamgauge.pipeline.durations import milliseconds, rounded_down, rounded_up
from streamgauge.pipeline.queries import Query
from streamgauge.pipeline.settings import PipelineSettings
from streamgauge.results.newest_time import AHEAD_MS, NewestTime

_LEAST_TURNS = 4
_MOST = 0.8
_LONGEST_LATENESS_MS = milliseconds("365d")
_RESTARTED = ResultWarning(
    "interrupted",
    "an event dated far ahead emptied this window before the upgrade; it fills again by itself",
)
_EDIT = "which takes `streamgauge reset` or a new name for the query"


def of_time(
    parts: Sequence[QueryState],
    states: Sequence[PartitionState],
    newest: NewestTime,
    now: int,
    wall: int | None,
) -> Iterator[ResultWarning]:
    """`parts` are those of one query that follows the clock."""
    query, pipeline = parts[0].query, states[0].pipeline
    lateness, edge = milliseconds(pipeline.input.lateness), emptied_by(query, now)
    inputs = [state for state in states if state.stage is not Stage.AFTER_REPARTITION]
    is_ahead = wall is not None and now > wall + AHEAD_MS
    if has_late := any(part.counts.late_at > edge for part in parts):
        most = max([lateness + 1, *(state.clock.late_by for state in inputs)])
        yield _late_events(pipeline, most, is_ahead)
    if any(part.counts.restarted_at > edge or part.is_ahead_of(now) for part in parts):
        yield _RESTARTED
    current = [one for one in inputs or states if (one.times.in_order > edge).any()]
    # A log that is merely unsorted has its warning already.
    lags = [_steady_lag(one) or (0 if has_late else _lag(one, lateness)) for one in current]
    skews = [lag for lag in lags if skew_matters(query, lag, lateness, is_ahead)]
    if skew := max([_lead(parts, now, edge) if current else 0, *skews]):
        yield clock_skew(pipeline, skew)
    if newest.unconfirmed is not None and newest.unconfirmed > now:
        yield _early_events(
            newest.unconfirmed - now, "are left out until more of their time follow"
        )
    elif 2 * newest.leap > now - edge:
        yield _early_events(newest.leap, "have moved this window past most of those")


def skew_matters(query: Query, skew: int, lateness: int, is_ahead: bool) -> bool:
    """Within `lateness` it is disorder, unless it hides producers or the wall clock proves it."""
    span = query.window_ticks or query.half_life_ms or 0
    return skew > max(min(lateness, span // 10 if is_ahead else span - 1), NEAR_MS)


def clock_skew(
    pipeline: PipelineSettings, skew: int, of: str = "producers' clocks"
) -> ResultWarning:
    covers = skew + max(skew // 10, NEAR_MS)
    remedy = f'. With input.lateness = "{rounded_up(covers)}" none would be late, {_EDIT}'
    return ResultWarning(
        "clock_skew",
        f"{of} differ by about {rounded_down(covers)}, so this answer lacks some of the recent "
        f"events; correct them, or use a table"
        + remedy
        * (skew > milliseconds(pipeline.input.lateness)),
    )


def _late_events(pipeline: PipelineSettings, most: int, is_ahead: bool) -> ResultWarning:
    remedies = ["send events in time order"]
    if is_ahead:
        remedies.append(
            "if events from the future have moved the clock, correct their producer and run "
            "`streamgauge reset --from-now`"
        )
    if most <= _LONGEST_LATENESS_MS:
        remedies.append(f'raise input.lateness to "{rounded_up(most)}", {_EDIT}')
    else:
        remedies.append(f"correct the clock of a producer that is {rounded_down(most)} or more off")
    return ResultWarning(
        "late_events",
        f"events came more than {pipeline.input.lateness} late and missed this window; "
        + ", or ".join(remedies),
    )


def _early_events(lead: int, effect: str) -> ResultWarning:
    return ResultWarning(
        "early_events",
        f"the last few events are over {rounded_down(lead)} ahead of all others, and {effect}; if "
        "they are wrong, correct their producer's clock",
    )


def _lead(parts: Sequence[QueryState], now: int, edge: int) -> int:
    """How far ahead of the clock events have come within the window, if more than a few have."""
    leads = []
    for part in (part for part in parts if len(part.early.table)):
        times, came_at = part.early.times, part.early.came_at
        leads.append(times[(times > now) & ((came_at > edge) | (came_at == part.counts.clock))])
    if sum(map(len, leads)) <= MOST_STRAYS and all(p.counts.dropped_at <= edge for p in parts):
        return 0
    last_ones = np.concatenate([[now], *(times[-MOST_STRAYS:] for times in leads)])
    return max(int(np.quantile(last_ones - now, 0.75)), NEAR_MS)


def _lag(state: PartitionState, beyond: int) -> int:
    """How far a good share of the recent events lag, if they keep coming between the others."""
    lags = state.times.lags
    lagging = lags > max(beyond, NEAR_MS)
    turns = np.count_nonzero(lagging[1:] & ~lagging[:-1])
    return int(np.median(lags[lagging])) if turns >= max(_LEAST_TURNS, len(lags) // 16) else 0


def _steady_lag(state: PartitionState) -> int:
    """The same, if most of them lag by about as much, unlike events that are merely delayed."""
    if not (lag := _lag(state, NEAR_MS)):
        return 0
    lags = state.times.lags
    alike = np.abs(lags[lags > NEAR_MS] - lag) <= lag // 10
    return lag if alike.mean() >= _MOST else 0
