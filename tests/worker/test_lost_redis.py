"""A Redis that is unavailable, full, flushed, rolled back, evicting or damaged."""

import signal
import zlib

import pytest

from streamgauge.errors import NewerFormatError, StreamgaugeError
from streamgauge.worker.reset import reset
from tests.engine.driving import fingerprint
from tests.rig.pipelines import BY_USER, DEFAULT_QUERIES, KNOWN_USERS
from tests.servers.waiting import wait_until


def first_chunk(rig):
    return rig.checkpoints.chunk_keys(rig.tp(), rig.head().manifest().segments)[0]


def stored(rig):
    return {key: rig.redis.dump(key) for key in rig.redis.keys(f"*{{{rig.name}:*:checkpoint")}


def test_a_flush_under_an_idle_worker_is_rebuilt_without_forwarding_again(rig):
    rig.create().send(1000)
    rig.worker()
    rig.step_until_counted()
    before = [fingerprint(state) for state in rig.merged().states]
    rig.flush_redis()
    rig.step_until_counted()
    assert [fingerprint(state) for state in rig.merged().states] == before
    assert (rig.forwarded(), rig.warning_codes()) == (rig.errors_sent, set())


def test_a_worker_killed_during_a_rebuild_forwards_nothing_twice(rig, streamgauge):
    slow_fetches = {"max.partition.fetch.bytes": 1, "queued.min.messages": 1}
    slow_fetches |= {"fetch.queue.backoff.ms": 300, "session.timeout.ms": 2000}
    rig.create(1)
    for _ in range(100):
        rig.send(20)
    rig.catch_up()
    rig.flush_redis()
    rig.configure(kafka=slow_fetches)
    worker = streamgauge.start("worker", rig.path)
    wait_until(lambda: rig.merged().read > 0)
    worker.kill()
    assert worker.returncode == -signal.SIGKILL
    assert rig.estimate("events") < 2000
    assert (rig.warning_codes(), rig.committed().offset) == ({"rebuilding"}, 2000)
    rig.configure()
    rig.send(500)
    rig.catch_up()
    assert (rig.estimate("events"), rig.forwarded()) == (2500, rig.errors_sent)


def test_a_redis_that_lost_its_last_writes_is_brought_up_to_date(rig):
    rig.create().send(1000)
    rig.worker()
    rig.step_until_counted()
    backup = stored(rig)
    rig.send(1000)
    rig.step_until_counted()
    for key, value in backup.items():
        rig.redis.restore(key, 0, value, replace=True)
    assert rig.estimate("events") == 1000
    rig.send(1000)
    rig.step_until_counted()
    assert (rig.forwarded(), rig.warning_codes()) == (rig.errors_sent, set())


def test_a_worker_reads_nothing_while_redis_is_unavailable_and_then_goes_on(
    rig_with_own_redis, own_redis
):
    rig = rig_with_own_redis.create()
    rig.send(1000)
    worker = rig.worker()
    rig.step_until_counted()
    own_redis.kill()
    rig.step_until(worker.health.readiness_problems)
    assert "Redis" in worker.health.readiness_problems()[0]
    rig.send(1000)
    rig.step_until(lambda: worker.health.commit_failures >= 4)
    assert sum(agent.fetch_offset for agent in worker.agents.values()) == 1000
    own_redis.start()
    rig.step_until_counted()
    assert (rig.forwarded(), worker.health.readiness_problems()) == (rig.errors_sent, [])


def test_a_worker_gives_up_on_redis_when_its_timeout_ends(rig_with_own_redis, own_redis):
    rig = rig_with_own_redis.create()
    rig.worker(timeout=1)
    own_redis.kill()
    with pytest.raises(StreamgaugeError, match=r"gave up after \d+ s: cannot \w+: Redis"):
        rig.step_until(lambda: False)


def test_a_full_redis_gets_nothing_half_written(rig_with_own_redis):
    rig = rig_with_own_redis.create(interval="1h")
    worker = rig.worker()
    rig.step_until(lambda: worker.agents and all(a.running for a in worker.agents.values()))
    rig.send(1000)
    rig.step_until(lambda: sum(agent.fetch_offset for agent in worker.agents.values()) == 1000)
    before = stored(rig)
    rig.redis.config_set("maxmemory", 1)
    assert not worker.commit()
    assert "maxmemory" in worker.health.readiness_problems()[0]
    rig.redis.config_set("maxmemory", 0)
    assert (stored(rig), rig.merged().read) == (before, 0)
    rig.step_until_counted()
    assert rig.forwarded() == rig.errors_sent


