"""Parquet, as Arrow writes it."""

import gzip
from datetime import datetime
from decimal import Decimal

import pyarrow as pa
import pytest

from streamgauge.errors import StreamgaugeError, UsageError
from streamgauge.events.files import read_files
from streamgauge.events.files.key_lists import read_keys
from tests.events.making import make_batch, pipeline_reading, texts_of
from tests.events.reading import read
from tests.events.saving import parquet, zipped

ANY = pipeline_reading()
EVENTS = [{"user": f"zoë {n}", "n": n, "geo": {"tags": ["a"] * (n % 3)}} for n in range(300)]
AT = datetime(2024, 3, 1, 10, 0, 0, 123000)
DIGITS = "12345678901234567890123456789012345678"


def test_each_type_has_its_value(saved):
    columns = {
        "unsigned": (2**64 - 1, pa.uint64(), "18446744073709551615"),
        "float": (0.1, pa.float32(), "0.1"),
        "nan": (float("nan"), pa.float64(), "NaN"),
        "price": (Decimal("19.90"), pa.decimal128(9, 2), "19.9"),
        "long": (Decimal(DIGITS), pa.decimal128(38, 0), DIGITS),
        "local": (AT, pa.timestamp("ns"), "2024-03-01T10:00:00.123"),
        "instant": (AT, pa.timestamp("ms", "Asia/Tokyo"), "2024-03-01T10:00:00.123Z"),
        "day": (AT.date(), pa.date32(), "2024-03-01"),
        "clock": (AT.time(), pa.time64("us"), "10:00:00.123"),
        "bytes": (b"\xff\0", pa.binary(), "/wA="),
        "category": ("x", pa.dictionary(pa.int8(), pa.string()), "x"),
        "days": ([AT.date(), None], pa.list_(pa.date32()), '["2024-03-01",null]'),
        "map": ([(1, True)], pa.map_(pa.int64(), pa.bool_()), '{"1":true}'),
        "absent": (None, pa.struct({"a": pa.int64()}), None),
        "'\"); --": ("a\n", pa.string(), "a\n"),
    }
    table = pa.table({name: pa.array([value], kind) for name, (value, kind, _) in columns.items()})
    batch = make_batch(pipeline_reading(*columns), read(saved(parquet(table)), ANY).values)
    assert {name: texts_of(batch, name)[0] for name in columns} == {
        name: text for name, (*_, text) in columns.items()
    }


@pytest.mark.parametrize(
    ("codec", "save"),
    [
        ("snappy", bytes),
        ("zstd", gzip.compress),
        ("none", lambda data: zipped(a=data, _SUCCESS="")),
    ],
)
def test_rows_come_in_order_whatever_the_name_and_the_compression(codec, save, saved):
    saved(parquet(EVENTS[:1]), "day=1 a.csv")
    path = saved(save(parquet(EVENTS, row_group_size=70, compression=codec)), "day=1 [a]*.csv")
    found = read(path, ANY)
    assert (found.events, found.lines) == (EVENTS, list(range(1, 301)))


def test_progress_ends_at_the_files_size(saved):
    path, told = saved(parquet(EVENTS)), []
    list(read_files([path], ANY, lambda *progress: told.append(progress)))
    assert told[-1] == (path.stat().st_size,) * 2


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda data: data[:-9], "cut short"),
        (lambda data: data + b"\r\n", "cut short"),
        (lambda data: data + data, "several Parquet files joined"),
        (lambda data: data.replace(b"\n", b"\r\n"), "Parquet file"),
        (lambda data: data.decode("latin-1").encode(), "Parquet file"),
        (lambda data: data.decode("latin-1").encode("utf-16"), "is not text"),
    ],
)
def test_a_file_that_was_cut_joined_or_saved_as_text_is_refused(damage, message, saved):
    with pytest.raises(StreamgaugeError, match=message):
        read(saved(damage(parquet(EVENTS))), ANY)


def test_it_is_no_key_list(saved):
    with pytest.raises(UsageError, match="Parquet file: export the keys as CSV"):
        list(read_keys(saved(parquet(EVENTS))))
