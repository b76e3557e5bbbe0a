"""Whether Kafka has all that the services need, for `streamgauge check --connect`."""

from collections.abc import Iterator, Mapping

from confluent_kafka import KafkaException
from confluent_kafka.admin import AclOperation, AdminClient  # type: ignore[attr-defined]

from streamgauge.findings import Finding, Level
from streamgauge.kafka import groups, topic_creation, topics
from streamgauge.kafka.own_topics import OwnTopics
from streamgauge.kafka.settings import new_producer
from streamgauge.kafka.topic_rights import denied_topics
from streamgauge.kafka.topics import TIMEOUT, Topic
from streamgauge.pipeline.settings import PipelineSettings


def inspect_inputs(admin: AdminClient, inputs: Mapping[str, Topic]) -> Iterator[Finding]:
    for name, topic in inputs.items():
        shape = {"partitions": topic.partitions, topic_creation.REPLICAS: topic.replicas}
        yield Finding(name, Level.OK, topic_creation.spelled(shape))
    for fault in topics.partition_faults(admin, inputs):
        yield Finding("input", Level.WARNING, f"{fault}: see to its brokers")


def inspect_own_topics(
    admin: AdminClient, pipeline: PipelineSettings, inputs: Mapping[str, Topic]
) -> Iterator[Finding]:
    """Absent ones are only validated."""
    own = OwnTopics(admin, pipeline, inputs)
    for name in own.unread_inputs:
        problem = "its settings cannot be read, so new topics cannot take them"
        yield Finding(name, Level.WARNING, f"{problem}: allow DescribeConfigs, or set [topics]")
    specs = own.of_worker | own.of_publisher
    found, shortfalls = topics.describe(admin, specs), list(own.shortfalls())
    readable = topics.describe_configs(admin, found)
    yield from shortfalls
    for name, spec in specs.items():
        if name not in found:
            yield _of_absent(admin, name, spec)
        elif name not in readable:
            yield Finding(name, Level.WARNING, "its settings cannot be read: allow DescribeConfigs")
        elif all(one.subject != name for one in shortfalls):
            yield Finding(name, Level.OK, "exists, with settings that suit it")
    for fault in topics.partition_faults(admin, found) if found else ():
        yield Finding("own topics", Level.WARNING, f"{fault}: see to its brokers")
    if pipeline.repartitions and (topic := found.get(name := pipeline.topics.repartition)):
        try:
            topic_creation.widen(admin, name, topic.partitions + 1, validate_only=True)
        except KafkaException as failure:
            problem = f"cannot grow with the input ({failure.args[0].str()})"
            yield Finding(name, Level.WARNING, f"{problem}: allow Alter, or add partitions by hand")


def _of_absent(admin: AdminClient, name: str, spec: topic_creation.TopicSpec) -> Finding:
    taken, refusal = topic_creation.create(admin, name, spec, validate_only=True)
    if refusal is not None:
        wanted = topic_creation.spelled({"partitions": spec.partitions, **spec.settings})
        fix = f"allow Create, or make it with {wanted}"
        return Finding(name, Level.ERROR, f"cannot be created ({refusal}): {fix}")
    if left_out := topic_creation.refused_settings(spec, taken):
        fix = "set what the host allows under [topics], or make the topic by hand"
        return Finding(name, Level.WARNING, f"will be created without {left_out}: {fix}")
    return Finding(name, Level.OK, "can be created")


def inspect_rights(pipeline: PipelineSettings) -> Iterator[Finding]:
    names = pipeline.topics
    written = (names.partials, *names.written, *names.published)
    by_publisher = (name for name in names.published if name not in names.tables.values())
    denied = denied_topics(pipeline, (*names.consumed, names.partials, *by_publisher), written)
    for right, refused in denied.items():
        if refused:
            yield Finding("ACLs", Level.ERROR, f"allow this user {right} on {', '.join(refused)}")
    if not any(denied.values()):
        yield Finding("ACLs", Level.OK, "every topic can be read or written as needed")


def inspect_group(pipeline: PipelineSettings) -> Iterator[Finding]:
    description = groups.describe_group(pipeline)
    allowed = description.authorized_operations if description else None
    if allowed is None:
        yield Finding("group", Level.WARNING, f"Kafka does not say who may use {pipeline.name}")
    elif AclOperation.READ in allowed:
        yield Finding("group", Level.OK, f"this user may join {pipeline.name}")
    else:
        yield Finding("group", Level.ERROR, f"allow this user Read on the group {pipeline.name}")


def inspect_transactions(pipeline: PipelineSettings) -> Iterator[Finding]:
    """With an id of its own, which fences off no service, and which Kafka forgets in time."""
    producer = new_producer(pipeline, {"transactional.id": f"{pipeline.name}.check"})
    try:
        producer.init_transactions(2 * TIMEOUT)
    except KafkaException as failure:
        fix = (
            f"allow Write on the transactional ids {pipeline.name}.*. The host must offer "
            "transactions, with as many brokers up as transaction.state.log.replication.factor"
        )
        yield Finding("transactions", Level.ERROR, f"{failure.args[0].str()}: {fix}")
    else:
        yield Finding("transactions", Level.OK, "a transactional producer can start")
