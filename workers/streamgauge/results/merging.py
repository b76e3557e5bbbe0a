"""Answers for the whole topic, from the states of its partitions."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import msgspec
import numpy as np
from msgspec import UNSET

from streamgauge.arrays import Bools, Floats, Ints, Words
from streamgauge.engine.ageing import block_length, emptied_by
from streamgauge.engine.filters.filter import FilterReport
from streamgauge.engine.groups import NEVER
from streamgauge.engine.kinds.kind import new_aggregator
from streamgauge.engine.partition import PartitionState
from streamgauge.engine.query_state import QueryState
from streamgauge.engine.recent_times import FAR_MS
from streamgauge.engine.warning import ResultWarning
from streamgauge.errors import UsageError
from streamgauge.pipeline.durations import milliseconds
from streamgauge.pipeline.errors import SettingError
from streamgauge.pipeline.queries import Query
from streamgauge.pipeline.settings import PipelineSettings
from streamgauge.results.newest_time import Arrival, NewestTime, newest_time
from streamgauge.results.snapshot import Snapshot, iso_time, window_start_of
from streamgauge.results.time_warnings import of_time
from streamgauge.results.warnings import SPLIT_GROUP, of_filters, of_query
from streamgauge.sketches.core.ordering import sorted_set
from streamgauge.sketches.core.rows import UNGROUPED, concatenate
from streamgauge.sketches.core.sketch import Sketch

_LABELS = msgspec.json.Decoder(list[list[str | None]])


class FilterState(msgspec.Struct, frozen=True):
    """A filter on the partition where its false positives are likeliest."""

    name: str
    kind: str
    fill: float
    false_positive_rate: float


class _GroupSummary(NamedTuple):
    """What the group indexes of all partitions hold for each group asked about."""

    labels: np.ndarray[Any, Any]
    events: Ints
    newest: Ints
    leader: Ints
    """The index of the partition with the group's newest event; -1 where none has the group."""
    runner_up: Ints
    """The group's newest time on any other partition."""


