"""IP addresses from their texts, against `ipaddress`, in both decoders."""

import random
from ipaddress import IPv4Address, IPv6Address, ip_address

import pytest

from streamgauge.events.addresses import IPV4_MAPPED, read_addresses
from tests.events.making import make_batch, pipeline_reading


def through_decoder(texts):
    return make_batch(pipeline_reading("ip"), [{"ip": one} for one in texts]).column("ip").addresses


either_way = pytest.mark.parametrize("read", [read_addresses, through_decoder])


def numbers(addresses):
    rows = zip(*(part.tolist() for part in addresses), strict=True)
    return [high << 64 | low if valid else None for high, low, valid in rows]


def oracle(text):
    try:
        address = ip_address(text)
    except ValueError:
        return None
    return int(address) + IPV4_MAPPED * (address.version == 4)


def spelling(rng):
    groups = [rng.choice([0, 0, rng.getrandbits(rng.randint(1, 16))]) for _ in range(8)]
    ipv6 = IPv6Address(b"".join(group.to_bytes(2) for group in groups))
    ipv4 = IPv4Address(
        bytes(rng.choice([0, 9, 10, 99, 100, 255, rng.randrange(256)]) for _ in "abcd")
    )
    start, stop = sorted(rng.sample(range(9), 2))
    words = [f"{group:X}" for group in groups]
    cut = f"{':'.join(words[:start])}::{':'.join(words[stop:])}"
    embedded = rng.choice(["::ffff:", "::FFFF:", "::fffe:", "::", "64:ff9b::", "0:0:0:0:0:ffff:"])
    return rng.choice([str(ipv4), str(ipv4), str(ipv6), ipv6.exploded, cut, f"{embedded}{ipv4}"])


@either_way
def test_every_spelling_and_every_damaged_one_is_read_as_ipaddress_reads_it(read):
    rng = random.Random(1)
    texts = [spelling(rng) for _ in range(12_000)]
    for row in range(0, len(texts), 2):
        at = rng.randrange(len(texts[row]) + 1)
        damage = rng.choice([*"0069afg.:/é\0", "", "::", "00"])
        texts[row] = texts[row][:at] + damage + texts[row][at + rng.randrange(2) :]
    texts = [text for text in texts if text.count(":") != 1]  # These may have a port.
    expected = list(map(oracle, texts))
    assert 2000 < expected.count(None) < 6000
    assert numbers(read(texts)) == expected
    dotted = [text for text in texts if text.count(".") == 3 and text.replace(".", "").isdigit()]
    assert numbers(read(dotted)) == list(map(oracle, dotted))


@either_way
def test_a_port_brackets_a_zone_and_spaces_are_no_part_of_an_address(read):
    written = {
        "192.0.2.1:443": "192.0.2.1",
        " 192.0.2.1\n": "192.0.2.1",
        "[2001:db8::1]:443": "2001:db8::1",
        "[::1]": "::1",
        "fe80::1%eth0": "fe80::1",
    }
    assert numbers(read(list(written))) == list(map(oracle, written.values()))


@either_way
@pytest.mark.parametrize(
    "value", [None, "", "1.2.3.4\n1.2.3.5", "1.2.3.4, 1.2.3.5", "010.0.0.1", "[::1", "1" * 9000]
)
def test_what_is_no_address_does_not_disturb_its_neighbours(read, value):
    assert numbers(read([value])) == [None]
    assert numbers(read(["::1", value, "::2"])) == [1, None, 2]
