"""A promoted replica that lacks the last writes."""

import os
import signal
from contextlib import closing

import pytest

from streamgauge.errors import StreamgaugeError
from streamgauge.store.connection import connect
from streamgauge.store.key_lists.storage import KeyListStore
from tests.results.tables.simulation import table_text
from tests.rig.pieces import leaked_keys, stored_refs
from tests.rig.pipelines import EPOCH_MS_TIME, EVENT_COUNT, EXACTLY_ONCE
from tests.rig.secured import pipeline_for_servers
from tests.rig.tables import ALERTING, KEPT_FOR_10_HOURS, grouped, minutes, row_key
from tests.servers.sentinel import ask
from tests.store.key_lists.allow_lists import AllowList

FORWARDED = '[queries.marked]\nkind = "count"\nwhere = { user = "u2" }\nforward = true\n'


def test_nothing_is_lost_or_repeated_when_the_last_checkpoints_are(
    sentinel_group, apache_kafka, new_table_rig, caplog
):
    with closing(new_table_rig(apache_kafka.address, sentinel_group.url)) as rig:
        body = table_text(KEPT_FOR_10_HOURS, ALERTING) + f"\n{EVENT_COUNT}{FORWARDED}"
        rig.create(1, body=body, input=EPOCH_MS_TIME, top=EXACTLY_ONCE)
        rig.add(minutes(0, 2400))
        rig.start()
        rig.count_all()
        replicated = len(rig.events)

        sentinel_group.cut_off_replica()
        rig.add(minutes(2400, 3000) + minutes(3000, 3001, each=1) + minutes(3000, 3400))
        rig.count_all()
        assert [ref.number for ref in stored_refs(rig)] == [3]
        sentinel_group.fail_over(kill=True, lose_writes=True)
        assert rig.estimate("events") == replicated

        rig.add(minutes(3400, 3410))
        rig.settle()
        assert "reloading partition 0" in caplog.text
        assert rig.latest()["events"]["estimate"] == len(rig.events)
        estimates = [one["estimate"] for key, one in rig.published() if key == "events"]
        assert estimates == sorted(estimates)
        marked = [at for at, event in enumerate(rig.events) if event["user"] == "u2"]
        assert [origin.offset for origin in rig.origins("events.marked")] == marked
        assert rig.counts() == grouped(rig.events)
        assert dict(rig.counts())[row_key(3000)] == 3
        assert [state for _, state in rig.alerts()] == ["firing", "resolved"]
        assert leaked_keys(rig) == []


@pytest.fixture
def exact_list(tmp_path, redis_client, unique_name):
    return AllowList(tmp_path, redis_client, unique_name, "exact = true")


def snapshot_of(it):
    """The list's keys as they are now, as a function that rolls them back."""
    saved = {key: (max(it.client.pttl(key), 0), it.client.dump(key)) for key in it.stored()}

    def roll_back():
        it.lose()
        for key, (ttl, value) in saved.items():
            it.client.restore(key, ttl, value)

    return roll_back


@pytest.mark.parametrize("later", ["", "d"], ids=["at its end", "between steps"])
@pytest.mark.parametrize("command", ["add", "build"])
def test_a_command_that_loses_some_of_its_keys_fails(exact_list, command, later):
    exact_list.build("a")

    def batches():
        yield from exact_list.keys("b")
        roll_back = snapshot_of(exact_list)
        yield from exact_list.keys("c")
        roll_back()
        yield from exact_list.keys(later)

    arguments = [batches(), ""] if command == "build" else [batches()]
    with pytest.raises(StreamgaugeError, match=r"Redis lost .* again"):
        getattr(exact_list.store, command)(*arguments)


def test_a_build_that_is_taken_back_before_the_replicas_have_it_fails(exact_list, monkeypatch):
    exact_list.build("a")
    roll_back = snapshot_of(exact_list)
    monkeypatch.setattr(f"{KeyListStore.__module__}.await_replicas", lambda *_: roll_back())
    with pytest.raises(StreamgaugeError, match="build it again"):
        exact_list.build("b")


def test_a_key_list_is_on_the_replica_when_its_command_ends_or_a_warning_says_not(
    sentinel_group, tmp_path, unique_name, caplog, monkeypatch
):
    client = connect(pipeline_for_servers(redis=sentinel_group.url))
    it, replica = AllowList(tmp_path, client, unique_name), sentinel_group.replica
    edition = it.build("a")
    it.add("b")
    assert (ask(replica, "LLEN", it.store.keys.added(edition.id)), caplog.text) == (1, "")

    monkeypatch.setattr("streamgauge.store.replication._WAIT_MS", 100)
    os.kill(replica.pid, signal.SIGSTOP)
    try:
        it.add("c")
    finally:
        os.kill(replica.pid, signal.SIGCONT)
    assert "only 0 of Redis's 1 replicas have confirmed the added keys" in caplog.text
