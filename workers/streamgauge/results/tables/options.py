"""A request for a table's rows, as a user writes it. A mistake raises UsageError."""

import re
from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

from streamgauge.engine.groups import group_label
from streamgauge.errors import UsageError
from streamgauge.events.times.reader import EARLIEST, time_zone
from streamgauge.events.times.texts import since_1970
from streamgauge.pipeline.errors import quoted
from streamgauge.pipeline.periods import is_made_of, period_length, span_length
from streamgauge.pipeline.tables import TableSettings, field_name
from streamgauge.results.requests import parse_values
from streamgauge.results.tables.history import FOREVER
from streamgauge.results.tables.reading import ALL, RowRequest, TableReader
from streamgauge.results.tables.source import TableSource

_PLUS_AS_SPACE = re.compile(r"(?<=[T ]\d\d:\d\d)(\S*) (?=\d\d:?\d\d$)")
"""What a URL makes of an offset whose sign was not escaped."""


class RowOptions(NamedTuple):
    """A request as a user writes it: `from`, `to`, `every`, `by`, `total` and `group`."""

    start: str | None = None
    end: str | None = None
    every: str | None = None
    by: Sequence[str] = ()
    total: bool = False
    group: str | None = None

    def request(self, table: TableSettings, newest: int | None = None) -> RowRequest:
        """A span counts back from `newest`. Without that, this only checks the options."""
        by = self._kept_fields(table)
        start, end = _time("from", self.start, table, newest), _time("to", self.end, table, newest)
        if newest is not None and start is not None and end is not None and start >= end:
            raise UsageError("the range is empty: `from` must be before `to`")
        return RowRequest(
            start=-FOREVER if start is None else start,
            end=FOREVER if end is None else end,
            every=self._every(table),
            by=by,
            group=self._group(table.by_paths if by is None else by),
        )

    def _kept_fields(self, table: TableSettings) -> tuple[str, ...] | None:
        if self.total and self.by:
            raise UsageError("`total` merges all groups and `by` keeps some fields: choose one")
        known = {name: path for path in table.by_paths for name in (field_name(path), path)}
        listed = [one for text in self.by for one in ([text] if text in known else text.split(","))]
        for name in listed:
            if name not in known:
                fields = ", ".join(table.by_paths) or "no field"
                raise UsageError(
                    f"the table is grouped by {fields}, so `by` cannot keep {quoted(name)}"
                )
        kept = tuple(path for path in table.by_paths if path in map(known.get, listed))
        return kept if (self.total or listed) and kept != table.by_paths else None

    def _every(self, table: TableSettings) -> int | None:
        if self.every is None or self.every == "all":
            return None if self.every is None else ALL
        try:
            length = period_length(self.every)
        except ValueError as error:
            raise UsageError(f'`every` cannot be {quoted(self.every)}: {error}, or "all"') from None
        if not is_made_of(length, table.period_ms):
            raise UsageError(
                f"a period of {quoted(self.every)} is not made of whole periods of "
                f'{quoted(table.every)}, which the table has: choose one that is, or "all"'
            )
        return length

    def _group(self, by: tuple[str, ...]) -> str | None:
        if self.group is not None and not by:
            raise UsageError("these rows have no groups, so `group` cannot choose one")
        return None if self.group is None else group_label(parse_values(self.group, by))


def final_reader(source: TableSource, options: RowOptions) -> TableReader:
    """For events that are all there are: every period is closed, and none has expired."""
    return TableReader(source, options.request(source.layout.settings, source.newest), FOREVER)


def _time(option: str, text: str | None, table: TableSettings, newest: int | None) -> int | None:
    if text is None:
        return None
    try:
        return max((newest or 0) - span_length(text), EARLIEST)
    except ValueError:
        pass
    try:
        moment = datetime.fromisoformat(_PLUS_AS_SPACE.sub(r"\1+", text))
        moment = moment if moment.tzinfo else moment.replace(tzinfo=time_zone(table.timezone))
        return since_1970(moment)
    except (ValueError, OverflowError):
        raise UsageError(
            f"`{option}` cannot be {quoted(text)}: write a date such as 2015-09-12, a time such as "
            "2015-09-12T10:00Z, or a span back from the newest event such as 7d"
        ) from None
