"""Which faults a seed has, and in what order."""

import random
from itertools import cycle

from tests.faults.failpoints import COMMIT_STEPS, TABLE_STEPS

WORKERS = 3

FULL = {
    "kill": 20,
    "kill_in_commit": 40,
    "freeze": 6,
    "freeze_in_commit": 10,
    "join": 14,
    "leave": 16,
    "kill_publisher": 6,
    "kill_publisher_at_step": 12,
    "freeze_publisher": 1,
    "freeze_publisher_at_step": 3,
    "stop_publisher": 5,
    "restart_broker": 1,
    "kill_broker": 1,
    "kill_all_brokers": 1,
    "restart_brokers_in_turn": 1,
    "kill_leader": 2,
    "kill_group_coordinator": 2,
    "kill_transaction_coordinator": 2,
    "wipe_broker": 1,
    "grow": 2,
    "kill_redis": 4,
    "roll_back_redis": 4,
    "flush_redis": 2,
    "fail_over_as_planned": 2,
    "fail_over_by_kill": 3,
    "fail_over_losing_writes": 3,
    "kill_in_upgrade": WORKERS,
    "replace_released_worker": WORKERS,
}
SHORT = dict.fromkeys(FULL, 1) | {"replace_released_worker": WORKERS}

_STEPS = {
    **dict.fromkeys(("kill_in_commit", "freeze_in_commit"), COMMIT_STEPS),
    **dict.fromkeys(("kill_publisher_at_step", "freeze_publisher_at_step"), TABLE_STEPS),
}
_UPGRADE_SHARE = 5
"""One in so many of the other faults comes before the upgrade ends."""


def series(counts, seed):
    """Each fault is a name and perhaps a step. The upgrade is spread over the first ones."""
    choices, faults = random.Random(seed), []
    for name, count in counts.items():
        steps = _STEPS.get(name, ())
        turns = cycle(choices.sample(steps, len(steps)))
        faults += [(name, next(turns)) if steps else (name,) for _ in range(count)]
    choices.shuffle(faults)

    replacements = _take(faults, lambda name: name == "replace_released_worker")
    during = _take(faults, lambda name: name == "kill_in_upgrade")
    # The first release stalls for good when Redis fails over.
    most = len(faults) // _UPGRADE_SHARE
    during += _take(faults, lambda name: not name.startswith("fail_over"), most)
    choices.shuffle(during)
    if not replacements:
        return during + faults
    upgrade = []
    for number, replacement in enumerate(replacements):
        upgrade += [*during[number :: len(replacements)], replacement]
    return upgrade + faults


def _take(faults, is_wanted, most=None):
    taken = [fault for fault in faults if is_wanted(fault[0])][:most]
    for fault in taken:
        faults.remove(fault)
    return taken
