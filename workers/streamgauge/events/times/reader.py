"""Event times from a column of values. The machine's zone and locale play no part."""

import re
from array import array
from datetime import UTC, datetime, timedelta, tzinfo
from decimal import Decimal
from itertools import islice
from math import floor
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from streamgauge.arrays import Bools, Floats, Ints
from streamgauge.errors import UsageError
from streamgauge.events.columns import ValueColumn
from streamgauge.events.compiled_columns import CompiledColumn
from streamgauge.events.times.iso import read_iso
from streamgauge.events.times.texts import ANY_FORM, ParsedTime, read_formatted, read_written
from streamgauge.events.values import NO_NUMBER, quoted, value_text

EARLIEST, LATEST = -62_135_596_800_000, 253_402_300_799_999
"""The years 1 to 9999, in milliseconds since 1970."""

EPOCH_FORMATS = {"epoch_s": 1, "epoch_ms": 10**3, "epoch_us": 10**6, "epoch_ns": 10**9}
"""The values of `time_format` that name a unit, each with its ticks in a second."""

_UNIT_BOUNDS = (10**11, 10**14, 10**17)
_PACKED_DATES = (19_000_101, 21_001_231)
_PACKED_DATE = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])")
_NUMBER = re.compile(r"-?[0-9]{1,30}(\.[0-9]{1,30})?([eE]\+?[0-9]{1,2})?")
_MAY_BE_TIME = re.compile(rf"\s*(?:{_NUMBER.pattern}|\[?(?:{ANY_FORM})\]?)\s*", re.IGNORECASE)
_LONGEST_TEXT = 200
_DAY = 86_400_000
_OUT_OF_RANGE = "is outside the years 1 to 9999"


def time_zone(name: str) -> tzinfo:
    """An IANA name, or a fixed offset such as "+02:00". Raises UsageError."""
    try:
        if name[:1] in "+-":
            return datetime.strptime(name, "%z").tzinfo or UTC
        if name != "localtime":
            return ZoneInfo(name)
    except (ValueError, KeyError, OSError):
        pass
    raise UsageError(f'input.timezone: {quoted(name)} is not a zone such as "Europe/Paris"')


def _integers(values: list[Any]) -> Ints:
    """-1 for a value that is no 64-bit integer."""
    integers, pending = array("q"), iter(values)
    while len(integers) < len(values):
        try:
            integers.extend(pending)
        except (TypeError, OverflowError):
            integers.append(-1)
    return np.frombuffer(integers, dtype=np.int64)


