"""Durations as the pipeline file writes them: "500ms", "10s", "1h30m", "7d"."""

import re
from fractions import Fraction

_UNITS = {"ms": 1, "s": 1_000, "m": 60_000, "h": 3_600_000, "d": 86_400_000, "w": 604_800_000}
_PART = re.compile(r"([0-9]{1,15}(?:\.[0-9]{1,9})?) ?(ms|s|m|h|d|w) ?")
_LONGEST_MS = 36_500 * _UNITS["d"]
_ROUND = [
    (count * _UNITS[unit], f"{count}{unit}")
    for unit, counts in {
        "s": (1, 2, 3, 5, 10, 15, 20, 30, 45),
        "m": (1, 2, 3, 5, 10, 15, 20, 30, 45),
        "h": (1, 2, 3, 6, 12),
        "d": (1, 2, 3, 7, 30, 365),
    }.items()
    for count in counts
]


def milliseconds(duration: str) -> int:
    """Raises ValueError, with the accepted forms, for anything that is not a duration."""
    parts = _PART.findall(duration)
    if not parts or _PART.sub("", duration):
        raise ValueError(
            f"{duration!r} is not a duration: write a number and a unit "
            '(ms, s, m, h, d or w), such as "10m" or "1h30m"'
        )
    total = sum(Fraction(amount) * _UNITS[unit] for amount, unit in parts)
    if total != int(total) or total > _LONGEST_MS:
        raise ValueError(f"{duration!r} must be whole milliseconds and at most 100 years")
    return int(total)


def rounded_up(length: int) -> str:
    """The least of a few round durations that is at least so many ms: for steady messages."""
    return next((text for ms, text in _ROUND if ms >= length), f"{-(-length // _UNITS['d'])}d")


def rounded_down(length: int) -> str:
    return next((text for ms, text in reversed(_ROUND) if ms <= length), _ROUND[0][1])
