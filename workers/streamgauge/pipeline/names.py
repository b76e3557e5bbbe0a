"""The names of a pipeline's topics. Its consumer group is `pipeline.name`."""

import re
from collections.abc import Iterable, Mapping
from typing import NamedTuple

_OWN = r"\.(estimates|alerts|partials|rejected|rekey|events\..*)"


class TopicPartition(NamedTuple):
    """One partition of one topic."""

    topic: str
    partition: int

    def __str__(self) -> str:
        return f"partition {self.partition} of {self.topic}"


class TopicNames:
    """The topics that one pipeline reads and writes."""

    def __init__(
        self,
        name: str,
        inputs: Iterable[str],
        forwarders: Iterable[str],
        tables: Iterable[str],
        repartitions: bool,
    ) -> None:
        self._name = name
        self.estimates = f"{name}.estimates"
        self.alerts = f"{name}.alerts"
        self.partials = f"{name}.partials"
        self.rejected = f"{name}.rejected"
        self.repartition = f"{name}.rekey"
        self.events = {forwarder: f"{name}.events.{forwarder}" for forwarder in forwarders}
        """Where each filter or query with `forward = true` publishes."""
        self.tables = {table: f"{name}.tables.{table}" for table in tables}
        self.progress = f"{name}.progress"
        """Which rows have been sent. Only a pipeline with tables has this topic."""
        internal = [self.repartition] if repartitions else []
        self.written = (self.rejected, *self.events.values(), *internal)
        """Every topic that workers write events to."""
        of_tables = (*self.tables.values(), self.progress) if self.tables else ()
        self.published = (self.estimates, self.alerts, *of_tables)
        """Every topic that the publisher writes to."""
        self.consumed = (*sorted(inputs), *internal)
        """The topics whose partitions have agents and checkpoints, in the order of merging."""

    def is_own(self, topic: str) -> bool:
        """Whether workers or the publisher write it under this or another edit of the pipeline."""
        return re.fullmatch(re.escape(self._name) + _OWN, topic) is not None

    def consumed_partitions(self, counts: Mapping[str, int]) -> list[TopicPartition]:
        """Given each topic's count."""
        return [TopicPartition(t, n) for t in self.consumed for n in range(counts.get(t, 0))]
