"""Streamgauge and its peers, on each of the two jobs."""

import sys
from dataclasses import replace
from functools import partial
from importlib.metadata import version

from benchmarks.throughput import answers, jobs
from benchmarks.throughput.checking import MINUTE, wrong_totals, wrong_written_rows
from benchmarks.throughput.installing import java_peer, python_peer
from benchmarks.throughput.peers.job import Job
from benchmarks.throughput.shapes import Shape
from benchmarks.throughput.systems import Peer, Streamgauge, System
from streamgauge.arrays import Ints

WITHOUT_CORE = {"STREAMGAUGE_NATIVE": "0"}
_WARM_UP_EVENTS = 3_000_000
_CONFLUENT = f"confluent-kafka=={version('confluent-kafka')}"
_QUIX, _FAUST = "3.28.1", "0.15.3"
_FAUST_PACKAGES = (f"faust-streaming=={_FAUST}", "aiokafka[lz4]==0.14.0", "uvloop==0.23.0")


def _wrong_peer(job: Job, shape: Shape, read: Ints, filtered: bool = True) -> list[str]:
    return wrong_totals(shape, read, answers.peers_totals(job), filtered)


CONSUME = Peer(
    name="consume",
    title="`consume()` alone",
    install=lambda: [sys.executable, "-m", "benchmarks.throughput.peers.ceiling"],
    check=partial(_wrong_peer, filtered=False),
)
_OURS = Streamgauge(
    name="streamgauge",
    title="Streamgauge",
    body=lambda job, _: jobs.ALLOW_LIST.format(keys=job.keys) + jobs.totals(),
    check=lambda job, shape, read: wrong_totals(shape, read, answers.stored_totals(job), True),
    publishes=True,
    uses_redis=True,
    warm_up_events=_WARM_UP_EVENTS,
)
_peer = partial(Peer, check=_wrong_peer)
_ON_BOTH_JOBS: list[System] = [
    _peer(
        name="kafka-streams",
        title="Kafka Streams",
        install=partial(java_peer, "kafka-streams", "256m"),
        warm_up_events=_WARM_UP_EVENTS,
    ),
    # Between the two peers of the targets, so that it runs close in time to both.
    _OURS,
    _peer(
        name="flink",
        title="Flink",
        install=partial(java_peer, "flink", "1g"),
        warm_up_events=_WARM_UP_EVENTS,
    ),
    replace(
        _OURS,
        name="python",
        title="Streamgauge, no core",
        environment=WITHOUT_CORE,
        warm_up_events=_WARM_UP_EVENTS // 3,
    ),
    _peer(
        name="loop",
        title="Hand-written loop",
        install=partial(python_peer, "confluent", "loop", _CONFLUENT),
    ),
    _peer(
        name="quix",
        title=f"Quix Streams {_QUIX}",
        install=partial(python_peer, "quix", "quix", f"quixstreams=={_QUIX}", "redis==8.2.1"),
        uses_redis=True,
        warm_up_events=20_000,
    ),
    _peer(
        name="faust",
        title=f"Faust {_FAUST}",
        install=partial(python_peer, "faust", "faust_agent", *_FAUST_PACKAGES),
        warm_up_events=2_000,
    ),
]


def _by_minute(system: System) -> System:
    def check(job: Job, shape: Shape, read: Ints) -> list[str]:
        return wrong_written_rows(shape, read, answers.written_rows(job))

    def body(job: Job, shape: Shape) -> str:
        return jobs.by_minute(shape.number_field)

    if isinstance(system, Streamgauge):
        return replace(
            system, check=check, body=body, input=jobs.EVENT_TIME, kafka=jobs.EVEN_FETCHES
        )
    assert isinstance(system, Peer)
    # The slowest must get as far as their first rows.
    warm_up = max(system.warm_up_events, 2 * MINUTE)
    return replace(system, check=check, by_minute=True, warm_up_events=warm_up)


JOBS: dict[str, list[System]] = {
    "totals": [*_ON_BOTH_JOBS, CONSUME],
    "by-minute": list(map(_by_minute, _ON_BOTH_JOBS)),
}
