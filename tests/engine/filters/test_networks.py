"""`match = "network"`, and the warnings about lists whose lines are more than keys."""

import random
from ipaddress import IPv4Address, IPv6Address, ip_network

import pytest

from streamgauge.errors import UsageError
from tests.engine.driving import fingerprint, restored
from tests.engine.filters.driving import passing, pipeline_with, state_from_files

DENY, ALLOW = 'kind = "deny"\n', 'kind = "allow"\n'
NETWORK = 'match = "network"\n'
BLOCKLIST = ["# remark", "192.0.2.0/24", "198.51.100.7 # scanner"]


def state_of(folder, settings, keys):
    return state_from_files(pipeline_with(folder, settings, keys))


def warnings_of(state):
    return {one.code: one.message for one in state.filters["f"].report().warnings}


def test_a_blocklist_blocks_its_networks_and_without_match_it_warns(tmp_path):
    clients = ["192.0.2.9", "198.51.100.7", "198.51.100.8"]
    state = state_of(tmp_path, DENY + NETWORK, BLOCKLIST)
    assert (passing(state, clients), warnings_of(state)) == (["198.51.100.8"], {})
    state = state_of(tmp_path, DENY, BLOCKLIST)
    assert passing(state, clients) == clients
    reader = restored(state.pipeline, state.checkpoint(full=True))
    assert 'match = "network"' in warnings_of(reader)["doubtful_list"]


@pytest.mark.parametrize(
    ("keys", "inside", "outside"),
    [
        (["192.0.2.77/24"], ["192.0.2.0", "192.0.2.255"], ["192.0.1.255", "192.0.3.0"]),
        (["0.0.0.0/0"], ["0.0.0.0", "255.255.255.255", "::ffff:1.2.3.4"], ["::", "::1:0:0:0"]),
        (["::/0"], ["::", ":".join(["ffff"] * 8)], ["1.2.3.4", "::ffff:1.2.3.4"]),
        (["::/8", "10.0.0.0/8"], ["::1", "10.0.0.1"], ["11.0.0.1"]),
        (["::ffff:10.0.0.0/104"], ["10.255.0.1", "::FFFF:A00:1"], ["11.0.0.0", "::10.0.0.1"]),
        (["2001:DB8:0::1"], ["2001:0db8:0:0:0:0:0:0001"], ["2001:db8::", "2001:db8::2"]),
        (["10.0.0.0/24", "10.0.0.0/8", "10.1.0.0/16", "10.0.0.0/8"], ["10.200.0.0"], ["9.0.0.0"]),
        (["; nothing yet"], [], ["::", "0.0.0.0"]),
    ],
)
def test_an_address_matches_a_range_that_holds_it(tmp_path, keys, inside, outside):
    assert passing(state_of(tmp_path, ALLOW + NETWORK, keys), inside + outside) == inside


@pytest.mark.parametrize("size", [1, 2, 7, 8, 150])
def test_crowded_lists_agree_with_ipaddress_at_every_edge(tmp_path, size):
    rng, networks = random.Random(size), []
    for _ in range(size):
        hosts = rng.choice([0, 0, 1, 2, 3, 5])
        high = rng.choice([0, 1, 2, 2**63, 2**64 - 1, rng.randrange(200)])
        wide = (IPv6Address(rng.randrange(3, 200) << 64), 64 - hosts % 3)
        narrow = (IPv6Address(high << 64 | rng.choice([0, 2**64 - 256]) + rng.randrange(256)),)
        ipv4 = (IPv4Address(rng.choice([0, 2**32 - 512]) + rng.randrange(512)), 32 - hosts)
        networks += [ip_network(one, False) for one in (wide, (*narrow, 128 - hosts), ipv4)]
    edges = [
        type(one[0])((int(end) + step) % 2**one.max_prefixlen)
        for one in networks
        for end in (one[0], one[-1])
        for step in (-1, 0, 1)
    ]
    state = state_of(tmp_path, ALLOW + NETWORK, networks)
    expected = [str(edge) for edge in edges if any(edge in one for one in networks)]
    assert passing(state, map(str, edges)) == expected


def test_a_value_that_is_no_address_is_on_no_list_and_warns_however_batches_are_cut(tmp_path):
    whole, single = (state_of(tmp_path, DENY + NETWORK, ["0.0.0.0/0", "::/0"]) for _ in "ab")
    absent, others = [None, "", "-", "NA"], ["example.com", 3232235777, "1.2.3.4/32"]
    assert passing(whole, absent) == absent
    assert not warnings_of(whole)
    assert passing(whole, ["::1", *others]) == others
    assert list(warnings_of(whole)) == ["not_an_address"]
    for value in [*absent, "::1", *others]:
        passing(single, [value])
    assert fingerprint(single) == fingerprint(whole)


def test_any_element_of_an_array_and_a_computed_field_can_match(tmp_path):
    events = [{"ips": ["8.8.8.8", "10.0.0.1"]}, {"ips": ["8.8.8.8"]}, {"ips": []}]
    state = state_of(tmp_path, f'{DENY}{NETWORK}field = "ips[*]"', ["10.0.0.0/8"])
    assert passing(state, events) == events[1:]
    (tmp_path / "networks.txt").write_text("10.0.0.0/8")
    computed = "[fields]\nfirst = \"split_part(id, ',', 1)\""
    settings = f'{DENY}{NETWORK}field = "first"\nkeys = "networks.txt"\n{computed}'
    chains = ["10.0.0.1, 8.8.8.8", "8.8.8.8, 10.0.0.1"]
    assert passing(state_of(tmp_path, settings, None), chains) == chains[1:]


def test_a_network_is_matched_with_one_field(tmp_path):
    with pytest.raises(UsageError, match="takes one field"):
        pipeline_with(tmp_path, f'{DENY}{NETWORK}field = ["a", "b"]')


@pytest.mark.parametrize(
    ("keys", "advice"),
    [
        (["1.2.3.4", "2001:DB8::/32"], '"network"'),
        (["1.2.3.4\t12"], '"network"'),
        (["1.2.3.4;SBL1"], '"network"'),
        (["deny 1.2.3.0/24;"], '"network"'),
        (["- 1.2.3.4"], '"network"'),
        (["1.2.3.4,1.2.3.5"], '"network"'),
        (["0.0.0.0 ads.example"], '"network"'),
        (["     12 1.2.3.4", "3 1.2.3.5"], '"network"'),
        (["     12 ann", "3 bob"], "a count"),
        (["ann\t12", "bob"], "a tab"),
        (["ann,12", "bob,3"], "a count"),
        (['"ann"', "bob"], "in quotes"),
        (["'ann',", "'bob'"], "in quotes"),
        (["ann # left in May"], "remarks"),
        (["1001", "1.23457E+15"], "spreadsheet"),
        (["1,23457E+15"], "spreadsheet"),
        (["1001.0", "1002.0"], "spreadsheet"),
    ],
)
def test_a_list_whose_lines_are_more_than_keys_warns_unless_that_is_meant(tmp_path, keys, advice):
    assert advice in warnings_of(state_of(tmp_path, DENY, keys))["doubtful_list"]
    assert not warnings_of(state_of(tmp_path, DENY + 'match = "text"', keys))


def test_ordinary_keys_raise_no_doubt(tmp_path):
    keys = ["1.2.3.4", "::1", "#en.wikipedia", "Li, Jo", "AC/DC", "1.2.3.4/admin", "12:30/5"]
    keys += ["Apollo 13", 'a "b"', "O'Neil", "Chrome/120.0.0.0 (X11; Linux)"]
    assert not warnings_of(state_of(tmp_path, DENY, keys))
