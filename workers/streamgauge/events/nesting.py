"""How deeply JSON is nested, found without parsing it."""

import re

import numpy as np

from streamgauge.events.limits import MAX_DEPTH

# The closing quote is optional so that an unclosed string is scanned once, not at every quote.
STRING = r'"[^"\\]*+(?:\\.[^"\\]*+)*+"?'
_STRINGS = re.compile(STRING.encode(), re.DOTALL)
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))


def too_deep(document: bytes, limit: int = MAX_DEPTH) -> bool:
    if document.count(b"[") + document.count(b"{") <= limit:
        return False
    outside_strings = _STRINGS.sub(b"", document)
    brackets = np.frombuffer(outside_strings.translate(None, _NOT_BRACKETS), dtype=np.uint8)
    steps = np.where(np.isin(brackets, list(b"[{")), np.int8(1), np.int8(-1))
    return bool(steps.cumsum(dtype=np.int32).max(initial=0) > limit)
