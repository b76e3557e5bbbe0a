"""Lists of IP addresses and CIDR ranges, as blocklists are published: with remarks and counts."""

import re
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path

import numpy as np

from streamgauge.arrays import Bools, Words
from streamgauge.errors import UsageError
from streamgauge.events.addresses import DOTTED_QUAD, read_addresses
from streamgauge.events.files.key_lists import numbered_keys
from streamgauge.events.values import quoted

_NETWORK = re.compile(r"([0-9.]++|[0-9a-fA-F]*+:[0-9a-fA-F]*+:[0-9a-fA-F:.]*+)(?:/([0-9]{1,3}+))?+")
_REMARK = re.compile(r"""#|(?<![\w"]);|;(?!"?+[0-9a-fA-F.:/]++"?+(?:;|$))""")
"""A semicolon between a word and a number or an address separates two cells."""
_WORD = re.compile(r"""[^\s,;|"']++""")
_TITLE_WORD = re.compile(r"[^\W\d][\w=-]*+:?+")
_LIKE_A_NETWORK = re.compile(rf"/[0-9]++|-?+(?:{DOTTED_QUAD}|[0-9a-fA-F:]*?::).*+")
_MOST_TITLES = 5
_SAMPLED = 100
_ALL_BITS = np.uint64(2**64 - 1)


def network_ranges(texts: Sequence[str]) -> tuple[Words, Bools]:
    """The two halves of each network's first and last address, and whether the text is one.

    Host bits are ignored: 192.0.2.7/24 is the network that holds that address.
    """
    parts = [found.groups() if found else ("", None) for found in map(_NETWORK.fullmatch, texts)]
    high, low, valid = read_addresses([address for address, _ in parts])
    widths = np.array([128 if ":" in address else 32 for address, _ in parts], np.int64)
    lengths = np.array([int(length or -1) for _, length in parts], np.int64)
    host_bits = np.where(lengths < 0, 0, widths - lengths)
    high_hosts, low_hosts = (
        ~(_ALL_BITS << bits.clip(0, 64).astype(np.uint64)) for bits in (host_bits - 64, host_bits)
    )
    ends = (high & ~high_hosts, low & ~low_hosts, high | high_hosts, low | low_hosts)
    return np.stack(ends, axis=1), valid & (host_bits >= 0)


def read_networks(
    path: Path | str, field: str, encoding: str | None = None
) -> Iterator[tuple[list[str], Words]]:
    """Their texts and `network_ranges`, some at a time. The first fault raises UsageError."""
    titles: dict[str, str] = {}
    started = False
    for source, lines, numbers in numbered_keys(path, 1, (field,), encoding, annotated=True):
        if not started and _has_lengths_apart(lines):
            raise UsageError(
                f"{source}: the number after each address looks like its network's length: "
                "write each as ADDRESS/LENGTH, or remove the numbers if they are counts"
            )
        texts, places = [], []
        for line, number in zip(lines, numbers, strict=True):
            first, *others = _words(line) or [""]
            if any(map(_LIKE_A_NETWORK.fullmatch, others)):
                fix = f"write each as ADDRESS/LENGTH on its own line, or head its column {field}"
                raise UsageError(f"{source}:{number}: {quoted(line)} is not one network: {fix}")
            if not first or line in titles:
                continue
            if not started and len(titles) < _MOST_TITLES and _TITLE_WORD.fullmatch(first):
                titles[line] = f"{source}:{number}"
                continue
            started = True
            texts.append(first)
            places.append(number)
        ranges, valid = network_ranges(texts)
        for row in np.flatnonzero(~valid)[:1].tolist():
            raise _no_network(f"{source}:{places[row]}", texts[row])
        if texts:
            yield texts, ranges
    for line, place in titles.items():
        if not started and line.casefold() != field.casefold():
            raise _no_network(place, line)


def _has_lengths_apart(lines: Sequence[str]) -> bool:
    """Whether each address is the first of a network as long as the number after it says."""
    rows = [
        words for words in map(_words, lines[:_SAMPLED]) if words and _NETWORK.fullmatch(words[0])
    ]
    ranges, valid = network_ranges(["/".join(words[:2]) for words in rows])
    if not rows or not valid.all() or any(len(words) < 2 for words in rows):
        return False
    return bool((ranges[:, :2] == network_ranges([words[0] for words in rows])[0][:, :2]).all())


def _words(line: str) -> list[str]:
    """Without the remark, and without a count or a row's number before the network."""
    before_remark = _REMARK.split(line, maxsplit=1)[0]
    words = [found[0] for found in islice(_WORD.finditer(before_remark), 1000)]
    while len(words) > 1 and words[0].isdigit():
        del words[0]
    return words


def _no_network(place: str, text: str) -> UsageError:
    return UsageError(
        f"{place}: {quoted(text)} is not an IP address or a CIDR range, such as 192.0.2.0/24; "
        "correct it, or make it a remark with #"
    )
