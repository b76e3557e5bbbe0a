"""Key lists in a real Redis, as workers and `streamgauge filter` use them."""

import math
import time
import zlib
from concurrent.futures import ThreadPoolExecutor

import pytest
import redis
from redis.crc import key_slot

from streamgauge.engine.partition import PartitionState
from streamgauge.errors import NewerFormatError
from streamgauge.store.connection import connect
from streamgauge.store.inheritance import forget_inherited
from streamgauge.store.key_lists.membership import look_up
from streamgauge.store.key_lists.reader import ListLostError
from streamgauge.store.key_lists.storage import RETIRED_SECONDS, KeyListStore
from tests.engine.driving import fingerprint
from tests.engine.filters.driving import passing, pipeline_with, state_from_files
from tests.servers.secured import redis_cluster
from tests.store.key_lists.allow_lists import AllowList

either_way = pytest.mark.parametrize("exact", ["", "exact = true"], ids=["bloom", "exact"])


@pytest.fixture
def allow_list(tmp_path, redis_client, unique_name):
    return lambda *arguments, **options: AllowList(
        tmp_path, redis_client, unique_name, *arguments, **options
    )


@either_way
def test_a_worker_stores_the_file_and_reaches_the_state_that_scan_does(allow_list, exact):
    it = allow_list(exact, keys="abc")
    worker, scan = it.state(), state_from_files(it.pipeline)
    assert passing(worker, "azc") == passing(scan, "azc") == ["a", "c"]
    assert fingerprint(worker) == fingerprint(scan)
    (it.folder / "keys.txt").unlink()
    assert passing(it.state(), "bz") == ["b"]


@either_way
def test_added_keys_take_effect_only_at_each_partitions_own_checkpoint(allow_list, exact):
    it = allow_list(exact, keys="a")
    loader = it.loader()
    first, second = it.state(loader=loader), it.state(loader=loader)
    first.checkpoint(full=True)
    assert not loader.refresh(first, 0, 1)
    it.add("b")
    assert passing(first, "abc") == ["a"]
    assert loader.refresh(first, 0, 1)
    it.add("c")
    assert (passing(first, "abc"), passing(second, "abc")) == (["a", "b"], ["a"])
    loader.refresh(first, 0, 1)
    assert (passing(first, "abc"), passing(second, "abc")) == (["a", "b", "c"], ["a"])
    loader.refresh(second, 1, 1)
    assert passing(second, "abc") == ["a", "b", "c"]


def test_an_added_key_that_was_already_a_false_positive_waits_for_the_checkpoint_too(allow_list):
    it = allow_list("exact = true\nbits = 8\nhashes = 1", keys=range(200))
    loader = it.loader()
    state = it.state(loader=loader)
    it.add(["early"])
    assert passing(state, ["early"]) == []
    loader.refresh(state, 0, 1)
    assert passing(state, ["early", "never"]) == ["early"]


def test_a_process_loads_a_list_once_for_all_partitions_and_additions(allow_list, monkeypatch):
    it, loads, load = allow_list(), [], KeyListStore.content
    it.build("a")
    monkeypatch.setattr(KeyListStore, "content", lambda *call: loads.append(call) or load(*call))
    loader = it.loader()
    states = [it.state(loader=loader) for _ in range(3)]
    it.add("b")
    for state in states:
        loader.refresh(state, 0, 1)
        states = [*states, it.state(state.checkpoint(full=True), loader=loader)]
    assert [passing(state, "abc") for state in states] == [["a", "b"]] * 6
    assert len(loads) == 1


@either_way
@pytest.mark.parametrize("change", [AllowList.add, AllowList.build])
def test_a_restored_partition_replays_with_the_version_that_it_recorded(allow_list, exact, change):
    it = allow_list(exact)
    it.build("a")
    it.add("b")
    checkpoint = it.state().checkpoint(full=True)
    change(it, "abc")
    loader = it.loader()
    newer, older = it.state(loader=loader), it.state(checkpoint, loader=loader)
    assert (passing(older, "abc"), passing(newer, "abc")) == (["a", "b"], ["a", "b", "c"])
    assert loader.refresh(older, 0, 1)
    assert passing(older, "abc") == ["a", "b", "c"]


