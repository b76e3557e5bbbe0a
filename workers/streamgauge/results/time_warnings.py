"""The warnings of queries that follow the clock: late and early events, and skewed producers."""

from collections.abc import Iterator, Sequence

import numpy as np

from streamgauge.engine.partition import PartitionState, Stage
from streamgauge.engine.query_state import QueryState, emptied_by
from streamgauge.engine.recent_times import MOST_STRAYS, NEAR_MS
from streamgauge.engine.warning import ResultWarning
from streamgauge.pipeline.durations import milliseconds, rounded_down, rounded_up
from streamgauge.pipeline.settings import Pipeline

_LEAST_TURNS = 4
_RESTARTED = ResultWarning(
    "interrupted",
    "an event dated far ahead emptied this window before the upgrade; it fills again by itself",
)
_EDIT = "which takes `streamgauge reset` or a new name for the query"


def of_time(
    parts: Sequence[QueryState], states: Sequence[PartitionState], now: int
) -> Iterator[ResultWarning]:
    """`parts` are those of one query that follows the clock."""
    query, pipeline = parts[0].query, states[0].pipeline
    lateness, edge = milliseconds(pipeline.input.lateness), emptied_by(query, now)
    inputs = [state for state in states if state.stage is not Stage.AFTER_REPARTITION]
    if any(part.counts.late_at > edge for part in parts):
        most = max([lateness + 1, *(state.clock.late_by for state in inputs)])
        yield ResultWarning(
            "late_events",
            f"events came more than {pipeline.input.lateness} late and missed this window; send "
            f'events in time order, or raise input.lateness to "{rounded_up(most)}", {_EDIT}',
        )
    if any(part.counts.restarted_at > edge or part.is_ahead_of(now) for part in parts):
        yield _RESTARTED
    skew = max([_lead(parts, now, edge), *(_lag(state, lateness) for state in inputs)])
    if skew:
        yield clock_skew(pipeline, skew)


def clock_skew(pipeline: Pipeline, skew: int, of: str = "producers' clocks") -> ResultWarning:
    covers = skew + max(skew // 10, NEAR_MS)
    remedy = f', or cover it with input.lateness = "{rounded_up(covers)}", {_EDIT}'
    return ResultWarning(
        "clock_skew",
        f"{of} differ by about {rounded_down(covers)}, so this answer lacks some of the recent "
        f"events; correct them, or use a table"
        + remedy
        * (skew > milliseconds(pipeline.input.lateness)),
    )


def unconfirmed_time(lead: int) -> ResultWarning:
    return ResultWarning(
        "early_events",
        f"the last few events are over {rounded_down(lead)} ahead of all others, and are left out "
        "until more of their time follow; if they are wrong, correct their producer's clock",
    )


def _lead(parts: Sequence[QueryState], now: int, edge: int) -> int:
    """How far ahead of the clock events keep coming, if more than a few do."""
    leads = [part.early.times - now for part in parts if len(part.early.table)]
    ahead = [lead[lead > 0] for lead in leads]
    if sum(map(len, ahead)) <= MOST_STRAYS and all(p.counts.dropped_at <= edge for p in parts):
        return 0
    last_ones = np.concatenate([[0], *(lead[-MOST_STRAYS:] for lead in ahead)])
    return max(int(np.quantile(last_ones, 0.75)), NEAR_MS)


def _lag(state: PartitionState, lateness: int) -> int:
    """How far a good share of the recent events lag, if they keep coming between the others."""
    times = state.times.in_order
    lags = np.maximum.accumulate(times) - times
    lagging = lags > max(lateness, NEAR_MS)
    turns = np.count_nonzero(lagging[1:] & ~lagging[:-1])
    return int(np.median(lags[lagging])) if turns >= max(_LEAST_TURNS, len(times) // 16) else 0
