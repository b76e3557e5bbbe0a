"""The values behind the numbers and bytes that schemas use for decimals, dates and times."""

from datetime import date, datetime, timedelta
from decimal import Decimal

import msgspec
import numpy as np

MOST_DECIMAL_BYTES = 1000
NANOSECONDS = {"ms": 10**6, "us": 10**3, "ns": 1}
"""In each unit of time."""

_EPOCH = datetime(1970, 1, 1)
_MOST_SCALE = 2**31

encode_json = msgspec.json.Encoder(decimal_format="number").encode


def scaled_decimal(unscaled: bytes, scale: int) -> Decimal:
    """A big-endian two's complement integer, times 10 to the power of -`scale`, never rounded."""
    if len(unscaled) > MOST_DECIMAL_BYTES:
        raise ValueError(f"a decimal is over the limit of {MOST_DECIMAL_BYTES:,} bytes")
    if abs(scale) > _MOST_SCALE:
        raise ValueError("a decimal's scale is no 32-bit integer")
    number = int.from_bytes(unscaled, signed=True)
    if -MOST_DECIMAL_BYTES <= scale < 0:
        # Written with an exponent, a whole number would be read back as a double.
        number, scale = number * 10**-scale, 0
    return Decimal(f"{number}E{-scale}")


def date_text(days: int) -> str:
    try:
        return date.fromordinal(_EPOCH.toordinal() + days).isoformat()
    except (OverflowError, ValueError):
        return _beyond_the_calendar(days, "D")


def timestamp_text(ticks: int, unit: str, zone: str = "") -> str:
    seconds, nanoseconds = divmod(ticks * NANOSECONDS[unit], 10**9)
    try:
        return f"{(_EPOCH + timedelta(0, seconds)).isoformat()}{_fraction(nanoseconds)}{zone}"
    except OverflowError:
        return _beyond_the_calendar(ticks, unit) + zone


def time_text(ticks: int, unit: str) -> str:
    """MySQL's TIME is also a span, which may be negative or longer than a day."""
    seconds, nanoseconds = divmod(abs(ticks) * NANOSECONDS[unit], 10**9)
    clock = f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    return f"{'-' * (ticks < 0)}{clock}{_fraction(nanoseconds)}"


def _fraction(nanoseconds: int) -> str:
    return f".{nanoseconds:09}".removesuffix("000") if nanoseconds else ""


def _beyond_the_calendar(ticks: int, unit: str) -> str:
    """PostgreSQL's `infinity`, say. As a number it would pass for an instant of another unit."""
    return str(np.array(ticks, np.int64).astype(f"datetime64[{unit}]"))
