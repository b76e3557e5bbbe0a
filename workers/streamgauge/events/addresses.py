"""IP addresses from their texts, a column at once.

The texts are joined and cut at every mark, which leaves groups of hex digits. The marks and the
empty groups of a text are its shape, which says where in the address each group belongs. A text of
no usual shape goes to `ipaddress`, which gives the same for those that have one.
"""

import re
from functools import cache
from ipaddress import IPv6Address
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamgauge.arrays import Bools, Ints, Words

DOTTED_QUAD = r"[0-9]{1,3}+(?:\.[0-9]{1,3}+){3}"
"""The pattern of what looks like an IPv4 address."""
IPV4_MAPPED = 0xFFFF << 32
"""An IPv4 address is held as ::ffff:a.b.c.d."""

_COLON, _DOT, _END, _OTHER, _EMPTY, _LONG = 16, 17, 18, 19, 4, 8
_MARKS = {":": _COLON, ".": _DOT, "\n": _END}
_CODES = bytes(
    int(char, 16) if char in "0123456789abcdefABCDEF" else _MARKS.get(char, _OTHER)
    for char in map(chr, range(256))
)
_LONGEST = 80
_PADDING = "?" * 8
_DIGIT_MASKS = np.array([0, 0x0F000000, 0x0F0F0000, 0x0F0F0F00, 0x0F0F0F0F, 0], np.uint32)
_SHAPE_MASKS = np.array([2**64 - 2 ** (64 - 8 * count) for count in range(9)] + [0], np.uint64)
_DECORATED = re.compile(
    r"(?P<plain>[0-9.]{7,15}+)(?::[0-9]{1,5}+)?+"
    r"|(\[)?+(?P<ipv6>[0-9a-fA-F]*+:[0-9a-fA-F:.]++)(?:%[\w.-]++)?+(?(2)\](?::[0-9]{1,5}+)?+)"
)


class Addresses(NamedTuple):
    """The two halves of each 128-bit address. Meaningless where the text is none."""

    high: Words
    low: Words
    valid: Bools

    def take(self, rows: Ints) -> "Addresses":
        return Addresses(self.high.take(rows), self.low.take(rows), self.valid.take(rows))


def is_ipv4(high: Words, low: Words) -> Bools:
    mapped: Bools = (high == 0) & (low >> np.uint64(32) == IPV4_MAPPED >> 32)
    return mapped


def read_addresses(texts: list[Any]) -> Addresses:
    """Of texts or None. An address may have a port, brackets, a zone and spaces around it."""
    found = _read_usual(texts)
    if not found.valid.all():
        others = np.flatnonzero(~found.valid).tolist()
        known = {text: _read_one(text) for text in set(map(texts.__getitem__, others))}
        if any(number is not None for number in known.values()):
            rows = [row for row in others if known[texts[row]] is not None]
            halves = np.array([divmod(known[texts[row]] or 0, 2**64) for row in rows], np.uint64)
            found.high[rows], found.low[rows], found.valid[rows] = *halves.T, True
    return found


def _read_one(text: str | None) -> int | None:
    if text is None or not (parts := _DECORATED.fullmatch(text.strip())):
        return None
    try:
        return int(IPv6Address(parts["ipv6"] or f"::ffff:{parts['plain']}"))
    except ValueError:
        return None


