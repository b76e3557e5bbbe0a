"""One pipeline on real servers, with workers that a test steps by hand."""

import json
import time
from contextlib import closing

from confluent_kafka import OFFSET_BEGINNING, Consumer, KafkaError, Producer
from confluent_kafka import TopicPartition as PartitionOffset
from confluent_kafka.admin import AdminClient, NewPartitions
from msgspec.structs import replace

from streamgauge.client.view import PipelineView
from streamgauge.engine.loading import load_pipeline
from streamgauge.kafka import offsets
from streamgauge.kafka.provenance import read_provenance
from streamgauge.kafka.topic_creation import TopicSpec, ensure_topics
from streamgauge.kafka.topics import describe
from streamgauge.pipeline.names import TopicPartition
from streamgauge.store.checkpoints.storage import CheckpointStore
from streamgauge.store.connection import connect
from streamgauge.wall_clock import wall_clock
from streamgauge.worker.worker import Worker
from tests.rig.pipelines import DEFAULT_QUERIES, pipeline_text
from tests.rig.secured import pipeline_for_servers
from tests.rig.stepping import step
from tests.servers.waiting import wait_until

QUICK_GROUP = {"session.timeout.ms": 6000, "heartbeat.interval.ms": 100}
KAFKA_4 = {"group.protocol": "consumer"}


def event(number):
    """Every tenth is an error, and so is forwarded."""
    return {"n": number, "user": f"u{number % 50}", "error": number % 10 == 0}


def read_all(address, topic, partitions=None):
    """Yields a topic's committed records, each partition's in order."""
    settings = {"group.id": "reader", "enable.auto.commit": False, "enable.partition.eof": True}
    settings |= {"fetch.queue.backoff.ms": 10, "fetch.wait.max.ms": 20}
    with closing(Consumer({"bootstrap.servers": address, **settings})) as consumer:
        unread = set(partitions or consumer.list_topics(topic, 60).topics[topic].partitions)
        consumer.assign([PartitionOffset(topic, number, OFFSET_BEGINNING) for number in unread])
        deadline = time.monotonic() + 240
        while unread:
            assert time.monotonic() < deadline, f"no end of {topic}"
            messages = consumer.consume(5000, 0.02)
            for message in messages:
                if message.error() is None:
                    yield message
                elif message.error().code() == KafkaError._PARTITION_EOF:
                    unread.discard(message.partition())
            # The deadline is for a broker that is silent, not for a long topic or a slow reader.
            if any(message.error() is None for message in messages):
                deadline = time.monotonic() + 240


def view_of(pipeline, client):
    view = PipelineView(pipeline, client)
    view.refresh(wall_clock())
    return view


