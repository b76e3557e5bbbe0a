"""What a query is given: a batch's rows, and early events of its own whose time has come."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamgauge.arrays import Bools, Floats, Hashes, Ints, Words
from streamgauge.engine.groups import group_ids, group_labels
from streamgauge.engine.kinds.aggregator import Events, Origins, picked
from streamgauge.events.batch import Batch, ElementBatch
from streamgauge.pipeline.queries import Figure, Query
from streamgauge.sketches.core.rows import Rows


@dataclass(frozen=True, slots=True)
class QueryInput:
    """A batch as the queries see it. Each array has one entry for each of the batch's rows."""

    batch: Batch
    late: Bools
    clocks: Ints
    sources: Words
    origins: Origins
    every_row: Ints | None = None
    """If no row was left out, the array that lists them all. It is known by its identity."""

    def of_elements(self, batch: ElementBatch) -> "QueryInput":
        at = batch.events
        return QueryInput(
            batch, self.late[at], self.clocks[at], self.sources[at], self.origins.take(at)
        )


class EventSource:
    """One query's view of events. A row `n` is the batch's, and a row `~n` is an early event's."""

    def __init__(self, query: Query, given: QueryInput | None, early: Rows | None = None) -> None:
        self._query, self._early = query, early
        self._given: Any = given

    def ids(self, rows: Ints) -> Words:
        by = self._query.by_paths
        return self._read("group_id", rows, lambda own: group_ids(self._given.batch, by, own))

    def labels(self, rows: Ints) -> NDArray[np.object_]:
        by = self._query.by_paths
        return self._read("label", rows, lambda own: group_labels(self._given.batch, by, own))

    def times(self, rows: Ints) -> Ints:
        return self._read("time", rows, lambda own: self._picked(self._given.batch.times, own))

    def sources(self, rows: Ints) -> Words:
        return self._read("source", rows, lambda own: self._picked(self._given.sources, own))

    def origins(self, rows: Ints) -> Origins:
        return Origins(
            self._read("partition", rows, lambda own: self._given.origins.partitions[own]),
            self._read("offset", rows, lambda own: self._given.origins.offsets[own]),
        )

    def hashes(self, rows: Ints) -> Hashes:
        return self._read("hash", rows, lambda own: self._of_batch(own).hashes)

    def numbers(self, rows: Ints) -> Floats:
        return self._read("number", rows, lambda own: self._of_batch(own).numbers)

    def texts(self, rows: Ints) -> NDArray[np.object_]:
        def of_batch(own: Ints) -> NDArray[np.object_]:
            return np.array(self._of_batch(own).texts(np.arange(len(own))), object)

        return self._read("text", rows, of_batch)

    def events(self, rows: Ints, ids: Words | None, ticks: Ints) -> Events:
        query, given = self._query, self._given
        # Positions rise whatever the source, so an event window needs only one histogram.
        sources = self.sources(rows) if query.follows_clock else np.zeros(len(rows), np.uint64)
        if self._early is None:
            of_batch = given.origins, given.every_row
            return Events(query, given.batch, rows, ids, ticks, sources, *of_batch)
        return _SourcedEvents(query, given and given.batch, rows, ids, ticks, sources, source=self)

    def to_keep(self, rows: Ints) -> Rows:
        """All that the query will need of these events, once their batch is gone."""
        query, size = self._query, len(rows)
        partitions, offsets = self.origins(rows)
        return {
            "group_id": self.ids(rows),
            "label": self.labels(rows),
            "time": self.times(rows),
            "source": self.sources(rows),
            "partition": partitions,
            "offset": offsets,
            "hash": self.hashes(rows) if query.value_paths else np.zeros((size, 2), np.uint64),
            "number": np.zeros(size) if query.number_path is None else self.numbers(rows),
            "text": self.texts(rows) if query.figure is Figure.ITEMS else np.full(size, "", object),
        }

    def _picked(self, values: NDArray[Any], rows: Ints) -> NDArray[Any]:
        return picked(values, rows, self._given.every_row)

    def _of_batch(self, rows: Ints) -> Events:
        return Events(self._query, self._given.batch, rows, None, rows, rows.view(np.uint64))

    def _read(self, column: str, rows: Ints, of_batch: Callable[[Ints], Any]) -> NDArray[Any]:
        if self._early is None or not len(self._early[column]):
            return np.asarray(of_batch(rows))
        kept = np.flatnonzero(rows < 0)
        if len(kept) == len(rows):
            return self._early[column][~rows]
        # Any row of the batch can stand in for the early ones, which are usually few.
        own = rows.copy()
        own[kept] = rows.max()
        values = np.asarray(of_batch(own))
        values[kept] = self._early[column][~rows[kept]]
        return values


@dataclass(frozen=True, slots=True)
class _SourcedEvents(Events):
    source: Any = None

    @property
    def origins(self) -> Origins:
        found: Origins = self.source.origins(self.rows)
        return found

    @property
    def hashes(self) -> Hashes:
        found: Hashes = self.source.hashes(self.rows)
        return found

    @property
    def numbers(self) -> Floats:
        found: Floats = self.source.numbers(self.rows)
        return found

    def texts(self, which: Ints) -> list[str | None]:
        return list(self.source.texts(self.rows[which]))
