"""Telling from their values that two summaries were fed hashes of different seeds.

A summary is not told its seed. It holds texts with their hashes, though, and those show it if one
summary has the default seed and the other has not, or if they hash the same text differently.
"""

from collections.abc import Sequence

from streamgauge.arrays import Bools
from streamgauge.sketches.core.hashing import hash_values
from streamgauge.sketches.core.rows import Rows, concatenate
from streamgauge.sketches.core.table import GroupTable

_SAMPLED = 2000


def require_one_seed(tables: Sequence[GroupTable]) -> None:
    """The tables have the columns "text" and "hash". Raises ValueError."""
    tables = [table for table in tables if len(table)]
    if len(tables) < 2 or _default_hashes(concatenate(list(map(_first_row, tables)))).all():
        return
    samples = [_sample(table, _SAMPLED) for table in tables]
    known: dict[str, int] = {}
    for sample in samples:
        hashes = dict(zip(sample["text"].tolist(), sample["hash"].tolist(), strict=True))
        shared = hashes.keys() & known.keys()
        if shared and not any(hashes[text] == known[text] for text in shared):
            raise ValueError(f"the sketches differ in seed: {min(shared)[:60]!r} has two hashes")
        known |= hashes
    if any(map(_has_default_seed, samples)) and not all(_default_hashes(s).any() for s in samples):
        raise ValueError("the sketches differ in seed: only some have the default")


def _first_row(table: GroupTable) -> Rows:
    return {name: table.read(name, table.groups[:1]) for name in ("text", "hash")}


def _sample(table: GroupTable, size: int) -> Rows:
    groups = table.groups[:size]
    rows = table.take(groups[: table.lengths(groups).cumsum().searchsorted(size) + 1])
    return {name: rows[name][:size] for name in ("text", "hash")}


def _has_default_seed(sample: Rows) -> bool:
    first = {name: column[:1] for name, column in sample.items()}
    return bool(_default_hashes(first).all() and _default_hashes(sample).all())


def _default_hashes(sample: Rows) -> Bools:
    texts = (str(text).encode(errors="replace") for text in sample["text"])
    same: Bools = hash_values(texts)[:, 0] == sample["hash"]
    return same