class MergedState:
    """The partitions' states as one. Give them in a fixed order, and again after any change."""

    def __init__(
        self,
        pipeline: PipelineSettings,
        states: Iterable[PartitionState],
        partitions: int | None = None,
        arrival: Arrival | None = None,
    ) -> None:
        self.pipeline = pipeline
        self.states = list(states)
        self._arrival = arrival or Arrival()
        self._early: dict[str, tuple[int, QueryState | None]] = {}
        counts = [state.partitions for state in self.states if state.stage.has_queries]
        self._grown = bool(counts) and max(*counts, partitions or 0) > min(counts)
        if len(pipeline.input.topics) > 1 and not pipeline.repartitions:
            # Topics differ in their counts. Split keys are still noticed by their sampled hashes.
            self._grown = False

    @cached_property
    def read(self) -> int:
        """The records that have had all of their effect, so not those still being repartitioned."""
        return sum(state.counts.read - state.counts.repartitioned for state in self.states)

    @cached_property
    def _newest(self) -> NewestTime:
        return newest_time(self.states, self._arrival)

    @property
    def clock(self) -> int | None:
        """The newest event time, leaving out strays."""
        return self._newest.time

    def first_time(self, name: str) -> int:
        """When the query's first event can have been. NEVER if that is not recorded."""
        since = (part.counts.since for part in self._stored(name))
        firsts = (state.first_time for state in self.states)
        first = min((time for time in firsts if time is not None), default=NEVER)
        # A query that was added just after a stray has that as its start.
        reached = (self.clock or 0) + FAR_MS
        return max([first, *(time for time in since if time is not None and time <= reached)])

    def groups(self, name: str) -> Words:
        """Every group that some partition holds, emptied or not."""
        if self.pipeline.queries[name].by is None:
            return UNGROUPED
        held = (part.groups for part in self._stored(name))
        return sorted_set(np.concatenate([UNGROUPED[:0], *held]))

    def early_groups(self, name: str, now: int | None) -> Words:
        """Those that the clock alone can have brought about."""
        early = self._early_part(name, self._now(now))
        return UNGROUPED[:0] if early is None else early.group_index.table.groups

    def warnings(self, name: str, now: int | None = None) -> tuple[ResultWarning, ...]:
        """Those that apply to all of the query's groups."""
        parts = self._parts(name, now := self._now(now))
        own = of_query(name, parts, self.states, now, self._grown)
        return tuple(dict.fromkeys([*self.filter_warnings, *own, *self.time_warnings(name, now)]))

    def time_warnings(self, name: str, now: int | None = None) -> list[ResultWarning]:
        """Those among them that are about the events' times."""
        parts, now = self._stored(name), self._now(now)
        if not parts or now is None or not parts[0].query.follows_clock:
            return []
        return [*of_time(parts, self.states, self._newest, now, self._arrival.wall)]

    def filter_reports(self, name: str) -> list[FilterReport]:
        """The filter on each partition that has it, with the most false positives first."""
        reports = (state.filters[name].report() for state in self.states if name in state.filters)
        return sorted(reports, key=lambda report: -report.false_positive_rate)

    def filter_states(self) -> list[FilterState]:
        return [
            FilterState(settings.name, settings.kind, worst.fill, worst.false_positive_rate)
            for settings in self.pipeline.filters
            for worst in self.filter_reports(settings.name)[:1]
        ]

    def sketch(
        self, name: str, groups: Words | Sequence[int] | None = None, now: int | None = None
    ) -> Any:
        """One sketch of these groups over all partitions. Its class depends on the kind."""
        ids, parts = self._ids(name, groups), self._parts(name, self._now(now))
        return self._merge(name, parts, ids, self._summary(parts, ids).leader)

    def ticks(self, name: str, groups: Words, now: int | None = None) -> Ints:
        """The clock of each of these groups, given in ascending order, in the query's ticks."""
        summary = self._summary(self._stored(name), groups)
        return self._clocks(name, groups, summary, self._now(now))[0]

    def snapshots(
        self,
        name: str,
        groups: Words | Sequence[int] | None = None,
        *,
        now: int | None = None,
        last: str | int | None = None,
        q: float | None = None,
        warnings: Iterable[ResultWarning] = (),
    ) -> dict[int, Snapshot]:
        """By group id. A group that is unknown or has emptied is left out.

        `now` lets the clock run on past the newest event. `last` is a span within the window,
        written like it; UsageError says why one is not. `q` takes the place of the query's own.
        """
        query = self.pipeline.queries[name]
        if q is not None:
            query = at_quantile(query, q)
        span = query.window_ticks if last is None else span_within(name, query, last)
        now = self._now(now)
        ids, parts = self._ids(name, groups), self._parts(name, now)
        summary = self._summary(parts, ids)
        if query.by is not None:
            alive = summary.newest > emptied_by(query, now)
            ids, summary = ids[alive], _GroupSummary(*(column[alive] for column in summary))
        if not len(ids):
            return {}

        ticks, split = self._clocks(name, ids, summary, now)
        aggregator = new_aggregator(query, self.pipeline)
        answer = aggregator.answer(self._merge(name, parts, ids, summary.leader), ids, ticks, span)
        estimates = answer.estimates
        figures = np.array([estimates.value, estimates.lower, estimates.upper], np.float64)
        if aggregator.at_most_events:
            most = span if query.counts_events and span else np.inf
            figures = np.minimum(figures, np.minimum(summary.events, most))

        shared = (*self.warnings(name, now), *warnings)
        warned = [shared] * len(ids)
        for warning, applies in {SPLIT_GROUP: split, **answer.warnings}.items():
            for index in np.flatnonzero(applies).tolist():
                warned[index] += (warning,)
        starts = [part.counts.since for part in parts if part.counts.since is not None]
        since = iso_time(max(starts)) if starts else UNSET
        as_of = None if now is None else iso_time(now)
        window_start = window_start_of(query, now, span)
        by, kind = query.by_paths, query.kind
        values, lowers, uppers, confidences = map(json_numbers, (*figures, estimates.confidence))
        labels = _LABELS.decode(f"[{','.join(summary.labels)}]")
        events = summary.events.tolist()
        window = query.window_setting if last is None else _as_setting(last)
        return {
            group: Snapshot(
                pipeline=self.pipeline.name,
                query=name,
                kind=kind,
                group=dict(zip(by, labels[index], strict=True)) if by else None,
                estimate=values[index],
                lower=lowers[index],
                upper=uppers[index],
                confidence=confidences[index],
                window=window,
                as_of=as_of,
                events=events[index],
                read=self.read,
                warnings=warned[index],
                items=UNSET if answer.items is None else answer.items[index],
                fraction=UNSET if answer.fractions is None else float(answer.fractions[index]),
                q=getattr(query, "q", UNSET),
                since=since,
                window_start=window_start,
            )
            for index, group in enumerate(ids.tolist())
        }

    @cached_property
    def filter_warnings(self) -> list[ResultWarning]:
        return of_filters(self.pipeline, self.states, self._grown)

    def _now(self, now: int | None) -> int | None:
        return max((time for time in (now, self.clock) if time is not None), default=None)

    def _stored(self, name: str) -> list[QueryState]:
        return [state.queries[name] for state in self.states if name in state.queries]

    def _parts(self, name: str, now: int | None) -> list[QueryState]:
        """Each partition's, and then one of all their early events that the clock has reached."""
        early = self._early_part(name, now)
        return self._stored(name) if early is None else [*self._stored(name), early]

    def _early_part(self, name: str, now: int | None) -> QueryState | None:
        if now is None:
            return None
        if (known := self._early.get(name)) is None or known[0] != now:
            known = self._early[name] = (now, QueryState.of_early(self._stored(name), now))
        return known[1]

    def _ids(self, name: str, groups: Words | Sequence[int] | None) -> Words:
        if groups is None or self.pipeline.queries[name].by is None:
            return self.groups(name)
        return sorted_set(np.asarray(groups, np.uint64))

    def _summary(self, parts: Sequence[QueryState], ids: Words) -> _GroupSummary:
        size = len(ids)
        labels, events = np.full(size, "[]", object), np.zeros(size, np.int64)
        newest, runner_up, leader = np.full(size, NEVER), np.full(size, NEVER), np.full(size, -1)
        tables = [part.group_index.table for part in parts]
        if held := [table.take(table.among(ids)) for table in tables]:
            rows = concatenate(held)
            indexes = np.searchsorted(ids, rows["group"])
            owners = np.arange(len(held)).repeat([len(one["group"]) for one in held])
            labels[indexes] = rows["label"]
            np.add.at(events, indexes, rows["events"])
            np.maximum.at(newest, indexes, rows["newest"])
            np.maximum.at(leader, indexes, np.where(rows["newest"] == newest[indexes], owners, -1))
            others = owners != leader[indexes]
            np.maximum.at(runner_up, indexes[others], rows["newest"][others])
        return _GroupSummary(labels, events, newest, leader, runner_up)

    def _clocks(
        self, name: str, ids: Words, summary: _GroupSummary, now: int | None
    ) -> tuple[Ints, Bools]:
        """Each group's clock, and whether its event window reaches onto another partition."""
        query = self.pipeline.queries[name]
        if not query.counts_events:
            return np.full(len(ids), now or 0), np.zeros(len(ids), np.bool_)
        block = block_length(query)
        positions, window_starts = np.zeros(len(ids), np.int64), np.full(len(ids), NEVER)
        for index, part in enumerate(self._stored(name)):
            leads = summary.leader == index
            positions[leads] = part.group_index.table.read("position", ids[leads])
            window_starts[leads] = part.group_index.previous_block_start(ids[leads], block)
        return positions, (summary.runner_up > NEVER) & (summary.runner_up >= window_starts)

    def _merge(self, name: str, parts: Sequence[QueryState], ids: Words, leader: Ints) -> Sketch:
        query = self.pipeline.queries[name]
        pieces = []
        for index, part in enumerate(parts):
            table = part.group_index.table
            wanted = ids[leader == index] if query.counts_events else table.among(ids)
            if len(wanted):
                everything = len(wanted) == len(table)
                pieces.append(part.sketch if everything else part.sketch.take(wanted))
        merged: Sketch = new_aggregator(query, self.pipeline).new_sketch()
        merged.merge(*pieces)
        return merged


