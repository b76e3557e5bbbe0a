"""One seed's run: its own servers, the services, the faults and the checks."""

import random
import shutil
import sys
import time
import traceback
from contextlib import ExitStack, closing
from dataclasses import dataclass, field

from streamgauge.kafka.topic_creation import TopicSpec, ensure_topics
from streamgauge.store.table_progress import ProgressStore
from tests.faults import checker, traffic, upgrade
from tests.faults.injector import FaultInjector
from tests.faults.kafka_faults import KafkaFaults
from tests.faults.recovery import CheckpointWatcher
from tests.faults.redis_faults import RedisFaults
from tests.faults.series import WORKERS
from tests.faults.service_faults import PublisherFaults, WorkerFaults
from tests.faults.services import Services
from tests.rig.pipelines import BY_USER, EXACTLY_ONCE
from tests.rig.workers import Rig
from tests.servers.kafka_cluster import BROKERS, KafkaCluster
from tests.servers.programs import Programs
from tests.servers.sentinel import SentinelGroup, ask
from tests.servers.waiting import wait_until

_PUBLISHERS = 2
_SESSION_MS = 2000
_FROZEN_SECONDS = _SESSION_MS / 1000 + 1.5
_CLIENT = {
    "session.timeout.ms": _SESSION_MS,
    "heartbeat.interval.ms": 400,
    "transaction.timeout.ms": 4000,
    # Empty fetches would be most of the brokers' work.
    "fetch.wait.max.ms": 300,
}
_BROKER = {
    "group.consumer.session.timeout.ms": str(_SESSION_MS),
    "group.consumer.heartbeat.interval.ms": "400",
    "broker.session.timeout.ms": "3000",
    "offsets.topic.num.partitions": str(BROKERS),
    "transaction.state.log.num.partitions": str(BROKERS),
    "leader.imbalance.check.interval.seconds": "60",
}


