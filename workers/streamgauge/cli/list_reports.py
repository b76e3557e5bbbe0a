"""What the commands that read key lists say of them on standard error."""

from collections.abc import Iterable, Iterator

from streamgauge.cli.terminal import warn
from streamgauge.engine.filters.list_doubts import list_warnings
from streamgauge.pipeline.settings import ListSettings
from streamgauge.store.key_lists.keys import Keys


def with_warnings(batches: Iterable[Keys], settings: ListSettings) -> Iterator[Keys]:
    """Passes the keys on, and after the last warns of what is doubtful about them."""
    doubts = 0
    for keys in batches:
        doubts |= keys.doubts
        yield keys
    for warning in list_warnings(doubts, settings):
        warn(warning.message)
