"""Is this the first time that a key comes? A repeat never passes; a new key is lost at `rate`.

Keys go into a Bloom filter that is planned for `capacity` keys at half the rate. When it is full,
a layer of twice the capacity and half the rate again is put on top, so the rates sum to less than
`rate`. The last layer takes whatever comes, which keeps memory bounded.
Almeida, Baquero, Preguiça and Hutchison, "Scalable Bloom filters", 2007.

With `ttl`, time is cut into generations of that length, each with its own layers and half the rate.
The newest time so far decides the generation, and the one before it is still consulted, so a key is
remembered for at least `ttl` after it passed, and for less than twice that.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import ClassVar, Self

import msgspec
import numpy as np

from streamgauge.arrays import Bools, Hashes, Ints
from streamgauge.errors import DamagedStateError
from streamgauge.memory import claim
from streamgauge.sketches.core.estimate import CONFIDENCE, Estimate
from streamgauge.sketches.core.framing import malformed_is_damaged, seal_struct, unseal_struct
from streamgauge.sketches.core.hashing import DEFAULT_SEED
from streamgauge.sketches.core.ordering import run_heads
from streamgauge.sketches.core.sketch import Parameters, require_same
from streamgauge.sketches.membership.bloom import BloomFilter, best_size

MOST_LAYERS = 4
NAME = "first_seen filter"
_SALT = 1 << 40
_NO_HASHES: Hashes = np.zeros((0, 2), np.uint64)


class _StoredLayer(msgspec.Struct, array_like=True):
    """Either the bitmap, or the hashes that were added since the last checkpoint."""

    generation: int
    depth: int
    keys: int
    full: bool
    data: memoryview


class StoredSeenFilter(msgspec.Struct, array_like=True):
    """The body, as MessagePack."""

    parameters: Parameters
    generation: int | None
    layers: list[_StoredLayer]


@dataclass(slots=True)
class _Layer:
    generation: int
    depth: int
    bloom: BloomFilter
    keys: int = 0
    added: list[Hashes] | None = None
    """Since the last checkpoint. None where the bitmap must be written, or is the smaller."""
    added_bytes: int = 0

    def lacking(self, hashes: Hashes, rows: Ints) -> Ints:
        """Those of these ascending rows that it does not contain."""
        if len(rows) == len(hashes):
            return (~self.bloom.contains(hashes)).nonzero()[0]
        return rows[(~self.bloom.contains(hashes.take(rows, axis=0))).nonzero()[0]]


class SeenFilter:
    """A scalable Bloom filter that tells the first occurrence of a key from its repeats."""

    family: ClassVar[int] = 2
    most_generations: ClassVar[int] = 2

    def __init__(
        self,
        capacity: int,
        rate: float = 0.001,
        *,
        ttl: int | None = None,
        bits: int | None = None,
        hashes: int | None = None,
        seed: int = DEFAULT_SEED,
        salt: int = 0,
    ) -> None:
        """With `bits`, each generation is one filter of that size, which never grows."""
        if capacity < 1 or not 0 < rate < 1 or (ttl is not None and ttl < 1):
            raise ValueError("capacity and ttl must be positive, and the rate between 0 and 1")
        self.capacity, self.rate, self.ttl = capacity, rate, ttl
        self._bits, self._hashes, self._seed, self._salt = bits, hashes, seed, salt
        self.generation: int | None = None
        self._layers: list[_Layer] = []
        self._tracking = False

    @property
    def parameters(self) -> Parameters:
        sizes = {"capacity": self.capacity, "bits": self._bits, "hashes": self._hashes}
        return {**sizes, "rate": self.rate, "ttl": self.ttl, "seed": self._seed, "salt": self._salt}

    @property
    def most_layers(self) -> int:
        return MOST_LAYERS if self._bits is None else 1

    @property
    def nbytes(self) -> int:
        return sum(layer.bloom.nbytes + layer.added_bytes for layer in self._layers)

    @property
    def bits(self) -> int:
        return sum(layer.bloom.bits for layer in self._layers)

    @property
    def empty(self) -> bool:
        return not self._layers

    @property
    def fill(self) -> float:
        return sum(layer.bloom.ones for layer in self._layers) / max(self.bits, 1)

    @property
    def overfull(self) -> bool:
        return any(layer.keys > self.capacity << layer.depth for layer in self._layers)

    @property
    def layer_rates(self) -> list[tuple[int, float]]:
        """Each layer's generation and achieved rate."""
        return [(layer.generation, layer.bloom.false_positive_rate) for layer in self._layers]

    @property
    def false_positive_rate(self) -> float:
        """The chance that a new key is taken for a repeat now, from the fill."""
        return 1 - math.prod(1 - rate for _, rate in self.layer_rates)

    def layer_size(self, depth: int) -> tuple[int, int]:
        """The bits and hashes of a generation's first layer, or of a later one."""
        share = self.rate / 2 ** (depth + 1) / (1 if self.ttl is None else 2)
        return best_size(self.capacity << depth, share, self._bits, self._hashes)

    def add(
        self, hashes: Hashes, times: Ints | None = None, inherited: Sequence["SeenFilter"] = ()
    ) -> Bools:
        """Add keys in order, and say which came for the first time.

        Keys that the `inherited` filters hold count as seen. Those filters are left as they are.
        """
        first = np.zeros(len(hashes), np.bool_)
        if self.ttl is None:
            generations = np.zeros(len(hashes), np.int64)
        elif times is None:
            raise ValueError("a filter with a ttl needs each key's time")
        else:
            generations = np.maximum.accumulate(np.asarray(times) // self.ttl)
            if self.generation is not None:
                generations = np.maximum(generations, self.generation)
        edges = [*np.flatnonzero(run_heads(generations)).tolist(), len(hashes)]
        for start, stop in pairwise(edges):
            self.generation = int(generations[start])
            self._layers = self._consulted(self.generation, ())
            run = hashes[start:stop]
            rows = self._unseen_rows(run, self._consulted(self.generation, inherited))
            first[start + self._insert(run, rows, self.generation)] = True
        return first

    def contains(self, hashes: Hashes, inherited: Sequence["SeenFilter"] = ()) -> Bools:
        """Whether each key would be taken for a repeat now. Changes nothing."""
        seen = np.ones(len(hashes), np.bool_)
        seen[self._unseen_rows(hashes, self._consulted(self.generation, inherited))] = False
        return seen

    def estimate(self) -> Estimate:
        """How many different keys it remembers. Those taken for repeats make the upper bound."""
        passed = float(sum(layer.keys for layer in self._layers))
        rate = self.false_positive_rate
        lost = passed * rate / (1 - rate) if rate < 1 else math.inf
        return Estimate(passed, passed, passed + lost + 2 * math.sqrt(lost), CONFIDENCE)

    def to_bytes(self) -> bytes:
        """Equal states give equal bytes."""
        return seal_struct(self.family, self._body(full=True))

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """Raises ValueError for bytes that are damaged, of another family or of a newer format."""
        body = cls._unseal(data)
        with malformed_is_damaged(NAME):
            seen = cls(**body.parameters)
            if not all(layer.full for layer in body.layers):
                raise ValueError("it holds only the changes of one checkpoint")
        seen._load(body)
        return seen

    def checkpoint(self, whole: bool) -> bytes:
        """The full filter, or 16 bytes for each key that passed since the last checkpoint."""
        data = seal_struct(self.family, self._body(whole))
        self._start_tracking()
        return data

    def restore(self, data: bytes) -> None:
        """Apply one `checkpoint` on top of those before it. Raises DamagedStateError."""
        body = self._unseal(data)
        require_same(self.parameters, body.parameters, DamagedStateError)
        self._load(body)
        self._start_tracking()

    def _consulted(self, generation: int | None, inherited: Sequence["SeenFilter"]) -> list[_Layer]:
        layers = [layer for source in (*inherited, self) for layer in source._layers]
        return [each for each in layers if generation is None or each.generation >= generation - 1]

    @staticmethod
    def _unseen_rows(hashes: Hashes, layers: Sequence[_Layer]) -> Ints:
        """The rows that none of the layers contains."""
        rows = np.arange(len(hashes))
        for layer in layers:
            rows = layer.lacking(hashes, rows)
        return rows

    def _insert(
        self, hashes: Hashes, rows: Ints, generation: int, asked: Bools | None = None
    ) -> Ints:
        """Add rows that this generation lacks, and return those that are new at their turn.

        Those that are only `asked` are judged alike, and not added.
        """
        passed = [rows[:0]]
        while len(rows):
            if asked is not None and asked[rows].all():
                passed.append(rows)
                break
            layer, room = self._open_layer(generation)
            only_asked = None if asked is None else asked[rows]
            new = rows[layer.bloom.add_new(hashes.take(rows, axis=0), room, only_asked)]
            added = new if asked is None else new[~asked[new]]
            self._record(layer, hashes.take(added, axis=0))
            passed.append(new)
            if len(added) != room:
                break
            rows = rows[rows > added[-1]]
            rows = rows[self._unseen_rows(hashes[rows], [layer])]
        return np.concatenate(passed)

    def _open_layer(self, generation: int) -> tuple[_Layer, int | None]:
        """The layer that takes new keys, and how many more it takes."""
        current = [layer for layer in self._layers if layer.generation == generation]
        if len(current) == self.most_layers:
            return current[-1], None
        if current and (room := (self.capacity << current[-1].depth) - current[-1].keys):
            return current[-1], room
        self._layers.append(self._new_layer(generation, len(current)))
        return self._open_layer(generation)

    def _new_layer(self, generation: int, depth: int) -> _Layer:
        salt = self._salt + (depth + 1) * _SALT
        bloom = BloomFilter(*self.layer_size(depth), seed=self._seed, salt=salt)
        claim(bloom.bitmap)
        return _Layer(generation, depth, bloom, added=[] if self._tracking else None)

    def _record(self, layer: _Layer, hashes: Hashes) -> None:
        layer.keys += len(hashes)
        if layer.added is not None:
            layer.added.append(hashes)
            layer.added_bytes += hashes.nbytes
            if layer.added_bytes > layer.bloom.nbytes:
                layer.added, layer.added_bytes = None, 0

    def _start_tracking(self) -> None:
        self._tracking = True
        for layer in self._layers:
            layer.added, layer.added_bytes = [], 0

    def _body(self, full: bool) -> StoredSeenFilter:
        layers = []
        for layer in self._layers:
            added = None if full else layer.added
            data = layer.bloom.bitmap if added is None else np.concatenate([_NO_HASHES, *added])
            raw = data.ravel().view(np.uint8).data
            is_full = added is None
            layers.append(_StoredLayer(layer.generation, layer.depth, layer.keys, is_full, raw))
        return StoredSeenFilter(self.parameters, self.generation, layers)

    @classmethod
    def _unseal(cls, data: bytes) -> StoredSeenFilter:
        return unseal_struct(cls.family, data, StoredSeenFilter, NAME)

    def _load(self, body: StoredSeenFilter) -> None:
        with malformed_is_damaged(NAME):
            if len(body.layers) > self.most_generations * self.most_layers:
                raise ValueError("it has too many layers")
            self._layers = [self._loaded(stored) for stored in body.layers]
        self.generation = body.generation

    def _loaded(self, stored: _StoredLayer) -> _Layer:
        if not 0 <= stored.depth < self.most_layers or stored.keys < 0:
            raise ValueError("a layer is out of place")
        if stored.depth < self.most_layers - 1 and stored.keys > self.capacity << stored.depth:
            raise ValueError("a layer is past its capacity")
        if stored.full and len(stored.data) != (self.layer_size(stored.depth)[0] + 7) // 8:
            raise ValueError("a layer has the wrong size")
        identity = (stored.generation, stored.depth)
        held = (layer for layer in self._layers if (layer.generation, layer.depth) == identity)
        layer = next(held, None) or self._new_layer(*identity)
        if stored.full:
            layer.bloom.bitmap[:] = np.frombuffer(stored.data, np.uint8)
            layer.bloom.recount()
        else:
            layer.bloom.add(np.frombuffer(stored.data, "<u8").reshape(-1, 2))
        layer.keys = stored.keys
        return layer
