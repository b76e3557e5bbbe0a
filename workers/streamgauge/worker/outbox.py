"""What an agent has to publish, held back until its commit.

Holding it keeps transactions short, lets a failed one be tried again, and lets the outputs of a
lost partition be dropped with it.
"""

from collections.abc import Sequence

from streamgauge.kafka.batch_producer import OutgoingBatch


class Outbox:
    """The records that an agent will produce at its next commit."""

    def __init__(self) -> None:
        self.batches: list[OutgoingBatch] = []
        """None of them is empty."""
        self.nbytes = 0
        """Roughly the memory that they hold."""

    def extend(self, batches: Sequence[OutgoingBatch]) -> None:
        self.batches += batches
        self.nbytes += sum(batch.nbytes for batch in batches)

    def clear(self) -> None:
        self.batches, self.nbytes = [], 0
