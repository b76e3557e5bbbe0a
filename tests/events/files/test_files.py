import gzip
import json
import tracemalloc
import zlib
from itertools import product

import pytest
import zstandard
from msgspec.structs import replace

from streamgauge.engine.kinds.totals import SumQuery
from streamgauge.errors import StreamgaugeError, UsageError
from streamgauge.events.files import read_files, sources
from streamgauge.events.files.lines import count_endings, with_line_feeds
from streamgauge.events.limits import MAX_RECORD_BYTES
from tests.events.making import make_batch, pipeline_reading, texts_of
from tests.events.reading import read
from tests.events.saving import WAYS, zipped

AB = pipeline_reading("a", "b")
EVENTS = [
    {"user": f'Zoë\\ "{n}" [😀]', "delta": n * 700, "comment": None, "ok": n % 2 == 0}
    for n in range(9)
]


def summing(**settings):
    return replace(pipeline_reading(**settings), queries={"sum": SumQuery(field="n")})


@pytest.mark.parametrize("way", WAYS)
def test_where_chunks_are_cut_changes_nothing(way, saved, monkeypatch):
    pipeline = replace(AB, queries={"sum": SumQuery(field="delta", by="user")})
    path = saved(WAYS[way](EVENTS))
    in_one_chunk = read(path, pipeline)
    assert [(one["user"], float(one["delta"])) for one in in_one_chunk.events] == [
        (one["user"], one["delta"]) for one in EVENTS
    ]
    read_chunks = sources._read

    def read_bytewise(file, advance):
        return (bytes([byte]) for chunk in read_chunks(file, advance) for byte in chunk)

    monkeypatch.setattr(sources, "_read", read_bytewise)
    assert read(path, pipeline) == in_one_chunk


@pytest.mark.parametrize(
    ("text", "events"),
    [
        ("a,b\n007,\nNA, x \n", [{"a": "007", "b": None}, {"a": "NA", "b": " x "}]),
        ("a, b\n1, 2\n", [{"a": "1", "b": "2"}]),
        ("a|b|\n1|2|\n3|4\n", [{"a": "1", "b": "2"}, {"a": "3", "b": "4"}]),
        ('a\tb\n"Al" Y\t5" nail\n', [{"a": '"Al" Y', "b": '5" nail'}]),
        ("Report\n\na\nx y\na\n", [{"a": "x y"}, {"a": "a"}]),
        ("A,a,b\n1,2,3\n", [{"A": "1", "a": "2", "b": "3"}]),
        ("c,d\na,1\nb,2\n", [{"c": "a", "d": "1"}, {"c": "b", "d": "2"}]),
        ("c;d\n1,5;2,5\n", [{"c": "1,5", "d": "2,5"}]),
        ("[id],a\n1,2\n", [{"[id]": "1", "a": "2"}]),
    ],
)
def test_cells_stay_as_written_under_their_header(text, events, saved):
    found = read(saved(text), AB)
    assert (found.events, found.refused) == (events, [])


def test_bad_rows_are_refused_by_line_and_cost_no_neighbour(saved):
    text = 'a,b\n1,x\n2\n3,"open\n4,y\n5,"two\nlines"\n6,x,x\n7,z\n8,"cut'
    found = read(saved(text), AB)
    assert [(one["a"], line) for one, line in zip(found.events, found.lines, strict=True)] == [
        ("1", 2),
        ("4", 5),
        ("5", 6),
        ("7", 9),
    ]
    assert sorted(line for line, _ in found.refused) == [3, 4, 8, 10]


def test_a_guessed_header_and_a_row_of_totals_are_pointed_out(saved):
    assert "input.header_line" in read(saved("1,2\n3,4\n"), AB).notes[0]
    assert ":3: " in read(saved("a,b\nx,4\nTotal,4\n"), AB).notes[0]
    pipeline = pipeline_reading("a", header_line=2, delimiter=":")
    assert read(saved("a:b\nc:d\n1:2\n"), pipeline).events == [{"c": "1", "d": "2"}]


