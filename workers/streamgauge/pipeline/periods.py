"""A table's `every`, `window` and `keep`: durations, or calendar weeks and months."""

import re

from streamgauge.pipeline.durations import milliseconds

DAY = 86_400_000
WEEK = 7 * DAY
MONTH = 31 * DAY
"""As the length of a period, these two stand for the calendar's week and month."""
SHORTEST = 100

_MONTHS = re.compile(r"([0-9]{1,3}) ?mo")


def span_length(text: str) -> int:
    """A duration in ms, or a number of months such as "3mo". Raises ValueError."""
    months = _MONTHS.fullmatch(text)
    return int(months[1]) * MONTH if months else milliseconds(text)


def period_length(text: str) -> int:
    """Raises ValueError, with the accepted forms, for a text that names no period."""
    try:
        length = span_length(text)
    except ValueError:
        length = 0
    if text in ("1w", "1mo") or (length >= SHORTEST and DAY % length == 0):
        return length
    raise ValueError(
        f'write a duration from "{SHORTEST}ms" up that divides 24h, such as "1m", "15m" or "6h", '
        'or one of "1d", "1w" and "1mo"'
    )


def is_made_of(longer: int, shorter: int) -> bool:
    """Whether every period of the one length is a run of whole periods of the other."""
    return longer == shorter or (shorter <= DAY and longer % shorter == 0)
