"""Partitions that move between workers, and topics that grow."""

import threading
import time
from types import SimpleNamespace

import pytest
from confluent_kafka import KafkaError, KafkaException
from redis import RedisError

from streamgauge.store.checkpoints.storage import CheckpointStore
from streamgauge.worker.group import GroupMember
from streamgauge.worker.recovery import Recovery
from streamgauge.worker.worker import Worker
from tests.rig.pipelines import DEFAULT_QUERIES, EXACTLY_ONCE
from tests.rig.workers import KAFKA_4

AMS = '[queries.skew]\nkind = "moment"\nfield = "user"\nmethod = "ams"\nerror = 0.2\n'


def under_load(rig, condition):
    def send_and_look():
        rig.send(200)
        return condition()

    rig.step_until(send_and_look)


@pytest.mark.parametrize("protocol", [{}, KAFKA_4])
def test_a_second_worker_joins_and_leaves_under_load(rig, protocol):
    rig.create(4, top=EXACTLY_ONCE, kafka=protocol)
    first = rig.worker()
    under_load(rig, lambda: any(agent.tracker.records for agent in first.agents.values()))
    second = rig.worker()
    under_load(rig, lambda: len(first.agents) == len(second.agents) == 2 and rig.forwarded())
    kept = dict(second.agents)
    rig.retire(first)
    under_load(rig, lambda: len(second.agents) == 4)
    assert kept.items() <= second.agents.items()
    rig.step_until_counted()
    rig.retire(second)
    assert rig.estimate("events") == rig.sent
    assert rig.forwarded() == rig.errors_sent


def test_a_commit_held_up_by_a_rebalance_ends_once_the_slow_member_polls(rig, monkeypatch):
    rig.create(4).send(1000)
    first = rig.worker()
    rig.step_until_counted()
    slow = rig.worker()
    monkeypatch.setattr(slow, "run_once", lambda: None)
    rig.step_until(lambda: len(first.agents) == 2)
    rig.send(100)
    commit, begun = GroupMember.commit, threading.Event()

    def begin_and_commit(*arguments):
        begun.set()
        commit(*arguments)

    def poll_only_after_the_commit_began():
        if begun.is_set():
            Worker.run_once(slow)

    monkeypatch.setattr(GroupMember, "commit", begin_and_commit)
    monkeypatch.setattr(slow, "run_once", poll_only_after_the_commit_began)
    rig.step_until_counted()
    assert len(first.agents) == len(slow.agents) == 2
    assert rig.forwarded() == rig.errors_sent


def test_prefetched_records_of_a_revoked_partition_are_dropped(rig):
    rig.create(2, interval="1h").send(2000)
    first = rig.worker()
    rig.step_until(lambda: sum(agent.waiting for agent in first.agents.values()) == 2000)
    second = rig.worker()
    rig.step_until(lambda: sum(agent.waiting for agent in second.agents.values()) == 1000)
    rig.retire(first)
    assert rig.estimate("events") == 1000
    rig.retire(second)
    rig.catch_up()
    assert rig.estimate("events") == 2000
    assert rig.forwarded() == rig.errors_sent


def test_a_partition_whose_restore_fails_is_read_from_no_other_offset(rig, monkeypatch):
    rig.create(1).send(100)
    rig.catch_up()
    rig.send(100)
    attempts = []

    def refuse(*_):
        attempts.append(1)
        raise RedisError("refused for the test")

    with monkeypatch.context() as patch:
        patch.setattr(CheckpointStore, "read", refuse)
        worker = rig.worker()
        rig.step_until(lambda: len(attempts) >= 4)
        assert not worker.agents
        assert rig.committed().offset == 100
        assert "cannot restore: Redis: refused for the test" in worker.health.readiness_problems()
    rig.step_until_counted()
    assert rig.forwarded() == rig.errors_sent


