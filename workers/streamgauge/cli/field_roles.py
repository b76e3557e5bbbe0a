"""Which of a sample's fields play the roles that the kinds' drafts ask for."""

import re
from collections.abc import Sequence

from streamgauge.events.field_profiles import FieldProfile
from streamgauge.pipeline.fields import EACH

_WHO = {"user", "client", "customer", "visitor", "session", "account", "device", "ip", "email"}
_WHAT = {"page", "path", "url", "product", "item", "query", "title", "name"}
_AMOUNTS = {"amount", "price", "total", "bytes", "size", "delay", "duration", "latency", "ms"}
_LABELS = {"id", "code", "status", "zip", "port", "year", "month", "day", "version", "number"}
_MOST_GROUPS = 60
_ELEMENTS = _WHAT | {"sku", "tag", "hashtag", "label", "category", "keyword", "text", "word"}
_LATENCIES = {"latency", "duration", "elapsed", "took", "delay", "rtt", "ttfb", "responsetime"}
_TIME_UNITS = {"ms", "msec", "millis", "milliseconds", "micros", "microseconds", "nanos"}
_TIMED = {"response", "request", "upstream", "processing", "execution", "query", "load", "wait"}
_YEAR_2000_SECONDS = 946_684_800
_MOST_ARRAYS = 3
_LONGEST_NAME = 60
_CHANGED_ROW = "after."
_CHANGE_TIMES = ("source.ts_ms", "ts_ms")
"""In Debezium's events: when the database made the change, and when the connector read it."""
_FLAT_CHANGE_TIMES = ("__source_ts_ms", "__ts_ms")
"""The same, where its transformation has left only the row."""
_OTHER_TIMES = {"birth", "birthday", "birthdate", "born", "dob", "expiry", "expires", "expiration"}
_DAY_MS = 86_400_000


def field_roles(fields: Sequence[FieldProfile]) -> dict[str, str]:
    """The path of the field that best plays each role, where one does.

    Only the numbers may come from arrays, so that no draft joins two arrays.
    """
    usual = [field for field in _subject(fields) if field.filled >= 0.5 and not _is_time(field)]
    single = [field for field in usual if not field.in_array]
    labels = [field for field in single if _is_label(field)]
    numbers = [field for field in usual if not _is_label(field)]
    amounts = [field for field in numbers if not field.in_array or field.words & _AMOUNTS]
    who = _best(labels, _WHO)
    what = _best([field for field in labels if field != who and field.variety < 1], _WHAT) or who
    groups = [
        field
        for field in labels
        if 1 < field.distinct <= _MOST_GROUPS and field.variety <= 0.5 and field not in (who, what)
    ]
    found = {
        "who": who,
        "what": what,
        "group": max(groups, key=lambda field: field.distinct, default=None),
        "amount": _best(amounts, _AMOUNTS),
        "latency": _best([field for field in numbers if _is_latency(field)], _LATENCIES),
    }
    return {role: field.path for role, field in found.items() if field is not None}


def array_roles(fields: Sequence[FieldProfile]) -> list[dict[str, str]]:
    """For the most filled arrays: the best label in each `element`, and a name for the `array`."""
    arrays: dict[str, list[FieldProfile]] = {}
    for field in sorted(_subject(fields), key=lambda field: -field.filled):
        if field.in_array and _is_label(field) and not _is_time(field):
            words = re.findall("[A-Za-z0-9]+", field.path.rpartition(EACH)[0])
            name = "_".join(words)[:_LONGEST_NAME] or "elements"
            arrays.setdefault(name, []).append(field)
    chosen = ((name, _best(labels, _ELEMENTS)) for name, labels in arrays.items())
    return [{"array": name, "element": best.path} for name, best in chosen if best][:_MOST_ARRAYS]


def clock_field(fields: Sequence[FieldProfile]) -> FieldProfile | None:
    """An event without its time is rejected, so only a field that is always there will do."""
    single = [one for one in fields if not one.in_array and not one.words & _OTHER_TIMES]
    times = {one.path: one for one in single if one.disorder_ms is not None and one.filled > 0.99}
    if _are_changes(fields) or times.keys() & _FLAT_CHANGE_TIMES:
        # A row's own times are old in an update, and absent from a delete.
        changes = (*_CHANGE_TIMES, *_FLAT_CHANGE_TIMES)
        return next((times[path] for path in changes if path in times), None)
    return min(times.values(), key=lambda one: (_error_ms(one), -one.distinct), default=None)


def _error_ms(time: FieldProfile) -> int:
    """A date seems to be in order only because it hides up to a day."""
    return (time.disorder_ms or 0) + _DAY_MS * time.is_date


def _are_changes(fields: Sequence[FieldProfile]) -> bool:
    """Whether these are Debezium's change events, of which a transformation may drop a part."""
    outermost = {field.path.partition(".")[0] for field in fields}
    return len(outermost & {"op", "source", "ts_ms"}) > 1 and bool(outermost & {"before", "after"})


def _subject(fields: Sequence[FieldProfile]) -> Sequence[FieldProfile]:
    """Of change events the new row's fields, judged among the events that have one."""
    row = [field for field in fields if field.path.startswith(_CHANGED_ROW)]
    if not row or not _are_changes(fields):
        return fields
    most = max(field.filled for field in row) or 1
    return [field._replace(filled=field.filled / most) for field in row]


def _is_time(field: FieldProfile) -> bool:
    return field.disorder_ms is not None or bool(field.time_fault)


def _is_label(field: FieldProfile) -> bool:
    return not _is_latency(field) and (not field.numeric or bool(field.words & (_LABELS | _WHO)))


def _is_latency(field: FieldProfile) -> bool:
    """`start_ms` and `request_time` may as well be instants, which their size gives away."""
    words = field.words
    if field.median is None or words & _LABELS:
        return False
    is_time = bool(words & _TIME_UNITS) or ("time" in words and bool(words & _TIMED))
    return bool(words & _LATENCIES) or (is_time and field.median < _YEAR_2000_SECONDS)


def _best(fields: Sequence[FieldProfile], telling_words: set[str]) -> FieldProfile | None:
    """By name first, then the most varied of those whose values repeat."""
    return max(
        fields,
        key=lambda one: (bool(one.words & telling_words), one.variety < 1, one.distinct),
        default=None,
    )