def test_a_changed_file_replaces_the_list_and_an_unchanged_one_keeps_the_additions(allow_list):
    it = allow_list(keys="a")
    loader = it.loader()
    running = it.state(loader=loader)
    it.add("b")
    assert passing(it.state(), "abc") == ["a", "b"]
    assert passing(allow_list(keys="c").state(), "abc") == ["c"]
    loader.refresh(running, 0, 1)
    assert passing(running, "abc") == ["c"]


@pytest.mark.parametrize("part", ["*", "head", "*:bits:0", "*:members", "*:added"])
def test_a_lost_list_is_built_again_from_its_file_and_without_one_stops_the_worker(
    allow_list, part
):
    it = allow_list("exact = true", keys="a")
    it.state()
    it.add("b")
    it.lose(part)
    assert passing(it.state(), "abc") == ["a"]
    it.add("b")
    it.lose(part if part != "*:added" else "head")
    (it.folder / "keys.txt").unlink()
    with pytest.raises(ListLostError, match="streamgauge filter build PIPELINE f FILE"):
        it.state()


def test_a_running_worker_stops_when_a_list_without_a_file_is_flushed(allow_list):
    it = allow_list()
    it.build("a")
    loader = it.loader()
    state = it.state(loader=loader)
    it.lose()
    with pytest.raises(ListLostError, match="is not in Redis"):
        loader.refresh(state, 0, 1)


def test_an_exact_list_that_vanishes_fails_the_batch_instead_of_dropping_its_events(allow_list):
    it = allow_list("exact = true", keys="ab")
    loader = it.loader()
    state = it.state(loader=loader)
    checkpoint = state.checkpoint(full=True)
    it.lose("*:members")
    with pytest.raises(redis.RedisError, match="gone from Redis"):
        passing(state, "a")
    assert passing(it.state(checkpoint, loader=loader), "az") == ["a"]


def test_a_flipped_bit_in_redis_is_noticed(allow_list):
    it = allow_list()
    it.client.setbit(it.store.keys.chunks(it.build("a").id, 1)[0], 77, 1)
    with pytest.raises(ListLostError, match="checksum"):
        it.state()


def test_a_list_built_for_other_settings_is_refused_by_name(allow_list):
    allow_list().build("a")
    with pytest.raises(ListLostError, match="without `exact = true`"):
        allow_list("exact = true").state()
    with pytest.raises(ListLostError, match="keys of 1 fields"):
        allow_list('field = ["a", "b"]').state()


def test_a_rebuild_has_the_same_digest_only_if_no_other_list_ever_filtered_events(allow_list):
    it = allow_list(keys="a")
    loader = it.loader()
    state = it.state(loader=loader)
    passing(state, "a")
    it.lose()
    loader.refresh(state, 0, 1)
    assert loader.digest(it.state()) == loader.digest(state) != ""
    it.add("b")
    loader.refresh(state, 0, 1)
    assert loader.digest(it.state()) != loader.digest(state)


def test_adding_writes_in_proportion_to_the_keys_and_never_touches_the_bitmap(allow_list):
    it = allow_list(f"bits = {20 * 2**20}\nhashes = 4")
    build = it.build(range(1_000))
    chunks = sorted(it.stored("*:bits:*"))
    before = [zlib.crc32(it.client.get(key)) for key in chunks]
    it.add(range(1_000, 6_000))
    assert [it.client.strlen(key) for key in chunks] == [2**20, 2**20, 2**19]
    assert [zlib.crc32(it.client.get(key)) for key in chunks] == before
    assert sum(map(len, it.client.lrange(it.store.keys.added(build.id), 0, -1))) == 16 * 5_000
    assert passing(it.state(), range(6_100)) == list(range(6_000))
    assert len(set(map(key_slot, it.stored()))) == 1