def test_a_restore_longer_than_the_poll_interval_causes_no_rebalance(rig, monkeypatch):
    rig.create(kafka={"max.poll.interval.ms": 2000, "session.timeout.ms": 2000}).send(100)
    restore, starts, released = Recovery.restore, [], threading.Event()

    def slow(self, tps):
        starts.append(time.monotonic())
        released.wait(60)
        return restore(self, tps)

    monkeypatch.setattr(Recovery, "restore", slow)
    rig.worker()
    rig.step_until(lambda: starts and time.monotonic() > starts[0] + 4)
    released.set()
    rig.step_until_counted()
    assert len(starts) == 1


@pytest.mark.parametrize("protocol", [{}, KAFKA_4])
def test_four_partitions_become_six_while_running(rig, protocol):
    rig.create(4, kafka=protocol).send(1000)
    worker = rig.worker()
    rig.step_until_counted()
    before = dict(worker.agents)
    rig.grow(6)
    rig.send(1200)
    rig.step_until(lambda: rig.estimate("events") == 2200, timeout=60)
    assert before.items() <= worker.agents.items()
    assert (rig.estimate("users"), rig.warning_codes("users")) == (50, set())
    assert rig.forwarded() == rig.errors_sent


def test_growth_makes_textbook_ams_warn_even_after_a_rebuild_and_stops_nothing(rig):
    rig.create(1, body=DEFAULT_QUERIES + AMS).send(500)
    rig.catch_up()
    assert rig.warning_codes("skew") == set()
    rig.grow(2)
    rig.send(500)
    rig.catch_up()
    codes = rig.warning_codes("skew")
    assert codes and not rig.warning_codes("events")
    rig.flush_redis()
    rig.catch_up()
    assert (rig.warning_codes("skew"), rig.estimate("events")) == (codes, 1000)


@pytest.mark.parametrize("delivery", ["at_least_once", "exactly_once"])
def test_an_offset_commit_that_is_refused_once_repeats_no_output(rig, monkeypatch, delivery):
    def refuse(*_):
        monkeypatch.undo()
        raise KafkaException(KafkaError(KafkaError.REBALANCE_IN_PROGRESS))

    rig.create(top=f'delivery = "{delivery}"')
    worker = rig.worker()
    rig.step_until(lambda: worker.agents and all(a.running for a in worker.agents.values()))
    monkeypatch.setattr(GroupMember, "commit", refuse)
    monkeypatch.setattr(GroupMember, "group_metadata", refuse)
    rig.send(1000)
    rig.step_until_counted()
    assert worker.health.commit_failures
    assert rig.forwarded() == rig.errors_sent


class StuckConsumer:
    """A real consumer that serves no more callbacks, and has at most one error to give."""

    def __init__(self, consumer, errors):
        self._consumer, self._errors = consumer, errors

    def poll(self, timeout):
        return SimpleNamespace(error=self._errors.pop) if self._errors else time.sleep(timeout)

    def __getattr__(self, name):
        return getattr(self._consumer, name)


@pytest.mark.parametrize("says_so", [False, True])
def test_a_client_that_is_stuck_outside_the_group_is_replaced(rig, monkeypatch, caplog, says_so):
    monkeypatch.setattr("streamgauge.worker.group.UNKNOWN_SECONDS", 600 if says_so else 0.5)
    rig.create(2, top=EXACTLY_ONCE, kafka={"max.poll.interval.ms": 6000}).send(100)
    worker = rig.worker()
    rig.step_until_counted()
    text = 'Failed to fetch committed offsets for 0 partition(s) in group "g": Not coordinator'
    errors = [KafkaError(KafkaError.NOT_COORDINATOR, text)] * says_so
    worker._member._consumer = StuckConsumer(worker._member._consumer, errors)

    rig.step_until(lambda: rig.send(10) or "joining the consumer group anew" in caplog.text)
    rig.step_until_counted()
    assert rig.forwarded() == rig.errors_sent
