"""What the engine asks of a filter."""

from typing import Protocol

from msgspec import Struct

from streamgauge.arrays import Bools, Ints
from streamgauge.engine.partition_clock import EventTimes
from streamgauge.engine.warning import ResultWarning
from streamgauge.events.batch import Batch
from streamgauge.pipeline.settings import FilterSettings


class FilterReport(Struct, frozen=True):
    """How full a filter is on one partition."""

    bits: int
    fill: float
    false_positive_rate: float
    warnings: tuple[ResultWarning, ...] = ()


class Filter(Protocol):
    """One filter's state on one partition.

    Making one, restoring it and reporting need no key list. `passes` needs the lists attached.
    """

    unrecorded: bool
    """Whether what it has from outside the log has changed since the last checkpoint."""

    @property
    def digest(self) -> str:
        """Of what it has had from outside the log: key lists, or inherited filters."""

    def passes(self, batch: Batch, rows: Ints, when: EventTimes) -> Bools:
        """Which of these rows pass, in log order."""

    def checkpoint(self, full: bool) -> bytes:
        """The full state, equal for equal states, or what changed since the last checkpoint."""

    def restore(self, data: bytes) -> object:
        """Apply one `checkpoint` on top of those before it. Raises DamagedStateError."""

    def report(self) -> FilterReport:
        """Cheap: the publisher calls it at every checkpoint."""


def overfull(settings: FilterSettings, rate: float, remedy: str) -> ResultWarning:
    """The rate has one digit, so that the message seldom changes."""
    return ResultWarning(
        "filter_overfull",
        f"the filter {settings.name} is overfull and has a false-positive rate of about "
        f"{float(f'{rate:.1g}'):g}: {remedy}",
    )
