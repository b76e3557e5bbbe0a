"""Times written in the forms that can be read without being told the format."""

import re
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

_MONTH_NAMES = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_MONTHS = {
    name: number
    for number, full in enumerate(_MONTH_NAMES, 1)
    for name in (full, full[:3], full[:4] if number == 9 else full)
}
_ZONE = r"(?P<zone>z|utc|gmt|(?:utc|gmt)?[-+]\d\d?(?::?\d\d)?)(?: utc|\[[\w/+-]+\]| \([\w ]+\))?"
_SECONDS = r"(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?"
_CLOCK = (
    rf"(?:(?:t|:|_|,? +)(?P<hour>\d\d?):(?P<minute>\d\d)(?::{_SECONDS})?"
    rf" ?(?P<half>[ap]m)? ?(?:{_ZONE})?)?"
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? +)?"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_MONTH = r"(?P<month>[a-z]{3,9})\.?"
_YEAR = r"(?P<year>\d{4})"
_FORMS = [
    re.compile(form, re.ASCII | re.IGNORECASE)
    for form in (
        rf"{_YEAR}[-/.](?P<month>\d\d?)[-/.]{_DAY}{_CLOCK}",
        rf"{_WEEKDAY}{_DAY}[-/ ]{_MONTH}[-/ ]{_YEAR}{_CLOCK}",
        rf"{_WEEKDAY}{_MONTH} +{_DAY},? {_YEAR}{_CLOCK}",
        rf"{_WEEKDAY}{_MONTH} +{_DAY}{_CLOCK} {_YEAR}",
        rf"{_YEAR}(?P<month>\d\d)(?P<day>\d\d)t(?P<hour>\d\d)(?P<minute>\d\d)(?:{_SECONDS})?"
        rf"(?:{_ZONE})?",
    )
]
ANY_FORM = re.sub(r"\(\?P<\w+>", "(?:", "|".join(form.pattern for form in _FORMS))
_DAY_OR_MONTH_FIRST = re.compile(r"\d\d?([-/.])\d\d?[-/.](\d{4}|\d\d)\b(.*)", re.ASCII)
_OFFSET = re.compile(r"([-+])(\d\d?):?(\d\d)?$")
_EPOCH = datetime(1970, 1, 1)
_EPOCH_IN_UTC = _EPOCH.replace(tzinfo=UTC)
_MILLISECOND = timedelta(milliseconds=1)


class ParsedTime(NamedTuple):
    """A time as it was written, with or without a zone."""

    milliseconds: int
    """Since 1970: in UTC if `zoned`, and otherwise by the wall clock of an unnamed zone."""
    zoned: bool


def since_1970(moment: datetime) -> int:
    """In milliseconds, of a moment that has a zone."""
    return (moment - _EPOCH_IN_UTC) // _MILLISECOND


def read_formatted(text: str, time_format: str) -> ParsedTime:
    # `strptime` would take the names of the machine's own zone for %Z, and then ignore them.
    pattern = time_format.replace("%Z", "GMT" if "GMT" in text.upper() else "UTC")
    try:
        moment = datetime.strptime(text, pattern)
    except (ValueError, re.error):
        raise ValueError(f'does not fit input.time_format = "{time_format}"') from None
    if moment.tzinfo is None:
        return ParsedTime((moment - _EPOCH) // _MILLISECOND, zoned=pattern != time_format)
    return ParsedTime(since_1970(moment), zoned=True)


def read_written(text: str) -> ParsedTime:
    """Raises ValueError with the end of a sentence that starts with the text."""
    bare = text[1:-1] if text[:1] + text[-1:] == "[]" else text
    bare = bare.replace("\u202f", " ").replace("\xa0", " ")
    for form in _FORMS:
        if found := form.fullmatch(bare):
            try:
                return _from_parts(found.groupdict())
            except (ValueError, KeyError):
                raise ValueError("is not a date and time that exists") from None
    if found := _DAY_OR_MONTH_FIRST.fullmatch(bare):
        sep, year = found[1], "%Y" if len(found[2]) == 4 else "%y"
        clock = ("", " %H:%M", " %H:%M:%S")[min(found[3].count(":"), 2)]
        raise ValueError(
            "could have the day or the month first: set input.time_format, such as "
            f'"%d{sep}%m{sep}{year}{clock}" or "%m{sep}%d{sep}{year}{clock}"'
        )
    raise ValueError("is in no known form: set input.time_format")


def _from_parts(parts: dict[str, str | None]) -> ParsedTime:
    year, day, hour, minute, second = (
        int(parts[name] or 0) for name in ("year", "day", "hour", "minute", "second")
    )
    written_month = (parts["month"] or "").lower()
    month = int(written_month) if written_month.isdigit() else _MONTHS[written_month]
    if half := parts.get("half"):
        if not 1 <= hour <= 12:
            raise ValueError
        hour = hour % 12 + (12 if half.lower() == "pm" else 0)
    millisecond = int((parts["fraction"] or "").ljust(3, "0")[:3])
    # 24:00:00 ends a day, and second 60 is a leap second.
    if second > 60 or minute > 59 or (hour, minute, second, millisecond) > (24, 0, 0, 0):
        raise ValueError
    minutes = (datetime(year, month, day) - _EPOCH).days * 1440 + hour * 60 + minute
    if offset := _OFFSET.search(parts["zone"] or ""):
        hours_ahead, minutes_ahead = int(offset[2]), int(offset[3] or 0)
        if hours_ahead > 23 or minutes_ahead > 59:
            raise ValueError
        minutes -= (hours_ahead * 60 + minutes_ahead) * (-1 if offset[1] == "-" else 1)
    return ParsedTime((minutes * 60 + second) * 1000 + millisecond, zoned=bool(parts["zone"]))
