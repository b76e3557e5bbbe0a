"""Lists of networks in a real Redis."""

import pytest

from streamgauge.engine.partition import PartitionState
from streamgauge.events.files.network_lists import network_ranges
from streamgauge.store.key_lists.keys import Keys, read_keys, source_digest
from streamgauge.store.key_lists.membership import look_up
from streamgauge.store.key_lists.reader import ListLostError
from tests.engine.driving import fingerprint
from tests.engine.filters.driving import passing, state_from_files
from tests.store.key_lists.allow_lists import AllowList

NETWORK = 'match = "network"'
A, B, C = CLIENTS = ["192.0.2.9", "2001:db8::1", "10.1.2.3"]


class NetworkAllowList(AllowList):
    def keys(self, texts):
        return [Keys(texts, network_ranges(texts)[0])]


@pytest.fixture
def networks(tmp_path, redis_client, unique_name):
    return lambda keys=None, settings=NETWORK: NetworkAllowList(
        tmp_path, redis_client, unique_name, settings, keys
    )


def test_a_worker_stores_the_file_and_reaches_the_state_that_scan_does(networks):
    it = networks(["# remark", "192.0.2.0/24", "2001:db8::/32 ; too"], f"{NETWORK}\nexact = true")
    worker, scan = it.state(), state_from_files(it.pipeline)
    assert passing(worker, CLIENTS) == passing(scan, CLIENTS) == [A, B]
    assert fingerprint(worker) == fingerprint(scan)
    (it.folder / "keys.txt").unlink()
    assert passing(it.state(), CLIENTS) == [A, B]


def test_each_partition_and_each_replay_has_the_revision_of_its_own_checkpoint(networks):
    it = networks()
    it.build([])
    loader, checkpoints = it.loader(), []
    behind, ahead = it.state(loader=loader), it.state(loader=loader)
    for network in ("192.0.2.0/24", "2001:db8::/32", "10.0.0.0/8"):
        checkpoints.append(ahead.checkpoint(full=True))
        it.add([network])
        assert loader.refresh(ahead, 0, 1)
    assert (passing(behind, CLIENTS), passing(ahead, CLIENTS)) == ([], CLIENTS)
    it.build([C])
    assert [passing(it.state(one), CLIENTS) for one in checkpoints] == [[], [A], [A, B]]
    assert passing(it.state(), CLIENTS) == [C]


def test_asking_redis_gives_the_workers_answer_across_chunks(networks):
    it = networks()
    edition = it.build([f"10.{n >> 8}.{n & 255}.128/25" for n in range(33_000)] + ["::/127"])
    it.add(["2001:db8::/32"])
    inside = ["10.0.0.128", "10.127.255.255", "10.128.0.128", "10.128.231.255", "::1", B]
    asked = [*inside, "0.0.0.0", "10.128.0.127", "10.128.232.128", "::2", "ffff::"]
    found = [look_up(it.pipeline, "f", [one], it.client) for one in asked]
    assert [one.key for one in found if one.member] == passing(it.state(), asked) == inside
    assert edition.chunks == 2
    assert all(one.certain for one in found)


def test_setting_match_rebuilds_the_list_from_its_file_and_ends_the_warning(networks):
    state = networks(["192.0.2.0/24"], "").state()
    assert passing(state, CLIENTS) == []
    assert [one.code for one in state.filters["f"].report().warnings] == ["doubtful_list"]
    it = networks(["192.0.2.0/24"])
    state = it.state(state.checkpoint(full=True))
    assert (passing(state, CLIENTS), state.filters["f"].report().warnings) == ([A], ())
    with pytest.raises(ListLostError, match='built with `match = "network"`'):
        networks(None, "").state()


def test_a_list_that_was_stored_without_doubts_warns_once_it_is_built_again(networks):
    it = networks(["192.0.2.0/24"], "")
    (settings,), loader = it.pipeline.filters, it.loader()
    (keys,) = read_keys([it.folder / "keys.txt"], settings, it.pipeline)
    it.store.build([keys._replace(doubts=0)], source_digest(settings, it.pipeline))
    state = it.state(loader=loader)
    state.checkpoint(full=True)
    assert not state.filters["f"].report().warnings
    it.store.build([keys], "")
    assert loader.refresh(state, 0, 1)
    assert state.filters["f"].report().warnings


def test_a_flipped_bit_is_noticed(networks):
    it = networks()
    it.client.setbit(it.store.keys.chunks(it.build([A]).id, 1)[0], 7, 1)
    with pytest.raises(ListLostError, match="checksum"):
        it.state()


def test_the_stored_networks_of_format_1_still_open(networks):
    """It was built from the networks of A and B, and then that of C was added."""
    it = networks()
    fixture = it.load_fixture("network_list.v1.json")
    state = PartitionState(it.pipeline)
    state.filters["f"].restore(bytes.fromhex(fixture["filter_at_revision_0"]))
    loader = it.loader()
    loader.attach(state, 0, 1)
    assert passing(state, CLIENTS) == [A, B]
    loader.refresh(state, 0, 1)
    assert passing(state, [*CLIENTS, "11.0.0.0"]) == CLIENTS