@pytest.mark.parametrize(
    ("text", "decimal", "numbers"),
    [
        (
            "n;x\n1,5;\n1.234;\n-1.234,5;\n1 000;\nNA;",
            None,
            ["1.5", "1234", "-1234.5", "1000", "NA"],
        ),
        ("n;x\n1,234;\n", None, ["1.234"]),
        ("n;x\n1.234;\n1.5;\n", None, ["1.234", "1.5"]),
        ('n,x\n"1,234",\n"1,234.5",\n', None, ["1234", "1234.5"]),
        ("n,x\n1.234,\n", None, ["1.234"]),
        ("n;x\n1.234;\n", ",", ["1234"]),
        ('n,x\n"1,234",\n', ".", ["1234"]),
        ("n\n1,5\n2,25\n", None, ["1.5", "2.25"]),
    ],
)
def test_numeric_columns_are_written_plainly(text, decimal, numbers, saved):
    assert [one["n"] for one in read(saved(text), summing(decimal=decimal)).events] == numbers


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("n;x\n7;\n1.234;\n", ':3: "1.234" could be 1.234 or 1234: set input.decimal'),
        ('n,x\n"1,234",\n', "input.decimal"),
        ("n,n\n1,2\n", 'more than one column is named "n"'),
        ("n,x\n1,Москва\n2,Казань\n".encode("cp1251"), ":2: byte 0xcc is not UTF-8"),
        ('::1 - - [17/May/2015:10:05:03 +0000] "GET / HTTP/1.1" 200 5\n', '"access_log"'),
        (b"PAR1\0\0", "Parquet"),
        (zipped(**{"[Content_Types].xml": ""}), "save it as CSV"),
    ],
    ids=lambda value: repr(value)[:20],
)
def test_what_is_ambiguous_or_foreign_is_named(content, message, saved):
    with pytest.raises(UsageError) as raised:
        read(saved(content), summing())
    assert message in str(raised.value)


@pytest.mark.parametrize("compress", [gzip.compress, zstandard.compress, lambda d: zipped(a=d)])
def test_a_compressed_file_that_is_cut_short_is_an_error(compress, saved):
    data = compress(b"".join(b'{"a": %d}\n' % n for n in range(1000)))
    with pytest.raises(StreamgaugeError, match=r"cut short|zip file"):
        read(saved(data[:-20]), AB)


@pytest.mark.parametrize("first", ["garbage", 'a": 1}', '{"a": [', "[", "[1]", "a,b", "\0\xff"])
def test_a_damaged_first_line_does_not_hide_json_lines(first, saved):
    found = read(saved(first + '\n{"a": 1}\n{"a": 2}\n'), AB)
    assert found.values[1:] == [b'{"a": 1}', b'{"a": 2}']


def test_elements_of_an_array_are_decoded_one_by_one_with_their_lines(saved):
    found = read(saved('[\n {"a": 1},\n 7,\n {"a": oops},\n {"a":\n 2},\n {"a": 3', "a.json"), AB)
    assert found.lines == [2, 3, 4, 5]
    assert texts_of(make_batch(AB, found.values), "a") == ["1", None, None, "2"]
    [(line, reason)] = found.refused
    assert line == 7
    assert "never closed" in reason


@pytest.mark.parametrize("indent", [None, 2])
def test_events_inside_a_wrapper_need_the_setting_that_is_named(indent, saved):
    events = [{"a": 1}, {"a": 2}]
    path = saved(json.dumps({"n": 2, "data": events, "next": [{"a": 9}]}, indent=indent))
    assert 'input.array = "data"' in read(path, AB).notes[0]
    assert read(path, pipeline_reading("a", array="data")).events == events


@pytest.mark.parametrize(
    ("before", "after", "line"),
    [
        (b'{"a": "1"}\n{"a": "', b'"}\n{"a": "2"}\n', 2),
        (b'[{"a": "1"},\n{"a": "', b'"}, {"a": "2"}]', 2),
        (b"a\n1\n", b"\n2\n", 3),
    ],
)
def test_an_endless_line_is_refused_in_bounded_memory(before, after, line, saved):
    packer = zlib.compressobj(1, wbits=31)
    pieces = [before, *[b"x" * MAX_RECORD_BYTES] * 8, after]
    path = saved(b"".join(map(packer.compress, pieces)) + packer.flush())
    tracemalloc.start()
    try:
        found = read(path, AB)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert found.events == [{"a": "1"}, {"a": "2"}]
    assert found.refused == [(line, "the record is over the limit of 8 MiB")]
    assert peak < 5 * MAX_RECORD_BYTES


def test_progress_ends_at_the_size_of_the_files(saved):
    paths = [saved(gzip.compress(b'{"a": 1}\n'), "one"), saved("a\n2\n", "two")]
    told = []
    list(read_files(paths, AB, lambda *progress: told.append(progress)))
    assert told[-1] == (sum(path.stat().st_size for path in paths),) * 2


def test_a_missing_file_is_noticed_before_any_is_read(saved, tmp_path):
    with pytest.raises(UsageError, match="absent: no such file"):
        read_files([saved("a\n1\n"), tmp_path / "absent"], AB)


@pytest.mark.parametrize("before", [0, 2**16 - 2, 2**16 - 1, 2**16])
def test_line_endings_are_counted_wherever_they_lie(before):
    for tail in map(b"".join, product([b"\r", b"\n", b"x", b""], repeat=3)):
        text = b"x" * before + tail
        assert count_endings(text) == with_line_feeds(text).count(b"\n")
