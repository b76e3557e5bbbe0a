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


class Reads(ABC):
    """The snapshots and rows of a pipeline."""

    def __init__(self, pipeline: Pipeline) -> None:
        self._settings = settings_of(pipeline)
        self._noted: dict[str, set[str]] = {}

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
        unsaid = [] if found else notes_of(query, results.all_warnings(query))
        self._warn(query, [*unsaid, *self._query_notes(query)])
        return sorted(found, key=largest_first)

    def _rows(self, table: str, options: RowOptions) -> list[dict[str, Any]]:
        reader, notes = self._reader(table, options)
        rows = list(reader.rows())
        self._warn(table, [*row_notes(reader), *notes])
        return rows

    @abstractmethod
    def _results(self) -> Results:
        """As they are now."""

    @abstractmethod
    def _reader(self, table: str, options: RowOptions) -> tuple[TableReader, list[str]]:
        """With notes on what no row says."""

    @abstractmethod
    def _query_notes(self, query: str) -> list[str]:
        """What none of its snapshots says."""

    def _warn(self, subject: str, notes: Iterable[str]) -> None:
        """Those that the last read of `subject` did not have, though a count in one may grow.

        One that is raised as an error is raised again by the next read.
        """
        causes = {_FIGURES.sub("", note): note for note in notes}
        for cause, note in causes.items():
            if cause not in self._noted.get(subject, ()):
                warn(note)
        self._noted[subject] = set(causes)


def warn(note: str) -> None:
    """At the caller's line."""
    level = next(depth for depth in count() if not _is_ours(depth + 1))
    warnings.warn(printable(note), StreamgaugeWarning, stacklevel=level)


def _is_ours(depth: int) -> bool:
    return str(sys._getframe(depth).f_globals.get("__name__")).startswith("streamgauge.api.")
