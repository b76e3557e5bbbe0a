"""Writing checkpoints as an agent does, without Kafka."""

from streamgauge.engine.loading import parse_pipeline
from streamgauge.engine.partition import PartitionState
from streamgauge.pipeline.names import TopicPartition
from streamgauge.results.partitions import Heartbeat
from streamgauge.store.checkpoints.chain import CheckpointChain
from streamgauge.store.checkpoints.manifest import Position
from streamgauge.store.checkpoints.storage import CheckpointStore, CheckpointWrite
from tests.events.making import make_batch
from tests.rig.pipelines import DISTINCT_USERS, EVENT_COUNT, pipeline_text


def pipeline_named(name):
    queries = f'{EVENT_COUNT}{DISTINCT_USERS}by = "page"'
    return parse_pipeline(pipeline_text(queries, name=name, topic="clicks"))


def visits(pages, user="u"):
    return [{"page": f"p{page}", "user": user} for page in pages]


class CheckpointWriter:
    def __init__(self, redis, name, partition=0, pipeline=None):
        self.pipeline = pipeline or pipeline_named(name)
        self.tp = TopicPartition("clicks", partition)
        self.checkpoints = CheckpointStore(redis, name)
        self.state = PartitionState(self.pipeline)
        self.chain = CheckpointChain("", None)
        self.checkpoints.record_partition_counts({"clicks": partition + 1})

    def draft(self, events):
        pieces = self.state.process(make_batch(self.pipeline, events)).pieces
        read = self.state.counts.read
        position = Position(
            topic_id="topic",
            first_offset=0,
            next_offset=read,
            records=read,
            replay_until=read,
            first_partitions=1,
            pipeline="digest",
            revision=1,
        )
        self.chain.draft(self.state, position, pieces)
        heartbeat = Heartbeat("worker", 1_700_000_000_000, True, read)
        return CheckpointWrite(self.tp, self.chain.token, heartbeat, self.chain.pending)

    def write(self, write):
        self.checkpoints.write_chunks([write])
        return self.checkpoints.swap_manifests([write])[0]

    def commit(self, events):
        """Returns the bytes written."""
        write = self.draft(events)
        assert self.write(write)
        self.chain.confirm()
        return sum(map(len, write.pending.contents.values()))
