"""A pipeline on real servers, with workers and publishers that a test steps by hand."""

import json
import time

from streamgauge.client.ownership import Ownership
from streamgauge.publisher.service import Publisher
from streamgauge.wall_clock import wall_clock
from tests.rig.stepping import step
from tests.rig.workers import Rig


class PublishingRig(Rig):
    """`clock_offset` moves the publishers' wall clock, so that no test waits for a timeout."""

    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.publishers = []
        self.clock_offset = 0

    def publisher(self):
        if self.workers:
            # After a flush, a publisher waits for this, which a worker that is stepped cannot do.
            Ownership(self.pipeline, self.admin, self.redis).renew()
        self.publishers.append(Publisher(self.pipeline, self.redis))
        return self.publishers[-1]

    def replace_publisher(self):
        """As a kill and a restart do, less the wait for the lease's end."""
        self.redis.delete(f"streamgauge:{{{self.name}}}:publisher")
        self.publishers.clear()
        return self.publisher()

    def publish(self):
        for publisher in self.publishers:
            publisher.run_once(wall_clock() + self.clock_offset)

    def run_until(self, condition, timeout=90):
        deadline = time.monotonic() + timeout
        while True:
            step(self.workers)
            self.publish()
            if condition():
                return
            assert time.monotonic() < deadline, "the pipeline never got there"

    def run_until_read(self, total):
        """And until every agent has reported that it is at its end."""
        last = self.publishers[-1]
        self.run_until(
            lambda: (
                last.results.latest.read == total == last.results.merged.read
                and last.results.completeness.at_end_until is not None
            )
        )

    def published(self, suffix="estimates"):
        """Every committed message as (key, value), in order."""
        return [
            (m.key().decode(), m.value() and json.loads(m.value())) for m in self.output(suffix)
        ]

    def latest(self):
        return {key: value for key, value in dict(self.published()).items() if value is not None}

    def alerts(self):
        return [(key, alert["state"]) for key, alert in self.published("alerts")]


def codes(snapshot):
    return [warning["code"] for warning in snapshot["warnings"]]
