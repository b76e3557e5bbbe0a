"""The logs of Zeek, IIS and CloudFront."""

import pytest

from tests.events.layouts import CLOUDFRONT, IIS
from tests.events.making import pipeline_reading
from tests.events.reading import read

ANY = pipeline_reading()


def test_the_fields_line_names_the_columns_and_the_types_line_is_no_event(saved):
    text = "#fields\tts\thost\n#types\ttime\taddr\n1.5\t192.0.2.1\n2.5\t192.0.2.2\n"
    found = read(saved(text), pipeline_reading("host"))
    assert found.events == [{"ts": "1.5", "host": "192.0.2.1"}, {"ts": "2.5", "host": "192.0.2.2"}]


def test_zeeks_values_follow_their_types_and_the_files_marks(saved):
    text = (
        "#separator \\x09\n#set_separator\t|\n#unset_field\tNONE\n"
        "#fields\tid.h\ttags\tok\tname\n#types\taddr\tset[string]\tbool\tstring\n"
        '::1\ta|b,c\tT\t"a\\x09b\\xc3\\xa9"\n'
        "NONE\t(empty)\tF\t(empty)\n"
        "-\tNONE\tNONE\t\\x23x y\n"
    )
    assert read(saved(text), ANY).events == [
        {"id.h": "::1", "tags": ["a", "b,c"], "ok": True, "name": '"a\tbé"'},
        {"id.h": None, "tags": [], "ok": False, "name": ""},
        {"id.h": "-", "tags": None, "ok": None, "name": "#x y"},
    ]


@pytest.mark.parametrize("text", [IIS, CLOUDFRONT], ids=["iis", "cloudfront"])
def test_a_w3c_log_may_change_its_fields(text, saved):
    found = read(saved(text + "#Version: 1.0\n#Fields: user bytes\nann 7\n"), ANY)
    assert found.events[0] == {
        "date": "2023-11-14",
        "time": "22:13:20",
        "path": "/a,b",
        "cs(Referer)": None,
        "bytes": "5",
        "user": "zoë",
    }
    assert found.events[3:] == [{"user": "ann", "bytes": "7"}]


def test_rows_of_another_width_or_above_the_fields_are_refused(saved):
    found = read(saved("0 0\n#Version: 1.0\n#Fields: a b\na b\n1 2\n3\n4 5 6\n"), ANY)
    assert found.events == [{"a": "1", "b": "2"}]
    assert found.refused == [
        (1, "no #Fields line comes before this row"),
        (6, "#Fields names 2 columns and this row has 1"),
        (7, "#Fields names 2 columns and this row has 3"),
    ]