class Rig:
    def __init__(self, address, redis_url, name, directory):
        self.address, self.redis_url, self.name = address, redis_url, name
        self.topic = f"{name}-in"
        self.path = directory / "pipeline.toml"
        self.redis = connect(replace(pipeline_for_servers(redis=redis_url), name=name))
        self.checkpoints = CheckpointStore(self.redis, name)
        client = {"bootstrap.servers": address, "reconnect.backoff.max.ms": 500, "log_level": 0}
        self.admin = AdminClient(client)
        unlimited = {"queue.buffering.max.messages": 0}
        self.producer = Producer({**client, "enable.idempotence": True, **unlimited})
        self.partitions = self.sent = 0
        self.workers = []

    def create(self, partitions=2, config=None, **settings):
        ensure_topics(self.admin, {self.topic: TopicSpec(partitions, config or {})})
        self.partitions = partitions
        self.configure(**settings)
        return self

    def configure(self, body=DEFAULT_QUERIES, *, kafka=None, interval="100ms", topic=None, **more):
        """`more` goes to `pipeline_text`."""
        text = pipeline_text(
            body,
            name=self.name,
            topic=topic or self.topic,
            checkpoint={"interval": interval},
            redis={"url": self.redis_url},
            kafka={**QUICK_GROUP, "bootstrap.servers": self.address, **(kafka or {})},
            **more,
        )
        self.path.write_text(text)
        self.pipeline = load_pipeline(self.path)

    def grow(self, partitions):
        request = self.admin.create_partitions([NewPartitions(self.topic, partitions)])
        request[self.topic].result()
        listing = self.producer.list_topics
        wait_until(lambda: len(listing(self.topic, 30).topics[self.topic].partitions) == partitions)
        self.partitions = partitions

    def delete_topic(self, topic):
        self.admin.delete_topics([topic])[topic].result()
        wait_until(lambda: not describe(self.admin, [topic]))

    def recreate_topic(self):
        self.delete_topic(self.topic)
        ensure_topics(self.admin, {self.topic: TopicSpec(self.partitions, {})})
        self.producer = Producer({"bootstrap.servers": self.address})

    def trim(self, partition, offset):
        """As retention does."""
        for answer in self.admin.delete_records(
            [PartitionOffset(self.topic, partition, offset)]
        ).values():
            answer.result()

    def send(self, count, partition=None):
        """The next events of the numbered series."""
        self.send_values(map(event, range(self.sent, self.sent + count)), partition)
        self.sent += count

    def send_values(self, values, partition=None, topic=None, **fields):
        """Round-robin, unless a partition is named."""
        for index, value in enumerate(values):
            data = json.dumps(value).encode() if isinstance(value, dict) else value
            target = index % self.partitions if partition is None else partition
            self.producer.produce(topic or self.topic, data, partition=target, **fields)
        assert self.producer.flush(60) == 0

    def worker(self, **options):
        self.workers.append(Worker(self.pipeline, **options))
        return self.workers[-1]

    def retire(self, worker):
        """As SIGTERM does."""
        worker.stop()
        worker.run()
        self.workers.remove(worker)

    def crash(self, worker):
        """Loses all that is not committed, without the wait for the session's end."""
        worker.close()
        self.workers.remove(worker)

    def catch_up(self, **options):
        Worker(self.pipeline, **options).run(until_caught_up=True)

    def step_until(self, condition, timeout=90):
        deadline = time.monotonic() + timeout
        while not condition():
            assert time.monotonic() < deadline, "the workers never got there"
            step(self.workers)

    def step_until_counted(self, total=None):
        self.step_until(lambda: self.estimate("events") == (self.sent if total is None else total))

    def view(self):
        return view_of(self.pipeline, self.redis)

    def merged(self):
        return self.view().results.merged

    def snapshots(self, query):
        results = self.view().results
        return list(results.snapshots(query, results.merged.groups(query)).values())

    def estimate(self, query):
        return sum(snapshot.estimate for snapshot in self.snapshots(query))

    def warning_codes(self, query="events"):
        return {warning.code for snapshot in self.snapshots(query) for warning in snapshot.warnings}

    def tp(self, partition=0):
        return TopicPartition(self.topic, partition)

    def head(self, partition=0):
        return self.checkpoints.heads([self.tp(partition)])[0]

    def committed(self, partition=0):
        tp = self.tp(partition)
        return offsets.group_offsets(self.pipeline, [tp], stable=False)[tp]

    def flush_redis(self):
        """This pipeline's share of FLUSHALL."""
        self.redis.delete(*self.redis.keys(f"streamgauge:{{{self.name}*"))

    def output(self, suffix):
        topic = f"{self.name}.{suffix}"
        tps = [
            TopicPartition(topic, n) for n in range(describe(self.admin, [topic])[topic].partitions)
        ]
        # A transaction's markers land a moment after its commit returns.
        ends = offsets.log_ends(self.admin, tps, stable=False)
        wait_until(
            lambda: all(
                end >= ends[at]
                for at, end in offsets.log_ends(self.admin, tps, stable=True).items()
            )
        )
        return list(read_all(self.address, topic))

    def forwarded(self, name="errors"):
        """The numbers of the forwarded events, sorted, repeats included."""
        return sorted(json.loads(one.value())["n"] for one in self.output(f"events.{name}"))

    def origins(self, suffix):
        return sorted(read_provenance(one.headers()) for one in self.output(suffix))

    @property
    def errors_sent(self):
        return list(range(0, self.sent, 10))

    def close(self):
        for worker in self.workers:
            worker.close()
        self.redis.close()
