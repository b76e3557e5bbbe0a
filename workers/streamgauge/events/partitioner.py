"""Assigning records to partitions. A key goes where Kafka's Java producer would put it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from streamgauge import compiled
from streamgauge.arrays import Ints
from streamgauge.byte_strings import Strings, packed, sizes_of
from streamgauge.events.batch import Batch
from streamgauge.events.compiled_columns import CompiledColumn
from streamgauge.events.decoder import Decoder
from streamgauge.events.formats.converters import REGISTRY_FORMATS
from streamgauge.pipeline.settings import PipelineSettings

MOST_PARTITIONS = 10_000
_SEED = np.uint32(0x9747B28C)
_MULTIPLIER = np.uint32(0x5BD1E995)


def file_decoder(pipeline: PipelineSettings) -> Decoder:
    """What is exported from a topic of a registry format is JSON or CSV."""
    if pipeline.input.format in REGISTRY_FORMATS:
        pipeline = replace(pipeline, input=replace(pipeline.input, format="json"))
    return Decoder(pipeline)


class Assignment(NamedTuple):
    """The partition and the key of each record of a batch."""

    partitions: Ints
    keys: Strings | None
    """The values of `partition_by`."""


class Partitioner:
    """A partitioner for the records of files: by `partition_by`, or else round-robin."""

    def __init__(self, pipeline: PipelineSettings, partitions: int) -> None:
        self._paths = pipeline.input.key_paths
        self._partitions = partitions
        self._assigned = 0
        """Round-robin goes on from one batch and one file to the next."""

    def assign(self, batch: Batch) -> Assignment:
        if self._paths:
            keys = record_keys(batch, self._paths)
            return Assignment(partition_of_keys(keys, self._partitions), keys)
        first, self._assigned = self._assigned, self._assigned + len(batch.usable)
        return Assignment(np.arange(first, self._assigned) % self._partitions, None)


def murmur2(keys: Strings) -> NDArray[np.uint32]:
    """Kafka's 32-bit MurmurHash2 of each key, one word of all the keys at a time."""
    if compiled.in_use:
        return compiled.events.murmur2(packed(keys))
    lengths = sizes_of(keys).clip(0)
    starts = np.cumsum(lengths) - lengths
    joined = b"".join(filter(None, keys)) + bytes(4)
    word_at = np.ndarray(len(joined) - 3, dtype="<u4", buffer=joined, strides=(1,))
    # With the longest keys first, those that have another word are always the first few.
    order = np.argsort(-lengths)
    lengths, starts = lengths[order], starts[order]
    full_words, tail_bytes = lengths >> 2, lengths & 3
    hashes = lengths.astype(np.uint32) ^ _SEED
    steps = np.arange(full_words.max(initial=0))
    for step, longer in enumerate(np.searchsorted(-full_words, -steps).tolist()):
        words = word_at[starts[:longer] + 4 * step] * _MULTIPLIER
        words = (words ^ (words >> 24)) * _MULTIPLIER
        hashes[:longer] = hashes[:longer] * _MULTIPLIER ^ words
    tails = word_at[starts + 4 * full_words] & ((1 << 8 * tail_bytes) - 1).astype(np.uint32)
    hashes = np.where(tail_bytes > 0, (hashes ^ tails) * _MULTIPLIER, hashes)
    hashes = (hashes ^ (hashes >> 13)) * _MULTIPLIER
    in_order = np.empty_like(hashes)
    in_order[order] = hashes ^ (hashes >> 15)
    return in_order


def record_keys(batch: Batch, paths: Sequence[str]) -> Strings:
    """Each row's value as a record key. A missing one is empty, so those stay together too."""
    parts = list(map(batch.column, paths))
    cells = [one.cells for one in parts if isinstance(one, CompiledColumn) and not len(one.others)]
    if len(cells) == len(parts):
        return compiled.events.Cells.record_keys(cells)
    texts = batch.column(*paths).texts(np.arange(len(batch.usable)))
    return [(text or "").encode() for text in texts]


def partition_of_keys(keys: Strings, partitions: int) -> Ints:
    return (murmur2(keys) & 0x7FFFFFFF).astype(np.int64) % partitions


def partition_of(batch: Batch, paths: Sequence[str], partitions: int) -> Ints:
    return partition_of_keys(record_keys(batch, paths), partitions)
