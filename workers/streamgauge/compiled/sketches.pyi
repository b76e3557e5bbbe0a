from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from streamgauge.arrays import Bools, Floats, Hashes, Ints, Words

_Rows: TypeAlias = dict[str, NDArray[Any]]
_Octets: TypeAlias = NDArray[np.uint8]

def remix(words: Words, offset: int) -> Words: ...
def index_groups(groups: Words) -> tuple[Words, Ints]: ...
def bisect_spans(
    keys: NDArray[Any], starts: Ints, ends: Ints, wanted: NDArray[Any]
) -> tuple[Ints, Bools]: ...
def move_spans(
    pairs: list[tuple[NDArray[Any], NDArray[Any]]], sources: Ints, targets: Ints, lengths: Ints
) -> None: ...
def encode_spans(
    columns: list[NDArray[Any]], starts: Ints, lengths: Ints
) -> list[bytes] | None: ...
def fingerprints(hashes: Hashes) -> Words: ...
def set_cells(arena: _Octets, slots: Ints, cells: Ints) -> None: ...
def bloom_contains(bloom: object, hashes: Hashes, bitmap: _Octets) -> Bools: ...
def bloom_add_new(
    bloom: object, hashes: Hashes, wanted: int, asked: Bools | None, bitmap: _Octets
) -> tuple[Ints, int]: ...
def count_and_prune(
    settings: tuple[int, int, float | None, float],
    totals: _Rows,
    columns: _Rows,
    spans: tuple[Ints, Ints, Ints],
    events: _Rows,
) -> tuple[Ints, Ints, Ints]: ...
def count_and_bound(owners: Ints, values: NDArray[Any], groups: int) -> list[NDArray[Any]]: ...
def count_keys(
    owners: Ints, keys: NDArray[Any], counts: Ints | None, limits: Ints, greatest: bool
) -> tuple[Ints, Ints, Bools]: ...
def bucket_keys(numbers: Floats, edges: Floats, step_of_cell: Ints) -> NDArray[np.int32]: ...
def compact_histograms(
    buckets: _Rows,
    events: _Rows,
    earlier: Ints,
    newest: Ints,
    window: int,
    period: int,
    rule: tuple[int, int, bool],
) -> tuple[_Rows, Ints, Ints]: ...
def follow_times(
    clock: object, joined: Ints, before: int, lateness: int
) -> tuple[Ints, tuple[int, int, int, list[int], list[int]]]: ...
