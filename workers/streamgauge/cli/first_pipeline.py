"""The text of a first pipeline file, chosen from what a sample's fields look like."""

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import chain, product, starmap

from streamgauge.cli.field_roles import array_roles, field_roles
from streamgauge.cli.first_table import column_drafts, draft_settings
from streamgauge.cli.terminal import printable
from streamgauge.engine.kinds import KINDS
from streamgauge.events.field_profiles import FieldProfile
from streamgauge.events.values import quoted

Setting = str | float | list[str]

_MOST_LISTED = 40
_REMARKS = {
    "missing": "these texts mean no value, in every field",
    "array": "in a file, each element of this array is an event",
}
_LATENESSES = {"1m": 60_000, "10m": 600_000, "1h": 3_600_000}


def toml_text(text: str) -> str:
    escaped = json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")
    return escaped.replace("${", "$${")


def first_pipeline(
    name: str,
    tables: Mapping[str, Mapping[str, Setting]],
    fields: Sequence[FieldProfile],
    sampled: int,
    clock: FieldProfile | None = None,
    every: str | None = None,
) -> str:
    """`tables` are the settings that are known already, `input` first. `every` drafts a table."""
    lines = [
        f"# A first pipeline, from a sample of {sampled:,} events. Their fields:",
        *_listing(fields),
        "",
        _setting("name", name, "names the consumer group, the topics and the Redis keys"),
    ]
    for table, settings in tables.items():
        lines += ["", f"[{table}]"]
        for key, value in settings.items():
            remark = _REMARKS.get(key, "") if table == "input" else ""
            lines.append(_setting(toml_text(key) if "." in key else key, value, remark))
        lines += _time_settings(clock, fields) if table == "input" else ()
    in_order = clock is not None and (clock.disorder_ms or 0) <= max(_LATENESSES.values())
    lines += _queries(fields, in_order)
    lines += () if every is None else _table(fields, every)
    return "\n".join([*lines, ""])


def _setting(key: str, value: Setting, comment: str = "") -> str:
    line = f"{key} = {_toml_value(value)}"
    return f"{line:<30}  # {comment}" if comment else line


def _toml_value(value: Setting) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(toml_text, value))}]"
    return toml_text(value) if isinstance(value, str) else json.dumps(value)


def _listing(fields: Sequence[FieldProfile]) -> Iterator[str]:
    width = max((len(field.path) for field in fields[:_MOST_LISTED]), default=0)
    for field in fields[:_MOST_LISTED]:
        example = printable(quoted(field.example, 36))
        yield f"#   {field.path:<{width}}  {field.distinct:>6,} different, such as {example}"
    if len(fields) > _MOST_LISTED:
        yield f"#   and {len(fields) - _MOST_LISTED} more"


def _time_settings(clock: FieldProfile | None, fields: Sequence[FieldProfile]) -> Iterator[str]:
    if clock is None:
        yield "# Without `time`, an event's time is its record's timestamp."
        for field in [field for field in fields if field.time_fault and not field.in_array][:1]:
            yield f"# time = {toml_text(field.path)}"
            yield f"# That cannot be read yet: {field.path} {printable(field.time_fault or '')}"
        return
    yield _setting("time", clock.path, "the event's own time; read as UTC if it names no zone")
    enough = [text for text, span in _LATENESSES.items() if span >= (clock.disorder_ms or 0)]
    if enough:
        yield _setting("lateness", enough[0], "events later than this miss time windows")
    else:
        yield "# The sample is not in time order, so time windows would miss many events."


def _queries(fields: Sequence[FieldProfile], in_order: bool) -> Iterator[str]:
    """A draft is written once for each name that it takes, so once for each array if it asks."""
    common = field_roles(fields) | ({"hour": "1h"} if in_order else {})
    choices = [common, *(common | roles for roles in array_roles(fields))]
    drafts = [(draft, kind.tag()) for kind in KINDS for draft in kind.drafts]
    tables: dict[str, list[str]] = {}
    for (draft, kind), roles in product(sorted(drafts, key=lambda entry: entry[0].rank), choices):
        with suppress(KeyError):
            name, question = draft.name.format_map(roles), draft.question.format_map(roles)
            settings = starmap(_setting, draft_settings(draft, kind, roles).items())
            tables.setdefault(name, ["", f"# {question}", f"[queries.{name}]", *settings])
    return chain.from_iterable(tables.values())


def _table(fields: Sequence[FieldProfile], every: str) -> Iterator[str]:
    yield from ("", "# What were the figures in each period? A row for each.", "[tables.over_time]")
    yield _setting("every", every, "in UTC, unless you add a `timezone`")
    yield from ("", "[tables.over_time.columns]")
    for name, settings in column_drafts(field_roles(fields)):
        yield f"{name} = {{ {', '.join(starmap(_setting, settings.items()))} }}"
