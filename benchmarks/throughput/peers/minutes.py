"""The job by minute and status, as the Python peers share it.

A cell keeps its numbers, since appending one is cheaper than any quantile sketch's update from
Python, and so its percentile is exact.
"""

from array import array
from collections.abc import Callable, Iterator
from datetime import UTC, datetime
from typing import Any

import datasketches
import msgspec
import numpy as np

from benchmarks.throughput.peers.job import Job

_MINUTE = 60_000


class Minutes:
    """The open minutes of all partitions."""

    def __init__(self, job: Job) -> None:
        fields: Any = [("time", int | datetime), ("user", str), ("status", int), ("number", float)]
        event = msgspec.defstruct("Event", fields, rename={"number": job.number_field}, gc=False)
        self.decode: Callable[[bytes], Any] = msgspec.json.Decoder(event).decode
        self._job = job
        self._cells: dict[tuple[int, int], tuple[Any, array[float]]] = {}
        self._newest = [0] * job.partitions

    def add(self, event: Any, partition: int) -> None:
        time = event.time if type(event.time) is int else int(event.time.timestamp() * 1000)
        self._newest[partition] = time
        if (cell := self._cells.get(key := (time // _MINUTE, event.status))) is None:
            users = datasketches.hll_sketch(self._job.hll_lg_k, datasketches.HLL_8)
            cell = self._cells[key] = (users, array("d"))
        cell[0].update(event.user)
        cell[1].append(event.number)

    def closed_rows(self) -> Iterator[bytes]:
        """Of the minutes that every partition has passed, which are then forgotten."""
        first_open = (min(self._newest) - self._job.lateness_ms) // _MINUTE
        for minute, status in sorted(key for key in self._cells if key[0] < first_open):
            users, numbers = self._cells.pop((minute, status))
            row = {
                "period_start": datetime.fromtimestamp(60 * minute, UTC),
                "status": status,
                "events": len(numbers),
                "users": users.get_estimate(),
                "p99": float(np.quantile(numbers, 0.99)),
            }
            yield msgspec.json.encode(row)

    def serialised(self) -> dict[str, bytes]:
        """Keyed by position, so that a closed cell's state is overwritten."""
        return {
            str(number): msgspec.msgpack.encode((key, users.serialize_compact(), numbers.tobytes()))
            for number, (key, (users, numbers)) in enumerate(self._cells.items())
        }
