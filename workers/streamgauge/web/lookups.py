"""The API's answers that merge sketches. They block, and run on a thread of their own."""

from datetime import datetime
from typing import Any, NamedTuple

import numpy as np

from streamgauge.arrays import Words
from streamgauge.client.answers import kept_events
from streamgauge.client.view import PipelineView
from streamgauge.engine.groups import group_label
from streamgauge.engine.kinds.kind import Lookup
from streamgauge.engine.panes import Panes
from streamgauge.errors import NotFoundError, UsageError
from streamgauge.pipeline.settings import ListSettings
from streamgauge.publisher.service import Publisher
from streamgauge.results.merging import span_within
from streamgauge.results.requests import find_group, parse_values, require_lookup
from streamgauge.results.snapshot import UNCERTAIN_RANKING, Snapshot
from streamgauge.sketches.core.estimate import Estimate
from streamgauge.sketches.core.hashing import hash_values
from streamgauge.store.key_lists.membership import Membership, look_up
from streamgauge.web import messages
from streamgauge.web.paging import page_of


class _Chosen(NamedTuple):
    ids: Words
    snapshots: list[Snapshot]

    @property
    def heading(self) -> dict[str, Any]:
        """The fields of `messages.LookupAnswer`."""
        shared = {name: getattr(self.snapshots[0], name) for name in ("query", "as_of", "read")}
        warnings = dict.fromkeys(warning for one in self.snapshots for warning in one.warnings)
        # A look-up lists nothing.
        return {**shared, "warnings": tuple(w for w in warnings if w.code != UNCERTAIN_RANKING)}


def frequency(
    publisher: Publisher, name: str, wanted: messages.FrequencyWanted
) -> messages.Frequency:
    """One value's frequency under a `top` query."""
    view = publisher.view
    query = require_lookup(view.pipeline, name, Lookup.FREQUENCY)
    parts = _complete(wanted.value, query.value_paths)
    text = parts[0] if len(parts) == 1 else group_label([*parts])
    with view.locked() as merged:
        chosen = _choose(view, name, [wanted.group], wanted.last)
        ticks = merged.ticks(name, chosen.ids, view.results.now(name))
        sketch = merged.sketch(name, chosen.ids, view.results.now(name))
    if isinstance(sketch, Panes):
        span = None if wanted.last is None else span_within(name, query, wanted.last)
        sketch = sketch.within(chosen.ids, ticks, span)
    found = sketch.frequencies(chosen.ids, hash_values([text], view.pipeline.seed), ticks)
    return messages.Frequency(
        **chosen.heading,
        group=chosen.snapshots[0].group,
        value=text,
        frequency=_bounded(found[0]),
        window_start=chosen.snapshots[0].window_start,
    )


def overlap(
    publisher: Publisher, name: str, wanted: messages.OverlapWanted
) -> messages.GroupOverlap:
    """The union and intersection of groups of a `distinct` query."""
    view = publisher.view
    query = require_lookup(view.pipeline, name, Lookup.OVERLAP)
    if (method := getattr(query, "method", "default")) != "default":
        raise UsageError(f"query {name} uses the method {method}, which cannot give overlaps")
    with view.locked() as merged:
        chosen = _choose(view, name, [*wanted.group], wanted.last)
        sketch = merged.sketch(name, chosen.ids, view.results.now(name))
        if query.window_ticks is not None:
            span = query.window_ticks
            span = span if wanted.last is None else span_within(name, query, wanted.last)
            ticks = merged.ticks(name, chosen.ids, view.results.now(name))
            sketch = sketch.within(chosen.ids, ticks, span)
    if len(wanted.group) == 2:
        union, both = sketch.overlap(int(chosen.ids[0]), int(chosen.ids[-1]))
    else:
        union, both = sketch.union(chosen.ids).estimate(), None
    return messages.GroupOverlap(
        **chosen.heading,
        groups=[snapshot.group for snapshot in chosen.snapshots],
        window=chosen.snapshots[0].window,
        union=_bounded(union),
        intersection=None if both is None else _bounded(both),
    )


def events(publisher: Publisher, name: str, wanted: messages.EventsWanted) -> messages.EventPage:
    """The events that a `sample` query has kept."""
    view = publisher.view
    require_lookup(view.pipeline, name, Lookup.EVENTS)
    with view.locked() as merged:
        chosen = _choose(view, name, [wanted.group])
        kept = kept_events(merged, name, int(chosen.ids[0]))
    # Equal times are told apart by their position among themselves, which later events do not move.
    firsts: dict[str, int] = {}
    ranked = [
        ((0, datetime.fromisoformat(e.time).timestamp(), at - firsts.setdefault(e.time, at)), e)
        for at, e in enumerate(kept)
    ]
    page, cursor = page_of(ranked, lambda entry: entry[0], wanted)
    return messages.EventPage(
        **chosen.heading,
        group=chosen.snapshots[0].group,
        fraction=chosen.snapshots[0].fraction or 0.0,
        events=[event for _, event in page],
        next=cursor,
    )


def membership(publisher: Publisher, name: str, wanted: messages.KeyWanted) -> Membership:
    """Whether a key is on a filter's list or, for `first_seen`, has been seen."""
    view = publisher.view
    pipeline, settings = view.pipeline, view.pipeline.filter_named(name)
    parts = _complete(wanted.key, settings.key_paths)
    if isinstance(settings, ListSettings):
        return look_up(pipeline, name, parts, view.redis)
    with view.locked() as merged:
        return look_up(pipeline, name, parts, view.redis, merged.states)


def _choose(
    view: PipelineView, name: str, groups: list[str | None], last: str | None = None
) -> _Chosen:
    ids = [find_group(view.pipeline, name, group) for group in groups]
    found = view.results.snapshots(name, ids, last)
    for group, group_id in zip(groups, ids, strict=True):
        if group_id not in found:
            raise NotFoundError(f"query {name} has no group {group!r}")
    return _Chosen(np.unique(np.array(ids, np.uint64)), [found[group_id] for group_id in ids])


def _complete(text: str, fields: tuple[str, ...]) -> list[str]:
    """A key's parts. Unlike a group, a single value is never read as JSON."""
    parts = [text] if len(fields) == 1 else parse_values(text, fields)
    if None in parts:
        raise UsageError("a value with a null part is missing, and is never counted")
    return [part for part in parts if part is not None]


def _bounded(estimate: Estimate) -> messages.Bounded:
    return messages.Bounded(*(int(x) if float(x).is_integer() else float(x) for x in estimate))
