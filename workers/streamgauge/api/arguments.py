"""The arguments of the Python API, in the forms that the commands take. Raises UsageError."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import UTC, date, datetime
from typing import Any

import msgspec

from streamgauge.api.encoding import to_json
from streamgauge.engine.groups import group_label
from streamgauge.errors import UsageError
from streamgauge.events.times.reader import EARLIEST, LATEST, TimeReader, time_zone
from streamgauge.events.times.texts import since_1970
from streamgauge.events.values import value_text
from streamgauge.pipeline.settings import InputSettings, PipelineSettings
from streamgauge.pipeline.tables import field_name
from streamgauge.results.requests import chosen_groups, require_answerable
from streamgauge.results.tables.options import RowOptions

_OPTION = re.compile(r"(?:--|`)(from|to|group|every|by|total)\b`?")
_TIME_FORMS = 'give an instant, as a datetime or a text such as "2015-09-13T00:00Z"'
_Part = str | int | float | None
Group = str | int | float | Sequence[_Part] | Mapping[str, _Part]
"""The value of a single `by` field; or all of them in order, or by their names."""
Time = str | date


def time_in_ms(time: object, settings: InputSettings) -> int:
    """As an event's time is read and, failing that, in any usual form."""
    if type(time) is datetime:
        # Each `Record` may have one, and reading it as a text takes a hundred microseconds.
        moment = time
        if time.utcoffset() is None:
            zone = time_zone(settings.timezone) if settings.timezone else UTC
            moment = time.replace(tzinfo=zone, fold=0)
        if EARLIEST <= (instant := since_1970(moment)) <= LATEST:
            return instant
    value, faults = _as_in_event(time, "the time"), dict[int, str]()
    for form in dict.fromkeys([None] if isinstance(time, date) else [settings.time_format, None]):
        times, faults = TimeReader(form, settings.timezone).read([value])
        if not faults:
            return int(times[0])
    fault = faults[0].removeprefix("= ").replace("set input.time_format", _TIME_FORMS)
    raise UsageError(f"the time {fault}")


def query_request(
    pipeline: PipelineSettings,
    name: str,
    group: Group | None,
    last: str | int | None,
    q: float | None,
) -> tuple[list[int] | None, str | None]:
    """The ids of the groups, if not all are meant, and `last`."""
    _require_name(name, pipeline.tables, "is a table: read it with rows()")
    if q is not None and (isinstance(q, bool) or not isinstance(q, int | float)):
        raise UsageError("`q` must be a number from 0 to 1")
    span = None if last is None else str(last)
    require_answerable(pipeline, name, span, q)
    by = pipeline.query_named(name).by_paths
    return chosen_groups(pipeline, name, _group_text(group, by)), span


def row_options(
    pipeline: PipelineSettings,
    name: str,
    start: Time | None,
    end: Time | None,
    every: str | None,
    by: str | Sequence[str] | None,
    total: bool,
    group: Group | None,
) -> RowOptions:
    _require_name(name, pipeline.queries, "is a query: read it with snapshots()")
    table = pipeline.table_named(name)
    kept = [] if by is None else list(map(str, by if isinstance(by, list | tuple) else [by]))
    period = None if every is None else str(every)
    merged = bool(total) or (by is not None and not kept)
    options = RowOptions(_time_text("start", start), _time_text("end", end), period, kept, merged)
    fields = options.request(table).by
    fields = table.by_paths if fields is None else fields
    # The values of a list are in the order of the `by` beside it, which need not be the table's.
    named = [{field_name(path): path for path in fields}.get(one, one) for one in kept]
    if isinstance(group, list | tuple) and len(group) == len(named) and {*named} == {*fields}:
        group = dict(zip(named, group, strict=True))
    return options._replace(group=_group_text(group, fields))


@contextmanager
def named_as_in_python() -> Iterator[None]:
    """A mistake's message then has the arguments' names, in place of the commands' options."""
    try:
        yield
    except UsageError as error:
        names = {"from": "start", "to": "end"}
        error.args = (_OPTION.sub(lambda found: f"`{names.get(found[1], found[1])}`", str(error)),)
        raise


def _require_name(name: object, others: Mapping[str, object], mistake: str) -> None:
    if not isinstance(name, str):
        raise UsageError(f"a name must be a str, not {type(name).__name__}")
    if name in others:
        raise UsageError(f"{name} {mistake}")


def _time_text(argument: str, time: object) -> str | None:
    if time is None or isinstance(time, str):
        return time
    if isinstance(time, date):
        return time.isoformat()
    raise UsageError(
        f'`{argument}` must be a datetime, a date, or a str such as "2015-09-12" or "7d"'
    )


def _group_text(group: Group | None, by: Sequence[str]) -> str | None:
    if group is None or (isinstance(group, str) and len(by) != 1):
        return group
    values: Sequence[object] = group if isinstance(group, list | tuple) else [group]
    if isinstance(group, Mapping):
        # A row has `geo.city` as `geo_city`.
        names = next((one for one in (by, [*map(field_name, by)]) if group.keys() == {*one}), ())
        values = [group[name] for name in names]
    if by and len(values) != len(by):
        raise UsageError(f"`group` must have one value for each of {', '.join(by)}")
    return group_label([value_text(_as_in_event(value, "`group`")) for value in values])


def _as_in_event(value: object, what: str) -> Any:
    try:
        return msgspec.json.decode(to_json(value))
    except (TypeError, ValueError) as error:
        raise UsageError(f"{what} cannot be used: {error}") from None
