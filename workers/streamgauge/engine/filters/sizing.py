"""From a filter's settings to the size of its Bloom filters."""

import math
import zlib

from streamgauge.errors import OutOfMemoryError, UsageError
from streamgauge.memory import LARGE_BYTES, byte_size, claim
from streamgauge.pipeline import limits
from streamgauge.pipeline.durations import milliseconds
from streamgauge.pipeline.settings import FilterSettings, FirstSeenSettings, ListSettings
from streamgauge.sketches.membership.bloom import BloomFilter, best_size, expected_rate
from streamgauge.sketches.membership.clocked_seen import ClockedSeenFilter
from streamgauge.sketches.membership.seen import SeenFilter

SMALLEST_LIST_BITS = 1 << 20


def list_size(settings: ListSettings, keys: int) -> tuple[int, int]:
    """The bits and hashes for a list of this many keys.

    A short list gets 128 KiB, which stays in cache. The spare bits buy fewer probes for each event,
    and room for keys that are added later.
    """
    keys = settings.capacity or keys
    bits, hashes = best_size(keys, settings.false_positive_rate, settings.bits, settings.hashes)
    if bits > limits.BITS[1]:
        raise UsageError(
            f"the list of the filter {settings.name} would take more than 16 GiB: "
            "raise `false_positive_rate`, or leave out `hashes`"
        )
    if settings.bits is not None or settings.hashes is not None or bits >= SMALLEST_LIST_BITS:
        return bits, hashes
    for fewer in range(2, hashes):
        if expected_rate(keys, SMALLEST_LIST_BITS, fewer) <= settings.false_positive_rate:
            return SMALLEST_LIST_BITS, fewer
    return SMALLEST_LIST_BITS, hashes


def sized_by_keys(settings: ListSettings) -> bool:
    """Whether the list must be counted before its filter can be made."""
    return settings.capacity is None and None in (settings.bits, settings.hashes)


def new_list_bloom(settings: ListSettings, seed: int, keys: int) -> BloomFilter:
    bits, hashes = list_size(settings, keys)
    try:
        bloom = BloomFilter(bits, hashes, seed=seed, salt=_salt(settings))
        claim(bloom.bitmap)
    except MemoryError as error:
        raise out_of_memory(settings, bits // 8, error) from None
    return bloom


def out_of_memory(
    settings: FilterSettings, size: int, cause: MemoryError, partitions: int = 1
) -> MemoryError:
    """The error for a filter of `size` bytes on each partition. A small one is not the cause."""
    if size * partitions < LARGE_BYTES:
        return cause
    shares = f" ({byte_size(size)} for each of {partitions} partitions)" if partitions > 1 else ""
    remedy = "lower `bits`" if settings.bits else "lower `capacity`, raise `false_positive_rate`"
    return OutOfMemoryError(
        f"the filter {settings.name} needs {byte_size(size * partitions)} of memory{shares}, and "
        f"more while it is saved, which this process cannot get: {remedy}, or give it more memory"
    )


def seen_class(settings: FirstSeenSettings) -> type[SeenFilter]:
    return SeenFilter if settings.ttl is None else ClockedSeenFilter


def new_seen_filter(settings: FirstSeenSettings, seed: int, partitions: int) -> SeenFilter:
    """One partition's share, with four standard deviations of room for an uneven split."""
    share = settings.capacity / partitions
    return seen_class(settings)(
        math.ceil(share + 4 * math.sqrt(share * (1 - 1 / partitions))),
        settings.false_positive_rate,
        ttl=None if settings.ttl is None else milliseconds(settings.ttl),
        bits=None if settings.bits is None else math.ceil(settings.bits / partitions),
        hashes=settings.hashes,
        seed=seed,
        salt=_salt(settings),
    )


def planned_bytes(seen: SeenFilter) -> int:
    """At its capacity or, once it has reached that, with its next layer."""
    generations = 1 if seen.ttl is None else 2
    keys = seen.estimate().value / generations
    full = [depth for depth in range(seen.most_layers) if keys >= seen.capacity * (2**depth - 1)]
    return max(seen.bits, generations * sum(seen.layer_size(depth)[0] for depth in full)) // 8


def _salt(settings: FilterSettings) -> int:
    """Its own for each filter, so that a cascade's false positives multiply."""
    return zlib.crc32(settings.name.encode())
