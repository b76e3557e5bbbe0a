"""A `SeenFilter` with a `ttl` that only a given clock expires, so that stray times do no harm.

A key's generation is that of its own time, or the clock's if that is later. It is a repeat if it
has passed in that generation or a neighbouring one. Generations that are two behind the clock's
are forgotten.

Keys that are ahead of the clock wait in an exact table, and move into the layers when the clock
arrives. After every 1,024 that came ahead, the table is cut back: its crowded generations get
layers early, and of the other keys the last 1,024 stay. Only the four generations ahead that last
took keys keep their layers, so memory is bounded whatever the times.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import ClassVar

import numpy as np

from streamgauge.arrays import Bools, Hashes, Ints
from streamgauge.sketches.core.framing import family_of, malformed_is_damaged, unseal_struct
from streamgauge.sketches.core.ordering import run_heads
from streamgauge.sketches.membership.dated_keys import DatedKeys
from streamgauge.sketches.membership.seen import NAME, SeenFilter, StoredSeenFilter

NO_CLOCK = np.iinfo(np.int64).min
CUT_EVERY = 1_024
KEPT_AHEAD = 1_024
"""More than the events by which a partition's clock lags after a jump in time."""
CROWDED = 64
GENERATIONS_AHEAD = 4
"""With layers, besides the one after the clock's."""


class _StoredClocked(StoredSeenFilter, array_like=True):
    came_ahead: int
    ahead: bytes | None
    """None where it has not changed since the last checkpoint."""


