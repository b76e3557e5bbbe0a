"""Many trials of one stream, laid out as one batch in which each trial is a group."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from streamgauge.arrays import Floats, Hashes, Ints, Words
from streamgauge.sketches.core.hashing import hash_values
from streamgauge.sketches.core.ordering import sorted_set

START = 1_700_000_000_000
SPAN = 3_600_000
"""Every trial lasts this many milliseconds."""


@dataclass(frozen=True)
class Trials:
    """Each array has a row for each trial and a column for each event, in log order."""

    first: int
    """The number of the first trial."""
    keys: Ints
    """Numbered from 0, and less than the number of events."""
    signed: Floats
    times: Ints
    key_text: Callable[[int], str] = str

    def __len__(self) -> int:
        return len(self.keys)

    @property
    def events(self) -> int:
        return int(self.keys.shape[1])

    @cached_property
    def groups(self) -> Words:
        return np.arange(self.first, self.first + len(self), dtype=np.uint64)

    @cached_property
    def values(self) -> Ints:
        """The keys, flat, and numbered so that no two trials share one."""
        return np.ravel(self.keys + self.events * np.arange(len(self))[:, None])

    @cached_property
    def hashes(self) -> Hashes:
        """Flat. A key's text starts with its trial's number, so each trial hashes differently."""
        values = sorted_set(self.values)
        trials, keys = np.divmod(values, self.events)
        pairs = zip((trials + self.first).tolist(), keys.tolist(), strict=True)
        hashes = np.zeros((self.keys.size, 2), np.uint64)
        hashes[values] = hash_values(f"{trial}:{self.key_text(key)}" for trial, key in pairs)
        return hashes.take(self.values, axis=0)

    def numbers(self, field: str) -> Floats:
        return self._fields[field]

    @cached_property
    def _fields(self) -> dict[str, Floats]:
        # The multiplier scatters neighbouring keys over the exponents.
        exponents = (self.keys * 997 % 1_801 - 900).astype(np.int32)
        return {
            "signed": self.signed,
            "negated": -self.signed,
            "size": np.abs(self.signed),
            "wide": np.ldexp(self.signed, exponents),
        }


@dataclass(frozen=True, slots=True)
class TrialColumn:
    """As much of a batch and of its columns as the kinds of query read."""

    trials: Trials
    field: str = "key"

    def column(self, field: str) -> "TrialColumn":
        return TrialColumn(self.trials, field)

    @property
    def hashes(self) -> Hashes:
        return self.trials.hashes

    @property
    def numbers(self) -> Floats:
        return self.trials.numbers(self.field).ravel()

    @property
    def times(self) -> Ints:
        return self.trials.times.ravel()

    def texts(self, rows: Ints) -> list[str]:
        return list(map(str, self.trials.keys.ravel()[rows].tolist()))

    def event_text(self, rows: Ints) -> list[str]:
        return [""] * len(rows)
