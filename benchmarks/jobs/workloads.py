"""The jobs, each with its topic and its target."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from benchmarks.jobs import checking
from benchmarks.jobs.encodings import ACCESS_LOG, AVRO, PROTOBUF
from benchmarks.throughput import answers
from benchmarks.throughput.jobs import EVENT_TIME, by_minute, totals
from benchmarks.throughput.shapes import Clicks, Shape
from benchmarks.throughput.systems import Check, Streamgauge
from benchmarks.throughput.topics import JSON, Encoding, InputTopic
from streamgauge.arrays import Ints
from tests.rig.pipelines import BY_USER, EVENT_COUNT

_GROUPS = '[queries]\npages = { kind = "top", field = "page", by = "campaign" }'
_WINDOWS = """[queries]
events = { kind = "count", window = "10m" }
users = { kind = "distinct", field = "user", window = "10m" }
millis = { kind = "mean", field = "millis", by = "status", window = "10m" }
pages = { kind = "top", field = "page", half_life = "10m" }
"""
_FIRST_SEEN = """[[filters]]
name = "new"
kind = "first_seen"
field = "user"
capacity = 1_000_000
"""
# Left alone, a backlog is drained a few partitions at a time, which is far easier than live traffic
# on all of them.
_ALL_BUSY = {"max.partition.fetch.bytes": 16 << 10, "fetch.max.bytes": 4 << 20}


@dataclass(frozen=True, slots=True)
class Workload:
    worker: Streamgauge
    at_least: float | None
    """Its rate as a share of that of `consume()` alone, or of the job `beside`."""
    beside: str | None = None
    encoding: Encoding = JSON
    partitions: int = 4
    in_first_release: bool = True

    def topic(self, clicks: Clicks) -> InputTopic:
        """A job of two stages reads its topic to the end, so it gets a shorter one."""
        events = len(clicks) // 8 if self.worker.second_stage else len(clicks)
        return InputTopic(clicks, events, self.partitions, self.encoding)


def _worker(
    name: str, title: str, body: str, check: Check = checking.wrong_totals, **settings: Any
) -> Streamgauge:
    return Streamgauge(name=name, title=title, body=lambda *_: body, check=check, **settings)


def _of_snapshots(check: Callable[[checking.Snapshots, Shape, Ints], list[str]]) -> Check:
    return lambda job, shape, read: check(answers.snapshots(job), shape, read)


_WORKLOADS = (
    Workload(_worker("totals", "Count, distinct and top", totals()), 1.0),
    Workload(_worker("avro", "The same from Avro", totals()), 0.8, encoding=AVRO),
    Workload(_worker("protobuf", "The same from Protobuf", totals()), 0.8, encoding=PROTOBUF),
    Workload(
        _worker("access-log", "The same from an access log", totals(page="path")),
        0.7,
        encoding=ACCESS_LOG,
    ),
    Workload(
        _worker(
            "where",
            "The same, with a `where` on a string",
            totals(more=', where = { device = { ne = "bot" } }'),
            checking.wrong_without_bots,
        ),
        0.6,
    ),
    Workload(
        _worker(
            "sql-where",
            "The same, with that `where` in SQL",
            totals(more=", where = \"device <> 'bot'\""),
            checking.wrong_without_bots,
        ),
        0.6,
        in_first_release=False,
    ),
    Workload(
        _worker("partitions", "The same on 256 partitions", totals(), kafka=_ALL_BUSY),
        0.6,
        beside="totals",
        partitions=256,
    ),
    Workload(
        _worker(
            "table",
            "A table by minute",
            by_minute(Clicks.number_field),
            checking.wrong_table,
            input=EVENT_TIME,
        ),
        0.7,
        in_first_release=False,
    ),
    Workload(
        _worker("groups", "`top` by 2,000 groups", _GROUPS, _of_snapshots(checking.wrong_groups)),
        0.6,
    ),
    Workload(
        _worker(
            "windows",
            "Four windowed and decayed queries",
            _WINDOWS,
            _of_snapshots(checking.wrong_windows),
            input=EVENT_TIME,
        ),
        0.5,
    ),
    Workload(
        _worker(
            "alert",
            "The same, with an alert on the count",
            _WINDOWS.replace(" }", ", alert = { above = 1e9 } }", 1),
            _of_snapshots(checking.wrong_windows),
            input=EVENT_TIME,
        ),
        None,
        beside="windows",
    ),
    Workload(
        _worker(
            "forward",
            "Forwarding every event",
            EVENT_COUNT + "forward = true",
            checking.wrong_forwarded,
        ),
        0.4,
    ),
    Workload(
        _worker(
            "rekey",
            "Repartitioning, then `first_seen`",
            _FIRST_SEEN + EVENT_COUNT,
            _of_snapshots(checking.wrong_first_seen),
            input=BY_USER,
            second_stage=".rekey",
        ),
        0.25,
    ),
)
WORKLOADS: Mapping[str, Workload] = {workload.worker.name: workload for workload in _WORKLOADS}
