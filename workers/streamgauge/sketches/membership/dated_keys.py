"""Keys with their generations, held exactly. A key repeats another that is at most one away."""

from typing import NamedTuple

import numpy as np

from streamgauge.arrays import Bools, Hashes, Ints, Words

_ODD = np.uint64(0x9E3779B97F4A7C15)


class DatedKeys(NamedTuple):
    """Some keys in the order of the log. The first half of its hash stands for each."""

    hashes: Hashes
    generations: Ints

    @classmethod
    def from_bytes(cls, data: bytes) -> "DatedKeys":
        rows = np.frombuffer(data, "<u8").reshape(-1, 3)
        return cls(rows[:, :2].copy(), rows[:, 2].astype(np.int64))

    def to_bytes(self) -> bytes:
        return np.column_stack([self.hashes, self.generations.astype(np.uint64)]).tobytes()

    @property
    def size(self) -> int:
        return len(self.generations)

    def take(self, which: Ints | Bools | slice) -> "DatedKeys":
        return DatedKeys(self.hashes[which], self.generations[which])

    def followed_by(self, later: "DatedKeys") -> "DatedKeys":
        hashes = np.concatenate([self.hashes, later.hashes])
        return DatedKeys(hashes, np.concatenate([self.generations, later.generations]))

    def repeats_of(self, known: "DatedKeys") -> Bools:
        """Which of these keys repeat one of the known ones."""
        repeats = np.zeros(self.size, np.bool_)
        if not known.size or not self.size:
            return repeats
        rows = np.flatnonzero(self.generations >= known.generations.min() - 1)
        rows = rows[_among(self.hashes[rows, 0], known.hashes[:, 0])]
        if len(rows):
            neighbours = np.concatenate([known._words(shift) for shift in (-1, 0, 1)])
            repeats[rows] = _among(self.take(rows)._words(0), neighbours)
        return repeats

    def first_ones(self) -> Bools:
        """Which of these keys repeat no earlier one that is itself a first one."""
        first, rows = np.zeros(self.size, np.bool_), np.arange(self.size)
        while len(rows):
            _, heads, key = np.unique(self.hashes[rows, 0], return_index=True, return_inverse=True)
            first[rows[heads]] = True
            generations = self.generations[rows]
            rows = rows[np.abs(generations - generations[heads][key]) > 1]
        return first

    def preceded_by(self, marked: Bools) -> Bools:
        """Which of these keys have come in an earlier row that is marked, in any generation."""
        preceded = np.zeros(self.size, np.bool_)
        if marked.any():
            rows = np.flatnonzero(_among(self.hashes[:, 0], self.hashes[marked, 0]))
            _, key = np.unique(self.hashes[rows, 0], return_inverse=True)
            first_marked = np.full(len(rows), self.size)
            np.minimum.at(first_marked, key[marked[rows]], rows[marked[rows]])
            preceded[rows] = first_marked[key] < rows
        return preceded

    def _words(self, shift: int) -> Words:
        return self.hashes[:, 0] + (self.generations + shift).astype(np.uint64) * _ODD


def _among(words: Words, known: Words) -> Bools:
    ordered = np.sort(known)
    found: Bools = ordered.take(np.searchsorted(ordered, words), mode="clip") == words
    return found
