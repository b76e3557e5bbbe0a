"""The size of a quantile sketch, beside that of the `ddsketch` package at the same error.

Both take the same values. Stored size is `to_bytes` against the package's Protobuf message, which
is also measured after zstd, as ours is compressed. Memory is all that a sketch allocates, Python's
objects included: once for a sketch alone, and once for each of many groups, which share one sketch
here and need one each there.
"""

import gc
import tracemalloc
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import zstandard
from ddsketch import DDSketch
from ddsketch.pb.proto import DDSketchProto
from numpy.random import Generator

from benchmarks import command
from benchmarks.report import ACCURACY_PAGE, Report, Target, table
from streamgauge.arrays import Floats
from streamgauge.sketches import Quantiles

ERRORS = (0.001, 0.01, 0.02, 0.1)
SHOWN_ERROR = 0.02
COUNTS = (1, 10, 100, 101, 1_000, 100_000)
SHOWN_COUNTS = (1, 100, 1_000, 100_000)
GROUPS = 100
_BATCH = 10_000

DISTRIBUTIONS: dict[str, Callable[[Generator, int], Floats]] = {
    "log-normal": lambda random, count: random.lognormal(4, 1, count),
    "integers to 1,000": lambda random, count: np.ceil(random.uniform(0, 1_000, count)),
    "normal about 0": lambda random, count: random.normal(0, 100, count),
    "50 different": lambda random, count: random.choice(random.uniform(1, 2, 50), count),
    "1e-30 to 1e30": lambda random, count: 10 ** random.uniform(-30, 30, count),
}


class Sizes(NamedTuple):
    """In bytes, for one distribution, number of values and error."""

    stored: int
    their_stored: int
    their_compressed: int
    memory: int
    their_memory: int
    group_memory: int


def ours(values: Floats, error: float, groups: int = 1) -> Quantiles:
    """Every group takes all the values."""
    sketch = Quantiles(error)
    ids = np.arange(groups, dtype=np.uint64)
    for batch in np.split(values, range(_BATCH, len(values), _BATCH)):
        sketch.add(batch.repeat(groups), np.tile(ids, len(batch)))
    return sketch


def theirs(values: Floats, error: float) -> DDSketch:
    sketch = DDSketch(error)
    for value in values.tolist():
        sketch.add(value)
    return sketch


def their_message(values: Floats, error: float) -> bytes:
    return bytes(DDSketchProto.to_proto(theirs(values, error)).SerializeToString())


def allocated(build: Callable[[], object]) -> int:
    """The bytes that are freed with what `build` returns, so without caches that it filled."""
    tracemalloc.start()
    built = build()
    gc.collect()
    with_it = tracemalloc.get_traced_memory()[0]
    del built
    gc.collect()
    without = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    return with_it - without


def measure(distribution: str, count: int, error: float) -> Sizes:
    values = DISTRIBUTIONS[distribution](np.random.default_rng(count), count)
    message = their_message(values, error)
    return Sizes(
        stored=len(ours(values, error).to_bytes()),
        their_stored=len(message),
        their_compressed=len(zstandard.ZstdCompressor(level=1).compress(message)),
        memory=allocated(lambda: ours(values, error)),
        their_memory=allocated(lambda: theirs(values, error)),
        group_memory=allocated(lambda: ours(values, error, GROUPS)) // GROUPS,
    )


def report(counts: tuple[int, ...], errors: tuple[float, ...]) -> Report:
    points = [
        (name, count, error) for name in DISTRIBUTIONS for count in counts for error in errors
    ]
    sizes = {point: measure(*point) for point in points}

    def worst(ratio: Callable[[Sizes], float]) -> float:
        return max(map(ratio, sizes.values()))

    stored = worst(lambda it: it.stored / it.their_stored)
    compressed = worst(lambda it: it.stored / it.their_compressed)
    alone = worst(lambda it: it.memory / it.their_memory)
    grouped = worst(lambda it: it.group_memory / it.their_memory)
    summary = (
        f"Over {len(points)} points, of {counts[0]:,} to {counts[-1]:,} values and an `error` of "
        f"{errors[0]} to {errors[-1]}, Streamgauge's stored size is at most {stored:.2f} times the "
        f"package's, and {compressed:.2f} times that after zstd. Its memory is at most "
        f"{alone:.2f} times the package's for a sketch alone, and {grouped:.2f} times for each of "
        f"{GROUPS} groups. The table has bytes at `error = {SHOWN_ERROR}`."
    )
    header = (
        *("Distribution", "Values", "Stored", "Package", "Package, zstd"),
        *("Memory", "Package's memory", "Memory a group"),
    )
    rows = [
        (name, *(f"{figure:,}" for figure in (count, *found)))
        for (name, count, error), found in sizes.items()
        if error == SHOWN_ERROR and count in SHOWN_COUNTS
    ]
    target = Target("Stored size against ddsketch's, worst point", stored, at_most=1)
    return Report(f"{summary}\n\n{table(header, rows)}", [target])


def main() -> None:
    options = command.new_parser(__doc__, ACCURACY_PAGE, "quantile-size").parse_args()
    result = report((1, 1_000), (SHOWN_ERROR,)) if options.quick else report(COUNTS, ERRORS)
    command.output(result, options)
    raise SystemExit(not result.met)


if __name__ == "__main__":
    main()
