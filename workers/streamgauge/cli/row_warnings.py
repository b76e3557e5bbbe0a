"""What the codes in rows' warnings mean, and which events a table has left out."""

from streamgauge.cli.terminal import warn, warn_of
from streamgauge.client.view import PipelineView
from streamgauge.results.tables.reading import TableReader


def warn_of_rows(reader: TableReader) -> None:
    """On standard error. Those of the whole table may be why there was no row."""
    source, name = reader.source, reader.source.layout.name
    warn_of(name, dict.fromkeys([*source.warnings.shared, *reader.warnings_met]))
    if refused := sum(part.counts.refused for part in source.history.parts):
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
