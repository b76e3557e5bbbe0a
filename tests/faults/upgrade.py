"""A second pipeline on the run's input, whose workers go from the first release to today's.

That release knows no tables, expressions or Sentinel URL, and refuses the checkpoints of time
windows. So this pipeline has none of them, and reaches Redis through one address.
"""

import json
import sys
from collections import Counter
from contextlib import suppress

from streamgauge.kafka.own_topics import ensure_worker_topics
from tests.compatibility.releases import FIRST_RELEASE
from tests.faults import traffic
from tests.faults.aiming import await_target
from tests.faults.series import WORKERS
from tests.faults.services import ServiceProcess, Services
from tests.rig.pipelines import BANNED_USERS
from tests.rig.workers import read_all

PIPELINE = BANNED_USERS + "false_positive_rate = 1e-9\n"
PIPELINE += """
[queries]
events = { kind = "count" }
errors = { kind = "count", where = { error = true }, forward = true }
total = { kind = "sum", field = "size" }
users = { kind = "distinct", field = "user", by = "region" }
pages = { kind = "top", field = "page" }
"""


class UpgradingWorkers(Services):
    """`released` of them run the first release. Those that are started again keep their version."""

    def __init__(self, programs, rig, random):
        super().__init__(programs, "worker", rig, WORKERS)
        self._random = random
        self.released = WORKERS
        self._release = FIRST_RELEASE.check_out(rig.path.with_name("release"))
        where = [sys.executable, "-c", "import streamgauge; print(streamgauge.__file__)"]
        asked = programs.spawn(where, env=self._release)
        assert asked.wait() == 0
        assert asked.stdout.startswith(self._release["PYTHONPATH"]), asked.stdout
        # That release would give each a single replica, which a wiped disk rightly loses.
        ensure_worker_topics(rig.admin, rig.pipeline)

    def start(self):
        if sum(one.trigger is None for one in self.running) < self.released:
            program = self._programs.start("worker", self._rig.path, env=self._release)
            self.running.append(ServiceProcess(program, None))
        else:
            super().start()

    def kill_in_upgrade(self):
        self.kill(self._random.choice(await_target(self.owners, "an owner")))

    def replace_released_worker(self):
        """One that owns a partition. After the last, one of today's carries on alone."""
        owners = await_target(
            lambda: [one for one in self.owners() if one.trigger is None], "a released owner"
        )
        self.stop(self._random.choice(owners))
        self.released -= 1
        if not self.released:
            self.least = 1
            self.stop(self.running[0])


def count_problems(rig):
    """Against the input, taken one event at a time."""
    banned, true = set(traffic.BANNED), Counter()
    for record in read_all(rig.address, rig.topic):
        with suppress(json.JSONDecodeError):
            if (event := json.loads(record.value()))["user"] not in banned:
                true["events"] += 1
                true["errors"] += event.get("error", False)
                true["total"] += event.get("size", 0)
    for query in ("events", "errors", "total"):
        if (estimate := rig.estimate(query)) != true[query]:
            yield f"`{query}` is {estimate:.0f}, and truly {true[query]}"
