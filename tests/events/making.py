"""Records and batches from plain events, for the tests of every layer."""

import json

import numpy as np

from streamgauge.engine.kinds.distinct import DistinctQuery
from streamgauge.events.batch import Records
from streamgauge.events.decoder import Decoder
from streamgauge.pipeline.settings import InputSettings, PipelineSettings

NOW = 1_800_000_000_000
"""The records' timestamp unless one is given: 2027-01-15T08:00:00Z."""


def make_records(events, timestamps=NOW, *, keys=None, headers=None):
    """A dict becomes JSON, bytes stay as they are, None is a tombstone."""
    values = [json.dumps(event).encode() if isinstance(event, dict) else event for event in events]
    stamps = np.broadcast_to(np.asarray(timestamps, dtype=np.int64), len(values)).copy()
    return Records(values, stamps, keys, headers)


def make_batch(pipeline, events, timestamps=NOW, *, keys=None, headers=None, timed=True):
    records = make_records(events, timestamps, keys=keys, headers=headers)
    return Decoder(pipeline, timed=timed).decode(records)


def pipeline_reading(*paths, **input_settings):
    """A pipeline that only names these fields."""
    queries = {f"q{number}": DistinctQuery(field=path) for number, path in enumerate(paths)}
    return PipelineSettings(
        name="test", input=InputSettings(topic="test", **input_settings), queries=queries
    )


def texts_of(batch, *paths):
    return batch.column(*paths).texts(np.arange(len(batch.usable)))


def column_contents(batch, paths):
    """All that the engine can read of a batch's columns, in a form that compares."""
    rows = np.arange(len(batch.usable))
    views = [batch.usable.tolist(), list(batch.rejected), batch.times[batch.usable].tolist()]
    for named in [*zip(paths), ("a", "b.a")]:
        column = batch.column(*named)
        views += [column.present.tolist(), column.hashes[column.present].tolist()]
        views += [list(map(repr, column.numbers + 0.0)), column.not_numbers.tolist()]
        views.append(column.texts(rows))
    return views
