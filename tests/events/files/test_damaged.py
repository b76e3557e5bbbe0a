"""Seeded damage to each layout: no error but our own, no hang, and no growth of memory."""

import random
import tracemalloc

import pytest

from streamgauge.errors import StreamgaugeError
from streamgauge.events.files import read_files, sources
from streamgauge.events.files.reading import read_unknown_file
from tests.events.layouts import LAYOUTS, LOGS
from tests.events.making import pipeline_reading
from tests.events.saving import SAVED_AGAIN, parquet
from tests.events.test_fuzz import EVENTS, FRAGMENTS, damaged

MARKS = [
    b"\n",
    b"\r",
    b"#",
    b"#fields\t",
    b"#types\t",
    b"#set_separator\t",
    b"\\x",
    b"}{",
    b"=",
    b'""',
]
MARKS += [b"CreateTime:", b"NO_HEADERS\t", b"9" * 30, b"[" * 2000, b"\n\t", b"sep=", b"PAR1"]
TEXTS = LAYOUTS | {
    "spaces": ("json", "user  n\n----  -\na     1\nn  user\n2  b\n"),
    "syslog": ("text", LOGS["syslog"]),
}


def pipeline_for(layout):
    settings = {"wrappers": {"array": "Records"}, "spaces": {"delimiter": " "}}.get(layout, {})
    return pipeline_reading("user", "$key", format=TEXTS[layout][0], **settings)


def outcomes(path, read_parts):
    """The count of records and refusals, or one for an error that names the file."""
    try:
        parts = list(read_parts())
    except StreamgaugeError as error:
        assert str(error).startswith(str(path))
        return 1
    assert all(len(part.records) == len(part.lines) for part in parts)
    return sum(len(part.lines) + len(part.refused) for part in parts)


@pytest.mark.parametrize("layout", TEXTS)
def test_damaged_text_gives_records_or_a_clear_error(layout, saved):
    rng, total = random.Random(layout), 0
    for _ in range(60):
        content = rng.choice(list(SAVED_AGAIN.values()))(TEXTS[layout][1])
        data = damaged(
            content.encode() if isinstance(content, str) else content, rng, FRAGMENTS + MARKS
        )
        path = saved(data[: rng.choice([None, None, rng.randrange(len(data))])])
        total += outcomes(path, lambda path=path: read_files([path], pipeline_for(layout)))
        unknown = (path, pipeline_reading(), ("format", "delimiter", "array"))
        total += outcomes(path, lambda unknown=unknown: read_unknown_file(*unknown)[1])
    assert total >= 120


def test_damaged_parquet_gives_records_or_a_clear_error(saved):
    rng, data, counts = random.Random(1), parquet(EVENTS, compression="none"), set()
    for _ in range(40):
        at = rng.randrange(5, len(data))
        path = saved(data[:at] + rng.randbytes(2) + data[at + 2 :])
        counts.add(outcomes(path, lambda path=path: read_files([path], pipeline_reading())))
    assert counts == {1, len(EVENTS)}


@pytest.mark.timeout(60)
@pytest.mark.parametrize(
    "layout", ["zeek", "iis", "wrappers", "logfmt with keys", "json from kcat"]
)
def test_long_runs_of_one_mark_do_not_hang(layout, saved):
    """Work that grew with the square of a run would take far longer than the limit."""
    rng, data = random.Random(layout), TEXTS[layout][1].encode()
    for mark in (b" ", b"\t", b'"', b"{", b'{"a":', b"a:,", b"a=", b"\\"):
        at = rng.randrange(len(data))
        path = saved(data[:at] + mark * (100_000 // len(mark)) + data[at:])
        assert outcomes(path, lambda path=path: read_files([path], pipeline_for(layout)))


@pytest.mark.parametrize("layout", ["zeek", "wrappers", "json from the console", "json from kcat"])
def test_memory_does_not_grow_with_a_damaged_file(layout, saved, monkeypatch):
    monkeypatch.setattr(sources, "CHUNK_BYTES", 2**13)
    rng, text = random.Random(layout), TEXTS[layout][1].encode()
    letters = [b"x", b"\t", b",", b"\n", b"\xff"]
    piece = b"".join(
        damaged(text, rng, letters) if layout != "wrappers" else text for _ in range(50)
    )

    def peak(pieces):
        path = saved(text * 40 + piece * pieces)
        tracemalloc.start()
        try:
            count = sum(len(part.lines) for part in read_files([path], pipeline_for(layout)))
            assert count > 75 * pieces
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(10) < 1.25 * peak(2)