def at_quantile(query: Query, q: float) -> Query:
    """A query that has a `q`, with another. Raises UsageError if its own rules refuse that."""
    changed = msgspec.structs.replace(query, q=q)
    try:
        changed.validate(())
    except SettingError as error:
        raise UsageError(str(error)) from None
    return changed


def span_within(name: str, query: Query, last: str | int) -> int:
    """`last` in the ticks of the query's window. Raises UsageError if it does not fit in it."""
    window = query.window_setting
    if window is None or query.window_ticks is None:
        raise UsageError(f"query {name} has no window, so it cannot answer for the last {last}")
    setting = _as_setting(last)
    if isinstance(window, int) != isinstance(setting, int):
        unit = "a number of events" if isinstance(window, int) else 'a duration, such as "10m"'
        raise UsageError(f"query {name} has the window {window}, so the span must be {unit}")
    try:
        span = setting if isinstance(setting, int) else milliseconds(setting)
    except ValueError as error:
        raise UsageError(str(error)) from error
    if not 0 < span <= query.window_ticks:
        raise UsageError(
            f"the span {last} must be above 0 and at most query {name}'s window, {window}"
        )
    return span


def _as_setting(last: str | int) -> str | int:
    """A count of events may come as text, from a command line or a URL."""
    is_count = isinstance(last, str) and last.isascii() and last.isdigit() and len(last) < 19
    return int(last) if is_count else last


def json_numbers(values: Floats) -> list[Any]:
    """Whole numbers without a decimal point, and null for what is not finite."""
    numbers = values.astype(object)
    integral = (np.abs(values) < 2**63) & (values == np.floor(values))
    numbers[integral] = values[integral].astype(np.int64).astype(object)
    numbers[~np.isfinite(values)] = None
    result: list[Any] = numbers.tolist()
    return result
