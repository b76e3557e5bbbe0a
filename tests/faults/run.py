"""`python -m tests.faults.run`: events through workers and publishers, under seeded faults.

The seed fixes the events and the series. Where each fault lands also depends on timing.
"""

import argparse
import random
import signal
import sys
import tempfile
import time
from collections import Counter
from contextlib import ExitStack, closing
from pathlib import Path

from streamgauge.embedded.servers import Valkey
from streamgauge.store.table_progress import ProgressStore
from tests.faults import traffic
from tests.faults.checker import find_problems
from tests.faults.injector import FaultInjector
from tests.rig.pipelines import BY_USER, EXACTLY_ONCE
from tests.rig.workers import Rig
from tests.servers.kafka import ApacheKafka
from tests.servers.programs import Programs
from tests.servers.waiting import wait_until

FULL = {
    "kill": 16,
    "kill_in_commit": 26,
    "freeze": 6,
    "freeze_in_commit": 10,
    "join": 12,
    "leave": 14,
    "kill_publisher": 5,
    "kill_publisher_at_step": 12,
    "freeze_publisher": 2,
    "freeze_publisher_at_step": 6,
    "stop_publisher": 2,
    "restart_broker": 2,
    "kill_broker": 2,
    "kill_redis": 8,
    "roll_back_redis": 6,
    "flush_redis": 3,
    "grow": 2,
}
SHORT = {**dict.fromkeys(FULL, 1), "restart_broker": 0, "kill_in_commit": 2, "grow": 2}
SHORT |= {"kill_publisher": 0, "freeze_publisher": 0, "stop_publisher": 0}

_SESSION_SECONDS = 3
_GROUP = {"session.timeout.ms": 1000 * _SESSION_SECONDS, "transaction.timeout.ms": 5000}
_BROKER = {"group.consumer.session.timeout.ms": str(1000 * _SESSION_SECONDS)}
_BROKER["broker.session.timeout.ms"] = "3000"


def series(counts, seed):
    faults = list(Counter(counts).elements())
    random.Random(seed).shuffle(faults)
    return [(name,) for name in faults]


def run(
    directory,
    faults,
    events,
    *,
    seed,
    repartition=True,
    protocol="classic",
    broken=False,
    log=print,
):
    """Each fault is a method of FaultInjector and its arguments. Returns the problems found."""
    with ExitStack() as stack:
        kafka = stack.enter_context(ApacheKafka(properties=_BROKER, optimised=events > 10**6))
        redis = stack.enter_context(Valkey(durable=True, config={"appendfsync": "everysec"}))
        rig = stack.enter_context(closing(Rig(kafka.address, redis.url, "faults", directory)))
        programs = stack.enter_context(Programs(directory))
        (directory / "banned.txt").write_text("\n".join(traffic.BANNED))
        rig.create(
            traffic.PARTITION_COUNTS[0],
            body=traffic.PIPELINE,
            top=EXACTLY_ONCE,
            input=f"{BY_USER}{traffic.INPUT}keyed = {str(not repartition).lower()}",
            kafka={**_GROUP, "group.protocol": protocol},
            interval="500ms",
        )
        share = events // (len(faults) + 1)
        rate = max(share // 3, 1)
        producer = traffic.EventProducer(
            kafka.address, rig.topic, seed, events, rate, not repartition
        )
        stack.callback(setattr, producer, "cancelled", True)
        frozen_seconds, rng = _SESSION_SECONDS + 1.5, random.Random(seed)
        injector = FaultInjector(
            rig, kafka, redis, programs, rng, frozen_seconds=frozen_seconds, broken=broken
        )
        started = time.monotonic()
        injector.replace_exited()
        producer.start()
        _inject(faults, injector, producer, share, rig, log)

        producer.limit = events
        producer.join()
        closing_events = traffic.closing_events(events)
        for partition in range(rig.partitions):
            rig.send_values(closing_events, partition)
        injector.replace_exited()
        programs.run("worker", rig.path, "--until-caught-up", timeout=1800)
        _await_last_outputs(rig, injector, traffic.last_period_end(events))
        injector.stop_all()
        hits = (f"{step} {injector.hit[step]}/{n}" for step, n in sorted(injector.aimed.items()))
        log(f"{events:,} events and {len(faults)} faults in {time.monotonic() - started:.0f} s")
        log(f"hit, of those aimed at a step: {', '.join(hits)}")
        sent = events + rig.partitions * len(closing_events)
        return [*injector.problems, *find_problems(rig, sent, traffic.closing_time(events), log)]


def _inject(faults, injector, producer, share, rig, log):
    injector.back_up_redis()
    for number, (name, *arguments) in enumerate(faults, 1):
        producer.limit = number * share
        committed = _committed(rig)
        wait_until(lambda n=number: producer.sent >= (n - 0.5) * share, 600)
        # Some progress between faults, so that they hit work and not only recovery.
        deadline = time.monotonic() + 4
        while _committed(rig) == committed and time.monotonic() < deadline:
            time.sleep(0.1)
        producer.limit += share
        log(f"{time.strftime('%X')} fault {number}: {name} ({producer.sent:,} sent)")
        getattr(injector, name)(*arguments)
        injector.replace_exited()
        if number % 3 == 0:
            injector.back_up_redis()


def _await_last_outputs(rig, injector, end):
    def sent():
        injector.replace_exited()
        progress = ProgressStore(rig.redis, rig.name).read(0)
        if progress.keys() != rig.pipeline.stored_tables.keys():
            return False
        judged = min(progress[steps].horizon for steps in rig.pipeline.stepped_alerts.values())
        return progress["shops"].closed_until >= end and judged >= end + traffic.LULL_WINDOW_MS

    wait_until(sent, 600, what="the last rows and alerts")


def _committed(rig):
    return [rig.head(partition).token for partition in range(rig.partitions)]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--events", type=int, default=5_000_000)
    parser.add_argument("--short", action="store_true", help="about one fault of each kind")
    parser.add_argument("--keyed", action="store_true", help="without repartitioning")
    parser.add_argument("--no-growth", action="store_true", help="so `rebuilt_changed` fails it")
    parser.add_argument("--protocol", choices=("classic", "consumer"), default="classic")
    parser.add_argument("--broken", action="store_true", help="services that the run must catch")
    options = parser.parse_args()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    directory = Path(tempfile.mkdtemp(prefix="streamgauge-faults-"))
    print(f"services' logs: {directory}/.output", flush=True)
    counts = SHORT if options.short else FULL
    problems = run(
        directory,
        series(counts | ({"grow": 0} if options.no_growth else {}), options.seed),
        options.events,
        seed=options.seed,
        repartition=not options.keyed,
        protocol=options.protocol,
        broken=options.broken,
        log=lambda line: print(line, flush=True),
    )
    print(*problems, "FAILED" if problems else "passed", sep="\n")
    sys.exit(bool(problems))


if __name__ == "__main__":
    main()
