"""A value is identified by its text. These are the rules that give it."""

import codecs
from contextlib import suppress
from typing import Any

import msgspec

from streamgauge.events.nesting import too_deep
from streamgauge.sketches.core.texts import number_text as number_text
from streamgauge.sketches.core.texts import shortest_float32 as shortest_float32
from streamgauge.sketches.core.texts import value_text as value_text

NO_NUMBER = frozenset({"NA", "N/A", "NULL", ""})
"""In capitals: the texts that mean "missing" where a number or a time is wanted."""

REPLACEMENT = "\ufffd"
ESCAPE_BYTES = "streamgauge.mark"
"""The codec error handler that spells out bytes, so that different bad bytes stay different."""


def _escape_bytes(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    bad = error.object[error.start : error.end]
    return "".join(f"{REPLACEMENT}x{byte:02x}" for byte in bad), error.end


codecs.register_error(ESCAPE_BYTES, _escape_bytes)


def bytes_text(data: bytes) -> str:
    return data.decode("utf-8", ESCAPE_BYTES)


def array_in(value: object) -> list[Any] | None:
    """An array, or the one whose JSON this text is, as in a cell of a table."""
    if isinstance(value, str) and value.startswith("[") and not too_deep(value.encode()):
        with suppress(ValueError):
            value = msgspec.json.decode(value)
    return value if isinstance(value, list) else None


def quoted(text: str, longest: int = 60) -> str:
    """A user's text, cut short, for a message."""
    return msgspec.json.encode(text if len(text) <= longest else text[:longest] + "…").decode()
