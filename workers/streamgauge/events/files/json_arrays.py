"""The elements of a JSON array, or objects printed over several lines, without reading it all.

Only quotes and brackets are followed here. Whether an element is valid is for the decoder to say.
"""

import codecs
import re
from collections import Counter
from collections.abc import Iterator
from itertools import pairwise

import msgspec
import numpy as np

from streamgauge.arrays import Ints
from streamgauge.events.files.lines import (
    BLANK,
    Block,
    Refusal,
    with_line_feeds,
    with_whole_endings,
)
from streamgauge.events.files.sources import Chunks
from streamgauge.events.limits import MAX_RECORD_BYTES, RECORD_TOO_LARGE
from streamgauge.events.nesting import STRING
from streamgauge.events.values import quoted

Place = tuple[tuple[str | None, bool], ...]
"""The open objects and arrays, from the outside in: the key of each, and whether it is an array."""

_DEEPEST_ARRAY = 16
_BRACKETS = re.compile(STRING.encode() + rb"|([\[\]{}])", re.DOTALL)
_QUOTE, _COMMA, _ARRAY, _OBJECT = b'",[{'
_STEP = np.zeros(256, dtype=np.int8)
_STEP[list(b"[{")], _STEP[list(b"]}")] = 1, -1
_IS_TOKEN = _STEP != 0
_IS_TOKEN[[_QUOTE, _COMMA]] = True
_UNCLOSED = (
    "the JSON that starts here is never closed, so the rest is not read: "
    "the file is cut short or damaged"
)


class _Structure:
    """Follows the nesting from one chunk into the next."""

    def __init__(self) -> None:
        self.depth = 0
        self.in_string = False
        self._escaping = False

    def tokens(self, chunk: bytes) -> tuple[Ints, Ints, Ints]:
        """The brackets and commas outside strings: positions, steps in depth, and depths after."""
        plain = b"_" + chunk[1:] if self._escaping else chunk
        plain = plain.replace(b"\\\\", b"__").replace(b'\\"', b"__")
        self._escaping = plain.endswith(b"\\")
        codes = np.frombuffer(plain, dtype=np.uint8)
        positions = np.flatnonzero(_IS_TOKEN[codes])
        is_quote = codes[positions] == _QUOTE
        in_string = np.logical_xor.accumulate(is_quote) ^ self.in_string
        self.in_string ^= bool(np.count_nonzero(is_quote) % 2)
        positions = positions[~in_string & ~is_quote]
        steps = _STEP[codes[positions]].astype(np.int64)
        depths = self.depth + np.cumsum(steps)
        self.depth += int(steps.sum())
        return positions, steps, depths


class _Nesting:
    """The objects and arrays that are open, each with the key that it stands under."""

    def __init__(self) -> None:
        self.place: Place = ()

    def follow(self, token: int, before: bytes) -> None:
        """`before` is the text since the last bracket or comma."""
        if token in b"[{":
            self.place = (*self.place[:_DEEPEST_ARRAY], (_key(before), token == _ARRAY))
        elif token != _COMMA:
            self.place = self.place[:-1]


def _key(text: bytes) -> str | None:
    if b":" not in text:
        return None
    try:
        return msgspec.json.decode(text.strip(BLANK).removesuffix(b":"), type=str)
    except ValueError:
        return ""


def path_of(place: Place) -> str:
    return ".".join(key for key, _ in place if key is not None)


def array_places(head: bytes) -> Counter[Place]:
    """The arrays under a key in the start of a file, each with the objects directly in it."""
    found: Counter[Place] = Counter()
    nesting, start = _Nesting(), 0
    positions, steps, depths = _Structure().tokens(head)
    for position in positions[depths - (steps > 0) < _DEEPEST_ARRAY].tolist():
        token, outer = head[position], nesting.place
        nesting.follow(token, head[start:position] if token in b"[{" else b"")
        if token == _ARRAY and nesting.place[-1][0] is not None:
            found[nesting.place] += 0
        elif token == _OBJECT and outer in found:
            found[outer] += 1
        start = position + 1
    return found


def top_level_values(text: bytes) -> list[bytes]:
    """A text, cut after each bracket that closes all that were open."""
    depth, ends = 0, []
    for token in _BRACKETS.finditer(text):
        if bracket := token[1]:
            depth += 1 if bracket in b"[{" else -1
            if depth == 0:
                ends.append(token.end())
    pieces = (text[start:end] for start, end in pairwise([0, *ends, len(text)]))
    return list(filter(None, map(_without_marks, pieces)))


def json_elements(chunks: Chunks, in_array: bool, place: Place = ()) -> Iterator[Block]:
    """The values of a file, or the elements of its arrays, or only of the arrays at one place."""
    structure, nesting, level = _Structure(), _Nesting(), len(place) or int(in_array)
    line, unfinished, overlong = 1, b"", False
    inside, entered, opened_on = not place, False, 1
    for chunk in map(with_line_feeds, with_whole_endings(chunks)):
        positions, steps, depths = structure.tokens(chunk)
        ends_element = (steps < 0) & (depths == level)
        divides = (depths - (steps > 0) < level) | ((steps == 0) & (depths == level))
        cuts = np.flatnonzero(ends_element | divides)
        values: list[bytes] = []
        lines: list[int] = []
        refused: list[Refusal] = []
        start = 0
        for position, kept in zip(
            positions[cuts].tolist(), ends_element[cuts].tolist(), strict=True
        ):
            piece = unfinished + chunk[start : position + kept]
            if inside and not overlong and (value := _without_marks(piece)):
                if len(value) > MAX_RECORD_BYTES:
                    refused.append(Refusal(_line_of(piece, line), RECORD_TOO_LARGE))
                else:
                    values.append(value)
                    lines.append(_line_of(piece, line))
            line += piece.count(b"\n")
            start, unfinished, overlong = position + 1, b"", False
            if place and not kept and chunk[position] != _COMMA:
                if not nesting.place:
                    entered, opened_on = False, line
                nesting.follow(chunk[position], piece)
                inside = nesting.place == place
                entered |= inside
                if not nesting.place and not entered:
                    reason = f"this has no array {quoted(path_of(place))}, which input.array names"
                    refused.append(Refusal(opened_on, reason))
        unfinished += chunk[start:]
        if overlong or len(unfinished) > MAX_RECORD_BYTES:
            if inside and not overlong and unfinished.strip(BLANK):
                refused.append(Refusal(_line_of(unfinished, line), RECORD_TOO_LARGE))
                overlong = True
            line, unfinished = line + unfinished.count(b"\n"), b""
        yield Block(values, lines, refused)
    if structure.depth or structure.in_string:
        where = _line_of(unfinished, line) if inside else opened_on
        yield Block([], [], [Refusal(where, _UNCLOSED)])
    elif inside and (rest := _without_marks(unfinished)):
        yield Block([rest], [_line_of(unfinished, line)])


def _without_marks(piece: bytes) -> bytes:
    """Joined files have a byte-order mark between their values."""
    return piece.strip(BLANK).removeprefix(codecs.BOM_UTF8).lstrip(BLANK)


def _line_of(piece: bytes, line: int) -> int:
    return line + piece.count(b"\n", 0, len(piece) - len(piece.lstrip(BLANK)))
