"""How fast a list of networks filters, beside a list of as many addresses that match by text.

Kafka is left out: its share of a worker's time is the same either way, and would raise the ratio.
"""

import random
import statistics
import time
from collections.abc import Sequence
from ipaddress import IPv4Address, IPv6Address
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import msgspec
import numpy as np

from benchmarks import command
from benchmarks.report import BENCHMARKS_PAGE, Report, Target, table
from streamgauge.engine.loading import parse_pipeline
from streamgauge.engine.partition import PartitionState
from streamgauge.events.batch import Records
from streamgauge.events.decoder import Decoder
from streamgauge.store.key_lists.file_list import FileListLoader

BATCH = 4096
PIPELINE = """
name = "networks"
input.topic = "requests"
queries.passed.kind = "count"
[[filters]]
name = "blocked"
kind = "deny"
field = "client"
"""


class AddressFamily(NamedTuple):
    """How one family's networks are drawn."""

    address: type[IPv4Address] | type[IPv6Address]
    bits: int
    lengths: range
    """Of the prefixes. The least is that of the blocks, which hold one network each."""
    blocks: range


FAMILIES = {
    "IPv4": AddressFamily(IPv4Address, 32, range(20, 33), range(1 << 12, 224 << 12)),
    "IPv6": AddressFamily(IPv6Address, 128, range(32, 129, 8), range(0x2001 << 16, 0x2C00 << 16)),
}


class Workload(NamedTuple):
    """Two lists that drop the same events: one of networks, and one of an address from each."""

    networks: list[str]
    addresses: list[str]
    batches: list[Records]
    listed: int


def workload(family: AddressFamily, size: int, batches: int) -> Workload:
    """A tenth of the events are listed. Each of the others has a random address of its own."""
    rng, spare = random.Random(1), family.bits - family.lengths[0]

    def address_in(block: int) -> int:
        return block << spare | rng.getrandbits(spare)

    blocks = rng.sample(family.blocks, 2 * size)
    numbers, networks = list(map(address_in, blocks[:size])), []
    for number in numbers:
        hosts = family.bits - (length := rng.choice(family.lengths))
        networks.append(f"{family.address(number >> hosts << hosts)}/{length}")
    listed = batches * BATCH // 10
    clients = rng.choices(numbers, k=listed)
    clients += map(address_in, rng.choices(blocks[size:], k=batches * BATCH - listed))
    rng.shuffle(clients)
    values = [
        msgspec.json.encode({"client": str(family.address(one)), "path": "/cart", "status": 200})
        for one in clients
    ]
    stamps = np.full(BATCH, time.time_ns() // 10**6)
    records = [Records(values[n * BATCH : (n + 1) * BATCH], stamps) for n in range(batches)]
    return Workload(networks, [str(family.address(one)) for one in numbers], records, listed)


class ListRun:
    """A pipeline with one list, which is read once for all rounds."""

    def __init__(self, file: Path, keys: Sequence[str], match: str) -> None:
        file.write_text("\n".join(keys), encoding="utf-8")
        self._pipeline = parse_pipeline(f"{PIPELINE}keys = '{file}'\nmatch = '{match}'")
        self._loader = FileListLoader(self._pipeline)

    def rate(self, load: Workload, false_positives: float) -> float:
        decoder, state = Decoder(self._pipeline), PartitionState(self._pipeline)
        self._loader.attach(state)
        start = time.process_time()
        for records in load.batches:
            state.process(decoder.decode(records))
        spent, counts = time.process_time() - start, state.counts
        if not 0 <= counts.filtered - load.listed <= false_positives * counts.read:
            raise SystemExit(f"{load.listed} events are listed, and the counts are {counts}")
        return counts.read / spent


def report(quick: bool) -> Report:
    size, batches, rounds = (2000, 4, 1) if quick else (100_000, 50, 7)
    rows, targets = [], []
    for name, family in FAMILIES.items():
        load = workload(family, size, batches)
        with TemporaryDirectory() as folder:
            by_text = ListRun(Path(folder, "addresses"), load.addresses, "text")
            by_network = ListRun(Path(folder, "networks"), load.networks, "network")
            pairs = [(by_text.rate(load, 0.003), by_network.rate(load, 0)) for _ in range(rounds)]
        ratio = statistics.median(networks / addresses for addresses, networks in pairs)
        rates = (f"{statistics.median(side):,.0f}" for side in zip(*pairs, strict=True))
        rows.append((name, *rates, f"{ratio:.0%}"))
        targets.append(Target(f"{name}: networks / addresses", ratio, at_least=0.5, style=".0%"))
    return Report(
        f"Events a second through the decoder, a `deny` list of {size:,} entries and a count: the "
        f"median of {rounds} interleaved pairs of runs over {batches * BATCH:,} events, by CPU "
        f"time.\n\n{table(('Events', 'Addresses', 'Networks', 'Share'), rows)}",
        targets,
    )


def main() -> None:
    options = command.new_parser(__doc__, BENCHMARKS_PAGE, "networks").parse_args()
    command.output(report(options.quick), options)


if __name__ == "__main__":
    main()
