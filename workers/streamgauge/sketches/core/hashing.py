"""Sketches take hashes. This module makes them from values, and derives independent ones."""

import json
import math
from collections.abc import Iterable
from decimal import Decimal
from itertools import repeat
from uuid import UUID

import mmh3
import msgspec
import numpy as np

from streamgauge import compiled
from streamgauge.arrays import Hashes, Words
from streamgauge.sketches.core.texts import shortest_float32, value_text

DEFAULT_SEED = 9001
_BYTES = bytes | bytearray | memoryview
_GOLDEN = 0x9E3779B97F4A7C15


def hash_values(values: Iterable[object], seed: int = DEFAULT_SEED) -> Hashes:
    """MurmurHash3 x64 128 of each value's text in UTF-8, as a pipeline with this seed hashes it.

    A tuple is a key of several fields. Raises TypeError for a value that has no text.
    """
    if isinstance(values, str | _BYTES):
        raise TypeError("hash_values takes many values: put a single one in a list")
    if hasattr(values, "column_names") or len(getattr(values, "shape", ())) > 1:
        raise TypeError("hash_values takes one column, or a tuple for each row, and not a table")
    if hasattr(values, "to_pylist"):  # Arrow's arrays hold scalars of their own.
        values = values.to_pylist()
    encoded = (value.encode() if isinstance(value, str) else _encoded(value) for value in values)
    digests = b"".join(map(mmh3.mmh3_x64_128_digest, encoded, repeat(seed)))
    return np.frombuffer(digests, dtype="<u8").reshape(-1, 2)


def _encoded(value: object) -> bytes:
    if isinstance(value, _BYTES):
        return bytes(value)
    if isinstance(value, tuple):
        return msgspec.json.encode([None if part is None else _text(part) for part in value])
    return _text(value).encode()


def _text(value: object) -> str:
    if isinstance(value, np.float32):
        value = shortest_float32(float(value))
    elif isinstance(value, np.generic) and value.dtype.kind in "biufU":
        value = value.item()
    elif isinstance(value, Decimal):
        value = int(value) if value.as_tuple().exponent == 0 else float(value)
    elif isinstance(value, UUID):
        value = str(value)
    if isinstance(value, float) and not math.isfinite(value):
        return json.dumps(value)
    if isinstance(value, str | int | float | list | dict):
        return value_text(value) or ""
    remedy = "leave missing values out" if value is None else "give its text"
    raise TypeError(f"a value of type {type(value).__name__} cannot be hashed: {remedy}")


def remix_offset(salt: int) -> int:
    return (salt + 1) * _GOLDEN % 2**64


def remix(words: Words, salt: int) -> Words:
    """A bijection of 64-bit words for each salt, by the SplitMix64 finaliser."""
    if compiled.in_use and words.ndim == 1 and words.dtype == np.uint64:
        return compiled.sketches.remix(words, remix_offset(salt))
    mixed = words + np.uint64(remix_offset(salt))
    mixed ^= mixed >> np.uint64(30)
    mixed *= np.uint64(0xBF58476D1CE4E5B9)
    mixed ^= mixed >> np.uint64(27)
    mixed *= np.uint64(0x94D049BB133111EB)
    mixed ^= mixed >> np.uint64(31)
    return mixed
