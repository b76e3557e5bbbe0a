"""Making sure that a pipeline's `name` is its own, before anything is written under it."""

import time

from confluent_kafka import KafkaException
from confluent_kafka.admin import AdminClient
from redis import Redis

from streamgauge.kafka import groups
from streamgauge.kafka.topics import TIMEOUT, BrokerUnavailableError
from streamgauge.pipeline.settings import PipelineSettings
from streamgauge.store.identity import Identity, IdentityStore, NameTakenError, require_same_input

_TRACE_SECONDS = 15.0
"""By then a live worker has written to a Redis that was emptied, and a dead one left the group."""
_PAUSE_SECONDS = 0.25


class Ownership:
    """The claim of a pipeline to its name. Methods block on Kafka and Redis."""

    def __init__(self, pipeline: PipelineSettings, admin: AdminClient, redis: Redis) -> None:
        self._pipeline = pipeline
        self._identity = IdentityStore(redis, pipeline)
        try:
            self._cluster = admin.list_topics(pipeline.topics.partials, TIMEOUT).cluster_id or ""
        except KafkaException as error:
            raise BrokerUnavailableError(f"Kafka did not answer: {error.args[0].str()}") from error

    def require(self, *, take_over: bool = False) -> None:
        """Raises NameTakenError, and changes nothing. Another program's group is never taken."""
        known = self._identity.read() if take_over else self._identity.require_same(self._cluster)
        self._require_group(known, take_over)

    def _require_group(self, known: Identity | None, take_over: bool) -> None:
        members = groups.member_ids(self._pipeline)
        if others := [one for one in members if not groups.is_worker(one)]:
            raise self._foreign(f"the client {others[0]!r} is a member")
        offsets = groups.all_offsets(self._pipeline)
        marked = {tp.topic for tp, (_, metadata) in offsets.items() if metadata}
        # The embedded broker and Kafka's tools drop the metadata of offsets that are ours.
        ours = marked.union(known.inputs if known else ())
        for tp, (offset, _) in offsets.items():
            if tp.topic not in ours and (not ours or tp.topic in self._pipeline.input.topics):
                raise self._foreign(f"no worker committed its offset {offset} on {tp}")
        if known is None and not take_over:
            counted = {tp.topic for tp, (_, meta) in offsets.items() if meta and meta.pipeline}
            inputs = counted - {self._pipeline.topics.repartition}
            inputs |= marked.intersection(self._pipeline.input.topics)
            require_same_input(self._pipeline, inputs, "its consumer group")
        if known is None and members:
            self._await_trace()

    def claim(self, *, take_over: bool = False) -> None:
        """After `require`: record that the name is this pipeline's, unless another was quicker."""
        if not take_over:
            if self._identity.read() is None:
                self._identity.claim(self._cluster)
            self._identity.require_same(self._cluster)
        self._identity.replace(self._cluster)

    def renew(self) -> None:
        """Put the claim back in a Redis that may have lost it."""
        self._identity.claim(self._cluster)

    def _await_trace(self) -> None:
        deadline = time.monotonic() + _TRACE_SECONDS
        while members := groups.member_ids(self._pipeline):
            if self._identity.require_same(self._cluster) is not None:
                return
            if time.monotonic() > deadline:
                raise NameTakenError(
                    f"the name {self._pipeline.name} is taken, so nothing was changed: the worker "
                    f"{members[0]} is in its consumer group, and uses another Redis. Give this "
                    "pipeline a name of its own, or that Redis"
                )
            time.sleep(_PAUSE_SECONDS)

    def _foreign(self, evidence: str) -> NameTakenError:
        return NameTakenError(
            f"the consumer group {self._pipeline.name} is another program's, so nothing was "
            f"changed: {evidence}. Give the pipeline another name, or delete the group if nothing "
            "needs it"
        )