class TimeReader:
    """A parser of times, set by `input.time_format` and `input.timezone`."""

    def __init__(self, time_format: str | None = None, timezone: str | None = None) -> None:
        self._unit = EPOCH_FORMATS.get(time_format or "")
        self._format = None if self._unit else time_format
        self._zone = None if timezone is None else time_zone(timezone)

    def read(self, values: list[Any]) -> tuple[Ints, dict[int, str]]:
        """Milliseconds since 1970, and for each row without a time the end of a sentence."""
        return self.read_column(ValueColumn(values, 0))

    def read_column(self, column: ValueColumn) -> tuple[Ints, dict[int, str]]:
        return self._read_rest(column, *self._read_usual(column))

    def read_or_nan(self, column: ValueColumn) -> Floats:
        """Without the causes, and so several times quicker where few values are times."""
        times, zoned, read = self._read_usual(column)
        absent, others = ~read, np.flatnonzero(~read)
        absent[others] = list(map(self._is_no_time, column.values_of(others)))
        zoned[absent], times[absent] = True, 0
        times, failures = self._read_rest(column, times, zoned, read | absent)
        absent[list(failures)] = True
        return np.where(absent, np.nan, times)

    def _is_no_time(self, value: object) -> bool:
        if self._format is None and isinstance(value, str) and value.isascii():
            return len(value.strip()) > _LONGEST_TEXT or not _MAY_BE_TIME.fullmatch(value)
        return value is None

    def _read_rest(
        self, column: ValueColumn, times: Ints, zoned: Bools, read: Bools
    ) -> tuple[Ints, dict[int, str]]:
        failures: dict[int, str] = {}
        known: dict[str | None, ParsedTime | str] = {None: "is missing"}
        unread = np.flatnonzero(~read)
        for row, value in zip(unread.tolist(), column.values_of(unread), strict=True):
            text = value_text(value)
            if text is not None and text not in known:
                known[text] = self._read_one(text)
            parsed = known[text]
            if isinstance(parsed, str):
                times[row], zoned[row], failures[row] = 0, True, parsed
            else:
                times[row], zoned[row] = parsed
        if self._zone is not None and not zoned.all():
            times[~zoned] -= self._offsets(times[~zoned])
        outside = np.flatnonzero((times < EARLIEST) | (times > LATEST))
        for row, value in zip(outside.tolist(), column.values_of(outside), strict=True):
            times[row], failures[row] = 0, f"= {quoted(str(value))} {_OUT_OF_RANGE}"
        return times, failures

    def _read_usual(self, column: ValueColumn) -> tuple[Ints, Bools, Bools]:
        """The rows in the commonest forms. `_read_one` gives the same for each of them."""
        if isinstance(column, CompiledColumn) and self._format is None:
            return column.cells.times(self._unit)
        values = column.values
        count = len(values)
        # The majority of a few decides, so that one odd value cannot slow the others.
        samples = list(map(type, islice(filter(None, values), 5)))
        usual = max(samples, key=samples.count, default=None) if self._format is None else None
        if usual is int:
            return self._read_epochs(_integers(values))
        if usual is str and self._unit is None:
            try:
                return read_iso(values)
            except TypeError:
                return read_iso([value if type(value) is str else "" for value in values])
        return np.zeros(count, np.int64), np.ones(count, np.bool_), np.zeros(count, np.bool_)

    def _read_epochs(self, ticks: Ints) -> tuple[Ints, Bools, Bools]:
        read = ticks > 1  # 0 and 1 may have been booleans.
        if self._unit is None:
            read &= (ticks < _PACKED_DATES[0]) | (ticks > _PACKED_DATES[1])
            units = np.array([*EPOCH_FORMATS.values()])[np.digitize(ticks, _UNIT_BOUNDS)]
        else:
            units = np.full(len(ticks), self._unit)
        in_seconds = np.minimum(ticks, LATEST) * 1000
        times = np.where(units == 1, in_seconds, ticks // np.maximum(units // 1000, 1))
        return times, np.ones(len(ticks), dtype=np.bool_), read

    def _read_one(self, written: str) -> ParsedTime | str:
        text = written.strip()
        if text.upper() in NO_NUMBER:
            return "is missing"
        try:
            if len(text) > _LONGEST_TEXT:
                raise ValueError("is too long for a time")
            if self._format is not None:
                return read_formatted(text, self._format)
            if _NUMBER.fullmatch(text):
                return ParsedTime(self._read_epoch(text), zoned=True)
            if self._unit is not None:
                raise ValueError("is not a number, which input.time_format says it is")
            return read_written(text)
        except ValueError as error:
            return f"= {quoted(written)} {error}"

    def _read_epoch(self, text: str) -> int:
        if self._unit is None and _PACKED_DATE.fullmatch(text):
            raise ValueError(
                'could be a date or seconds: set input.time_format to "%Y%m%d" or "epoch_s"'
            )
        ticks = Decimal(text)
        unit = self._unit or 1000 ** sum(abs(ticks) >= bound for bound in _UNIT_BOUNDS)
        milliseconds: int = floor(ticks * 1000 / unit)
        if not EARLIEST <= milliseconds <= LATEST:
            raise ValueError(_OUT_OF_RANGE)
        return milliseconds

    def _offsets(self, wall_times: Ints) -> Ints:
        """A time that the clocks pass twice, or skip, takes the offset from before the change."""
        inside = np.clip(wall_times, EARLIEST + _DAY, LATEST - _DAY)
        minutes, indexes = np.unique(inside // 60_000, return_inverse=True)
        epoch = datetime(1970, 1, 1, tzinfo=self._zone)
        offsets = [(epoch + timedelta(minutes=at)).utcoffset() for at in minutes.tolist()]
        seconds = [offset.total_seconds() if offset else 0 for offset in offsets]
        return np.array(seconds, dtype=np.int64)[indexes] * 1000
