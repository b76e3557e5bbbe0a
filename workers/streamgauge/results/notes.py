"""Warnings as lines of text, for what a snapshot or a row cannot say itself."""

from collections.abc import Iterable

from streamgauge.engine.warning import ResultWarning
from streamgauge.results.snapshot import iso_time
from streamgauge.results.tables.history import FOREVER
from streamgauge.results.tables.progress import TableProgress
from streamgauge.results.tables.reading import TableReader


def notes_of(name: str, warnings: Iterable[ResultWarning]) -> list[str]:
    return [f"{name}: {one.message} ({one.code})" for one in dict.fromkeys(warnings)]


def row_notes(reader: TableReader) -> list[str]:
    """For the rows read so far. Those of the whole table may be why there was no row."""
    source, name = reader.source, reader.source.layout.name
    notes = notes_of(name, [*source.warnings.shared, *reader.warnings_met])
    if refused := sum(part.counts.refused for part in source.history.parts):
        notes.append(f"{name}: {refusal_line(refused)}")
    return notes


def expiry_notes(reader: TableReader, progress: TableProgress) -> list[str]:
    """Of the events that `keep` has cost the table, and the periods that it has cost a request."""
    history, horizon = reader.source.history, progress.horizon
    notes = [loss_line(progress.lost)] * bool(progress.lost)
    if -FOREVER < reader.request.start < horizon and history.events_before(horizon):
        notes.append(f"the periods before {iso_time(horizon)} have left `keep`")
    return [f"{history.layout.name}: {note}" for note in notes]


def refusal_line(events: int) -> str:
    return f"`max_groups` left out {events:,} event{'s' * (events > 1)}; raise it"


def loss_line(events: int) -> str:
    return f"{events:,} event{'s' * (events > 1)} came too late for `keep`; raise it"
