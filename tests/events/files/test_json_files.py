"""Objects in a row, and events inside wrappers."""

import json

import pytest

from streamgauge.errors import UsageError
from tests.events.making import pipeline_reading
from tests.events.reading import read


def wrapped(path, *numbers):
    value = [{"e": number} for number in numbers]
    for key in reversed(path.split(".")):
        value = {"total": {"n": 9}, "other": [{"e": 9}], key: value, "next": None}
    return value


@pytest.mark.parametrize("between", ["", " ", "\n", "  ", "\ufeff"])
@pytest.mark.parametrize("ending", ["", "\n", '\n{"a":3}{"a":4}\n'])
def test_objects_in_a_row_are_an_event_each(between, ending, saved):
    found = read(saved('{"a":1}' + between + '{"a":"}{"}' + ending), pipeline_reading("a"))
    assert [one["a"] for one in found.events] == [1, "}{", *[3, 4] * ("3" in ending)]


def test_objects_in_a_row_are_found_far_into_json_lines(saved):
    found = read(saved('{"a":0}\n' * 500 + '{"a":1}{"a":2}\n'), pipeline_reading("a"))
    assert (found.events[500:], found.lines[500:]) == ([{"a": 1}, {"a": 2}], [501, 501])


def test_the_array_of_every_line_is_read(saved):
    text = '{"Records":[{"e":1},{"e":2}]}\n{"Records":[{"e":3}]}\n{"Records":[{"e":4}]}\n'
    assert len(read(saved(text), pipeline_reading("e", array="Records")).events) == 4
    assert 'input.array = "Records"' in read(saved(text), pipeline_reading("e")).notes[0]


@pytest.mark.parametrize("path", ["Records", "hits.hits", "a.b.c"])
@pytest.mark.parametrize(("indent", "between"), [(None, "\n"), (None, ""), (2, "\n")])
def test_the_array_at_a_path_is_read_in_every_wrapper(path, indent, between, saved):
    pages = [wrapped(path), wrapped(path, 1, 2), wrapped(path, 3), wrapped(path, 4)]
    text = between.join(json.dumps(page, indent=indent) for page in pages)
    found = read(saved(text), pipeline_reading("e", array=path))
    assert ([one["e"] for one in found.events], found.refused) == ([1, 2, 3, 4], [])


def test_the_end_of_a_path_is_enough_unless_it_fits_two_arrays(saved):
    pipeline = pipeline_reading("e", array="rows")
    assert read(saved(json.dumps(wrapped("a.rows", 1))), pipeline).events == [{"e": 1}]
    with pytest.raises(UsageError, match=r'both "a\.rows" and "b\.rows"'):
        read(saved('{"a": {"rows": [{}]}, "b": {"rows": [{}]}}'), pipeline)
    with pytest.raises(UsageError, match=r'no array "rows".*it has "data"'):
        read(saved('{"data": [{}]}'), pipeline)


def test_a_wrapper_without_the_array_is_refused(saved):
    text = '{"rows": [{"e": 1}]}\n{"error": "busy"}\n{"rows": [{"e": 2}]}\n'
    found = read(saved(text), pipeline_reading("e", array="rows"))
    assert (len(found.events), [line for line, _ in found.refused]) == (2, [2])
