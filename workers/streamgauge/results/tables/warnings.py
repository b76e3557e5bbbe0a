"""The warnings of a table's rows."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamgauge.arrays import Bools
from streamgauge.engine.field_uses import FieldUses
from streamgauge.engine.partition import Stage
from streamgauge.engine.warning import ResultWarning
from streamgauge.pipeline.durations import milliseconds
from streamgauge.results.field_warnings import of_fields
from streamgauge.results.merging import MergedState
from streamgauge.results.partitions import PartitionReport, checkpoint_warnings
from streamgauge.results.tables.history import FOREVER
from streamgauge.sketches.core.rows import Rows

PARTIAL = ResultWarning(
    "partial", "this row lacks a part of its period, which was never counted or has left `keep`"
)
UNUSABLE = ResultWarning(
    "unusable_values",
    "events were skipped whose value a column or `where` cannot use, such as text where it needs "
    "a number; correct the producer, or the field",
)


class TableWarnings(NamedTuple):
    """What is doubtful about all of one table's rows, or those of some spans of time."""

    shared: tuple[ResultWarning, ...]
    missed: tuple[tuple[int, int], ...]
    """The first and last time of each span whose events may not all be there."""
    too_many_groups: ResultWarning

    @classmethod
    def of(
        cls, name: str, merged: MergedState, reports: Sequence[PartitionReport]
    ) -> "TableWarnings":
        pipeline = merged.pipeline
        table, lateness = pipeline.stored_tables[name], milliseconds(pipeline.input.lateness)
        counts = [state.tables[name].counts for state in merged.states if name in state.tables]
        uses = FieldUses(pipeline, (), [table.selection, *table.aggregates.values()])
        shared = [*merged.filter_warnings, *of_fields(uses, merged.states)]
        shared += [UNUSABLE] * any(one.unusable for one in counts)
        missed = {(max(a - lateness, -FOREVER), b) for one in counts for a, b in one.missed}
        inputs = (
            one for one in reports if one.state and one.state.stage is not Stage.AFTER_REPARTITION
        )
        firsts = [one.first_time for one in counts if one.first_time is not None]
        if firsts and any(report.first_offset for report in inputs):
            missed.add((-FOREVER, min(firsts) - 1))
        too_many_groups = ResultWarning(
            "too_many_groups",
            f"a partition reached max_groups ({table.max_groups:,}) in this period and left out "
            "the events of further groups; raise it, or group by a field with fewer values",
        )
        unique = tuple(dict.fromkeys([*shared, *checkpoint_warnings(reports)]))
        return cls(unique, tuple(missed), too_many_groups)

    def of_rows(self, rows: Rows) -> dict[ResultWarning, Bools]:
        partial = np.zeros(len(rows["id"]), np.bool_)
        for start, end in self.missed:
            partial |= (rows["start"] <= end) & (rows["end"] > start)
        own = {PARTIAL: partial, UNUSABLE: rows["unusable"], self.too_many_groups: rows["refused"]}
        return own | dict.fromkeys(self.shared, np.ones(len(partial), np.bool_))
