"""The choice of a layout: what is said, and what is refused."""

import pytest

from streamgauge.cli.file_reports import ReadingReport
from streamgauge.errors import StreamgaugeError
from streamgauge.events.files import read_files
from tests.events.layouts import LAYOUTS, LOGS
from tests.events.making import pipeline_reading
from tests.events.reading import read

TABLE = "user,page\na,/x\n"


def text_of(layout):
    return LAYOUTS[layout][1]


def test_each_change_of_layout_is_said_but_not_plain_lines_at_the_start(saved, capsys):
    lines = text_of("json")
    contents = [lines, "Title\n\nuser;n\na;1\n".encode("utf-16"), TABLE, TABLE, lines]
    contents += map(text_of, ["zeek", "json from the console", "json from kcat"])
    pipeline = pipeline_reading("user")
    report = ReadingReport(pipeline)
    for part in read_files([saved(one, str(n)) for n, one in enumerate(contents)], pipeline):
        report.describe(part)
    assert [line.rpartition("/")[2] for line in capsys.readouterr().err.splitlines()] == [
        '1: read as a table, delimiter ";", header on line 3, UTF-16',
        '2: read as a table, delimiter ",", header on line 1, UTF-8',
        "4: read as JSON Lines, UTF-8",
        "5: read as a #Fields log, UTF-8",
        "6: read as a dump of kafka-console-consumer (timestamps, headers, keys), UTF-8",
        "7: read as a dump of kcat -J (timestamps, headers, keys), UTF-8",
    ]


@pytest.mark.parametrize(
    ("content", "format", "message"),
    [
        (text_of("logfmt"), "json", 'is logfmt: set input.format = "logfmt"'),
        (text_of("access_log"), "logfmt", 'set input.format = "access_log"'),
        (text_of("json"), "access_log", 'is JSON: set input.format = "json"'),
        (text_of("zeek"), "logfmt", 'is a #Fields log: set input.format = "json"'),
        (text_of("logfmt from kcat"), "json", 'a dump of logfmt: set input.format = "logfmt"'),
        (TABLE, "connect_json", 'is a table: set input.format = "json"'),
        (b"PAR1\x15\x04", "text", 'is a Parquet file: set input.format = "json"'),
        ("user page\na /x\nb /y\n", "json", 'set input.delimiter = " "'),
        ('k1:{"user":"a","n":1}\nk2:{"user":"b","n":1}\n', "json", "put a tab after it"),
        ('CreateTime:1|k|{"user":"a"}\n', "json", "no key.separator"),
        ('"{""user"":""a""}"\r\n', "json", "each line in quotes, as a spreadsheet"),
        (b"\x7fELF\x02\x01\x01" + bytes(range(256)), "json", "is not text"),
    ],
    ids=range(12),
)
def test_a_file_that_does_not_fit_is_refused_with_the_setting(content, format, message, saved):
    with pytest.raises(StreamgaugeError) as raised:
        read(saved(content), pipeline_reading("user", format=format))
    assert message in str(raised.value)


@pytest.mark.parametrize("log", LOGS)
def test_a_log_does_not_lose_its_first_line_as_a_header(log, saved):
    with pytest.raises(StreamgaugeError, match=r'input\.format = "text"'):
        read(saved(LOGS[log]), pipeline_reading())
    found = read(saved(LOGS[log]), pipeline_reading(format="text"))
    assert found.values == LOGS[log].encode().splitlines()


@pytest.mark.parametrize(
    "text",
    [
        'user\tdoc\na\t{"x":1}\nb\t{"x":2}\n',
        "tag\tuser\nx\ta\n#fields\tb\n",
        "user,query\na,x=1 y=2\nb,x=2 y=3\n",
        "Users at 10:00:00\n\nn,user\n1,a\n2,b\n",
    ],
)
def test_a_table_whose_cells_look_like_another_layout_stays_a_table(text, saved):
    found = read(saved(text), pipeline_reading("user"))
    assert ([one["user"] for one in found.events], found.refused) == (["a", "b"], [])


