"""Python objects as the JSON that a producer would write."""

import math
import struct
from collections.abc import Mapping
from dataclasses import is_dataclass
from datetime import datetime, timedelta
from decimal import Decimal
from pathlib import PurePath
from typing import Any

import msgspec
import numpy as np

from streamgauge.events.values import shortest_float32

_BUILT_IN: tuple[type, ...] = (str, bytes, float, int)
_MISSING = ("NAType", "NaTType")
"""The types of pandas' missing values."""
_TEXTS = ("ipaddress.", "pandas.Period", "pandas.Interval", "pandas._libs.")
"""How the full names of types begin whose `str` is their value."""
_UNWRAPPERS = ("_asdict", "asdict", "model_dump", "as_py")
"""The methods of a named tuple, a Faust record, a Pydantic model and an Arrow scalar."""
_INFINITY = struct.pack(">d", math.inf)[1:]
"""In MessagePack, after the byte with the sign."""


def to_json(value: object) -> bytes:
    """NaN is null, since tables use it for what is missing. An infinity is its word.

    Raises TypeError, ValueError or RecursionError.
    """
    data = _encode(value)
    if b"null" not in data or not _may_have_infinity(value):
        return data
    return _encode(_spelled(msgspec.to_builtins(value, enc_hook=_plain, builtin_types=[Decimal])))


def as_object(value: object) -> object | None:
    """What `to_json` writes as an object with this one's fields. None if it has no fields."""
    if isinstance(value, Mapping | msgspec.Struct) or is_dataclass(value):
        return value
    return fields if isinstance(fields := _unwrapped(value), Mapping) else None


def _unwrapped(value: object) -> object:
    method = next((name for name in _UNWRAPPERS if hasattr(type(value), name)), None)
    return value if method is None else getattr(value, method)()


def _plain(value: Any) -> object:
    kind = type(value)
    if kind.__name__ in _MISSING:
        return None
    if isinstance(value, datetime):
        return value.isoformat()
    if isinstance(value, timedelta):
        return timedelta(value.days, value.seconds, value.microseconds)
    if isinstance(value, np.datetime64):
        return None if np.isnat(value) else str(value.astype("datetime64[us]"))
    if isinstance(value, np.timedelta64):
        return value.astype("timedelta64[us]").item()
    if isinstance(value, np.float16 | np.float32):
        return shortest_float32(float(value))
    if isinstance(value, np.ndarray):
        return list(value) if value.ndim else value[()]
    if isinstance(value, np.integer | np.bool_):
        return value.item()
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, PurePath) or f"{kind.__module__}.{kind.__name__}".startswith(_TEXTS):
        return str(value)
    if built_in := next((one for one in _BUILT_IN if isinstance(value, one)), None):
        return built_in(value)
    if (unwrapped := _unwrapped(value)) is not value:
        return unwrapped
    raise TypeError(f"the type {kind.__name__} has no form in JSON: make it a str or a number")


def _may_have_infinity(value: object) -> bool:
    """msgspec's JSON has null for one. Its MessagePack keeps it, and is quicker than a search."""
    try:
        return _INFINITY in _pack(value)
    except OverflowError:
        return True


def _spelled(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _spelled(held) for name, held in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_spelled, value))
    if isinstance(value, float) and math.isinf(value):
        return "Infinity" if value > 0 else "-Infinity"
    return value


_encode = msgspec.json.Encoder(enc_hook=_plain, decimal_format="number").encode
_pack = msgspec.msgpack.Encoder(enc_hook=_plain).encode
