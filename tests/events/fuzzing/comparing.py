"""The compiled decoder and the Python one on the same records."""

from collections import Counter
from dataclasses import replace
from unittest.mock import patch

import numpy as np

from streamgauge import compiled
from streamgauge.byte_strings import packed
from streamgauge.events.decoded import BatchSlice, ConcatenatedBatch
from streamgauge.events.decoder import Decoder
from streamgauge.events.formats.compiled import CompiledFields
from streamgauge.kafka.header_columns import PackedHeaders, packed_headers
from tests.events.making import make_records


def using_core(in_use):
    return patch.object(compiled, "in_use", in_use)


def contents(batch, paths):
    """All that the engine can read of a batch, by name."""
    rows, usable = np.arange(len(batch.usable)), np.flatnonzero(batch.usable)
    views = {"rejected": list(batch.rejected), "usable": batch.usable.tolist()}
    views["times"] = np.where(batch.usable, batch.times, 0).tolist()
    views["events"] = batch.event_text(usable[::7])
    views["names"] = list(map(batch.field_names, usable[:3].tolist()))
    for named in [*zip(paths), (paths[0], paths[-1])]:
        column = batch.column(*named)
        views[named, "texts"] = column.texts(rows)
        views[named, "present"] = column.present.tolist()
        views[named, "hashes"] = (column.hashes * column.present[:, None]).tolist()
        views[named, "numbers"] = list(map(repr, (column.numbers + 0.0).tolist()))
        views[named, "not numbers"] = column.not_numbers.tolist()
        if len(named) == 1:
            views[named, "values"] = list(map(repr, column.values))
            views[named, "truths"] = list(map(repr, column.truths.tolist()))
            high, low, valid = column.addresses
            views[named, "addresses"] = np.array([high * valid, low * valid, valid]).T.tolist()
    return views


def assert_same(native, plain, paths, records):
    """Also of a part of each batch, and of its halves the other way round."""
    count, shown = len(records), list(records)
    halves = (slice(count // 2, count), slice(0, count // 2))
    for change, inputs in (
        (lambda batch: batch, shown),
        (lambda batch: batch.take(np.arange(0, count, 3)), shown[::3]),
        (
            lambda batch: ConcatenatedBatch([BatchSlice(batch, half) for half in halves]),
            shown[halves[0]] + shown[halves[1]],
        ),
    ):
        expected = contents(change(plain), paths)
        for view, found in contents(change(native), paths).items():
            if found != expected[view]:
                pairs = enumerate(zip([*found, None], [*expected[view], None], strict=False))
                row, pair = next((row, pair) for row, pair in pairs if pair[0] != pair[1])
                row = min(filter(None, pair))[0] if view == "rejected" else row
                raise AssertionError(f"{view} of {inputs[row]!r}: {pair[0]} is not {pair[1]}")


def compare(pipeline, plain_records, other_records, **around):
    """Counts the records, and the plain ones that the core took."""
    values = [*plain_records, *other_records]
    batches, declined, read_plain = [], [], CompiledFields._read_plain

    def noting_declined(fields, records):
        cells, declined[:] = read_plain(fields, records)
        return cells, list(declined)

    for in_use in (True, False):
        with using_core(in_use), patch.object(CompiledFields, "_read_plain", noting_declined):
            records = make_records(values, timestamps=-1, **around)
            if in_use:
                records = replace(records, values=packed(values))
                if records.headers:
                    records = replace(
                        records, headers=PackedHeaders(packed_headers(records.headers))
                    )
            batches.append(Decoder(pipeline, timed=bool(pipeline.input.time)).decode(records))
    assert {type(one).__name__ for one in batches[0].columns.read.values()} == {"CompiledColumn"}
    assert_same(*batches, list(pipeline.all_paths), values)
    left = sum(row < len(plain_records) for row in declined)
    return Counter(
        records=len(values),
        plain=len(plain_records),
        plain_taken=len(plain_records) - left,
        others_taken=len(other_records) - len(declined) + left,
        rejected=len(batches[1].rejected),
    )
