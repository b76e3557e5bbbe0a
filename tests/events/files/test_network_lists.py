"""Lists of networks, as they are published and saved."""

import pytest

from streamgauge.errors import UsageError
from streamgauge.events.files.network_lists import read_networks

NETWORKS = A, B, C = ["192.0.2.0/24", "198.51.100.7", "2001:db8::/32"]


def networks_in(path):
    return [text for texts, _ in read_networks(path, "ip") for text in texts]


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("drop.txt", f"; ip\n{A} ; SBL1\n{B};SBL2\n\n{C} ; see 10.0.0.0/8\n"),
        ("list.csv", f"# columns: n, ip, hits\n{A}\n{B} # scanner, ip\n{C}#x\n"),
        ("list", f"# IP\tlists\n{A}\t9\n{B}\t8\n{C}\t7\n"),
        ("list", f"     12 {A}\n      3 {B}\n      1 {C}\n"),
        ("list", f'"{A}",\n\'{B}\'\n"{C} # a, b"\n'),
        ("list", f"\ufeff{A}\r\n {B}\xa0\r{C}\r\n".encode("utf-16-le")),
        ("list", f"{A} # café\n{B}\n{C}".encode("cp1252")),
        ("list.csv", f"Blocked in May\n\nnetwork,why\n{A},a b\n{B},\nnetwork,why\n{C},c\n"),
        ("list.csv", f"why;IP;via\na;{A};10.0.0.1\nb;{B};10.0.0.1\nc;{C};10.0.0.1\n"),
        ("list.json", f'["{A}", "{B}", "{C}"]'),
        ("drop.json", "".join(f'{{"cidr":"{n}"}}\n' for n in NETWORKS) + '{"type":"metadata"}'),
        ("list.csv", f"{A};3\n{B};24\n{C};1\n"),
    ],
    ids=range(12),
)
def test_each_way_of_writing_a_list_gives_its_networks(name, content, saved):
    assert networks_in(saved(content, name)) == NETWORKS


@pytest.mark.parametrize(
    "line",
    [
        *("10.0.0.0/33", "::/129", "10.0.0/8", "010.0.0.1", "10.0.0.*", "example.com", "ann", "12"),
        *("10.0.0.1:80", "10.0.0.0/255.0.0.0", "10.0.0.0 255.0.0.0", "10.0.0.0 /8", "10.0.0.0/"),
        *("10.0.0.1-10.0.0.9", "10.0.0.1 - 10.0.0.9", "::1, ::2", "allow 10.0.0.1", "!10.0.0.1"),
        "10.0.0.1;10.0.0.9",
    ],
)
def test_a_line_that_is_not_one_network_refuses_the_list(line, saved):
    with pytest.raises(UsageError, match=r":3: .* is not "):
        networks_in(saved(f"# remark\n{A}\n{line}\n{B}\n"))


def test_a_list_of_other_keys_is_not_taken_for_titles(saved):
    with pytest.raises(UsageError, match=':1: "ann" is not an IP address'):
        networks_in(saved("ann\nbob\n"))
    assert networks_in(saved("ip\n")) == []


@pytest.mark.parametrize("between", [",", ";", "\t"])
def test_lengths_in_a_column_of_their_own_are_not_dropped_as_counts(between, saved):
    with pytest.raises(UsageError, match="ADDRESS/LENGTH"):
        networks_in(saved("net,bits\n192.0.2.0,24\n10.0.0.0,8\n".replace(",", between)))
    assert networks_in(saved(f"192.0.2.0,24\n{B},8\n".replace(",", between))) == ["192.0.2.0", B]
