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


def field_roles(fields: Sequence[FieldProfile]) -> dict[str, str]:
    """The path of the field that best plays each role, where one does.

    Only the numbers may come from arrays, so that no draft joins two arrays.
    """
    usual = [field for field in fields if field.filled >= 0.5 and not _is_time(field)]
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
    for field in sorted(fields, key=lambda field: -field.filled):
        if field.in_array and _is_label(field) and not _is_time(field):
            words = re.findall("[A-Za-z0-9]+", field.path.rpartition(EACH)[0])
            name = "_".join(words)[:_LONGEST_NAME] or "elements"
            arrays.setdefault(name, []).append(field)
    chosen = ((name, _best(labels, _ELEMENTS)) for name, labels in arrays.items())
    return [{"array": name, "element": best.path} for name, best in chosen if best][:_MOST_ARRAYS]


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
