"""Bloom filter: is this key in the set? Never a false no, and a false yes at a known rate.

Each key sets k of m bits. After n keys a share 1 - e^(-kn/m) of the bits is set, and a non-member
passes with that share to the power k, which is least at k = (m/n) ln 2.
Bloom, "Space/time trade-offs in hash coding with allowable errors", 1970.

A key's bits are the top ends of a 64-bit linear congruential sequence that starts at its remixed
h1 and has h2 as its increment. Plain double hashing would put a floor of about 1/(km) under the
rate of a small filter.

Body, little-endian:   bits u64 | hashes u32 | seed u32 | salt u64 | bitmap
Bit p is in byte p // 8 of the bitmap, with the value 1 << p % 8.
"""

import math
import struct
from typing import ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from streamgauge import compiled
from streamgauge.arrays import Bools, Hashes, Ints, Words
from streamgauge.errors import DamagedStateError
from streamgauge.sketches.core.estimate import CONFIDENCE, Estimate
from streamgauge.sketches.core.framing import seal, unseal
from streamgauge.sketches.core.hashing import DEFAULT_SEED, remix, remix_offset
from streamgauge.sketches.core.inputs import are_hashes
from streamgauge.sketches.core.ordering import run_heads, sorted_set
from streamgauge.sketches.core.sketch import require_mergeable

MOST_BITS = 2**44
MOST_HASHES = 64
_SALT = 0xB100 << 32
_MULTIPLIER = np.uint64(0xD1342543DE82EF95)
_UNUSED_BITS = np.uint64(12)
_PROBES_AT_ONCE = 16_384
"""Keys are probed in stages, so an absent one stops early. That halves the cost of 1,024 keys."""
_ROW_BITS = 13
_BLOCK = 1 << _ROW_BITS
_HEADER = struct.Struct("<QIIQ")


def expected_rate(keys: int, bits: int, hashes: int) -> float:
    return (-math.expm1(-hashes * keys / bits)) ** hashes


def best_size(
    keys: int, rate: float, bits: int | None = None, hashes: int | None = None
) -> tuple[int, int]:
    """The bits and hashes for this many keys at this rate. Either may be fixed beforehand."""
    if not 0 < rate < 1:
        raise ValueError(f"a false-positive rate lies between 0 and 1, unlike {rate}")
    keys = max(keys, 1)
    if hashes is None:
        ideal = -math.log2(rate) if bits is None else bits / keys * math.log(2)
        hashes = min(max(round(ideal), 1), MOST_HASHES)
    if bits is None:
        bits = math.ceil(-hashes * keys / math.log1p(-(rate ** (1 / hashes))))
    return bits, hashes


