"""The faults of the brokers, and added partitions."""

from confluent_kafka.admin import AdminClient

from tests.faults import traffic
from tests.faults.aiming import await_target
from tests.servers.kafka_cluster import OFFSETS_TOPIC

_TRANSACTIONS_TOPIC = "__transaction_state"


def coordinating_partition(name, partitions):
    """Of an internal topic, for a group or transactional id in ASCII: by Java's hash of it."""
    code = 0
    for byte in name.encode():
        code = (31 * code + byte) % 2**32
    return min(code, 2**32 - code) % 2**31 % partitions


class KafkaFaults:
    """Each public method is a fault that leaves all brokers up.

    Each first waits until every replica is in sync, since two lost copies may rightly lose data.
    """

    def __init__(self, cluster, rig, random):
        self._cluster, self._rig, self._random = cluster, rig, random

    def restart_broker(self):
        self._any_broker().restart()

    def restart_brokers_in_turn(self):
        for broker in self._random.sample(self._cluster.brokers, len(self._cluster.brokers)):
            self._cluster.await_in_sync()
            broker.restart()

    def kill_broker(self):
        broker = self._any_broker()
        broker.kill()
        broker.start()

    def kill_all_brokers(self):
        self._cluster.await_in_sync()
        for broker in self._cluster.brokers:
            broker.kill()
        self._cluster.start()

    def wipe_broker(self):
        """One that leads a partition in use."""
        self._cluster.await_in_sync()
        broker = self._leader(self._any_consumed_topic(), self._random.randrange)
        self._cluster.wipe(broker)
        broker.start()

    def kill_leader(self):
        choice = self._random.random()
        self._kill_leader(self._any_consumed_topic(), lambda count: int(choice * count))

    def kill_group_coordinator(self):
        group = self._rig.name
        self._kill_leader(OFFSETS_TOPIC, lambda count: coordinating_partition(group, count))

    def kill_transaction_coordinator(self):
        """Of a worker that owns input."""
        partition = self._random.randrange(self._rig.partitions)
        owner = await_target(lambda: self._owner(partition), "an owner of input")
        name = f"{self._rig.name}.worker.{owner}"
        self._kill_leader(_TRANSACTIONS_TOPIC, lambda count: coordinating_partition(name, count))

    def grow(self):
        self._cluster.await_in_sync()
        self._rig.grow(min(n for n in traffic.PARTITION_COUNTS if n > self._rig.partitions))

    def _any_broker(self):
        self._cluster.await_in_sync()
        return self._random.choice(self._cluster.brokers)

    def _any_consumed_topic(self):
        return self._random.choice(self._rig.pipeline.topics.consumed)

    def _owner(self, partition):
        heartbeat = self._rig.head(partition).heartbeat()
        return heartbeat and heartbeat.owner

    def _kill_leader(self, topic, choose):
        """It stays down until another broker leads the partition."""
        self._cluster.await_in_sync()
        broker = self._leader(topic, choose)
        broker.kill()
        try:
            self._leader(topic, choose, other_than=broker)
        finally:
            broker.start()

    def _leader(self, topic, choose, other_than=None):
        """`choose` picks a partition, given how many there are."""
        asked = [broker for broker in self._cluster.brokers if broker is not other_than]
        admin = AdminClient({"bootstrap.servers": asked[0].address, "log_level": 0})

        def leader():
            partitions = admin.list_topics(topic, 2).topics[topic].partitions
            number = partitions[choose(len(partitions))].leader if partitions else -1
            return number > 0 and (broker := self._cluster.broker(number)) in asked and broker

        return await_target(leader, f"a leader in {topic}")
