"""`first_seen` on one partition, with the frozen filters that it inherits when the topic grows."""

import math
from collections.abc import Sequence

import msgspec
import numpy as np

from streamgauge.arrays import Bools, Ints
from streamgauge.engine.filters.filter import FilterReport, overfull
from streamgauge.engine.filters.sizing import new_seen_filter
from streamgauge.engine.partition_clock import EventTimes
from streamgauge.events.batch import Batch
from streamgauge.pipeline.settings import FirstSeenSettings, Pipeline
from streamgauge.sketches.core.framing import seal_struct, unseal_struct
from streamgauge.sketches.membership.seen import SeenFilter

_FAMILY = 4


class _Inherited(msgspec.Struct, frozen=True, array_like=True):
    partitions: int
    """The topic's count as this filter knows it."""
    digest: str = ""
    layer_rates: tuple[tuple[int, float], ...] = ()
    """Kept here so that a reader can report the rate without the frozen filters."""


class _Stored(msgspec.Struct, array_like=True):
    inheritance: _Inherited
    own: bytes


class FirstSeenFilter:
    """A `first_seen` filter. An event without the key repeats nothing, so it passes."""

    def __init__(self, settings: FirstSeenSettings, pipeline: Pipeline, partitions: int) -> None:
        self.settings = settings
        self.own = new_seen_filter(settings, pipeline.seed, partitions)
        self._inheritance = _Inherited(partitions)
        self._frozen: Sequence[SeenFilter] | None = ()
        self.unrecorded = False

    @property
    def partitions(self) -> int:
        return self._inheritance.partitions

    @property
    def digest(self) -> str:
        """Empty, like that of a new filter, unless it has inherited."""
        return self._inheritance.digest

    def inherit(self, partitions: int, digest: str, frozen: Sequence[SeenFilter]) -> None:
        """Consult the other partitions' filters from now on. Call it only at a checkpoint."""
        rates = tuple(layer for seen in frozen for layer in seen.layer_rates)
        inheritance = _Inherited(partitions, digest if rates else "", rates)
        self.unrecorded |= inheritance != self._inheritance
        self._inheritance, self._frozen = inheritance, frozen

    def passes(self, batch: Batch, rows: Ints, when: EventTimes) -> Bools:
        if self._frozen is None:
            raise RuntimeError(f"the filter {self.settings.name} lacks its inherited filters")
        column = batch.column(*self.settings.key_paths)
        keyed = np.flatnonzero(column.present[rows])
        hashes = column.hashes.take(rows[keyed], axis=0)
        passing = np.ones(len(rows), np.bool_)
        passing[keyed] = self.own.add(hashes, when.times[keyed], self._frozen)
        return passing

    def checkpoint(self, full: bool) -> bytes:
        self.unrecorded = False
        return seal_struct(_FAMILY, _Stored(self._inheritance, self.own.checkpoint(full)))

    def restore(self, data: bytes) -> None:
        stored = unseal_struct(_FAMILY, data, _Stored, "filter")
        self.own.restore(stored.own)
        if stored.inheritance.digest != self._inheritance.digest:
            self._frozen = None if stored.inheritance.digest else ()
        self._inheritance = stored.inheritance

    def report(self) -> FilterReport:
        own, settings = self.own, self.settings
        inherited = [
            rate
            for generation, rate in self._inheritance.layer_rates
            if own.generation is None or generation >= own.generation - 1
        ]
        rate = 1 - (1 - own.false_positive_rate) * math.prod(1 - each for each in inherited)
        crowded = own.overfull or (bool(inherited) and settings.bits is None)
        remedy = "new keys are dropped at that rate; start over with a larger `capacity`"
        doubtful = crowded and rate > 1.25 * settings.false_positive_rate
        warnings = (overfull(settings, rate, remedy),) if doubtful else ()
        return FilterReport(own.bits, own.fill, rate, warnings)
