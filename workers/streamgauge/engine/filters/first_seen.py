"""`first_seen` on one partition, with the frozen filters that it inherits when the topic grows."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import msgspec
import numpy as np

from streamgauge.arrays import Bools, Hashes, Ints
from streamgauge.engine.filters.filter import FilterReport, overfull
from streamgauge.engine.filters.sizing import new_seen_filter, out_of_memory, planned_bytes
from streamgauge.engine.partition_clock import EventTimes, PartitionClock
from streamgauge.engine.recent_times import RecentTimes
from streamgauge.events.batch import Batch
from streamgauge.pipeline.durations import milliseconds
from streamgauge.pipeline.settings import FirstSeenSettings, PipelineSettings
from streamgauge.sketches.core.framing import seal_struct, unseal_struct
from streamgauge.sketches.membership.clocked_seen import ClockedSeenFilter
from streamgauge.sketches.membership.seen import SeenFilter

_FAMILY = 4


class _Inherited(msgspec.Struct, frozen=True, array_like=True):
    partitions: int
    """The topic's count as this filter knows it."""
    digest: str = ""
    layer_rates: tuple[tuple[int, float], ...] = ()
    """Kept here so that a reader can report the rate without the frozen filters."""


class _ClockSinceUpgrade(msgspec.Struct, array_like=True):
    """The clock of a filter that the first release began.

    The partition's will not do: it starts at the checkpoint that a replay starts from.
    """

    clock: PartitionClock = msgspec.field(default_factory=PartitionClock)
    recent: RecentTimes = msgspec.field(default_factory=RecentTimes)

    def advance(self, times: Ints, lateness: int) -> Ints:
        clocks, _ = self.clock.advance(self.recent.in_order, times, lateness)
        self.recent.note(times)
        return clocks


class _Stored(msgspec.Struct, array_like=True, omit_defaults=True):
    inheritance: _Inherited
    own: bytes
    corrected_from: int | None = None
    clock: _ClockSinceUpgrade | None = None


class FirstSeenFilter:
    """A `first_seen` filter. An event without the key repeats nothing, so it passes."""

    def __init__(
        self, settings: FirstSeenSettings, pipeline: PipelineSettings, partitions: int
    ) -> None:
        self.settings = settings
        self.own = new_seen_filter(settings, pipeline.seed, partitions)
        self._inheritance = _Inherited(partitions)
        self._frozen: Sequence[SeenFilter] | None = ()
        self.unrecorded = False
        self.corrected_from = None if settings.ttl is None else 0
        """With `ttl`: how many of the log's records the first release filtered, by the newest time
        and not the clock. None in that release's checkpoints, for the worker to fill in."""
        self._clock: _ClockSinceUpgrade | None = None
        self._lateness = milliseconds(pipeline.input.lateness)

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
        keyed: Ints | slice = slice(None)
        if not column.present.all():
            keyed = column.present[rows].nonzero()[0]
            when = when.take(keyed)
        hashes = column.hashes.take(rows[keyed], axis=0)
        passing = np.ones(len(rows), np.bool_)
        if len(hashes):
            with self._needing_memory():
                passing[keyed] = self._add(hashes, when, self._frozen)
        return passing

    @contextmanager
    def _needing_memory(self) -> Iterator[None]:
        try:
            yield
        except MemoryError as error:
            size = planned_bytes(self.own)
            raise out_of_memory(self.settings, size, error, self.partitions) from None

    def _add(self, hashes: Hashes, when: EventTimes, frozen: Sequence[SeenFilter]) -> Bools:
        own = self.own
        if not isinstance(own, ClockedSeenFilter):
            return own.add(hashes, when.times, frozen)
        if self.corrected_from is None:
            self.corrected_from = int(when.positions[0])
        if self._clock is None and not self.corrected_from:
            return own.add_by_clock(hashes, when.times, when.clocks, frozen)
        released = int(np.count_nonzero(when.positions < self.corrected_from))
        first = own.add(hashes[:released], when.times[:released], frozen)
        if released == len(hashes):
            return first
        if self._clock is None:
            self._clock = _ClockSinceUpgrade()
            own.doubt_generation()
        times = when.times[released:]
        clocks = self._clock.advance(times, self._lateness)
        return np.concatenate([first, own.add_by_clock(hashes[released:], times, clocks, frozen)])

    def checkpoint(self, full: bool) -> bytes:
        self.unrecorded = False
        with self._needing_memory():
            own = self.own.checkpoint(full)
            stored = _Stored(self._inheritance, own, self.corrected_from, self._clock)
            return seal_struct(_FAMILY, stored)

    def restore(self, data: bytes) -> None:
        with self._needing_memory():
            stored = unseal_struct(_FAMILY, data, _Stored, "filter")
            self.own.restore(stored.own)
        if stored.inheritance.digest != self._inheritance.digest:
            self._frozen = None if stored.inheritance.digest else ()
        self._inheritance = stored.inheritance
        self.corrected_from, self._clock = stored.corrected_from, stored.clock

    def report(self) -> FilterReport:
        own, settings = self.own, self.settings
        inherited = [
            rate
            for generation, rate in self._inheritance.layer_rates
            if own.generation is None or abs(generation - own.generation) <= 1
        ]
        rate = 1 - (1 - own.false_positive_rate) * math.prod(1 - each for each in inherited)
        crowded = own.overfull or (bool(inherited) and settings.bits is None)
        remedy = "new keys are dropped at that rate; start over with a larger `capacity`"
        doubtful = crowded and rate > 1.25 * settings.false_positive_rate
        warnings = (overfull(settings, rate, remedy),) if doubtful else ()
        return FilterReport(own.bits, own.fill, rate, warnings)
