"""`streamgauge export`: write a query's merged sketch out."""

import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from streamgauge.arrays import Words
from streamgauge.cli.naming import require_query
from streamgauge.cli.options import KafkaAddress, PipelineFile, RedisAddress
from streamgauge.cli.terminal import complain, warn_of
from streamgauge.client.view import read_view
from streamgauge.engine.kinds.kind import new_aggregator
from streamgauge.engine.loading import load_pipeline
from streamgauge.engine.panes import Panes
from streamgauge.errors import StreamgaugeError, UsageError
from streamgauge.pipeline.settings import PipelineSettings
from streamgauge.results.merging import MergedState, span_within
from streamgauge.results.requests import find_group
from streamgauge.results.snapshot import window_start_of
from streamgauge.sketches import Distinct, WindowedDistinct, to_datasketches_hll
from streamgauge.sketches.core.hashing import DEFAULT_SEED

_GROUPS_AT_ONCE = 1_024


class Format(StrEnum):
    """The values of --format."""

    HLL = "hll"
    STREAMGAUGE = "streamgauge"


Name = Annotated[str, typer.Argument(metavar="QUERY", help="The query to export.")]
Output = Annotated[
    Path, typer.Option("--output", "-o", metavar="FILE", help="- is standard output.")
]
Form = Annotated[
    Format,
    typer.Option(
        "--format", help="hll: Apache DataSketches, for distinct. streamgauge: for any query."
    ),
]
Group = Annotated[
    str | None,
    typer.Option(help="One group: its value or, for several fields, a JSON array. Default: all."),
]
Last = Annotated[
    str | None, typer.Option(help="A span within the window: for hll, or a window in steps.")
]


def command(
    pipeline_file: PipelineFile,
    query: Name,
    output: Output = Path("-"),
    form: Form = Format.HLL,
    group: Group = None,
    last: Last = None,
    kafka: KafkaAddress = None,
    redis: RedisAddress = None,
) -> None:
    """Write a query's sketch, merged from the checkpoints in Redis, to a file."""
    pipeline = load_pipeline(pipeline_file, kafka=kafka, redis=redis)
    require_query(pipeline, query)
    settings = pipeline.queries[query]
    group_id = None if group is None else find_group(pipeline, query, group)
    span = None if last is None else span_within(query, settings, last)
    if form is Format.HLL:
        _require_hll(pipeline, query)
    elif last is not None and not settings.window_in_steps:
        raise UsageError("--format streamgauge holds the whole window: leave out --last")
    if output == Path("-") and sys.stdout.isatty():
        raise UsageError("a sketch is binary: pass --output FILE, or redirect standard output")

    view = read_view(pipeline)
    merged = view.results.merged
    groups = merged.groups(query)
    if group_id is not None:
        groups = groups[groups == np.uint64(group_id)]
        if not len(groups):
            raise StreamgaugeError(f"no events are counted in the group {group!r}")
    warn_of(query, (*merged.warnings(query), *view.results.warnings))
    if start := window_start_of(settings, merged.clock, span):
        complain(f"note: the sketch holds the events from {start} on")
    if form is Format.HLL:
        _write(output, to_datasketches_hll(_union(merged, query, groups, span)))
    else:
        _write(output, _sketch(merged, query, groups, span).to_bytes())


def _require_hll(pipeline: PipelineSettings, name: str) -> None:
    sketch = new_aggregator(pipeline.queries[name], pipeline).new_sketch()
    sketch = sketch.cells if isinstance(sketch, Panes) else sketch
    if not isinstance(sketch, Distinct | WindowedDistinct):
        reason = f"only distinct with the default method can become an HLL, and {name} is not that"
    elif pipeline.seed != DEFAULT_SEED:
        reason = f"an HLL needs the seed {DEFAULT_SEED}, and this pipeline's is {pipeline.seed}"
    else:
        return
    raise UsageError(f"{reason}; --format streamgauge writes any sketch")


def _sketch(merged: MergedState, name: str, groups: Words, span: int | None) -> Any:
    """Panes are merged into the kind's all-time sketch, which the library can read."""
    sketch = merged.sketch(name, groups)
    if isinstance(sketch, Panes):
        return sketch.within(groups, merged.ticks(name, groups), span)
    return sketch


def _union(merged: MergedState, name: str, groups: Words, span: int | None) -> Distinct:
    union = Distinct(merged.pipeline.queries[name].error)
    for part in np.array_split(groups, len(groups) // _GROUPS_AT_ONCE + 1):
        sketch = _sketch(merged, name, part, span)
        if isinstance(sketch, WindowedDistinct):
            sketch = sketch.within(part, merged.ticks(name, part), span)
        union.merge(sketch.union(part))
    return union


def _write(output: Path, data: bytes) -> None:
    if output == Path("-"):
        sys.stdout.buffer.write(data)
        return
    try:
        output.write_bytes(data)
    except OSError as error:
        raise StreamgaugeError(f"cannot write {output}: {error.strerror}") from error