@either_way
def test_asking_redis_gives_the_workers_answer_false_positives_included(allow_list, exact):
    it = allow_list(f"bits = 300\nhashes = 2\n{exact}")
    it.build(range(30))
    it.add(range(30, 60))
    asked = [look_up(it.pipeline, "f", [str(key)], it.client) for key in range(150)]
    members = [int(found.key) for found in asked if found.member]
    assert members == passing(it.state(), range(150))
    assert (len(members) == 60) == bool(exact) == all(found.certain for found in asked)


def test_lists_and_inheritance_work_on_a_redis_cluster(tmp_path, unique_name):
    seen = '[[filters]]\nname = "new"\nkind = "first_seen"\nfield = "id"\ncapacity = 9'
    with redis_cluster() as nodes:
        client = connect(pipeline_with(tmp_path, 'kind = "allow"', redis={"url": nodes[0].url}))
        it = AllowList(tmp_path, client, unique_name, f'field = "id"\n{seen}')
        it.build("x")
        it.build("a")
        it.add("b")
        it.store.collect(now=math.inf)
        loader = it.loader()
        state = it.state(loader=loader)
        assert loader.refresh(state, 0, 2)
        assert passing(state, "abxa") == ["a", "b"]
        assert look_up(it.pipeline, "f", ["b"], client).member
        forget_inherited(it.pipeline, client)
        assert not list(client.scan_iter("*:seen*"))


def test_writers_at_the_same_time_lose_no_key(allow_list):
    it = allow_list("exact = true")
    it.build([])
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(it.add, ([key] for key in range(60))))
    assert passing(it.state(), range(70)) == list(range(60))


def test_a_failed_build_leaves_the_old_list_and_no_garbage(allow_list):
    def breaking():
        yield from it.keys("xyz")
        raise OSError("the disk failed")

    it = allow_list("exact = true")
    it.build("a")
    before = set(it.stored())
    with pytest.raises(OSError, match="disk"):
        it.store.build(breaking(), "")
    assert set(it.stored()) == before
    assert passing(it.state(), "ax") == ["a"]


def test_a_replaced_list_is_deleted_after_its_grace_period_and_reset_keeps_the_current_one(
    allow_list,
):
    it = allow_list("exact = true")
    old = it.build("a")
    checkpoint = it.state().checkpoint(full=True)
    it.build("b")
    it.store.collect()
    assert it.stored(f"{old.id}:*")
    it.store.collect(now=time.time() + RETIRED_SECONDS + 1)
    forget_inherited(it.pipeline, it.client)
    assert not it.stored(f"{old.id}:*")
    assert passing(it.state(checkpoint), "ab") == ["b"]


def test_a_list_of_a_newer_format_is_refused_untouched(allow_list):
    it = allow_list(keys="a")
    it.state()
    stored = it.store.stored_head()
    lead, frame = b"SG\x63" + stored[3:4], stored[8:]
    newer = lead + zlib.crc32(lead + frame).to_bytes(4, "little") + frame
    it.client.set(it.store.keys.head, newer)
    for attempt in (it.state, lambda: it.build("b"), lambda: it.add("b")):
        with pytest.raises(NewerFormatError):
            attempt()
    assert it.store.stored_head() == newer


def test_the_stored_list_of_format_1_still_opens(allow_list):
    """It was built from a and b, and then c was added."""
    it = allow_list("exact = true")
    fixture = it.load_fixture("key_list.v1.json")
    state = PartitionState(it.pipeline)
    state.filters["f"].restore(bytes.fromhex(fixture["screen_at_revision_0"]))
    loader = it.loader()
    loader.attach(state, 0, 1)
    assert passing(state, "abcd") == ["a", "b"]
    loader.refresh(state, 0, 1)
    assert passing(state, "abcd") == ["a", "b", "c"]
