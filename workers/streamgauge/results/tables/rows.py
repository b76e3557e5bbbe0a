"""The message on a table's topic."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import msgspec
import numpy as np

from streamgauge.arrays import Bools, Floats
from streamgauge.engine.warning import ResultWarning
from streamgauge.events.times.periods import Calendar
from streamgauge.pipeline.queries import Figure
from streamgauge.pipeline.tables import TableSettings
from streamgauge.results.tables.figures import ColumnFigures
from streamgauge.results.tables.merging import label_values
from streamgauge.sketches.core.rows import Rows

Row = dict[str, Any]
"""One row, of plain JSON values, with its fields in the order of `TableSettings.row_fields`."""


class RowBatch(NamedTuple):
    """Some rows by column: their index from `index_rows`, their figures and their warnings."""

    index_of: Rows
    columns: dict[str, ColumnFigures]
    warnings: dict[ResultWarning, Bools]
    """Those that are not of one column."""

    def rows(
        self, table: TableSettings, calendar: Calendar, by: tuple[str, ...], closed_until: int
    ) -> list[Row]:
        index = self.index_of
        starts, ends = (_texts(calendar, index[edge]) for edge in ("start", "end"))
        keys = list(map("/".join, zip(starts, index["label"], strict=True))) if by else starts
        fields: list[Sequence[Any]] = [keys, starts, ends]
        fields += zip(*label_values(index["label"]), strict=True)
        for name, column in self.columns.items():
            if column.items is not None:
                fields.append([msgspec.to_builtins(list(one)) or None for one in column.items])
            elif table.figures[name] is Figure.INTEGER:
                fields.append(column.figures[0].astype(np.int64).tolist())
            else:
                fields += map(nullable, column.figures[: len(table.fields_of(name))])
        closed = index["end"] <= closed_until
        # A period's first refused event changes its rows too: they gain a warning.
        versions = 2 * (index["events"] + index["refused"]) + closed
        fields += [closed.tolist(), versions.tolist(), self._codes()]
        names = table.row_fields(by)
        return [dict(zip(names, values, strict=True)) for values in zip(*fields, strict=True)]

    def all_warnings(self) -> Iterator[tuple[ResultWarning, Bools]]:
        """Each that some row has, with its rows."""
        for warnings in (self.warnings, *(column.warnings for column in self.columns.values())):
            yield from ((one, applies) for one, applies in warnings.items() if applies.any())

    def _codes(self) -> list[str]:
        by_code: dict[str, Bools] = {}
        for warning, applies in self.all_warnings():
            by_code[warning.code] = applies | by_code.get(warning.code, False)
        codes = np.full(len(self.index_of["id"]), "", object)
        for code, applies in sorted(by_code.items()):
            codes[applies] += f",{code}"
        return [text[1:] for text in codes]


def nullable(values: Floats) -> list[float | None]:
    numbers = values.astype(object)
    numbers[np.isnan(values)] = None
    result: list[float | None] = numbers.tolist()
    return result


def _texts(calendar: Calendar, times: np.ndarray) -> list[str]:
    different, owners = np.unique(times, return_inverse=True)
    texts: list[str] = np.array(calendar.texts(different), object)[owners].tolist()
    return texts
