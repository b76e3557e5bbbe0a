"""A table's alerts, judged on each row when it is first sent as closed."""

from collections.abc import Collection, Iterable, Iterator, Sequence

import numpy as np
from msgspec import UNSET

from streamgauge.engine.groups import group_id, group_label
from streamgauge.engine.tables.cells import cell_ids
from streamgauge.engine.tables.layout import TableLayout
from streamgauge.results.alerts import Alert, AlertState
from streamgauge.results.merging import json_numbers
from streamgauge.results.snapshot import Snapshot, iso_time, time_of
from streamgauge.results.tables.figures import column_figures
from streamgauge.results.tables.history import FOREVER
from streamgauge.results.tables.merging import Grouping, in_order, index_rows, label_values
from streamgauge.results.tables.rows import RowBatch, nullable
from streamgauge.results.tables.source import TableSource
from streamgauge.results.tables.spans import RowPeriods
from streamgauge.sketches.core.ordering import sorted_set
from streamgauge.sketches.core.rows import Rows, concatenate, select

_NAMING = ("end", "group_id", "label")


class TableAlerts:
    """The alerts of one table's columns. Judging a group as empty a second time changes nothing."""

    def __init__(
        self, layout: TableLayout, sent: Iterable[Alert] = (), before_reset: Collection[str] = ()
    ) -> None:
        """`sent` has the last alert of each key. The keys `before_reset` are judged afresh."""
        self._layout, table = layout, layout.settings
        self._periods = RowPeriods(layout.calendar, table.panes)
        self.states = {
            name: AlertState(column.alert, table.max_groups)
            for name, column in table.columns.items()
        }
        self._alerted_at: dict[tuple[str, int], int] = {}
        for alert in sent:
            owner, _, column = alert.query.partition(".")
            if owner == layout.name and column in self.states:
                group = group_id(layout.pipeline, alert.by_values)
                if alert.state == "firing":
                    self.states[column].firing[group] = alert
                if alert.as_of and alert.key not in before_reset:
                    self._alerted_at[column, group] = time_of(alert)

    def judge(
        self, source: TableSource, due: RowBatch | None, after: int, until: int, read: int
    ) -> list[Alert]:
        """For the periods that end in (after, until], of which these rows are `due`."""
        if not any(state.enabled for state in self.states.values()):
            return []
        batches = [] if due is None else [due]
        ended = [select(one.index_of, ~one.index_of["known"]) for one in batches]
        if after > -FOREVER:
            ended += [self._rows_at(source, np.array([after])), self._firing_at(after)]
        batches += self._emptied(source, ended, until)
        found = [
            (int(batch.index_of["end"][row]), batch.index_of["label"][row], number, row, column)
            for number, batch in enumerate(batches)
            for column in self.states
            for row in self._candidates(batch, column, batches)
        ]
        return [
            alert
            for end, _, number, row, column in sorted(found, key=lambda one: one[:2])
            for alert in self._judge_row(batches[number], row, column, end, read)
        ]

    def forget_before(self, horizon: int) -> None:
        self._alerted_at = {key: at for key, at in self._alerted_at.items() if at > horizon}

    def _rows_at(self, source: TableSource, ends: np.ndarray) -> Rows:
        return index_rows(source.history, self._periods.ending_at(ends), Grouping())

    def _firing_at(self, end: int) -> Rows:
        """A group that a late row has left firing may have no later row to be resolved by."""
        firing = {g: one for state in self.states.values() for g, one in state.firing.items()}
        labels = np.array([group_label(one.by_values) for one in firing.values()], object)
        groups = np.array(list(firing), np.uint64)
        return {"end": np.full(len(groups), end), "group_id": groups, "label": labels}

    def _emptied(
        self, source: TableSource, ended: Sequence[Rows], until: int
    ) -> Iterator[RowBatch]:
        """A row of no events for each of these groups that has none in its next period."""
        if not ended:
            return
        rows = concatenate([{name: part[name] for name in _NAMING} for part in ended])
        rows["end"] = self._layout.calendar.ends(rows["end"])
        rows["id"] = cell_ids(rows["end"], rows["group_id"])
        rows = select(rows, np.unique(rows["id"], return_index=True)[1])
        rows = select(rows, rows["end"] <= until)
        if not len(rows["id"]):
            return
        present = self._rows_at(source, sorted_set(rows["end"]))["id"]
        rows = select(rows, ~np.isin(rows["id"], present))
        rows = select(rows, in_order(rows["end"], rows["label"]))
        rows["start"] = self._periods.ending_at(rows["end"]).starts
        rows["events"] = np.zeros(len(rows["id"]), np.int64)
        rows |= dict.fromkeys(("known", "unusable", "refused"), rows["events"] > 0)
        if len(rows["id"]):
            sketches = [aggregator.new_sketch() for aggregator in self._layout.aggregators]
            columns = column_figures(self._layout, sketches, rows["id"], rows["events"])
            yield RowBatch(rows, columns, source.warnings.of_rows(rows))

    def _candidates(self, batch: RowBatch, column: str, every: Sequence[RowBatch]) -> list[int]:
        """The new rows of the groups that are firing, or cross a line in any of these batches."""
        state, index = self.states[column], batch.index_of
        crossing = (
            one.index_of["group_id"][state.crosses(one.columns[column].figures[0])] for one in every
        )
        groups = np.concatenate([np.array(list(state.firing), np.uint64), *crossing])
        rows: list[int] = np.flatnonzero(
            np.isin(index["group_id"], groups) & ~index["known"]
        ).tolist()
        return rows

    def _judge_row(
        self, batch: RowBatch, row: int, column: str, end: int, read: int
    ) -> list[Alert]:
        state, group = self.states[column], int(batch.index_of["group_id"][row])
        (estimate,) = nullable(batch.columns[column].figures[0, row : row + 1])
        side = state.side_for(group, estimate, int(batch.index_of["events"][row]))
        # A row that late events have made must not overturn what a later period has decided.
        if self._alerted_at.get((column, group), end) > end or side == state.side_of(group):
            return []
        self._alerted_at[column, group] = end
        return state.move(group, side, row_snapshot(self._layout, batch, row, column, read))


def row_snapshot(
    layout: TableLayout, batch: RowBatch, row: int, column: str, read: int
) -> Snapshot:
    """One figure of one row."""
    table, index, figures = layout.settings, batch.index_of, batch.columns[column]
    estimate, lower, upper = json_numbers(figures.figures[:, row])
    (values,) = label_values([index["label"][row]])
    warnings = {**batch.warnings, **figures.warnings}
    return Snapshot(
        pipeline=layout.pipeline.name,
        query=f"{layout.name}.{column}",
        kind=table.columns[column].kind,
        group=dict(zip(table.by_paths, values, strict=True)) or None,
        estimate=estimate,
        lower=lower,
        upper=upper,
        confidence=float(figures.confidence[row]),
        window=table.window or table.every,
        as_of=iso_time(int(index["end"][row])),
        events=int(index["events"][row]),
        read=read,
        warnings=tuple(warning for warning, applies in warnings.items() if applies[row]),
        items=UNSET if figures.items is None else figures.items[row],
        q=getattr(table.columns[column], "q", UNSET),
    )
