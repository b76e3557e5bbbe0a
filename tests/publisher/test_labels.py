"""A group's `by` fields as labels. tests/deployment/test_prometheus.py scrapes them."""

import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamgauge.publisher.labels import by_labels, label_names
from streamgauge.telemetry.metrics import Metric
from tests.deployment.parsed import ROOT

PAGE = (ROOT / "docs" / "monitoring.md").read_text("utf-8")
RULES = re.findall(r"^\| (`.*?) \| (.*?) \|", PAGE.partition("| `by` |")[2].split("\n\n")[0], re.M)
PIECES = [
    "a",
    "_",
    "__",
    ".",
    "[*]",
    "2",
    "by_",
    "job",
    "group",
    "field",
    "é",
    "城",
    "²",
    "\n",
    "$",
]


def test_fields_get_the_names_that_the_manual_shows():
    assert len(RULES) == 4
    for paths, names in RULES:
        assert label_names(re.findall("`(.*?)`", paths)) == re.findall("`(.*?)`", names)


@pytest.mark.parametrize(
    ("paths", "names"),
    [
        (["job", "by_job"], ["by_job_2", "by_job"]),
        (["a.b", "a_b", "a_b_2"], ["a_b_3", "a_b", "a_b_2"]),
        (["城市", "国家"], ["by_field", "by_field_2"]),
        (["Job", "_id", "$key", "le[*]"], ["Job", "_id", "key", "by_le"]),
    ],
)
def test_a_changed_name_gives_way_to_one_that_needs_no_change(paths, names):
    assert label_names(paths) == names


@settings(derandomize=True, max_examples=100, deadline=None, database=None)
@given(st.lists(st.lists(st.sampled_from(PIECES), max_size=3).map("".join), unique=True))
def test_any_fields_get_names_that_are_valid_free_and_different(paths):
    names = label_names(paths)
    assert len(set(names) - {"job", *Metric.GROUP_ESTIMATE.labels}) == len(paths)
    assert all(re.fullmatch(r"(?!__)[A-Za-z_][A-Za-z0-9_]*", name) for name in names)


def test_a_value_cannot_control_the_terminal_of_whoever_reads_the_metrics():
    labels = by_labels({"a": "\x1b[2J\r\x9b\x00", "b": "x\ty\n", "c": None})
    assert labels == (("a", "\ufffd[2J\ufffd\ufffd\ufffd"), ("b", "x\ty\n"), ("c", ""))