@pytest.mark.parametrize(("policy", "warns"), [("allkeys-lru", True), ("noeviction", False)])
def test_a_redis_that_can_evict_is_warned_of_at_start(rig_with_own_redis, caplog, policy, warns):
    rig_with_own_redis.redis.config_set("maxmemory-policy", policy)
    rig_with_own_redis.create().worker()
    assert ("may evict checkpoints" in caplog.text) == warns


def test_a_chunk_evicted_under_an_idle_worker_is_written_again_from_memory(rig, monkeypatch):
    monkeypatch.setattr("streamgauge.worker.commit._AUDIT_SECONDS", 0.2)
    rig.create(1).send(100)
    rig.worker()
    rig.step_until_counted()
    rig.trim(0, 100)
    rig.redis.delete(first_chunk(rig))
    assert rig.view().results.warnings[0].code == "partition_missing"
    rig.step_until_counted()


DAMAGE = {
    "missing chunk": lambda rig: rig.redis.delete(first_chunk(rig)),
    "changed chunk": lambda rig: rig.redis.setrange(first_chunk(rig), 20, b"\xff\x00\xff"),
    "manifest": lambda rig: rig.redis.hset(rig.checkpoints.head_key(rig.tp()), "manifest", "x"),
    "token": lambda rig: rig.redis.hset(rig.checkpoints.head_key(rig.tp()), "token", b"\xff"),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_checkpoint_is_rebuilt_from_the_log(rig, damage):
    rig.create().send(1000)
    rig.catch_up()
    DAMAGE[damage](rig)
    rig.send(1000)
    rig.catch_up()
    assert (rig.estimate("events"), rig.warning_codes()) == (2000, set())
    assert rig.forwarded() == rig.errors_sent


def test_a_checkpoint_of_a_newer_format_is_refused_untouched(rig):
    rig.create(1).send(100)
    rig.catch_up()
    body = rig.head().stored_manifest[8:]
    newer = b"SGM\x03" + zlib.crc32(b"SGM\x03" + body).to_bytes(4, "little") + body
    rig.redis.hset(rig.checkpoints.head_key(rig.tp()), "manifest", newer)
    before = stored(rig)
    with pytest.raises(NewerFormatError, match=r"partition 0 of .*format 3.*upgrade"):
        rig.catch_up()
    assert stored(rig) == before


@pytest.mark.parametrize("change", ["nothing", "key list", "query"])
def test_a_rebuild_warns_if_the_pipeline_or_a_key_list_has_changed(rig, tmp_path, change):
    (tmp_path / "users.txt").write_text("u1\nu2\n")
    rig.create(body=KNOWN_USERS + DEFAULT_QUERIES).send(1000)
    rig.catch_up()
    rig.flush_redis()
    if change == "key list":
        (tmp_path / "users.txt").write_text("u1\n")
    elif change == "query":
        rig.configure(KNOWN_USERS + DEFAULT_QUERIES.replace('"distinct"', '"repeats"'))
    rig.catch_up()
    assert rig.estimate("events") == (20 if change == "key list" else 40)
    assert rig.warning_codes() == (set() if change == "nothing" else {"rebuilt_changed"})


def test_an_exact_filter_that_loses_redis_in_a_batch_counts_each_event_once(
    rig_with_own_redis, own_redis, tmp_path
):
    (tmp_path / "users.txt").write_text("u1\nu2\n")
    rig = rig_with_own_redis.create(
        1, body=KNOWN_USERS + "exact = true\n" + DEFAULT_QUERIES, interval="1h"
    )
    worker = rig.worker()
    rig.send(1000)
    rig.step_until(lambda: sum(agent.waiting for agent in worker.agents.values()) == 1000)
    own_redis.kill()
    assert not worker.commit()
    own_redis.start()
    rig.step_until(lambda: sum(agent.waiting for agent in worker.agents.values()) == 1000)
    rig.retire(worker)
    assert (rig.merged().read, rig.estimate("events")) == (1000, 40)


def test_a_backup_from_before_a_reset_does_not_count_repartitioned_events_twice(rig):
    rig.create(input=BY_USER).send(100)
    rig.catch_up()
    backup = {key: rig.redis.dump(key) for key in rig.redis.keys(f"streamgauge:{{{rig.name}*")}
    reset(rig.pipeline, rig.admin, rig.redis, from_now=False, forward_again=False)
    rig.send(20)
    rig.catch_up()
    rig.flush_redis()
    for key, value in backup.items():
        rig.redis.restore(key, 0, value)
    rig.catch_up()
    assert (rig.estimate("events"), rig.forwarded()) == (120, rig.errors_sent)
