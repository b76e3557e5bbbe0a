from collections import Counter

import pytest

from tests.faults.failpoints import COMMIT_STEPS, TABLE_STEPS
from tests.faults.kafka_faults import coordinating_partition
from tests.faults.run import parse, plan
from tests.faults.series import FULL

RUNS = plan(parse([]))


def test_the_default_seeds_have_a_thousand_faults_and_every_variant():
    assert sum(len(run.faults) for run in RUNS) >= 1000
    assert len({(run.repartition, run.protocol) for run in RUNS}) == 4


@pytest.mark.parametrize("run", RUNS, ids=lambda run: str(run.seed))
def test_a_seed_has_every_kind_and_step_and_redis_fails_over_only_after_the_upgrade(run):
    names = [name for name, *_ in run.faults]
    assert Counter(names) == FULL
    assert {step for _, *steps in run.faults for step in steps} == {*COMMIT_STEPS, *TABLE_STEPS}
    upgraded_at = max(n for n, name in enumerate(names) if name == "replace_released_worker")
    assert upgraded_at > 20
    assert not any(name.startswith("fail_over") for name in names[:upgraded_at])


@pytest.mark.parametrize(
    ("name", "magnitude"),
    [("hello", 99_162_322), ("Hello World", 862_545_276), ("polygenelubricants", 0)],
)
def test_a_coordinator_is_found_by_the_magnitude_of_a_hash_that_may_be_negative(name, magnitude):
    assert coordinating_partition(name, 2**31 - 1) == magnitude
