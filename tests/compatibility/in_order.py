"""The first release's answers on events in time order: `python -m tests.compatibility.in_order`.

Its recorded pipelines go on with events that are out of order. Those that repartition now put such
events in order, and `first_seen` now dates each by its own time, so their answers rightly differ.
On events in order they must not. This records, with the release's code, what the tests then expect.
"""

import json
import tempfile
from datetime import datetime
from pathlib import Path

from tests.compatibility import upgrade
from tests.compatibility.releases import FIRST_RELEASE, IN_ORDER

_REPARTITIONING = ("repartitioned", "rebuilt")


def in_time_order(batches):
    """Events change places across the batches. Those dated before the first batch are left out."""
    start = batches[0][0]["timestamp"]
    kept = [[one for one in batch if (_time_of(one) or start) >= start] for batch in batches]
    events = iter(sorted((one for batch in kept for one in batch if _time_of(one)), key=_time_of))

    def refilled(record):
        return next(events) | {"partition": record["partition"]} if _time_of(record) else record

    return [list(map(refilled, batch)) for batch in kept]


def _time_of(record):
    try:
        return 1000 * datetime.fromisoformat(json.loads(record["value"])["time"]).timestamp()
    except (TypeError, ValueError):
        return None


def main():
    plans = {name: FIRST_RELEASE.read("plans.json.xz")[name] for name in _REPARTITIONING}
    for plan in plans.values():
        plan["further batches"] = in_time_order(plan["further batches"])
    with tempfile.TemporaryDirectory() as scratch:
        env = FIRST_RELEASE.check_out(Path(scratch) / "source")
        resumed = upgrade.resume_all(FIRST_RELEASE, Path(scratch) / "resumed", plans, env)
    FIRST_RELEASE.write(IN_ORDER, {"plans.json.xz": plans, "resumed.json.xz": resumed})


if __name__ == "__main__":
    main()
