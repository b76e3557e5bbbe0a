"""Watching the pipeline's own topics, since a publisher with nothing to write would not notice."""

import logging
from collections.abc import Collection

from confluent_kafka.admin import AdminClient

from streamgauge.kafka import offsets
from streamgauge.kafka.topics import Topic, describe
from streamgauge.pipeline.names import TopicNames, TopicPartition

_log = logging.getLogger(__name__)


class TopicProbe:
    """The last that was seen of each topic. It logs a topic that has lost records."""

    def __init__(self, admin: AdminClient, names: TopicNames) -> None:
        self._admin, self._names = admin, names
        self.topics: dict[str, Topic] = {}
        self._ends: dict[str, dict[int, int]] = {}

    def end_of(self, name: str) -> int:
        """The sum of its partitions' ends."""
        return sum(self._ends.get(name, {}).values())

    def look(self, names: Collection[str]) -> set[str]:
        """Returns those that are gone, or shorter than they were. Raises Kafka's errors."""
        found = describe(self._admin, names)
        tps = [TopicPartition(name, n) for name in found for n in range(found[name].partitions)]
        ends = offsets.log_ends(self._admin, tps, stable=False)
        emptied = set(names) - found.keys()
        for name, topic in found.items():
            now = {tp.partition: end for tp, end in ends.items() if tp.topic == name}
            before = self._ends.get(name, {}) if self.topics.get(name, topic).id == topic.id else {}
            if lost := sum(max(end - now.get(number, end), 0) for number, end in before.items()):
                emptied.add(name)
                _log.error(
                    "the pipeline's own topic %s has lost up to %s records, as when a broker loses "
                    "a partition's only copy: %s. `streamgauge check --connect` shows whether it "
                    "has too few replicas",
                    *(name, f"{lost:,}", self._remedy(name)),
                )
            self.topics[name], self._ends[name] = topic, now
        return emptied

    def _remedy(self, name: str) -> str:
        names = self._names
        if name in names.tables.values():
            return "delete that topic, and the kept rows are sent again"
        if name in names.written:
            return (
                "to write them again, stop the workers and run `streamgauge reset --forward-again`"
            )
        return "what is current is written again"