class BloomFilter:
    """A set of keys in a fixed number of bits, with false positives at a known rate."""

    family: ClassVar[int] = 1

    def __init__(self, bits: int, hashes: int, *, seed: int = DEFAULT_SEED, salt: int = 0) -> None:
        """`seed` is that of the keys' hashes. Filters of different `salt` err independently."""
        if not 1 <= bits <= MOST_BITS or not 1 <= hashes <= MOST_HASHES:
            raise ValueError(f"a Bloom filter has 1 to 2**44 bits and 1 to {MOST_HASHES} hashes")
        self.bits, self.hashes, self.seed, self.salt = bits, hashes, seed, salt
        self.bitmap: NDArray[np.uint8] = np.zeros((bits + 7) // 8, np.uint8)
        """Call `recount` after writing to it."""
        self.ones = 0

    @classmethod
    def for_keys(
        cls, keys: int, rate: float = 0.001, *, seed: int = DEFAULT_SEED, salt: int = 0
    ) -> Self:
        """The smallest filter that holds this many keys at this false-positive rate."""
        return cls(*best_size(keys, rate), seed=seed, salt=salt)

    @property
    def parameters(self) -> dict[str, int]:
        return {"bits": self.bits, "hashes": self.hashes, "seed": self.seed, "salt": self.salt}

    @property
    def nbytes(self) -> int:
        return self.bitmap.nbytes

    @property
    def fill(self) -> float:
        return self.ones / self.bits

    @property
    def false_positive_rate(self) -> float:
        """The achieved rate, from the fill."""
        return self.fill**self.hashes

    def add(self, hashes: Hashes) -> None:
        if compiled.in_use and are_hashes(hashes):
            self.add_new(hashes)
            return
        for start in range(0, len(hashes), _BLOCK):
            self.set_bits(self.positions(hashes[start : start + _BLOCK]))

    def add_new(self, hashes: Hashes, limit: int | None = None, asked: Bools | None = None) -> Ints:
        """Add keys in order, and return the rows that the filter did not contain at their turn.

        With `limit`, stops after adding that many. Rows that are only `asked` are not added. The
        result is that of taking one key at a time: a key is new exactly if it is the first to reach
        one of the bits that were clear.
        """
        wanted = len(hashes) if limit is None else min(limit, len(hashes) + 1)
        if compiled.in_use and are_hashes(hashes) and (asked is None or _marks(asked, hashes)):
            kernel = compiled.sketches.bloom_add_new
            new, ones = kernel(self, hashes, max(wanted, 0), asked, self.bitmap)
            self.ones += ones
            return new
        found = [np.zeros(0, np.int64)]
        for start in range(0, len(hashes), _BLOCK):
            if wanted <= 0:
                break
            positions = self.positions(hashes[start : start + _BLOCK])
            claims = positions << _ROW_BITS | np.arange(positions.shape[1])
            claims = np.sort(claims[~self.has_bits(positions)])
            questions = claims[:0]
            if asked is not None:
                is_question = asked[start + (claims & (_BLOCK - 1))]
                questions, claims = claims[is_question], claims[~is_question]
            claims = claims[run_heads(claims >> _ROW_BITS)]
            claimants = claims & (_BLOCK - 1)
            new = np.flatnonzero(np.bincount(claimants))[:wanted]
            if len(new):
                self._set_clear_bits(claims[claimants <= new[-1]] >> _ROW_BITS)
            wanted -= len(new)
            if len(questions):
                absent = _with_unclaimed_bit(questions, claims)
                new = sorted_set(np.append(new, absent if wanted else absent[absent < new[-1]]))
            found.append(start + new)
        return np.concatenate(found)

    def contains(self, hashes: Hashes) -> Bools:
        if compiled.in_use and are_hashes(hashes):
            return compiled.sketches.bloom_contains(self, hashes, self.bitmap)
        state, step = self._start(hashes)
        rows, passing = np.arange(len(hashes)), np.ones(len(hashes), np.bool_)
        left = self.hashes
        while left and len(rows):
            probes = min(max(_PROBES_AT_ONCE // len(rows), 1), left)
            passing &= self.has_bits(self._advance(state, step, probes)).all(axis=0)
            left -= probes
            # Each probe rules out half of the non-members or more, so few of them stay for long.
            if left and 3 * np.count_nonzero(passing) < 2 * len(passing):
                kept = passing.nonzero()[0]
                rows, state, step, passing = rows[kept], state[kept], step[kept], passing[kept]
        contained = np.zeros(len(hashes), np.bool_)
        contained[rows] = passing
        return contained

    def positions(self, hashes: Hashes) -> Ints:
        """The bits of each key, in a column of `self.hashes` rows."""
        return self._advance(*self._start(hashes), self.hashes)

    def has_bits(self, positions: Ints) -> Bools:
        found: NDArray[np.uint8] = self.bitmap.take(positions >> 3)
        found >>= positions.astype(np.uint8) & 7
        found &= 1
        return found.view(np.bool_)

    def set_bits(self, positions: Ints) -> Ints:
        """Returns the positions that were clear, ascending."""
        clear: Ints = sorted_set(positions[~self.has_bits(positions)])
        self._set_clear_bits(clear)
        return clear

    def recount(self) -> None:
        pieces = range(0, self.nbytes, 1 << 22)
        counts = (np.bitwise_count(self.bitmap[at : at + (1 << 22)]) for at in pieces)
        self.ones = sum(int(count.sum(dtype=np.uint32)) for count in counts)

    def merge(self, *others: Self) -> None:
        """Merge in filters of other keys. Raises ValueError if a size or seed differs."""
        require_mergeable(self, others)
        for other in others:
            self.bitmap |= other.bitmap
        self.recount()

    def estimate(self) -> Estimate:
        """How many different keys were added, judged by the bits that are still clear."""
        if not self.ones:
            return Estimate(0.0, 0.0, 0.0, 1.0)
        least = float(math.ceil(self.ones / self.hashes))
        if self.ones == self.bits:
            return Estimate(math.inf, least, math.inf, 1.0)
        load = -math.log1p(-self.fill)
        keys = load * self.bits / self.hashes
        # Collisions are few in an empty filter, where the normal bound needs a key's slack.
        spread = 1.96 * math.sqrt(self.bits * (math.expm1(load) - load)) / self.hashes + 1
        return Estimate(max(keys, least), max(keys - spread, least), keys + spread, CONFIDENCE)

    def to_bytes(self) -> bytes:
        header = _HEADER.pack(self.bits, self.hashes, self.seed, self.salt)
        return seal(self.family, header + self.bitmap.data)

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """Raises ValueError for bytes that are damaged, of another family or of a newer format."""
        body = unseal(cls.family, data)
        bits, hashes, seed, salt = _HEADER.unpack_from(body[: _HEADER.size].ljust(_HEADER.size))
        if len(body) != _HEADER.size + (bits + 7) // 8 or not bits or not 0 < hashes <= MOST_HASHES:
            raise DamagedStateError("the Bloom filter does not have the size that it claims")
        bloom = cls(bits, hashes, seed=seed, salt=salt)
        bloom.bitmap[:] = np.frombuffer(body, np.uint8, offset=_HEADER.size)
        bloom.recount()
        return bloom

    @property
    def _offset(self) -> int:
        """With which it remixes a key."""
        return remix_offset(_SALT + self.salt)

    def _start(self, hashes: Hashes) -> tuple[Words, Words]:
        """The state and the increment of each key's sequence."""
        return remix(hashes[:, 0], _SALT + self.salt), hashes[:, 1].copy()

    def _advance(self, state: Words, step: Words, probes: int) -> Ints:
        """The next bits of each key, in a column of `probes` rows. Moves `state` past them."""
        tops = np.empty((probes, len(state)), np.uint64)
        for row in tops:
            np.right_shift(state, _UNUSED_BITS, out=row)
            state *= _MULTIPLIER
            state += step
        # The top 52 bits as a share of the filter: cheaper than a remainder, and as portable.
        share = tops.view(np.int64).astype(np.float64)
        share *= self.bits / 2**52
        return share.astype(np.int64)

    def _set_clear_bits(self, clear: Ints) -> None:
        # The positions differ and their bits are clear, so adding is OR, and `add.at` is faster.
        np.add.at(self.bitmap, clear >> 3, np.uint8(1) << (clear.astype(np.uint8) & 7))
        self.ones += len(clear)


def _marks(asked: object, hashes: Hashes) -> bool:
    return isinstance(asked, np.ndarray) and (asked.dtype, asked.shape) == (bool, (len(hashes),))


def _with_unclaimed_bit(questions: Ints, claims: Ints) -> Ints:
    """The rows that ask for a bit which no earlier row has claimed. The `claims` are ascending."""
    before = np.append(-1, claims)[np.searchsorted(claims, questions)]
    rows: Ints = questions[before >> _ROW_BITS != questions >> _ROW_BITS] & (_BLOCK - 1)
    return rows
