"""What a reader may ask of a query. A mistake raises UsageError with its cause."""

from collections.abc import Sequence

import msgspec

from streamgauge.engine.groups import group_id
from streamgauge.engine.kinds import KINDS
from streamgauge.engine.kinds.kind import Lookup, kind_of
from streamgauge.errors import UsageError
from streamgauge.pipeline.queries import Query
from streamgauge.pipeline.settings import PipelineSettings
from streamgauge.results.merging import at_quantile, span_within


def require_lookup(pipeline: PipelineSettings, name: str, lookup: Lookup) -> Query:
    query = kind_of(pipeline.query_named(name))
    if lookup not in query.lookups:
        able = " or ".join(kind.tag() for kind in KINDS if lookup in kind.lookups)
        raise UsageError(
            f"only a {able} query can give {lookup.value}, and {name} is a {query.kind}"
        )
    return query


def parse_values(text: str, paths: Sequence[str]) -> list[str | None]:
    """One value as it is or, for any number of fields, a JSON array as in a snapshot's key."""
    try:
        text.encode()
    except UnicodeEncodeError:
        raise UsageError(f"{text[:100]!r} is not valid UTF-8") from None
    try:
        parts = msgspec.json.decode(text, type=list[str | int | None])
    except msgspec.DecodeError:
        parts = []
    if len(parts) == len(paths):
        return [None if part is None else str(part) for part in parts]
    if len(paths) == 1:
        return [text]
    example = msgspec.json.encode(list(paths)).decode()
    raise UsageError(f"{text[:100]!r} must be a JSON array of {len(paths)} texts: {example}")


def find_group(pipeline: PipelineSettings, name: str, text: str | None) -> int:
    """The id of the one group that is meant. Only an ungrouped query needs no `text`."""
    by = pipeline.query_named(name).by_paths
    if by and text is None:
        raise UsageError(f"query {name} is grouped by {', '.join(by)}: name a group")
    if text is not None and not by:
        raise UsageError(f"query {name} has no groups")
    return group_id(pipeline, [] if text is None else parse_values(text, by))


def chosen_groups(pipeline: PipelineSettings, name: str, text: str | None) -> list[int] | None:
    """None, for all of them, without a `text`."""
    pipeline.query_named(name)
    return None if text is None else [find_group(pipeline, name, text)]


def require_answerable(
    pipeline: PipelineSettings, name: str, last: str | None, q: float | None
) -> None:
    """The query's state must be able to answer for this span and this quantile."""
    if last is not None:
        span_within(name, pipeline.query_named(name), last)
    if q is not None:
        at_quantile(require_lookup(pipeline, name, Lookup.QUANTILE), q)
