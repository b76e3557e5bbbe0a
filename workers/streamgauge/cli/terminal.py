"""Writing to a terminal. Users' text stays text: no markup, and no control characters."""

import re
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import TYPE_CHECKING

import msgspec

from streamgauge.engine.warning import ResultWarning
from streamgauge.results.notes import notes_of
from streamgauge.telemetry.logs import printable as printable

# Rich is imported where it is used, which spares the services its memory.
if TYPE_CHECKING:
    from rich.console import Console, JustifyMethod
    from rich.progress import ProgressColumn
    from rich.table import Table

_UNESCAPED_CONTROLS = re.compile("[\x7f-\x9f\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069]")
"""The control and direction characters that JSON allows in a string as they are."""


def console(*, stderr: bool = False) -> "Console":
    """Off a terminal, lines are not folded to fit a width that nobody chose."""
    from rich.console import Console

    width = None if (sys.stderr if stderr else sys.stdout).isatty() else 200
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False, width=width)


def complain(message: str) -> None:
    lines = "\n".join(map(printable, message.split("\n")))
    print(f"streamgauge: {lines}", file=sys.stderr)


def warn(*messages: str) -> None:
    for message in messages:
        complain(f"warning: {printable(message)}")


def warn_of(query: str, warnings: Iterable[ResultWarning]) -> None:
    warn(*notes_of(query, warnings))


def print_json(values: Iterable[object]) -> None:
    sys.stdout.flush()
    sys.stdout.buffer.write(json_lines(values))
    sys.stdout.buffer.flush()


def json_lines(values: Iterable[object]) -> bytes:
    """One a line, in UTF-8, with an escape for whatever a terminal would obey."""
    lines = msgspec.json.Encoder().encode_lines(values)
    if lines.isascii() and b"\x7f" not in lines:
        return lines
    return _UNESCAPED_CONTROLS.sub(lambda found: f"\\u{ord(found[0]):04x}", lines.decode()).encode()


def new_table(*headings: str, figures: Iterable[str] = ()) -> "Table":
    """The columns named in `figures` are set to the right."""
    from rich import box
    from rich.table import Table

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for heading in headings:
        side: JustifyMethod = "right" if heading in figures else "left"
        table.add_column(heading, justify=side, overflow="fold")
    return table


@contextmanager
def progress(*columns: "str | ProgressColumn") -> Iterator[Callable[..., None]]:
    """A bar on standard error, if that is a terminal. Gives Rich's `update` for its one task."""
    from rich.progress import Progress

    stream, hidden = console(stderr=True), not sys.stderr.isatty()
    with Progress(
        *columns, console=stream, transient=True, redirect_stdout=False, disable=hidden
    ) as bar:
        yield partial(bar.update, bar.add_task("counting", total=None))
