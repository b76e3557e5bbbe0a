"""Streamgauge and its peers, on each of the two jobs."""

import sys
from dataclasses import replace
from functools import partial
from importlib.metadata import version

from benchmarks.throughput import answers, jobs
from benchmarks.throughput.checking import wrong_totals
from benchmarks.throughput.installing import kafka_streams_peer, python_peer
from benchmarks.throughput.peers.job import Job
from benchmarks.throughput.shapes import Shape
from benchmarks.throughput.systems import Peer, Streamgauge, System
from streamgauge.arrays import Ints

WITHOUT_CORE = {"STREAMGAUGE_NATIVE": "0"}
_CONFLUENT = f"confluent-kafka=={version('confluent-kafka')}"
_QUIX, _FAUST = "3.28.1", "0.15.3"
_FAUST_PACKAGES = (f"faust-streaming=={_FAUST}", "aiokafka==0.14.0", "uvloop==0.23.0")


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
)
TOTALS: list[System] = [
    _OURS,
    Peer(
        name="kafka-streams",
        title="Kafka Streams",
        install=kafka_streams_peer,
        check=_wrong_peer,
        warm_up_events=3_000_000,
    ),
    replace(_OURS, name="python", title="Streamgauge, no core", environment=WITHOUT_CORE),
    Peer(
        name="loop",
        title="Hand-written loop",
        install=partial(python_peer, "confluent", "loop", _CONFLUENT),
        check=_wrong_peer,
    ),
    Peer(
        name="quix",
        title=f"Quix Streams {_QUIX}",
        install=partial(python_peer, "quix", "quix", f"quixstreams=={_QUIX}", "redis==8.2.1"),
        check=_wrong_peer,
        uses_redis=True,
        warm_up_events=20_000,
    ),
    Peer(
        name="faust",
        title=f"Faust {_FAUST}",
        install=partial(python_peer, "faust", "faust_agent", *_FAUST_PACKAGES),
        check=_wrong_peer,
        warm_up_events=2_000,
    ),
    CONSUME,
]
JOBS = {"totals": TOTALS}
