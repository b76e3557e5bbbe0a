"""`streamgauge query`."""

import sys
from typing import Annotated

import typer

from streamgauge.cli.naming import require_query
from streamgauge.cli.options import AsJson, KafkaAddress, OneGroup, PipelineFile, RedisAddress
from streamgauge.cli.snapshot_table import print_snapshots
from streamgauge.cli.terminal import complain, print_json, printable, warn, warn_of
from streamgauge.client import answers
from streamgauge.client.view import read_view
from streamgauge.engine.kinds.kind import Lookup
from streamgauge.engine.loading import load_pipeline
from streamgauge.errors import UsageError
from streamgauge.pipeline.settings import PipelineSettings
from streamgauge.results.requests import chosen_groups, require_answerable, require_lookup

Name = Annotated[str | None, typer.Argument(metavar="[QUERY]", help="Default: all of them.")]
Last = Annotated[
    str | None, typer.Option(help="A span within the window: 10m, or a number of events.")
]
Quantile = Annotated[
    float | None, typer.Option("--q", help="Another quantile of a quantile query, such as 0.99.")
]
Events = Annotated[bool, typer.Option("--events", help="Print a sample's kept events, one a line.")]


def command(
    pipeline_file: PipelineFile,
    query: Name = None,
    group: OneGroup = None,
    last: Last = None,
    q: Quantile = None,
    events: Events = False,
    as_json: AsJson = False,
    kafka: KafkaAddress = None,
    redis: RedisAddress = None,
) -> None:
    """Print the current answers, from Redis. Windows end at the newest event."""
    pipeline = load_pipeline(pipeline_file, kafka=kafka, redis=redis)
    require_query(pipeline, query)
    if events:
        if query is None or last is not None or q is not None:
            raise UsageError("--events takes the name of one sample query, and no --last or --q")
        _print_events(pipeline, query, group, as_json)
        return
    fitting, view = _fitting(pipeline, query, group, last, q), read_view(pipeline)
    found = [
        snapshot
        for name, ids in fitting.items()
        for _, snapshot in answers.snapshots_of(view, name, ids, last, q)
    ]
    if group is not None and not found:
        complain(f"no events are counted in the group {group!r}")
    for name in fitting:
        for note in view.uncounted_notes(name):
            warn(note)
    print_snapshots(found, as_json)


def _fitting(
    pipeline: PipelineSettings,
    name: str | None,
    group: str | None,
    last: str | None,
    q: float | None,
) -> dict[str, list[int] | None]:
    """The named query, or all that the options make sense for, with the group that is meant."""
    fitting, reasons = {}, []
    for candidate in pipeline.queries if name is None else [name]:
        try:
            ids = chosen_groups(pipeline, candidate, group)
            require_answerable(pipeline, candidate, last, q)
        except UsageError as error:
            reasons.append(str(error))
        else:
            fitting[candidate] = ids
    if reasons and not fitting:
        raise UsageError("\n".join(dict.fromkeys(reasons)))
    return fitting


def _print_events(pipeline: PipelineSettings, name: str, group: str | None, as_json: bool) -> None:
    require_lookup(pipeline, name, Lookup.EVENTS)
    ids = chosen_groups(pipeline, name, group)
    view = read_view(pipeline)
    warn_of(name, (*view.results.merged.warnings(name), *view.results.warnings))
    for group_id in ids or view.results.merged.groups(name).tolist():
        kept = answers.kept_events(view.results.merged, name, group_id)
        if as_json:
            print_json(kept)
        elif sys.stdout.isatty():
            sys.stdout.writelines(f"{printable(event.event)}\n" for event in kept)
        else:
            sys.stdout.buffer.writelines(f"{event.event}\n".encode() for event in kept)
