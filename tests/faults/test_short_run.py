import pytest

from tests.faults.seed_run import SeedRun
from tests.faults.series import FULL, SHORT, series

pytestmark = [pytest.mark.usefixtures("kafka_jars"), pytest.mark.timeout(900)]


def test_every_event_counts_once_and_every_row_is_sent_once_under_every_kind_of_fault(tmp_path):
    run = SeedRun(1, series(SHORT, 1)).run(tmp_path)
    assert run.problems == []
    assert {attempt.fault[0] for attempt in run.attempts if not attempt.missed} == set(FULL)


def test_the_run_catches_a_checkpoint_before_its_outputs_and_rows_before_their_progress(tmp_path):
    faults = [("kill_publisher_at_step", "rows"), *[("kill_in_commit", "manifest")] * 2]
    problems = SeedRun(1, faults, least_events=20_000, broken=True).run(tmp_path).problems
    assert "the repartition topic does not hold each passing event once" in problems
    for complaint in ("counted where", "rows differ from the oracle", "versions were sent twice"):
        assert any(complaint in problem for problem in problems)
