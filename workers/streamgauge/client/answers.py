"""A running pipeline's answers on request, for `query`, `Client` and the HTTP API."""

from collections.abc import Iterator, Sequence

import msgspec

from streamgauge.client.view import PipelineView
from streamgauge.results.merging import MergedState
from streamgauge.results.requests import require_answerable
from streamgauge.results.snapshot import Snapshot, iso_time

_CHUNK = 1_024


class SampledEvent(msgspec.Struct, frozen=True):
    """A kept event: its time, and its JSON or its line as text."""

    time: str
    event: str


def snapshots_of(
    view: PipelineView,
    name: str,
    groups: Sequence[int] | None = None,
    last: str | None = None,
    q: float | None = None,
) -> Iterator[tuple[int, Snapshot]]:
    """With their group ids. Merged a few at a time, so that publishing goes on in between."""
    require_answerable(view.pipeline, name, last, q)
    with view.locked() as merged:
        ids = merged.groups(name) if groups is None else groups
        if not merged.states:
            return
    for start in range(0, len(ids), _CHUNK):
        with view.locked():
            found = view.results.snapshots(name, ids[start : start + _CHUNK], last, q)
        yield from found.items()


def kept_events(merged: MergedState, name: str, group: int) -> list[SampledEvent]:
    """A sample's, oldest first."""
    kept = merged.sketch(name, [group]).events(group)
    return [SampledEvent(iso_time(event.time), event.text) for event in kept]
