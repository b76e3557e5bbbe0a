"""Files of JSON: a value a line, an array, values in a row, or wrappers around arrays."""

import codecs
import re
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Literal

import numpy as np

from streamgauge import compiled
from streamgauge.byte_strings import is_packed
from streamgauge.errors import UsageError
from streamgauge.events.files.console_dumps import without_closing_lines
from streamgauge.events.files.json_arrays import (
    Place,
    array_places,
    json_elements,
    path_of,
    top_level_values,
)
from streamgauge.events.files.lines import BLANK, Block, filled_lines
from streamgauge.events.files.samples import COMPLETE_OBJECT_LINE, SAMPLE_LINES, mostly
from streamgauge.events.files.sources import Chunks
from streamgauge.events.values import quoted
from streamgauge.pipeline.fields import EACH

JsonLayout = Literal["JSON Lines", "a JSON array", "JSON objects in a row"]

OBJECT_LINE = re.compile(rb'[ \t]*+\{[ \t]*+(?:"[^\n"]*+"[ \t]*+:|\}$)')
_JSON_START = re.compile(rb'\s*+(?:\[\s*+[\[{\]]|\{\s*+"[^\n"]*+"\s*+:)')
_JOINED = re.compile(rb'\}[ \t]*+(?:%b)?\{[ \t]*+["}]' % codecs.BOM_UTF8)
_AFTER_JOINED = list(b" \t{\xef")
_SAMPLE_BYTES = 2**18
_WRAPPERS = {"records", "hits.hits", "data", "results", "events", "rows", "value", "logevents"}
"""Where CloudTrail, Azure, Elasticsearch and most APIs put their events."""
_TELLING = {"hits.hits", "logEvents"}
"""Those of them that are no ordinary event's field."""


def is_json(head: bytes, lines: Sequence[bytes]) -> bool:
    return not lines or bool(_JSON_START.match(head)) or mostly(OBJECT_LINE.match, lines)


def json_layout(head: bytes) -> JsonLayout:
    start = head.lstrip(BLANK)
    first_line, ending, rest = start[:_SAMPLE_BYTES].partition(b"\n")
    # One damaged line at the top of JSON Lines must not pass for the start of something longer.
    if COMPLETE_OBJECT_LINE.search(rest) or not start.startswith((b"[", b"{")):
        return "JSON Lines"
    if start.startswith(b"["):
        closed = first_line.rstrip().endswith(b"]") and COMPLETE_OBJECT_LINE.match(rest + b"\n")
        return "JSON Lines" if closed else "a JSON array"
    indented = first_line.rstrip().endswith((b"{", b"[", b",")) and not rest.startswith(b'{"')
    on_one_line = not ending and len(top_level_values(first_line)) > 1
    return "JSON objects in a row" if indented or on_one_line else "JSON Lines"


def json_rows(chunks: Chunks, head: bytes) -> Iterator[Block]:
    layout = json_layout(head)
    if layout == "JSON Lines":
        return (
            block if is_packed(block.values) else _one_object_each(without_closing_lines(block))
            for block in filled_lines(chunks, _object_lines)
        )
    return json_elements(chunks, in_array=layout == "a JSON array")


def first_values(head: bytes) -> list[bytes]:
    """At least one, if the head holds it. The last may be cut short."""
    start = head[: max(_SAMPLE_BYTES, head.find(b"\n", _SAMPLE_BYTES))]
    values = (value for block in json_rows(iter([start]), start) for value in block.values)
    return list(islice(values, SAMPLE_LINES))


def _object_lines(text: bytes) -> Sequence[bytes] | None:
    return compiled.events.object_lines(text) if compiled.in_use else None


def _one_object_each(block: Block) -> Block:
    """Cuts up the lines that have several objects in a row."""
    text = b"\n".join(block.values)
    codes = np.frombuffer(text, np.uint8)
    # Several times quicker than the pattern, and enough for most files.
    closings = np.flatnonzero(codes[:-1] == ord("}"))
    suspects = closings[np.isin(codes[closings + 1], _AFTER_JOINED)]
    if not any(_JOINED.match(text, at) for at in suspects.tolist()):
        return block
    values: list[bytes] = []
    lines: list[int] = []
    for value, line in zip(block.values, block.lines, strict=True):
        pieces = top_level_values(value) if _JOINED.search(value) else []
        pieces = pieces if len(pieces) > 1 and all(map(OBJECT_LINE.match, pieces)) else [value]
        values += pieces
        lines += [line] * len(pieces)
    return Block(values, lines, block.refused)


def named_array(source: str, head: bytes, array: str) -> Place:
    """The place that `input.array` names, by its whole path or by the end of it."""
    wanted, places = array.replace(EACH, ""), array_places(head)
    exact = [place for place in places if path_of(place) in (array, wanted)]
    found = exact or [place for place in places if path_of(place).endswith(f".{wanted}")]
    if not found:
        other = max(places, key=places.__getitem__, default=None)
        hint = f"; it has {quoted(path_of(other))}" if other else ""
        raise UsageError(f"{source} has no array {quoted(array)}, which input.array names{hint}")
    outermost = [place for place in found if len(place) == min(map(len, found))]
    if len(paths := list(dict.fromkeys(map(path_of, outermost)))) > 1:
        raise UsageError(
            f"{source} has both {quoted(paths[0])} and {quoted(paths[1])}: "
            "set input.array to the whole path of one"
        )
    return outermost[0]


def likely_array(head: bytes, values: Sequence[bytes]) -> str | None:
    """The path of the events, if the file's first `values` seem only to be wrappers for them."""
    if not head.lstrip(BLANK).startswith(b"{"):
        return None
    places = array_places(head[: _SAMPLE_BYTES if len(values) < 2 else _SAMPLE_BYTES // 8])
    filled = [place for place, objects in places.items() if objects and _is_outermost(place)]
    if not filled:
        return None
    place = max(filled, key=places.__getitem__)
    path = path_of(place)
    if len(values) < 2:
        return path if places[place] > 1 or path.lower() in _WRAPPERS else None
    alone = re.compile(rb'\s*+\{\s*+"%b"\s*+:\s*+\[.*\]\s*+\}\s*+' % re.escape(path.encode()), re.S)
    usual = path.lower() in _WRAPPERS and (path in _TELLING or mostly(alone.fullmatch, values))
    return path if usual else None


def _is_outermost(place: Place) -> bool:
    return not any(is_array for _, is_array in place[:-1])