@dataclass
class SeedRun:
    """`run` fills in the fields from `attempts` on."""

    seed: int
    faults: list
    repartition: bool = True
    protocol: str = "classic"
    rate: int = 300
    """Events a second."""
    least_events: int = 150_000
    """Enough for late events to reopen periods that have left in pieces."""
    broken: bool = False
    attempts: list = field(default_factory=list)
    problems: list = field(default_factory=list)
    figures: dict = field(default_factory=dict)
    """How much the checker had to check, by what."""
    events: int = 0
    seconds: float = 0.0

    def run(self, directory, log=print):
        """Returns itself. The logs of the services and servers stay in `directory`."""
        started = time.monotonic()
        try:
            with ExitStack() as stack:
                self._run(stack, directory, log)
        except Exception:
            self.problems.append(f"the run broke off: {traceback.format_exc()}")
        self.seconds = time.monotonic() - started
        return self

    def _run(self, stack, directory, log):
        kafka, redis = _start_servers(stack, directory)
        programs = stack.enter_context(Programs(directory))
        programs.env["OPENBLAS_NUM_THREADS"] = "1"
        _compile_once(programs)
        choices = random.Random(self.seed)
        rig = stack.enter_context(closing(self._main_rig(kafka, redis, directory)))
        workers = Services(programs, "worker", rig, WORKERS, broken=self.broken)
        publishers = Services(programs, "publisher", rig, _PUBLISHERS, broken=self.broken)
        producer = traffic.EventProducer(
            kafka.address, rig.topic, self.seed, self.rate, not self.repartition
        )
        stack.callback(producer.cancel)
        redis_faults = RedisFaults(redis, rig, choices)
        targets = [WorkerFaults(workers, choices, _FROZEN_SECONDS), redis_faults]
        targets += [PublisherFaults(publishers, producer), KafkaFaults(kafka, rig, choices)]
        rigs, services = [rig], [publishers, workers]
        if ("replace_released_worker",) in self.faults:
            rigs.append(stack.enter_context(closing(self._upgraded_rig(rig, redis))))
            services.append(upgrade.UpgradingWorkers(programs, rigs[1], choices))
            targets.append(services[-1])
        watcher = stack.enter_context(closing(CheckpointWatcher(rigs)))
        injector = FaultInjector(targets, services, watcher, redis_faults.back_up, log)
        self.attempts = injector.attempts
        for one in (injector, *services):
            one.problems = self.problems

        producer.start()
        watcher.start()
        injector.inject(self.faults)
        watcher.close()
        self.events = producer.finish(self.least_events)
        closing_events = traffic.closing_events(self.events)
        for partition in range(rig.partitions):
            rig.send_values(closing_events, partition)
        for program in [programs.start("worker", one.path, "--until-caught-up") for one in rigs]:
            assert program.wait(600) == 0, str(program)
        _await_last_outputs(rig, services, traffic.last_period_end(self.events))
        for one in services:
            one.stop_all()
        self.problems += _false_alarms(programs)
        self._check(self.events + rig.partitions * len(closing_events), *rigs)

    def _check(self, sent, rig, upgraded=None):
        end = traffic.closing_time(self.events)
        self.problems += checker.find_problems(rig, sent, end, self.figures)
        if upgraded:
            found = [*checker.log_problems(upgraded, sent, upgraded=True)]
            found += upgrade.count_problems(upgraded)
            self.problems += [f"after the upgrade, {problem}" for problem in found]

    def _main_rig(self, kafka, redis, directory):
        rig = Rig(kafka.address, redis.url, "faults", directory)
        rig.partitions = traffic.PARTITION_COUNTS[0]
        topic = TopicSpec(rig.partitions, {"min.insync.replicas": "2"}, replicas=BROKERS)
        ensure_topics(rig.admin, {rig.topic: topic})
        (directory / "banned.txt").write_text("\n".join(traffic.BANNED))
        self._configure(rig, traffic.PIPELINE, traffic.INPUT, {})
        return rig

    def _upgraded_rig(self, main, redis):
        rig = Rig(main.address, redis.url, "upgraded", main.path.parent)
        rig.topic, rig.partitions = main.topic, main.partitions
        rig.path, rig.redis_url = main.path.with_name("upgraded.toml"), redis.one_address_url
        # The first release's default lets a group wait five minutes for a dead member.
        self._configure(rig, upgrade.PIPELINE, "", {"max.poll.interval.ms": 45_000})
        return rig

    def _configure(self, rig, body, input, kafka):
        rig.configure(
            body,
            top=EXACTLY_ONCE,
            input=f"{BY_USER}{input}keyed = {str(not self.repartition).lower()}",
            kafka={**_CLIENT, "group.protocol": self.protocol, **kafka},
            interval="1s",
        )


def _start_servers(stack, directory):
    kafka = stack.enter_context(KafkaCluster(_BROKER))
    redis = stack.enter_context(SentinelGroup(durable=True))
    for server in redis.servers:
        server.config["appendfsync"] = "everysec"
        ask(server, "CONFIG", "SET", "appendfsync", "everysec")
    named = {"broker": kafka.brokers, "redis": redis.servers, "sentinel": redis.sentinels}
    for name, servers in named.items():
        for number, server in enumerate(servers, 1):
            stack.callback(shutil.copy, server.log, directory / f"{name}-{number}.log")
    return kafka, redis


def _compile_once(programs):
    """Hundreds of services start. Where no bytecode is kept, each would compile its own."""
    if sys.dont_write_bytecode:
        bytecode = str(programs.directory / "bytecode")
        programs.env |= {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": bytecode}
        imports = "import streamgauge.cli.worker, streamgauge.publisher.app, streamgauge.web.api"
        programs.spawn([sys.executable, "-c", imports]).wait()


def _await_last_outputs(rig, services, end):
    def sent():
        for one in services:
            one.replace_exited()
        progress = ProgressStore(rig.redis, rig.name).read(0)
        if progress.keys() != rig.pipeline.stored_tables.keys():
            return False
        judged = min(progress[steps].horizon for steps in rig.pipeline.stepped_alerts.values())
        return progress["shops"].closed_until >= end and judged >= end + traffic.LULL_WINDOW_MS

    wait_until(sent, 300, what="the last rows and alerts")


def _false_alarms(programs):
    """No fault of this run loses a topic's records."""
    lines = (line for one in programs.started for line in one.stderr.splitlines())
    return [line for line in lines if "has lost up to" in line]
