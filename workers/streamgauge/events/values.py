"""A value is identified by its text. These are the rules that give it."""

import codecs
from contextlib import suppress
from decimal import Decimal
from typing import Any

import msgspec
import numpy as np

from streamgauge.events.nesting import too_deep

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


def number_text(number: float) -> str:
    """The fewest digits that give the same double, with no exponent and no ".0"."""
    if number == 0:
        return "0"
    text = repr(number)
    return format(Decimal(text), "f") if "e" in text else text.removesuffix(".0")


def shortest_float32(number: float) -> float:
    """The double that is written like this single: 0.1, not 0.10000000149011612."""
    return float(str(np.float32(number)))


_SHORTENING = msgspec.json.Decoder(float_hook=lambda text: msgspec.Raw(number_text(float(text))))


def value_text(value: object) -> str | None:
    """The text of a decoded JSON value. An object's or an array's is compact, sorted JSON."""
    if value is None or isinstance(value, str):
        return value
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, int):
        return str(value)
    if isinstance(value, float):
        return number_text(value)
    shortened = _SHORTENING.decode(msgspec.json.encode(value))
    return msgspec.json.encode(shortened, order="sorted").decode()


def array_in(value: object) -> list[Any] | None:
    """An array, or the one whose JSON this text is, as in a cell of a table."""
    if isinstance(value, str) and value.startswith("[") and not too_deep(value.encode()):
        with suppress(ValueError):
            value = msgspec.json.decode(value)
    return value if isinstance(value, list) else None


def quoted(text: str, longest: int = 60) -> str:
    """A user's text, cut short, for a message."""
    return msgspec.json.encode(text if len(text) <= longest else text[:longest] + "…").decode()
