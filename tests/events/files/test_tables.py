"""Later headers, spaces as the delimiter, and line breaks in cells."""

import pytest

from tests.events.making import pipeline_reading
from tests.events.reading import read

USERS = pipeline_reading("user")


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("user,page\na,/x\npage,user\n/z,c\n", None),
        ("user,page\na,/x\n\nPAGE,User\n/z,c\n", None),
        ('user,page\na,/x\n\ufeff"page","user"\n/z,c\n', None),
        ("n\tuser\tpage\n1\ta\t/x\nn\tpage\tuser\n2\t/z\tc\n", None),
        ("user,page\na,/x\npage,n,user\n/z,1,c\n", "new header"),
        ("n,user,page\n1,a,/x\npage,user\n/z,c\n", "new header"),
        ("user,page,n\na,/x,1\nuser,page,count\nc,/z,2\n", "new header"),
    ],
)
def test_a_later_header_holds_for_the_rows_under_it(text, note, saved):
    found = read(saved(text), USERS)
    assert [(one["user"], one["page"]) for one in found.events] == [("a", "/x"), ("c", "/z")]
    assert [note in one for one in found.notes] == [True] * bool(note)


def test_rows_are_no_title_because_a_later_header_names_more_fields(saved):
    found = read(saved("user,page\na,/x\nuser,page,n\nc,/z,1\n"), pipeline_reading("user", "n"))
    assert [(one["user"], one.get("n")) for one in found.events] == [("a", None), ("c", "1")]


def test_a_row_whose_values_spell_other_columns_stays_a_row(saved):
    found = read(saved("user,role,page\na,user,page\nc,admin,home\n"), USERS)
    assert [one["user"] for one in found.events] == ["a", "c"]
    assert "is like the header" in found.notes[0]


@pytest.mark.parametrize(
    "text",
    [
        "user n\na 1\nbob 22\n",
        "user   n\na      1\nbob   22\n",
        "  user  n\n     a  1\n   bob 22\n",
        "user n\n---- --\na    1\nbob  22\n",
        '"user" "n"\r\n"a" 1 \r\n"bob" 22 \r\n',
    ],
)
def test_spaces_separate_cells_if_the_setting_says_so(text, saved):
    found = read(saved(text), pipeline_reading("user", delimiter=" "))
    assert found.events == [{"user": "a", "n": "1"}, {"user": "bob", "n": "22"}]
    assert found.refused == []


def test_the_rule_under_a_header_is_no_event(saved):
    assert read(saved("|user|n|\n|:---|---|\n|a|1|\n"), USERS).events == [{"user": "a", "n": "1"}]


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_line_breaks_in_cells_stay_as_written(ending, saved):
    cells = ["x\r\ny", "x\ny", "x\ry"]
    found = read(saved(ending.join(["user,n", *(f'"{cell}",1' for cell in cells)])), USERS)
    assert ([one["user"] for one in found.events], found.lines) == (cells, [2, 4, 6])
