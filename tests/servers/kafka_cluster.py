"""Three Apache Kafka brokers on loopback, each also a KRaft controller."""

import shutil
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Self

from confluent_kafka import KafkaException
from confluent_kafka.admin import AdminClient, ClusterMetadata
from confluent_kafka.cimpl import NewTopic

from tests.servers.kafka import ApacheKafka
from tests.servers.waiting import wait_until

BROKERS = 3
OFFSETS_TOPIC = "__consumer_offsets"

_REPLICATED = {
    "offsets.topic.replication.factor": "3",
    "transaction.state.log.replication.factor": "3",
    "transaction.state.log.min.isr": "2",
}
_FEW_THREADS = {"num.network.threads": "1", "num.io.threads": "4", "background.threads": "2"}


class KafkaCluster:
    """`brokers[n]` has the id n + 1. `properties` adds settings to each.

    A topic has one replica unless it asks for more. Raises UnavailableError as ApacheKafka does.
    """

    def __init__(self, properties: Mapping[str, str] | None = None) -> None:
        common = {**_REPLICATED, **_FEW_THREADS, **(properties or {})}
        self.brokers = [ApacheKafka(properties=common) for _ in range(BROKERS)]
        numbered = list(enumerate(self.brokers, 1))
        voters = ",".join(f"{n}@{broker.addresses['CONTROLLER']}" for n, broker in numbered)
        for number, broker in numbered:
            broker.properties |= {"node.id": str(number), "controller.quorum.voters": voters}
            broker.jvm_options.append("-Xmx384m")
        self.address = ",".join(broker.address for broker in self.brokers)

    def start(self) -> None:
        """Those that are down, together, since none is ready before a majority is up."""
        with ThreadPoolExecutor(BROKERS) as threads:
            list(threads.map(ApacheKafka.start, self.brokers))

    def broker(self, number: int) -> ApacheKafka:
        """By its id."""
        return self.brokers[number - 1]

    def wipe(self, broker: ApacheKafka) -> None:
        """Kills it and empties its disk. It is formatted again when it starts.

        Returns once the others have fenced it: a controller without its log stops itself if they
        still take it for their leader.
        """
        broker.kill()
        shutil.rmtree(broker.directory / "data")
        other = next(one for one in self.brokers if one is not broker)
        _await_metadata(other, lambda seen: len(seen.brokers) < BROKERS, "a broker to be fenced")

    def await_in_sync(self) -> None:
        """Until each broker lists all three, and every replica of every partition as in sync."""
        for broker in self.brokers:
            _await_metadata(broker, _in_sync, "every replica to be in sync")

    def close(self) -> None:
        for broker in self.brokers:
            broker.close()

    def _create_offsets_topic(self) -> None:
        """Only so does it get a `min.insync.replicas` that is not every topic's default."""
        partitions = int(self.brokers[0].properties["offsets.topic.num.partitions"])
        config = {"cleanup.policy": "compact", "min.insync.replicas": "2"}
        admin = AdminClient({"bootstrap.servers": self.address, "log_level": 0})
        topic = NewTopic(OFFSETS_TOPIC, partitions, BROKERS, config=config)
        admin.create_topics([topic])[OFFSETS_TOPIC].result()

    def __enter__(self) -> Self:
        try:
            self.start()
            self._create_offsets_topic()
            self.await_in_sync()
        except BaseException:
            self.close()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _await_metadata(
    broker: ApacheKafka, is_wanted: Callable[[ClusterMetadata], bool], what: str
) -> None:
    admin = AdminClient({"bootstrap.servers": broker.address, "log_level": 0})

    def seen() -> bool:
        with suppress(KafkaException):
            return is_wanted(admin.list_topics(timeout=5))
        return False

    wait_until(seen, 120, what=what)


def _in_sync(cluster: ClusterMetadata) -> bool:
    partitions = (one for topic in cluster.topics.values() for one in topic.partitions.values())
    return len(cluster.brokers) == BROKERS and all(
        one.leader > 0 and len(one.isrs) == len(one.replicas) for one in partitions
    )
