"""Reading and writing a broker's topics as any client would."""

from contextlib import closing

from confluent_kafka import Consumer, ConsumerGroupTopicPartitions, KafkaError, Producer
from confluent_kafka import TopicPartition as Partition
from confluent_kafka.admin import AdminClient, OffsetSpec
from confluent_kafka.cimpl import NewPartitions

from tests.servers.waiting import wait_until

_TIMEOUT = 60


class Topics:
    """Offsets are given as {(topic, partition): offset}."""

    def __init__(self, address):
        self.address = address
        self._settings = {"bootstrap.servers": address}
        self._admin = AdminClient(self._settings)

    def names(self):
        return sorted(self._admin.list_topics(timeout=_TIMEOUT).topics)

    def partitions(self, topic):
        found = self._admin.list_topics(topic, _TIMEOUT).topics[topic].partitions
        return [(topic, partition) for partition in sorted(found)]

    def grow(self, topic, count):
        self._admin.create_partitions([NewPartitions(topic, count)])[topic].result()
        wait_until(lambda: len(self.partitions(topic)) == count, what="the new partitions")

    def end_offsets(self, topic):
        wanted = {Partition(*one): OffsetSpec.latest() for one in self.partitions(topic)}

        def answer():
            found = self._admin.list_offsets(wanted, request_timeout=_TIMEOUT)
            # A broker that has just started may not lead every partition yet.
            return not any(end.exception() for end in found.values()) and found

        found = wait_until(answer, what=f"the end offsets of {topic}")
        return {(one.topic, one.partition): end.result().offset for one, end in found.items()}

    def committed_offsets(self, group):
        request = [ConsumerGroupTopicPartitions(group)]
        found = self._admin.list_consumer_group_offsets(request, request_timeout=_TIMEOUT)
        partitions = found[group].result().topic_partitions
        return {(one.topic, one.partition): one.offset for one in partitions}

    def delete_before(self, offsets):
        wanted = [Partition(*partition, offset) for partition, offset in offsets.items()]
        for deletion in self._admin.delete_records(wanted, request_timeout=_TIMEOUT).values():
            deletion.result()

    def produce(self, topic, records):
        failures = []
        producer = Producer(self._settings | {"enable.idempotence": True})
        for record in records:
            producer.produce(topic, **record, on_delivery=lambda error, _: failures.append(error))
        assert producer.flush(_TIMEOUT) == 0 and not any(failures), failures

    def read(self, topic, start_offsets=None):
        """The committed records, from the start of the log or from these offsets."""
        settings = {"group.id": "reader", "enable.auto.commit": False, "fetch.wait.max.ms": 10}
        unfinished, records = set(self.partitions(topic)), []
        starts = [Partition(*one, (start_offsets or {}).get(one, 0)) for one in unfinished]

        def at_end():
            for record in consumer.consume(10_000, 0.02):
                if record.error() is None:
                    records.append(record)
                elif record.error().code() == KafkaError._PARTITION_EOF:
                    unfinished.discard((topic, record.partition()))
            return not unfinished

        settings |= {"enable.partition.eof": True, "auto.offset.reset": "earliest"}
        with closing(Consumer(self._settings | settings)) as consumer:
            consumer.assign(starts)
            wait_until(at_end, what=f"the end of {topic}")
        return records
