"""What the commands that read files show on standard error: progress, layouts, rejected lines."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from rich import progress as bars

from streamgauge.cli.options import REJECTIONS_SHOWN
from streamgauge.cli.terminal import complain, printable, progress, warn
from streamgauge.errors import StreamgaugeError, UsageError
from streamgauge.events.batch import Batch
from streamgauge.events.files import FileRecords, Progress
from streamgauge.events.files.detection import plain_layout
from streamgauge.events.files.sources import STANDARD_INPUT
from streamgauge.pipeline.settings import PipelineSettings

_FIRST_YEAR_MS = 365 * 86_400_000


def files_or_standard_input(files: list[Path] | None) -> list[Path]:
    if not files and sys.stdin.isatty():
        raise UsageError('name a file to read, or "-" for standard input')
    return files or [Path(STANDARD_INPUT)]


@contextmanager
def progress_bar(action: str) -> Iterator[Progress]:
    columns = (bars.BarColumn(), bars.DownloadColumn(), bars.TimeRemainingColumn())
    with progress(action, *columns) as update:
        yield lambda done, total: update(completed=done, total=total)


class ReadingReport:
    """The count of events and of rejected lines, which it names as they are met."""

    def __init__(self, pipeline: PipelineSettings, show_all: bool = False) -> None:
        self.events = 0
        self.rejected = 0
        self._show_all = show_all
        self._only_in_1970 = pipeline.input.time_format is None
        self._layout = ""
        self._plain = f"{plain_layout(pipeline.input.format)}, UTF-8"

    def describe(self, part: FileRecords, even_if_plain: bool = False) -> None:
        """Says how a file is read, unless that is as for the one before, or is plain."""
        if part.layout != self._layout and (
            even_if_plain or self._layout or part.layout != self._plain
        ):
            self._layout = part.layout
            complain(printable(f"{part.source}: read as {part.layout}"))
        for note in part.notes:
            warn(note)

    def reject(self, source: str, faults: Sequence[tuple[int, str]]) -> None:
        room = len(faults) if self._show_all else max(0, REJECTIONS_SHOWN - self.rejected)
        for line, reason in sorted(faults)[:room]:
            complain(printable(f"{source}:{line}: rejected: {reason}"))
        self.rejected += len(faults)

    def add(self, part: FileRecords, batch: Batch) -> None:
        self.describe(part)
        unusable = ((part.lines[row], reason) for row, reason in batch.rejected)
        self.reject(part.source, [*part.refused, *unusable])
        times = batch.times[batch.usable]
        self.events += len(times)
        self._only_in_1970 &= bool(((times >= 0) & (times < _FIRST_YEAR_MS)).all())

    def finish(self) -> None:
        """Raises StreamgaugeError if there was not one event."""
        if not self.events:
            cause = f"{self.rejected:,} rejected" if self.rejected else "the input has no records"
            raise StreamgaugeError(f"no event could be read: {cause}")
        if self.rejected:
            hidden = self.rejected > REJECTIONS_SHOWN and not self._show_all
            warn(
                f"{self.rejected:,} of {self.rejected + self.events:,} records rejected"
                + ("; --all-rejected lists them all" if hidden else "")
            )
        if self._only_in_1970:
            warn(
                "every time is in 1970, because small numbers are read as seconds since "
                'then; set input.time_format, to "epoch_s" if that is meant'
            )
