"""What a reader can find in the manual, and what it leaves out."""

import inspect
import re

import pytest

import streamgauge.sketches
from tests.docs.pages import ROOT

MANUAL = {
    page.relative_to(ROOT / "docs").as_posix(): page.read_text(encoding="utf-8")
    for page in ROOT.glob("docs/**/*.md")
}


@pytest.mark.parametrize(
    ("term", "page"),
    [
        ("watermark", "results.md"),
        ("watermark", "time.md"),
        ("repartition", "scaling.md"),
        ("dead letter", "input.md"),
        ("cardinality", "queries/distinct.md"),
        ("heavy hitter", "queries/top.md"),
        ("tumbling", "queries/README.md"),
        ("hopping", "queries/README.md"),
        ("percentile", "queries/README.md"),
    ],
)
def test_a_search_for_a_common_term_finds_its_page(term, page):
    assert term in MANUAL[page].lower()


def test_the_readme_links_to_every_page():
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    assert [name for name in MANUAL if "/" not in name and f"(docs/{name})" not in readme] == []


def listed_exports():
    """Each name in the first column of the reference's tables, with the arguments shown for it."""
    section = MANUAL["sketches.md"].partition("\n## Exports\n")[2].partition("\n## ")[0]
    cells = " ".join(re.findall(r"^\| (`.*?) \|", section, re.M))
    return dict(re.findall(r"`(\w+)(?:\((.*?)\))?`", cells))


def test_the_python_reference_lists_exactly_the_exports():
    assert sorted(listed_exports()) == sorted(streamgauge.sketches.__all__)


def test_the_python_reference_shows_each_exports_first_arguments():
    for name, arguments in listed_exports().items():
        shown = re.findall(r"\w+", arguments)
        real = list(inspect.signature(getattr(streamgauge.sketches, name)).parameters)
        assert shown == real[: len(shown)], name


def test_the_manual_has_no_table_of_targets():
    assert [name for name, text in MANUAL.items() if re.search(r"^\| Target ", text, re.M)] == []
