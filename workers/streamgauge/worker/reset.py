"""Starting a pipeline over. It may be run again after a failure at any point."""

from contextlib import closing, suppress

from confluent_kafka import KafkaError, KafkaException
from confluent_kafka.admin import AdminClient
from redis import Redis

from streamgauge.client.ownership import Ownership
from streamgauge.errors import StreamgaugeError
from streamgauge.kafka import offsets, topics
from streamgauge.kafka.settings import new_consumer
from streamgauge.pipeline.names import TopicPartition
from streamgauge.pipeline.settings import PipelineSettings
from streamgauge.store.checkpoints.revisions import Revisions
from streamgauge.store.checkpoints.storage import CheckpointStore
from streamgauge.store.identity import IdentityStore
from streamgauge.store.inheritance import forget_inherited
from streamgauge.store.replication import await_replicas
from streamgauge.store.stalls import StallStore
from streamgauge.store.table_progress import ProgressStore
from streamgauge.wall_clock import wall_clock

_GROUP_IN_USE = (
    KafkaError.UNKNOWN_MEMBER_ID,
    KafkaError.ILLEGAL_GENERATION,
    KafkaError.REBALANCE_IN_PROGRESS,
)


def reset(
    pipeline: PipelineSettings,
    admin: AdminClient,
    redis: Redis,
    *,
    from_now: bool,
    forward_again: bool,
    take_over: bool = False,
) -> None:
    """Raises KafkaException, RedisError, or StreamgaugeError while a worker is running."""
    Ownership(pipeline, admin, redis).require(take_over=take_over)
    repartition = pipeline.topics.repartition
    found = topics.describe_inputs(admin, pipeline) | topics.describe(admin, [repartition])
    tps = [TopicPartition(name, n) for name in found for n in range(found[name].partitions)]
    group = offsets.group_offsets(pipeline, tps)
    starts, ends = offsets.log_starts(admin, tps), offsets.log_ends(admin, tps, stable=False)

    commits, now = [], wall_clock()
    for tp in tps:
        topic, (committed, before) = found[tp.topic], group[tp]
        # What was repartitioned was filtered and placed by the old pipeline: it is sent again.
        start = ends[tp] if from_now or tp.topic == repartition else starts[tp]
        same_log = before is None or before.topic_id == topic.id
        published = max(committed, before.published_until if before else 0)
        metadata = offsets.CommitMetadata(
            streamgauge=offsets.METADATA_VERSION,
            topic_id=topic.id,
            first_offset=start,
            records=0,
            first_partitions=topic.partitions,
            published_until=published if same_log and not forward_again else 0,
            reset_at=now,
        )
        commits.append(offsets.CommittedOffset(start, metadata).at(tp))
    _commit_to_empty_group(pipeline, commits)

    CheckpointStore(redis, pipeline.name).delete_all(wall_clock())
    Revisions(redis, pipeline).delete_all()
    ProgressStore(redis, pipeline.name).delete_all()
    StallStore(redis, pipeline.name).delete_all()
    IdentityStore(redis, pipeline).delete()
    forget_inherited(pipeline, redis)
    await_replicas(redis, pipeline.name, "the reset")
    if passed := [offsets.PartitionOffset(*tp, ends[tp]) for tp in tps if tp.topic == repartition]:
        # This only frees the disk early.
        for answer in admin.delete_records(passed, request_timeout=topics.TIMEOUT).values():
            with suppress(KafkaException):
                answer.result()


def _commit_to_empty_group(
    pipeline: PipelineSettings, commits: list[offsets.PartitionOffset]
) -> None:
    """The broker takes a commit from outside the group only while the group has no member."""
    with closing(new_consumer(pipeline)) as outsider:
        try:
            offsets.require_no_error(outsider.commit(offsets=commits, asynchronous=False))
        except KafkaException as failure:
            if failure.args[0].code() not in _GROUP_IN_USE:
                raise
            raise StreamgaugeError(
                f"workers of {pipeline.name} are running, so nothing was changed: stop them "
                "first. One that was killed stays in the group until its session times out"
            ) from failure
