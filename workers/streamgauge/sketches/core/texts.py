"""The texts of numbers, booleans, arrays and objects. A value is hashed by its text."""

from decimal import Decimal

import msgspec
import numpy as np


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
