"""All events of a hash-chosen share of the keys.

A key is in the sample if its hash is below a threshold, which starts at `fraction`. Whenever more
than `max_events` are kept, the threshold falls to the first key whose events do not all fit. So
memory is bounded even if one key alone has more events than that, and a kept key lacks no event.

The estimate is the number of keys in the stream. It comes from a `Distinct` beside the sample, so
its relative standard error, 0.649 / sqrt(bitmaps), does not depend on how few keys were kept.

Leskovec, Rajaraman and Ullman, "Mining of Massive Datasets", section 4.2.
"""

from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import NamedTuple, Self

import numpy as np

from streamgauge.arrays import Bools, Floats, Hashes, Ints, Words
from streamgauge.sketches.cardinality.distinct import Distinct
from streamgauge.sketches.core import keyed_rows
from streamgauge.sketches.core.estimate import Estimates
from streamgauge.sketches.core.group_order import for_each_group
from streamgauge.sketches.core.hashing import DEFAULT_SEED, hash_values
from streamgauge.sketches.core.inputs import checked_groups, require_between, require_length
from streamgauge.sketches.core.ordering import run_heads, sorted_set
from streamgauge.sketches.core.rows import UNGROUPED, Rows, concatenate, select
from streamgauge.sketches.core.sketch import AllTimeSketch
from streamgauge.sketches.core.table import GroupTable
from streamgauge.sketches.core.thresholds import KEY_RANGE, Thresholds, sampling_keys
from streamgauge.sketches.core.ticks import as_ticks

DEFAULT_MAX_EVENTS = 10_000
_SALT = 16


class KeptEvent(NamedTuple):
    """An event in a `KeySample`."""

    time: int
    text: str


class KeySample(AllTimeSketch):
    """A sample that keeps all the events of some of the keys."""

    family = 16

    def __init__(
        self,
        fraction: str = "1/1",
        max_events: int = DEFAULT_MAX_EVENTS,
        error: float = 0.02,
        *,
        bitmaps: int | None = None,
        seed: int = DEFAULT_SEED,
    ) -> None:
        """`fraction` is written "a/b". A smaller sample is always part of a larger one."""
        self.fraction = _share(fraction)
        self.max_events = require_between("max_events", max_events, 1, 2**31)
        self._first_threshold = int(self.fraction * KEY_RANGE)
        self._thresholds = Thresholds(self._first_threshold)
        self._kept = GroupTable(key=np.uint64, time=np.int64, digest=np.uint64, text=object)
        self._keys = Distinct(error, bitmaps=bitmaps, seed=seed)
        self.bitmaps = self._keys.bitmaps
        share = f"{self.fraction.numerator}/{self.fraction.denominator}"
        super().__init__(
            {"fraction": share, "max_events": max_events, **self._keys.parameters},
            [self._thresholds.table, self._kept, *self._keys._tables],
        )

    def chooses(self, hashes: Hashes) -> Bools:
        """Which keys are within `fraction`, however far thresholds have fallen since."""
        return sampling_keys(hashes, _SALT) < np.uint64(self._first_threshold)

    def add(
        self,
        hashes: Hashes,
        texts: Sequence[str] | Callable[[Ints], Sequence[str]],
        times: Ints | None = None,
        groups: Words | None = None,
    ) -> None:
        """`texts` are the events, or a function that gives those at some indexes."""
        groups = checked_groups(hashes, groups)
        times = np.zeros(len(hashes), np.int64) if times is None else as_ticks(times, len(hashes))
        if not callable(texts):
            require_length("texts", len(texts), len(hashes))
        self._keys.add(hashes, groups)
        rows: Rows = {"group": groups, "key": sampling_keys(hashes, _SALT), "time": times}
        rows = self._thresholds.admit({**rows, "index": np.arange(len(hashes))})
        touched = sorted_set(rows["group"])
        # What would not fit even alone needs no text.
        rows = select(rows, keyed_rows.order_within(rows["group"], rows["key"]))
        rows = self._thresholds.fit(rows, self.max_events)
        indexes = rows.pop("index")
        chosen = texts(indexes) if callable(texts) else list(map(texts.__getitem__, indexes))
        rows |= {"digest": hash_values(chosen)[:, 0], "text": np.array(chosen, object)}
        self._insert(touched, rows)

    def events(self, group: int = 0) -> list[KeptEvent]:
        """The kept events, oldest first."""
        rows = self._kept.take(np.array([group], np.uint64))
        rows = select(rows, np.argsort(rows["time"], kind="stable"))
        return list(map(KeptEvent, rows["time"].tolist(), rows["text"]))

    @for_each_group
    def fractions(self, groups: Words = UNGROUPED) -> Floats:
        """The share of the keys whose events each group still keeps."""
        return np.where(self.thinned(groups), self._thresholds.shares(groups), float(self.fraction))

    @for_each_group
    def thinned(self, groups: Words = UNGROUPED) -> Bools:
        """Whether `max_events` has pushed each group's threshold below `fraction`."""
        return self._thresholds.table.has(groups)

    @for_each_group
    def estimates(self, groups: Words) -> Estimates:
        keys, rows = self._keys.estimates(groups), self._kept.take(groups)
        kept = keyed_rows.totals(
            keyed_rows.row_owners(rows, groups), run_heads(rows["group"], rows["key"]), len(groups)
        )
        complete = ~self.thinned(groups) & (self.fraction == 1)
        value, lower, upper = (
            np.where(complete, kept, np.maximum(column, kept))
            for column in (keys.value, keys.lower, keys.upper)
        )
        return Estimates(value, lower, upper, np.where(complete, 1.0, keys.confidence))

    def _merge(self, others: Sequence[Self]) -> None:
        self._keys.merge(*(other._keys for other in others))
        rows = concatenate([other._kept.take() for other in others])
        self._insert(*self._thresholds.merge([other._thresholds for other in others], rows))

    def _insert(self, groups: Words, fresh: Rows) -> None:
        fresh = select(fresh, keyed_rows.order_within(fresh["group"], fresh["key"]))
        held = self._kept.take(groups)
        # Only the keys that gain events are sorted again.
        grows = keyed_rows.locate(fresh, held)[1]
        rows, held = concatenate([select(held, grows), fresh]), select(held, ~grows)
        # The digest orders events of one key and time alike, whichever came first.
        rows = select(rows, np.lexsort((rows["digest"], rows["time"], rows["key"], rows["group"])))
        kept = keyed_rows.interleave(held, rows, keyed_rows.locate(held, rows)[0])
        self._kept.put(groups, self._thresholds.fit(kept, self.max_events))


def _share(fraction: str) -> Fraction:
    kept, _, among = (part.strip() for part in str(fraction).partition("/"))
    if not (kept.isdecimal() and among.isdecimal() and 1 <= int(kept) <= int(among) <= KEY_RANGE):
        raise ValueError(f'fraction must be "a/b" with 1 <= a <= b, such as "1/10": {fraction!r}')
    return Fraction(int(kept), int(among))
