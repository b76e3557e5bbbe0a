"""The settings that give stored state its meaning, and the refusal when one of them has changed."""

from collections.abc import Iterable
from typing import Any

import msgspec

from streamgauge.errors import UsageError
from streamgauge.expressions.syntax import without_layout
from streamgauge.pipeline.durations import milliseconds
from streamgauge.pipeline.queries import Query, paths
from streamgauge.pipeline.settings import FilterSettings, FirstSeenSettings, PipelineSettings

Definition = dict[str, str]
"""Each setting's value as JSON, in one spelling. Settings that are not set are left out."""

_FREE_TO_CHANGE = ("name", "alert", "forward", "max_groups", "q")
_OF_A_KIND = ("kind", "error")
_DURATIONS = ("window", "half_life", "ttl", "input.lateness")
_PATHS = ("field", "by", "input.partition_by")


class ChangedPipelineError(UsageError):
    """The pipeline file gives another meaning to state that is already stored."""


def of_pipeline(pipeline: PipelineSettings) -> Definition:
    settings = {
        "seed": pipeline.seed,
        "input.partition_by": pipeline.input.partition_by,
        "input.keyed": pipeline.input.keyed,
    }
    return _spell(settings) | of_fields(pipeline, pipeline.input.key_paths)


def of_query(query: Query, pipeline: PipelineSettings) -> Definition:
    settings = msgspec.to_builtins(query)
    where, named = query.where, query.all_paths
    settings["where"] = without_layout(where) if isinstance(where, str) else query.conditions
    if query.follows_clock or query.reads_time:
        settings["input.time"] = pipeline.input.time
        named += paths(pipeline.input.time)
    if isinstance(query.window_setting, str):
        settings["input.lateness"] = pipeline.input.lateness
    return _spell(settings) | of_fields(pipeline, named)


def of_table(name: str, pipeline: PipelineSettings) -> Definition:
    """Formulas, `keep` and `early` are the readers' concern, and may change."""
    table, time = pipeline.stored_tables[name], pipeline.input.time
    own = {"every": f"{table.period_ms}ms", "timezone": table.timezone, "input.time": time}
    found = _spell(own | {"window": table.panes}) | of_fields(pipeline, paths(time))
    found |= {k: v for k, v in of_query(table.selection, pipeline).items() if k not in _OF_A_KIND}
    for column, query in table.aggregates.items():
        for setting, value in of_query(query, pipeline).items():
            found[setting if "." in setting else f"tables.{name}.columns.{column}.{setting}"] = (
                value
            )
    return found


def of_filter(settings: FilterSettings, pipeline: PipelineSettings) -> Definition:
    """A key list and its size may change: the filter's own state records which one is in use."""
    fields = of_fields(pipeline, settings.key_paths)
    if isinstance(settings, FirstSeenSettings):
        return _spell(msgspec.to_builtins(settings)) | fields
    return _spell({"kind": settings.kind, "field": settings.field}) | fields


def of_fields(pipeline: PipelineSettings, named: Iterable[str]) -> Definition:
    """The expressions under `[fields]` that these paths depend on."""
    used = sorted(pipeline.graph.used(named).keys() & pipeline.fields.keys())
    return _spell({f"fields.{name}": without_layout(pipeline.fields[name]) for name in used})


def require_unchanged(part: str | None, stored: Definition, wanted: Definition) -> None:
    """`part` is such as "queries.editors", or None for the pipeline as a whole."""
    if stored == wanted:
        return
    for setting in sorted(stored.keys() | wanted.keys(), key=_kinds_first):
        before, now = (side.get(setting, "not set") for side in (stored, wanted))
        if before != now:
            name = setting if part is None or "." in setting else f"{part}.{setting}"
            rename = "" if part is None else f"give {part} a new name so that it starts afresh, "
            change = f"is now {now}, but the stored state was made when it was {before}"
            if _is_expression(setting, before) or _is_expression(setting, now):
                change = "is not what it was when the stored state was made"
            raise ChangedPipelineError(
                f"{name} {change}. Change it back, {rename}or start over with `streamgauge reset`"
            )


def _kinds_first(setting: str) -> tuple[bool, str]:
    return setting.rpartition(".")[2] != "kind", setting


def _is_expression(setting: str, value: str) -> bool:
    """One is never shown, because it may hold a variable's value, such as a salt."""
    return setting.startswith("fields.") or (setting.endswith("where") and value.startswith('"'))


def _spell(settings: dict[str, Any]) -> Definition:
    spelled = {}
    for name, value in settings.items():
        if value is None or value == {} or name in _FREE_TO_CHANGE:
            continue
        if name in _DURATIONS and isinstance(value, str):
            value = f"{milliseconds(value)}ms"
        elif name in _PATHS and len(paths(value)) == 1:
            value = paths(value)[0]
        spelled[name] = msgspec.json.encode(value, order="deterministic").decode()
    return spelled
