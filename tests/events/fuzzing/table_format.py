"""Rounds of CSV and TSV files, which are read in small chunks."""

import csv
import io
from collections import Counter

import numpy as np

from streamgauge.errors import UsageError
from streamgauge.events.batch import Records
from streamgauge.events.decoder import Decoder
from streamgauge.events.files.cells import Dialect
from streamgauge.events.files.headers import TableHeader
from streamgauge.events.files.sources import InputFile
from streamgauge.events.files.tables import table_events
from streamgauge.events.formats.table_records import TableRecords
from tests.events.damaging import damaged
from tests.events.fuzzing import values
from tests.events.fuzzing.comparing import assert_same, using_core
from tests.events.making import pipeline_reading

_MARKS = [*values.MARKS, b"\n", b"\n\n", b'""', b',"', b'",', b"\x1a", b"1,5", b"\ntotal"]


def _written(rows, delimiter, rng):
    text = io.StringIO()
    ending, quoting = rng.choice(["\n", "\r\n", "\r"]), rng.choice([0, 0, csv.QUOTE_ALL])
    csv.writer(text, delimiter=delimiter, lineterminator=ending, quoting=quoting).writerows(rows)
    return text.getvalue().encode()


def _read(content, header, size, pipeline, numeric):
    """The blocks with their batches, and then the notes and the error."""
    source = InputFile("f", (content[at : at + size] for at in range(0, len(content), size)))
    decoder, blocks = Decoder(pipeline), []
    try:
        for block in table_events(source, header, list(pipeline.all_paths), numeric, None):
            stamps = np.full(len(block.values), 2**45)
            blocks.append((block, decoder.decode(Records(block.values[:], stamps))))
    except UsageError as error:
        source.notes.append(str(error))
    return blocks, source.notes


def table_round(rng, _registry):
    delimiter, names = rng.choice(",,\t;|"), [*rng.sample(values.KEYS, 4), "a.b", "", "n"]
    names = names[rng.randrange(5) :]
    makers = (values.text, values.text, values.integer, values.time, lambda _: "")
    rows = [
        [*(rng.choice(makers)(rng) for _ in names[1:]), rng.choice([7, -0.25, ""])]
        for _ in range(40)
    ]
    plain = _written([names, *rows], delimiter, rng)
    others = [names, ["---"] * len(names), names[::-1], [*names[:-1], "x"], rows[0][1:], [" "]]
    others += [[*rows[0], ""], [*rows[0], "x"]]
    mixed = _written([names, *rng.sample(rows + others, 30)], delimiter, rng)
    pipeline = pipeline_reading(*values.paths(rng), "n", **values.settings(rng))
    header, counts = TableHeader(Dialect(delimiter), 1, names), Counter()
    for content in (plain, mixed, damaged(mixed, rng, _MARKS), damaged(plain, rng, _MARKS)):
        size, numeric = rng.choice([400, 10**6]), ["n"] * (delimiter != ";" or content != plain)
        with using_core(True):
            blocks, notes = _read(content, header, size, pipeline, numeric)
        with using_core(False):
            expected, expected_notes = _read(content, header, size, pipeline, numeric)
        assert notes == expected_notes, content
        for (block, batch), (twin, twin_batch) in zip(blocks, expected, strict=True):
            assert (list(block.values), *block[1:]) == twin, content
            assert_same(batch, twin_batch, list(pipeline.all_paths), twin.values)
            count, kind = len(twin.values), "plain" if content is plain else "others"
            counts.update({"records": count, kind: count, "rejected": len(twin.refused)})
            if isinstance(block.values, TableRecords):
                declined = set().union(*(one.others for one in batch.columns.read.values()))
                counts[f"{kind}_taken"] += count - len(declined)
    return counts
