"""What the codes in rows' warnings mean, and which events a table has left out."""

from collections.abc import Iterable, Iterator

from streamgauge.cli.terminal import warn, warn_of
from streamgauge.client.view import PipelineView
from streamgauge.engine.warning import ResultWarning
from streamgauge.results.snapshot import UNCERTAIN_RANKING
from streamgauge.results.tables.rows import Row
from streamgauge.results.tables.source import TableSource
from streamgauge.results.tables.warnings import PARTIAL, UNUSABLE

_OF_COLUMNS = (
    ResultWarning(
        UNCERTAIN_RANKING,
        "the bounds of a list's items overlap, so it may lack a value or be in the wrong order; "
        "give its column a smaller `error` or `k`",
    ),
    ResultWarning("wide_bounds", "a column's bounds are much wider than its `error` asks for"),
    ResultWarning("overflow", "a figure is beyond 1.8e308, the largest number a row can hold"),
)
"""A row has only codes, and a kind's own message may differ from one row to the next."""


class WarningsMet:
    """The warnings of one table, and of those of its rows that have been printed."""

    def __init__(self, source: TableSource) -> None:
        self._source = source
        self._joined_codes: set[str] = set()

    def noting(self, rows: Iterable[Row]) -> Iterator[Row]:
        for row in rows:
            self._joined_codes.add(row["row_warnings"])
            yield row

    def explain(self) -> None:
        """On standard error. Those of the whole table may be why there was no row."""
        name, own = self._source.layout.name, self._source.warnings
        codes = {code for joined in self._joined_codes for code in joined.split(",")}
        known = (PARTIAL, UNUSABLE, own.too_many_groups, *_OF_COLUMNS)
        warn_of(name, (*own.shared, *(one for one in known if one.code in codes)))
        if refused := sum(part.counts.refused for part in self._source.history.parts):
            warn(f"{name}: {refusal_line(refused)}")


def warn_of_live_table(view: PipelineView, name: str) -> None:
    """Of what no row says, since it depends on when the table is read."""
    warn_of(name, view.results.completeness.warnings)
    if (progress := view.follower.progress.get(name)) and progress.lost:
        warn(f"{name}: {loss_line(progress.lost)}")


def refusal_line(events: int) -> str:
    return f"`max_groups` left out {events:,} event{'s' * (events > 1)}; raise it"


def loss_line(events: int) -> str:
    return f"{events:,} event{'s' * (events > 1)} came too late for `keep`; raise it"
