"""Worker processes that are killed or frozen in the middle of a commit."""

import signal

import pytest

from tests.faults import failpoints
from tests.rig.pipelines import EXACTLY_ONCE
from tests.rig.workers import KAFKA_4
from tests.servers.waiting import wait_until

SHORT_SESSION = {"session.timeout.ms": 2000, "transaction.timeout.ms": 4000}


@pytest.fixture
def fail_in_commit(rig, streamgauge, tmp_path):
    """Starts a worker, lets it count some events, and has it signal itself amid the next ones."""

    def fail_in_commit(name, step):
        trigger = tmp_path / "trigger"
        worker = streamgauge.spawn(failpoints.command(trigger, "worker", rig.path))
        rig.send(1000)
        wait_until(lambda: rig.merged().read >= 1000)
        failpoints.arm(trigger, name, step)
        rig.send(1000)
        wait_until(lambda: not trigger.exists())
        rig.send(1000)
        return worker

    return fail_in_commit


@pytest.mark.parametrize("step", failpoints.COMMIT_STEPS)
def test_kill_at_any_step_leaves_exact_totals_and_single_outputs(rig, fail_in_commit, step):
    rig.create(top=EXACTLY_ONCE, kafka=SHORT_SESSION)
    assert fail_in_commit("SIGKILL", step).wait() == -signal.SIGKILL
    rig.catch_up()
    assert rig.estimate("events") == 3000
    assert rig.forwarded() == rig.errors_sent


@pytest.mark.parametrize(("step", "repeats"), [("outputs", True), ("offsets", False)])
def test_at_least_once_repeats_outputs_only_before_the_offsets(rig, fail_in_commit, step, repeats):
    rig.create(kafka=SHORT_SESSION)
    fail_in_commit("SIGKILL", step).wait()
    rig.catch_up()
    assert rig.estimate("events") == 3000
    assert sorted(set(rig.forwarded())) == rig.errors_sent
    assert (rig.forwarded() != rig.errors_sent) == repeats


@pytest.mark.parametrize(
    ("step", "protocol"), [("outputs", {}), ("chunks", {}), ("outputs", KAFKA_4)]
)
def test_a_frozen_worker_that_resumes_cannot_damage_the_new_owner(
    rig, fail_in_commit, step, protocol
):
    # The transaction outlives the session, so that only the group can fence it.
    kafka = {**SHORT_SESSION, **protocol, "transaction.timeout.ms": 120_000}
    rig.create(top=EXACTLY_ONCE, kafka=kafka)
    frozen = fail_in_commit("SIGSTOP", step)
    rig.catch_up()
    frozen.send(signal.SIGCONT)
    frozen.wait_for("released")
    assert rig.estimate("events") == 3000
    assert rig.committed(0).offset + rig.committed(1).offset == 3000

    rig.send(1000)
    wait_until(lambda: rig.estimate("events") >= 4000)
    assert frozen.stop() == 0
    assert rig.estimate("events") == 4000
    assert rig.forwarded() == rig.errors_sent


def test_sigterm_checkpoints_and_leaves_the_group(rig, streamgauge):
    rig.create(
        interval="1h", kafka={"session.timeout.ms": 1_000_000, "max.poll.interval.ms": 1_000_000}
    )
    rig.send(1000)
    worker = streamgauge.start("worker", rig.path)
    wait_until(lambda: _has_read_a_while(rig))
    assert rig.merged().read == 0
    assert worker.stop() == 0
    assert rig.estimate("events") == 1000
    assert not rig.admin.describe_consumer_groups([rig.name])[rig.name].result().members


def _has_read_a_while(rig):
    """Whether the agents have read for a heartbeat interval since their first checkpoint."""
    followed = rig.view().follower.partitions.values()
    return followed and all(
        one.heartbeat and one.heartbeat.at > one.manifest.written_at + 3000 for one in followed
    )