def _read_usual(texts: list[Any]) -> Addresses:
    values, lengths, marks, ends = _groups(texts)
    counts = np.diff(ends, prepend=len(_PADDING) - 1)
    codes = marks + (lengths == 0) * np.uint8(_EMPTY) + (lengths > 4) * np.uint8(_LONG)
    shapes = _ending_at(codes, "<u8", ends + 1) & _SHAPE_MASKS.take(counts, mode="clip")
    size = len(texts)
    high, low = np.zeros(size, np.uint64), np.zeros(size, np.uint64)
    dotted = shapes == _shape("1.1.1.1")
    if not dotted.all():
        known, places = _ipv6_shapes()
        which = known.searchsorted(shapes).clip(max=len(known) - 1)
        # A place of a group that "::" stands for is before the start, in the padding's zeros.
        groups = values.take(places.take(which, axis=0) + ends[:, None], mode="clip")
        high, low = groups.view(">u8").T.astype(np.uint64, order="C")
        valid = known.take(which) == shapes
        dotted |= (shapes == _shape("::1:1.1.1.1")) & (values.take(ends - 4) == 0xFFFF)
    else:
        valid = dotted
    if dotted.any():
        rows = slice(None) if dotted.all() else np.flatnonzero(dotted)
        octets = _octets().take(_ending_at(values, "<u8", ends[rows] + 1).view("<u2"))
        digits = (octets >> 8).astype(np.uint8).view("<u4")
        valid[rows] = digits == _ending_at(lengths, "<u4", ends[rows] + 1)
        high[rows], low[rows] = 0, octets.astype(np.uint8).view(">u4") + np.uint64(IPV4_MAPPED)
    return Addresses(high, low, valid)


def _groups(texts: list[Any]) -> tuple[NDArray[np.uint16], NDArray[np.uint8], NDArray[Any], Ints]:
    """Each group's big-endian value, length and closing mark, and each text's last group."""
    try:
        joined = "\n".join(texts)
    except TypeError:
        joined = "\n".join([text or "" for text in texts])
    if len(joined) <= _LONGEST * len(texts):
        ascii_ = f"{_PADDING}{joined}{chr(10) * bool(texts)}".encode("ascii", "replace")
        codes = np.frombuffer(ascii_.translate(_CODES), np.uint8)
        stops = np.flatnonzero(codes >= _COLON)
        marks = codes.take(stops)
        if len(ends := np.flatnonzero(marks == _END)) == len(texts):
            lengths = np.zeros(len(stops), np.int64)
            np.subtract(stops[1:], stops[:-1], out=lengths[1:])
            lengths -= 1
            digits = _ending_at(codes, "<u4", stops) & _DIGIT_MASKS.take(lengths, mode="clip")
            pairs = (digits << 4 | digits >> 8) & 0x00FF00FF
            values = (pairs | pairs >> 8).astype("<u2")
            return values, np.minimum(lengths, 5).astype(np.uint8), marks, ends
    return _groups(
        [one if one and len(one) < _LONGEST and "\n" not in one else "" for one in texts]
    )


def _ending_at(items: NDArray[Any], word: str, stops: Ints) -> NDArray[Any]:
    """The words that the items just before these positions make up."""
    width = np.dtype(word).itemsize // items.itemsize
    words: NDArray[Any] = np.ndarray(len(items) - width + 1, word, items, strides=items.strides)
    return words[stops - width]


@cache
def _shape(example: str) -> int:
    groups = re.findall(r"(\w*)(\W)", example + "\n")
    codes = bytes(_MARKS[mark] + _EMPTY * (not digits) for digits, mark in groups)
    return int.from_bytes(codes.rjust(8, b"\0"), "little")


@cache
def _ipv6_shapes() -> tuple[Words, Ints]:
    """The shapes in order, and for each the places of its eight groups, counted from its last."""
    places = {_shape(":".join("1" * 8)): list(range(-7, 1))}
    for before in range(7):
        for after in range(7):
            example = f"{':'.join('1' * before)}::{':'.join('1' * after)}"
            if (first := -example.count(":")) > -8:
                zeros = [-(2**40)] * (8 - before - after)
                places[_shape(example)] = [
                    *range(first, first + before),
                    *zeros,
                    *range(1 - after, 1),
                ]
    shapes = sorted(places)
    return np.array(shapes, np.uint64), np.array([places[shape] for shape in shapes])


@cache
def _octets() -> NDArray[np.uint16]:
    """By a group's value: the octet that its digits spell, and above it how many they should be."""
    octets = np.zeros(2**16, np.uint16)
    for octet in range(256):
        octets[int.from_bytes(bytes.fromhex(f"{octet:04}"), "little")] = (
            len(str(octet)) << 8 | octet
        )
    return octets
