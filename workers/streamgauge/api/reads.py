"""What `Engine` and `Client` both answer."""

import re
import sys
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from itertools import count
from typing import Any, TypeVar

from streamgauge.api.arguments import Group, Time, named_as_in_python, query_request, row_options
from streamgauge.api.pipeline import Pipeline, settings_of
from streamgauge.errors import StreamgaugeWarning
from streamgauge.results.notes import notes_of, row_notes
from streamgauge.results.results import CHUNK, Results
from streamgauge.results.snapshot import Snapshot, largest_first
from streamgauge.results.tables.options import RowOptions
from streamgauge.results.tables.reading import TableReader
from streamgauge.telemetry.logs import printable

T = TypeVar("T")

_FIGURES = re.compile(r"(?<= )[\d,]+ events?")
_MOST_NOTES = 1_000


class Reads(ABC):
    """The snapshots and rows of a pipeline."""

    def __init__(self, pipeline: Pipeline) -> None:
        self._settings = settings_of(pipeline)
        self._noted: set[str] = set()

    def snapshots(
        self,
        query: str,
        *,
        group: Group | None = None,
        last: str | int | None = None,
        q: float | None = None,
    ) -> list[Snapshot]:
        """A query's answer for each group, the largest first. Without `by` there is one.

        `last` is a span within the query's window, and `q` another quantile than its own.
        """
        groups, span = query_request(self._settings, query, group, last, q)
        return self._read(partial(self._snapshots, query, groups, span, q))

    def rows(
        self,
        table: str,
        *,
        start: Time | None = None,
        end: Time | None = None,
        every: str | None = None,
        by: str | Sequence[str] | None = None,
        total: bool = False,
        group: Group | None = None,
    ) -> list[dict[str, Any]]:
        """A table's rows as on its topic, open ones too, in order of period and then key.

        `start` and `end` are times, or spans back from the newest event such as "7d". `every`
        merges periods into longer ones, or "all". `by` merges groups but for those fields, and
        `total` merges them all.
        """
        with named_as_in_python():
            options = row_options(self._settings, table, start, end, every, by, total, group)
            return self._read(partial(self._rows, table, options))

    def _read(self, read: Callable[[], T]) -> T:
        return read()

    def _snapshots(
        self, query: str, groups: list[int] | None, last: str | None, q: float | None
    ) -> list[Snapshot]:
        results = self._results()
        ids = results.groups(query) if groups is None else groups
        chunks = (ids[start : start + CHUNK] for start in range(0, len(ids), CHUNK))
        found = [one for some in chunks for one in results.snapshots(query, some, last, q).values()]
        if not found:
            self._warn(notes_of(query, results.all_warnings(query)))
        return sorted(found, key=largest_first)

    def _rows(self, table: str, options: RowOptions) -> list[dict[str, Any]]:
        reader, notes = self._reader(table, options)
        rows = list(reader.rows())
        self._warn([*row_notes(reader), *notes])
        return rows

    @abstractmethod
    def _results(self) -> Results:
        """As they are now."""

    @abstractmethod
    def _reader(self, table: str, options: RowOptions) -> tuple[TableReader, list[str]]:
        """With notes on what no row says."""

    def _warn(self, notes: Iterable[str]) -> None:
        """Each once, though a count in it may grow, and at the caller's line."""
        for note in notes:
            if (cause := _FIGURES.sub("", note)) not in self._noted:
                if len(self._noted) >= _MOST_NOTES:
                    self._noted.clear()
                self._noted.add(cause)
                level = next(depth for depth in count() if not _is_ours(depth + 1))
                warnings.warn(printable(note), StreamgaugeWarning, stacklevel=level)


def _is_ours(depth: int) -> bool:
    return str(sys._getframe(depth).f_globals.get("__name__")).startswith("streamgauge.api.")
