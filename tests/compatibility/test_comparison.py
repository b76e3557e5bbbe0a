"""The comparison lets additions through and stops every other change."""

import math
from typing import Annotated, Literal

import msgspec
import pytest
import typer

from tests.compatibility.answers import repeatable
from tests.compatibility.comparison import assert_compatible, differences, shape
from tests.compatibility.interface import describe_command, describe_schema, describe_signature


def breaks(recorded, today):
    return bool(list(differences(recorded, today)))


@pytest.mark.parametrize(
    ("recorded", "today", "is_break"),
    [
        ({"a": [{"b": 1}]}, {"a": [{"b": 1, "c": 2}], "d": 3}, False),
        (0.1 + 0.2, 0.3, False),
        (math.nan, math.nan, False),
        ({"a": None}, {}, True),
        ([1], [1, 1], True),
        ([], [1], True),
        ([1, 2], [2, 1], True),
        (1.0, 1.000001, True),
        (1.0, math.nan, True),
        (1, True, True),
        (1, 1.0, False),
        (2**63, 2**63 + 1, True),
        ({}, None, True),
        (shape([{"a": 1}]), shape([{"a": 2, "b": 3}, {"a": 4}]), False),
        (shape([{"a": 1}]), shape([{"a": "1"}]), True),
        (shape([{"a": 1}]), shape([]), True),
        ({"warnings": []}, {"warnings": [{"code": "uncertain_ranking"}]}, False),
        ({"warnings": [{"code": "uncertain_ranking"}]}, {"warnings": []}, True),
        ({"warnings": []}, {"warnings": [{"code": "late_events"}]}, True),
    ],
)
def test_objects_may_gain_keys_and_nothing_else_may_change(recorded, today, is_break):
    assert breaks(recorded, today) == is_break


def test_a_failure_names_the_path_and_both_values():
    with pytest.raises(AssertionError, match="/a/0/b: was 1, is 2"):
        assert_compatible({"a": [{"b": 1}]}, {"a": [{"b": 2}]})


def test_an_empty_recording_does_not_pass():
    with pytest.raises(AssertionError, match="recorded nothing"):
        assert_compatible({}, {"a": 1})


def test_of_warnings_only_the_wording_and_stale_heartbeats_are_ignored():
    warnings = [{"code": code, "message": "…"} for code in ("partition_stale", "rebuilding")]
    assert repeatable({"estimate": 1.0, "warnings": warnings}) == {
        "estimate": 1.0,
        "warnings": [{"code": "rebuilding", "message": "str"}],
    }


@pytest.mark.parametrize(
    ("today", "is_break"),
    [
        (lambda a, b=1, d=3, *, e=4, c=2: None, False),
        (lambda a, *, c=2: None, True),
        (lambda x, b=1, *, c=2: None, True),
        (lambda a, b=5, *, c=2: None, True),
        (lambda a, d=3, b=1, *, c=2: None, True),
        (lambda a, *, b=1, c=2: None, True),
        (lambda a, b=1, *, c=2, d: None, True),
    ],
)
def test_a_function_may_only_gain_optional_parameters_at_its_end(today, is_break):
    recorded = describe_signature(lambda a, b=1, *, c=2: None)
    assert breaks(recorded, describe_signature(today)) == is_break


def command(*flags, envvar="LIMIT", default=20, more=None):
    app = typer.Typer(add_completion=False)
    option = Annotated[int, typer.Option(*flags, envvar=envvar)]

    def plain(file: str, limit: option = default): ...
    def optional(path: str, query: Annotated[str, typer.Argument()] = "", n: option = default): ...
    def required(file: str, query: str, limit: option = default): ...

    app.command()({None: plain, "optional": optional, "required": required}[more])
    return describe_command(typer.main.get_command(app))


def test_a_command_may_only_gain_flags_and_optional_arguments():
    recorded = command("--limit", "-n")
    assert not breaks(recorded, command("--limit", "-n", "--most", more="optional"))
    assert breaks(recorded, command("--limit"))
    assert breaks(recorded, command("--limit", "-n", envvar=None))
    assert breaks(recorded, command("--limit", "-n", default=21))
    assert breaks(recorded, command("--limit", "-n", more="required"))


NAME, METHOD = ("name", str), ("method", Literal["a", "b"], "a")


@pytest.mark.parametrize(
    ("fields", "breaks_input", "breaks_output"),
    [
        ([NAME, METHOD, ("new", int, 0)], False, False),
        ([NAME, ("method", Literal["a", "b", "c"], "a")], False, False),
        ([NAME, ("new", int), METHOD], True, False),
        ([("name", str | None), METHOD], False, True),
        ([("name", int), METHOD], True, True),
        ([NAME], True, True),
        ([NAME, ("method", Literal["a", "c"], "a")], True, True),
        ([NAME, ("method", Literal["a", "b"], "b")], True, True),
    ],
)
def test_inputs_may_accept_more_and_outputs_may_promise_more(fields, breaks_input, breaks_output):
    before = msgspec.json.schema(msgspec.defstruct("Before", [NAME, METHOD]))
    after = msgspec.json.schema(msgspec.defstruct("After", fields))
    for is_input, is_break in ((True, breaks_input), (False, breaks_output)):
        recorded, today = (describe_schema(one, one, is_input=is_input) for one in (before, after))
        assert breaks(recorded, today) == is_break
