"""Python objects as the JSON that a producer would write."""

from collections.abc import Mapping
from datetime import datetime
from pathlib import PurePath
from typing import Any

import msgspec
import numpy as np

from streamgauge.events.values import shortest_float32

_BUILT_IN: tuple[type, ...] = (str, bytes, float, int)
_MISSING = ("NAType", "NaTType")
"""The types of pandas' missing values."""


def _plain(value: Any) -> object:
    if type(value).__name__ in _MISSING:
        return None
    if isinstance(value, datetime):
        return value.isoformat()
    if isinstance(value, np.datetime64):
        return None if np.isnat(value) else str(value.astype("datetime64[us]"))
    if isinstance(value, np.float16 | np.float32):
        return shortest_float32(float(value))
    if isinstance(value, np.ndarray):
        return list(value) if value.ndim else value[()]
    if isinstance(value, np.integer | np.bool_) and not isinstance(value, np.timedelta64):
        return value.item()
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, PurePath) or type(value).__module__ == "ipaddress":
        return str(value)
    if kind := next((one for one in _BUILT_IN if isinstance(value, one)), None):
        return kind(value)
    raise TypeError(f"a {type(value).__name__} has no form in JSON: make it a str or a number")


to_json = msgspec.json.Encoder(enc_hook=_plain, decimal_format="number").encode
"""NaN and infinities are null. Raises TypeError, ValueError or RecursionError."""