@pytest.mark.parametrize("format", ["json", "access_log"])
def test_a_log_is_read_after_many_other_lines(format, saved):
    path = saved("starting the server\n" * 150 + text_of(format))
    assert len(read(path, pipeline_reading("user", format=format)).values) == 153


@pytest.mark.parametrize(
    ("text", "name", "format"),
    [
        ('[\t{"a":1}\n,\t{"a":2}\n]\n', "events", "json"),
        ('"doc"\n"{""a"":1}"\n"{""a"":2}"\n', "a.csv", "json"),
        ("type,n\ntype,1\nx,2\n", "events", "json"),
        ("user,n\n---,\na,1\n", "events", "json"),
        ("type,n\ntype,1\ntype,2\n", "events", "json"),
        ("gene,p=0.05\na,1\nb,2\n", "events", "json"),
        ("host\t10:00:00\t11:00:00\na\t1\t2\nb\t3\t4\n", "events", "json"),
        ("street address\n12 Main\n14 High\n", "a.csv", "json"),
        ('{"topic":"t","partition":0,"offset":1,"payload":"hello"}\n' * 2, "events", "json"),
        ("CreateTime:1 is late\nPartition:2 is offline\n", "events", "text"),
    ],
)
def test_what_only_resembles_another_layout_gives_its_two_records(text, name, format, saved):
    found = read(saved(text, name), pipeline_reading(format=format))
    assert (len(found.values), found.refused) == (2, [])


@pytest.mark.parametrize("more", ["rt=1 ut=2", '{"a":1}'])
def test_an_access_log_with_more_after_a_tab_is_no_dump(more, saved):
    text = text_of("access_log").replace("\n", f"\t{more}\n")
    found = read(saved(text), pipeline_reading(format="access_log"))
    assert found.values == text.encode().splitlines()


def test_json_among_more_logfmt_is_read_with_a_warning(saved):
    found = read(saved(text_of("logfmt") + '{"user":"z"}\n'), pipeline_reading("user"))
    assert found.values[-1] == b'{"user":"z"}'
    assert 'input.format = "logfmt"' in found.notes[0]


@pytest.mark.parametrize(
    "text",
    [
        "| user | n |\n|---|---|\n| a | 1 |\n| b  |   |\n",
        " user | n \n------+---\n a    | 1\n b    |\n",
        "+------+---+\n| user | n |\n+------+---+\n| a    | 1 |\n| b    |   |\n+------+---+\n",
        "| user | n ||\n| a | 1 ||\n| b |   ||\n",
        "user , n\na    , 1\nb    ,\n",
    ],
)
def test_the_spaces_that_align_cells_are_no_part_of_them(text, saved):
    found = read(saved(text), pipeline_reading("user"))
    assert found.events == [{"user": "a", "n": "1"}, {"user": "b", "n": None}]


@pytest.mark.parametrize(
    "text", ["user,page\na,/x\nurl,user\n/z,c\n", "user,2023,2024\na,1,2\nuser,2023,2025\nc,1,2\n"]
)
def test_a_later_header_with_a_renamed_column_brings_a_warning(text, saved):
    notes = read(saved(text), pipeline_reading("user")).notes
    assert [note.partition(":3: ")[2][:27] for note in notes] == ["this row is like the header"]


def test_rows_before_a_table_with_another_delimiter_are_not_taken_for_titles(saved):
    found = read(saved("user,page\na,/x\npage;user\n/z;c\n"), pipeline_reading("user"))
    assert (found.lines, [line for line, _ in found.refused]) == ([2], [3, 4])


@pytest.mark.parametrize("format", ["logfmt", "access_log"])
def test_two_records_on_one_line_are_refused(format, saved):
    found = read(saved(2 * text_of(format).rstrip()), pipeline_reading(format=format))
    assert (found.lines, [line for line, _ in found.refused]) == ([1, 2, 4, 5], [3])


@pytest.mark.parametrize("line", ['a=1 b=2 msg="a=3 b=4"', "id=1 n=2 old_id=3 n=4", "a=1 b=2 a=3"])
def test_keys_that_recur_are_not_taken_for_a_second_record(line, saved):
    assert read(saved(line), pipeline_reading(format="logfmt")).values == [line.encode()]
