"""A windowed query at each step of event time, and the steps at which a group crosses a line."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from streamgauge.arrays import Bools, Words
from streamgauge.engine.kinds.kind import kind_of
from streamgauge.engine.recent_times import FAR_MS
from streamgauge.engine.tables.cells import cell_ids
from streamgauge.engine.tables.state import TableCounts
from streamgauge.engine.warning import ResultWarning
from streamgauge.pipeline.queries import Threshold
from streamgauge.results.alerts.state import Side
from streamgauge.results.snapshot import Snapshot, iso_time, window_start_of
from streamgauge.results.tables.alerts import row_snapshot
from streamgauge.results.tables.figures import column_figures
from streamgauge.results.tables.history import FOREVER
from streamgauge.results.tables.merging import Grouping, index_rows
from streamgauge.results.tables.rows import RowBatch
from streamgauge.results.tables.source import TableSource
from streamgauge.results.tables.spans import RowPeriods
from streamgauge.results.tables.warnings import PARTIAL
from streamgauge.sketches.core.ordering import run_heads
from streamgauge.sketches.core.rows import UNGROUPED, Rows, concatenate, select

_COLUMN = "estimate"
_SIDES: tuple[Side | None, ...] = (None, "above", "below")
_NAMING = ("end", "group_id", "label")


class Crossing(NamedTuple):
    """From this step on a group is beyond a line, or with no `side` within both."""

    time: int
    group: int
    side: Side | None
    snapshot: Snapshot


class StepContext(NamedTuple):
    """What the steps need of the query as it is now."""

    now: int
    filled_at: int
    """No step before this is below its line."""
    read: int
    warnings: Sequence[ResultWarning]


class StepReader:
    """The steps of one query. A step is known by its end, which its window does not include."""

    def __init__(self, name: str, source: TableSource, known: StepContext) -> None:
        layout = source.layout
        self._name, self._source, self._known = name, source, known
        self._query = layout.pipeline.queries[name]
        self._periods = RowPeriods(layout.calendar, layout.settings.panes)
        missed = (_missed_until(part.counts, known.now) for part in source.history.parts)
        self._known_from = max(missed, default=-FOREVER) + 1
        self._whole_from = self._known_from + (self._query.window_ticks or 0)
        self._below_from = max(known.filled_at + 1, self._whole_from)

    def crossings(
        self, after: int, until: int, beyond: Mapping[int, tuple[Side, str]]
    ) -> Iterator[tuple[int, list[Crossing]]]:
        """The steps in (after, until], in parts: each part's last step, and its crossings.

        `beyond` has the side and the label of each group that is beyond a line. The caller keeps
        it up to date between parts.
        """
        history, periods = self._source.history, self._periods
        start = max(after, self._step_at(self._known_from))
        if start >= until:
            yield until, []
            return
        held = history.entries(periods.first_period(start - 1), until)
        # The step at `start` is read again, for the groups that the next one lacks.
        last = _no_rows()
        for spans in periods.chunks(held, held, start - 1, until):
            rows = index_rows(history, spans, Grouping())
            naming = concatenate([last, {name: rows[name] for name in _NAMING}])
            end, rows = int(spans.ends[-1]), select(rows, rows["end"] > start)
            if end > start:
                yield end, self._between(start, end, rows, naming, beyond)
            start, last = end, select(naming, naming["end"] == end)
        if start < until:
            yield until, self._between(start, until, None, last, beyond)

    def _between(
        self,
        after: int,
        until: int,
        rows: Rows | None,
        present: Rows,
        beyond: Mapping[int, tuple[Side, str]],
    ) -> list[Crossing]:
        batches = [self._empty(after, until, present, beyond)]
        if rows is not None and len(rows["id"]):
            batches.append(self._source.batch(rows, Grouping()))
        steps = concatenate([self._judged(batch, number) for number, batch in enumerate(batches)])
        steps = select(steps, np.lexsort((steps["end"], steps["group"])))
        firsts, before = run_heads(steps["group"]), np.roll(steps["side"], 1)
        before[firsts] = 0
        for at in np.flatnonzero(firsts & np.isin(steps["group"], _groups(beyond))).tolist():
            before[at] = _SIDES.index(beyond[int(steps["group"][at])][0])
        steps = select(steps, steps["side"] != before)
        steps = select(steps, np.argsort(steps["end"], kind="stable"))
        return [
            Crossing(end - 1, group, _SIDES[side], self._snapshot(batches[batch], row))
            for end, group, side, batch, row in zip(
                *(column.tolist() for column in steps.values()), strict=True
            )
        ]

    def _judged(self, batch: RowBatch, number: int) -> Rows:
        """The side of each row that proves one. Of a part of a window, only a total above does."""
        rows, lines = batch.index_of, self._query.alert or Threshold()
        estimates, ends = batch.columns[_COLUMN].figures[0], rows["end"]
        above: Bools = estimates > (np.nan if lines.above is None else lines.above)
        below: Bools = estimates < (np.nan if lines.below is None else lines.below)
        sides = above + 2 * (below & (ends >= self._below_from))
        proven = (ends >= self._whole_from) | (above & (kind_of(self._query).empty_answer == 0))
        found = {"end": ends, "group": rows["group_id"], "side": sides}
        return select(
            found | {"batch": np.full(len(ends), number), "row": np.arange(len(ends))}, proven
        )

    def _empty(
        self, after: int, until: int, present: Rows, beyond: Mapping[int, tuple[Side, str]]
    ) -> RowBatch:
        """A row of no events wherever a group that must be judged has none."""
        layout, calendar = self._source.layout, self._periods.calendar
        wanted = [present | {"end": calendar.ends(present["end"])}]
        labels = np.array([label for _, label in beyond.values()], object)
        whole = self._step_at(max(after, self._whole_from - 1), 1)
        wanted.append(_rows_at(whole, _groups(beyond), labels))
        if self._query.by is None:
            filled = self._step_at(max(after, self._below_from - 1), 1)
            wanted.append(_rows_at(filled, UNGROUPED, np.array(["[]"], object)))
        rows = concatenate(wanted)
        rows["id"] = cell_ids(rows["end"], rows["group_id"])
        rows = select(rows, np.unique(rows["id"], return_index=True)[1])
        absent = ~np.isin(rows["id"], cell_ids(present["end"], present["group_id"]))
        rows = select(rows, absent & (rows["end"] <= until) & (rows["end"] > after))
        rows["start"] = self._periods.ending_at(rows["end"]).starts
        rows["events"] = np.zeros(len(rows["id"]), np.int64)
        rows |= dict.fromkeys(("unusable", "refused"), rows["events"] > 0)
        sketches = [aggregator.new_sketch() for aggregator in layout.aggregators]
        columns = column_figures(layout, sketches, rows["id"], rows["events"])
        nothing = kind_of(self._query).empty_answer
        columns[_COLUMN].figures[:] = np.nan if nothing is None else nothing
        return RowBatch(rows, columns, self._source.warnings.of_rows(rows))

    def _snapshot(self, batch: RowBatch, row: int) -> Snapshot:
        query, now = self._query, int(batch.index_of["end"][row]) - 1
        snapshot = row_snapshot(self._source.layout, batch, row, _COLUMN, self._known.read)
        # A gap that ends at a stray time would mark every later step.
        own = (one for one in snapshot.warnings if one != PARTIAL or now < self._whole_from)
        return replace(
            snapshot,
            warnings=(*own, *self._known.warnings),
            query=self._name,
            window=query.window_setting,
            window_start=window_start_of(query, now),
            as_of=iso_time(now),
        )

    def _step_at(self, time: int, shift: int = 0) -> int:
        return self._periods.calendar.start(time, shift) if time > -FOREVER // 2 else time


def _missed_until(counts: TableCounts, now: int) -> int:
    """Up to when the partition was read without the alert. The last event then may be a stray."""
    first = now if counts.first_time is None else min(counts.first_time, now)
    ends = (end if end <= now + FAR_MS else max(start, first) for start, end in counts.missed)
    return max(ends, default=-FOREVER)


def _groups(beyond: Mapping[int, object]) -> Words:
    return np.fromiter(beyond, np.uint64, len(beyond))


def _rows_at(end: int, groups: Words, labels: np.ndarray) -> Rows:
    return {"end": np.full(len(groups), end), "group_id": groups, "label": labels}


def _no_rows() -> Rows:
    return _rows_at(0, UNGROUPED[:0], np.zeros(0, object))
