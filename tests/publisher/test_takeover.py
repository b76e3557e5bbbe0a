"""`read` never falls, whatever happens to publishers or to Redis."""

import gc
import logging
import weakref

from streamgauge.kafka.topics import describe
from streamgauge.store.lease import Lease
from tests.rig.http_client import HttpClient
from tests.rig.pipelines import EVENT_COUNT
from tests.rig.publishers import codes


def reads(rig):
    return [snapshot["read"] for _, snapshot in rig.published()]


def counted(rig, total):
    rig.send(total - rig.sent)
    rig.run_until_read(total)


def test_of_two_publishers_one_writes_and_the_other_takes_over(rig):
    rig.create(body=EVENT_COUNT).worker()
    first, second = rig.publisher(), rig.publisher()
    counted(rig, 10)
    assert (first.active, second.active) == (True, False)
    assert second.results.latest.snapshots["events"][0].estimate == 10

    rig.publishers.remove(first)
    first.resign()
    counted(rig, 20)
    assert second.active
    published = [(one["read"], codes(one)) for _, one in rig.published()]
    assert published[-1] == (20, [])
    assert published.count((10, [])) == 1


def roles(caplog):
    logged = (message.split()[0] for message in caplog.messages)
    return [word for word in logged if word in ("publishing", "standing")]


def test_a_standby_whose_first_round_fails_still_logs_its_role_once(rig, caplog):
    caplog.set_level(logging.INFO)
    rig.create(body=EVENT_COUNT)
    standby, other = rig.publisher(), Lease(rig.redis, rig.name)
    rig.redis.rpush(other.key, "of the wrong type")
    standby.run_once()
    assert "Redis failed" in standby.readiness_problems["round"]

    rig.redis.delete(other.key)
    for _ in range(3):
        assert other.hold()
        standby.run_once()
    assert roles(caplog) == ["standing"]


def test_every_change_of_role_is_logged(rig, caplog):
    caplog.set_level(logging.INFO)
    rig.create(body=EVENT_COUNT)
    publisher, other = rig.publisher(), Lease(rig.redis, rig.name)
    for _ in range(2):
        rig.run_until(lambda: publisher.active)
        publisher.resign()
        assert other.hold()
        publisher.run_once()
        other.release()
    assert roles(caplog) == ["publishing", "standing"] * 2


def test_a_publisher_that_has_resigned_keeps_no_producer(rig):
    rig.create(body=EVENT_COUNT)
    publisher = rig.publisher()
    rig.run_until(lambda: publisher.active)
    producer = weakref.ref(publisher._outputs._producer)
    publisher.resign()
    gc.collect()
    assert producer() is None


def test_a_publisher_that_froze_in_the_middle_of_a_round_is_fenced(rig, monkeypatch):
    rig.create(1, body=EVENT_COUNT).worker()
    frozen = rig.publisher()
    counted(rig, 10)
    rig.send(5)
    rig.step_until_counted()
    hold = Lease.hold

    def freeze_once_leased(lease):
        monkeypatch.undo()
        assert hold(lease)
        rig.replace_publisher()
        counted(rig, 30)
        return True

    monkeypatch.setattr(Lease, "hold", freeze_once_leased)
    frozen.run_once()

    assert not frozen.active
    assert "fenced" in frozen.readiness_problems["round"]
    assert reads(rig) == sorted(reads(rig))
    assert reads(rig)[-1] == 30


def test_a_killed_publisher_is_replaced_when_its_lease_ends(rig, streamgauge):
    rig.create(1, body=EVENT_COUNT).worker()
    killed = HttpClient(streamgauge.start("publisher", rig.path, "--http", "0"))
    rig.send(10)
    rig.step_until_counted()
    killed.wait_until_read(10)
    successor = rig.publisher()
    killed.program.kill()
    rig.send(5)
    rig.run_until(lambda: successor.active and successor.results.latest.read == 15)

    assert reads(rig) == sorted(set(reads(rig)))
    assert reads(rig)[-1] == 15


def test_nothing_is_published_while_redis_is_rebuilt_even_by_a_new_publisher(rig):
    worker = rig.create(body=EVENT_COUNT).worker()
    rig.publisher()
    rig.send(10)
    rig.run_until_read(10)
    older = {key: rig.redis.dump(key) for key in rig.redis.keys(f"*{rig.name}:*checkpoint*")}
    counted(rig, 30)
    published = rig.published()
    rig.crash(worker)

    for key, dump in older.items():
        rig.redis.restore(key, 0, dump, replace=True)
    rig.publish()
    assert rig.publishers[0].results.merged.read == 10
    publisher = rig.replace_publisher()
    for rig.clock_offset in (0, 7_000, 60_000, 0):
        rig.publish()
    rig.flush_redis()
    rig.publish()
    assert publisher.active
    assert rig.published() == published

    rig.worker()
    counted(rig, 35)
    assert reads(rig) == sorted(reads(rig))
    assert all(one["estimate"] == one["read"] for _, one in rig.published())
    assert reads(rig)[-1] == 35


def test_a_rebuild_that_ends_short_is_published_with_a_warning_and_the_old_read(rig):
    worker = rig.create(1, body=EVENT_COUNT).worker()
    publisher = rig.publisher()
    counted(rig, 30)
    rig.retire(worker)
    rig.trim(0, 20)
    rig.flush_redis()
    rig.publish()

    rig.worker(accept_loss=True)
    rig.clock_offset = 6_000
    rig.run_until(lambda: publisher.results.latest.snapshots["events"][0].estimate == 10)
    events = rig.latest()["events"]
    assert events["read"] == 30
    assert {"recounted", "records_lost"} <= set(codes(events))


def test_an_estimates_topic_that_was_deleted_is_filled_again(rig, wait_until):
    rig.create(1, body=EVENT_COUNT).worker()
    publisher = rig.publisher()
    counted(rig, 3)
    topic = f"{rig.name}.estimates"
    rig.admin.delete_topics([topic])[topic].result()
    wait_until(lambda: not describe(rig.admin, [topic]))

    publisher.probe_kafka()
    rig.run_until(lambda: not publisher.readiness_problems)
    assert reads(rig) == [3]


def test_a_reset_lets_read_start_again(rig, streamgauge):
    worker = rig.create(1, body=EVENT_COUNT).worker()
    rig.publisher()
    counted(rig, 30)
    rig.retire(worker)
    streamgauge.run("reset", rig.path, "--from-now", "--yes")

    rig.worker()
    rig.send(4)
    rig.run_until_read(4)
    rig.replace_publisher()
    rig.send(1)
    rig.run_until_read(5)
    events = rig.latest()["events"]
    assert (events["estimate"], events["read"], codes(events)) == (5, 5, [])
