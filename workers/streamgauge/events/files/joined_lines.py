"""Two records on one line, as `cat` leaves them when a file has no final line break.

JSON and tables show that by themselves. These formats would read the pair as one record.
"""

import re
from collections.abc import Callable
from itertools import pairwise

from streamgauge.events.files.lines import Block, DumpBlock, Refusal
from streamgauge.events.nesting import STRING

_REASON = "this line seems to hold two records: end each file with a line break before joining them"
_REQUEST_START = re.compile(rb'\[[0-9][^\[\]"]{9,63}+\] "[A-Z]++ ')
_QUOTED = re.compile(STRING.encode(), re.DOTALL)
_FIRST_KEYS = re.compile(rb"\s*+([^\s=]++=)\S*+\s++([^\s=]++=)")


def _has_two_requests(line: bytes) -> bool:
    return line.count(b'] "') > 1 and len(_REQUEST_START.findall(line)) > 1


def _starts_again(line: bytes) -> bool:
    """Whether its first two keys come a second time, together."""
    if line.count(line[: line.find(b"=") + 1]) < 2:
        return False
    bare = _QUOTED.sub(b"", line)
    if (keys := _FIRST_KEYS.match(bare)) is None or keys[1] == keys[2]:
        return False
    return any(
        second.startswith(keys[2])
        and (first.startswith(keys[1]) or keys[1] in first.partition(b"=")[2])
        for first, second in pairwise(bare.split()[1:])
    )


_IS_JOINED: dict[str, Callable[[bytes], bool]] = {
    "access_log": _has_two_requests,
    "logfmt": _starts_again,
}


def without_joined_lines(block: Block | DumpBlock, record_format: str) -> Block | DumpBlock:
    """They are refused, for where one ends and the other starts is not certain."""
    if (is_joined := _IS_JOINED.get(record_format)) is None:
        return block
    values = block.values if isinstance(block, Block) else [one.value for one in block.records]
    joined = {row for row, value in enumerate(values) if value and is_joined(value)}
    if not joined:
        return block
    kept = [row for row in range(len(values)) if row not in joined]
    lines = [block.lines[row] for row in kept]
    refused = [*block.refused, *(Refusal(block.lines[row], _REASON) for row in sorted(joined))]
    if isinstance(block, Block):
        return Block([block.values[row] for row in kept], lines, refused)
    return DumpBlock([block.records[row] for row in kept], lines, refused)