class ClockedSeenFilter(SeenFilter):
    """A `SeenFilter` whose generations follow a clock. It opens that class's bytes too."""

    family: ClassVar[int] = 7
    most_generations: ClassVar[int] = 3 + GENERATIONS_AHEAD

    _ahead = DatedKeys.from_bytes(b"")
    _checkpointed_ahead: DatedKeys | None = None
    _came_ahead = 0
    """Since the table was last cut back."""

    @property
    def nbytes(self) -> int:
        return super().nbytes + sum(column.nbytes for column in self._ahead)

    @property
    def empty(self) -> bool:
        return super().empty and not self._ahead.size

    @property
    def false_positive_rate(self) -> float:
        """In the generation where it is highest."""
        rates = self.layer_rates
        missed = (
            np.prod([1 - rate for generation, rate in rates if abs(generation - middle) <= 1])
            for middle, _ in rates
        )
        return 1 - float(min(missed, default=1))

    def add_by_clock(
        self, hashes: Hashes, times: Ints, clocks: Ints, inherited: Sequence[SeenFilter] = ()
    ) -> Bools:
        """As `add`. The `clocks` never fall, and are NO_CLOCK until there is one."""
        assert self.ttl is not None
        present = np.where(clocks == NO_CLOCK, NO_CLOCK, clocks // self.ttl)
        if self.generation is not None:
            np.maximum(present, self.generation, out=present)
        keys = DatedKeys(hashes, np.maximum(times // self.ttl, present))
        came_ahead = np.flatnonzero(keys.generations > present)
        cuts = set((came_ahead[CUT_EVERY - 1 - self._came_ahead :: CUT_EVERY] + 1).tolist())
        self._came_ahead = (self._came_ahead + len(came_ahead)) % CUT_EVERY
        edges = {*np.flatnonzero(run_heads(present)).tolist(), *cuts, len(hashes)}
        first = np.zeros(len(hashes), np.bool_)
        for start, stop in pairwise(sorted(edges)):
            now = int(present[start])
            if now not in (NO_CLOCK, self.generation):
                self._move_to(now)
            first[start:stop] = self._judge(keys.take(slice(start, stop)), now, inherited)
            if stop in cuts:
                self._cut_back(now)
        return first

    def contains(self, hashes: Hashes, inherited: Sequence[SeenFilter] = ()) -> Bools:
        """Whether each key is still held, in any generation."""
        return super().contains(hashes, inherited) | np.isin(hashes[:, 0], self._ahead.hashes[:, 0])

    def doubt_generation(self) -> None:
        """Call it between `add` and `add_by_clock`: a stray may have set the generation."""
        self.generation = None

    def _move_to(self, now: int) -> None:
        excess = min((layer.generation for layer in self._layers), default=now) - now
        if self.generation is None and excess > 0:
            # Layers that a stray has dated ahead hold keys that have only just passed.
            for layer in self._layers:
                layer.generation, layer.added = layer.generation - excess, None
            self._tracking = False
        self.generation = now
        self._layers = self._consulted(now, ())
        if (self._ahead.generations <= now).any():
            self._move_into_layers(now - 1)
            self._move_into_layers(now)
            self._ahead = self._ahead.take(self._ahead.generations > now)

    def _judge(self, keys: DatedKeys, now: int, inherited: Sequence[SeenFilter]) -> Bools:
        """Which keys pass, as they would one at a time while the clock stands in one generation."""
        rows = self._unknown_rows(keys, now, inherited)
        first = np.zeros(keys.size, np.bool_)
        generations = keys.generations[rows]
        if not (generations > now).any():
            first[self._insert(keys.hashes, rows, now)] = True
            return first

        def unrepeated(some: Ints) -> Ints:
            return some[~keys.take(some).repeats_of(keys.take(first))]

        # A key of the next generation may repeat a present one or a far one, which cannot repeat
        # each other. So the far ones are judged in two turns: before that key, and after it.
        far, following = generations > now + 1, generations == now + 1
        later = keys.take(rows).preceded_by(following)
        before = rows[far & ~later]
        first[before] = keys.take(before).first_ones()
        near = unrepeated(rows[~far])
        near = near[~keys.take(near).preceded_by(keys.generations[near] > now)]
        first[self._insert(keys.hashes, near, now, asked=keys.generations > now)] = True
        after = unrepeated(rows[far & later])
        first[after] = keys.take(after).first_ones()
        if (ahead := first & (keys.generations > now)).any():
            self._ahead = self._ahead.followed_by(keys.take(ahead))
        return first

    def _unknown_rows(self, keys: DatedKeys, now: int, inherited: Sequence[SeenFilter]) -> Ints:
        """The rows that repeat nothing that passed before these keys."""
        sources = (*inherited, self)
        earliest, latest = int(keys.generations.min()), int(keys.generations.max())
        rows = np.arange(keys.size)
        for layer in (layer for source in sources for layer in source._layers):
            # Until there is a clock, nothing shows whether a stray has dated a layer.
            low, high = NO_CLOCK if now == NO_CLOCK else layer.generation - 1, layer.generation + 1
            if low <= earliest and latest <= high:
                rows = layer.lacking(keys.hashes, rows)
            elif low <= latest and earliest <= high:
                generations = keys.generations[rows]
                held = (low <= generations) & (generations <= high)
                held[held] = layer.bloom.contains(keys.hashes.take(rows[held], axis=0))
                rows = rows[~held]
        for ahead in (one._ahead for one in sources if isinstance(one, ClockedSeenFilter)):
            if ahead.size and ahead.generations.min() <= latest + 1:
                rows = rows[~keys.take(rows).repeats_of(ahead)]
        return rows

    def _cut_back(self, now: int) -> None:
        newest_first = self._ahead.generations[::-1]
        generations, ages, counts = np.unique(newest_first, return_index=True, return_counts=True)
        layered = np.isin(generations, [layer.generation for layer in self._layers])
        wanted = (layered | (counts >= CROWDED)) & (generations > now + 1)
        chosen = generations[wanted][np.argsort(ages[wanted])][:GENERATIONS_AHEAD].tolist()
        older = [one.generation for one in reversed(self._layers) if one.generation > now + 1]
        kept = list(dict.fromkeys([*chosen, *older]))[:GENERATIONS_AHEAD]
        if dropped := set(older) - set(kept):
            self._layers = [layer for layer in self._layers if layer.generation not in dropped]
            # A reader would add the changes of a later layer of that generation to the dropped one.
            self._tracking = False
        for generation in (now + 1, *reversed(chosen)):
            self._move_into_layers(generation)
            self._layers.sort(key=lambda layer: layer.generation == generation)
        self._ahead = self._ahead.take(slice(-KEPT_AHEAD, None))

    def _move_into_layers(self, generation: int) -> None:
        moving = self._ahead.generations == generation
        hashes, self._ahead = self._ahead.hashes[moving], self._ahead.take(~moving)
        own = [layer for layer in self._layers if layer.generation == generation]
        self._insert(hashes, self._unseen_rows(hashes, own), generation)

    def _start_tracking(self) -> None:
        super()._start_tracking()
        self._checkpointed_ahead = self._ahead

    def _body(self, full: bool) -> StoredSeenFilter:
        changed = full or self._ahead is not self._checkpointed_ahead
        ahead = self._ahead.to_bytes() if changed else None
        body = super()._body(full)
        return _StoredClocked(
            body.parameters, body.generation, body.layers, self._came_ahead, ahead
        )

    @classmethod
    def _unseal(cls, data: bytes) -> StoredSeenFilter:
        if family_of(data) == SeenFilter.family:
            body = SeenFilter._unseal(data)
            return _StoredClocked(body.parameters, body.generation, body.layers, 0, b"")
        return unseal_struct(cls.family, data, _StoredClocked, NAME)

    def _load(self, body: StoredSeenFilter) -> None:
        assert isinstance(body, _StoredClocked)
        super()._load(body)
        with malformed_is_damaged(NAME):
            if not 0 <= body.came_ahead < CUT_EVERY:
                raise ValueError("its count of keys ahead is out of range")
            self._came_ahead = body.came_ahead
            if body.ahead is not None:
                self._ahead = DatedKeys.from_bytes(body.ahead)
