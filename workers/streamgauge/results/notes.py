"""Warnings as lines of text, for what a snapshot or a row cannot say itself."""

from collections.abc import Iterable

from streamgauge.engine.warning import ResultWarning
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


def loss_notes(name: str, progress: TableProgress | None) -> list[str]:
    return [f"{name}: {loss_line(progress.lost)}"] if progress and progress.lost else []


def refusal_line(events: int) -> str:
    return f"`max_groups` left out {events:,} event{'s' * (events > 1)}; raise it"


def loss_line(events: int) -> str:
    return f"{events:,} event{'s' * (events > 1)} came too late for `keep`; raise it"
