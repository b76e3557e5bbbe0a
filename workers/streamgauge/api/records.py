"""The records that an `Engine` takes, and those that it rejects."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from datetime import datetime
from typing import Any

Value = Mapping[str, Any] | bytes | str | None
"""An event as a dict, a raw record in `input.format`, or None for a tombstone."""


@dataclass(frozen=True, slots=True)
class Record:
    """An event with what Kafka carries around it. A `timestamp` is a datetime, or ms since 1970."""

    value: Value
    _: KW_ONLY
    key: Value = None
    timestamp: datetime | int | None = None
    headers: Mapping[str, bytes | str | None] | Sequence[tuple[str, bytes | None]] | None = None


@dataclass(frozen=True, slots=True)
class RejectedRecord:
    """A record that was not counted. `position` is the number of records added before it."""

    position: int
    reason: str
    value: bytes
