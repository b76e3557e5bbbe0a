"""docs/python.md is true."""

import doctest
import inspect
import re

import streamgauge
from tests.docs.pages import ROOT

PAGE = ROOT / "docs" / "python.md"
TEXT = PAGE.read_text("utf-8")


def first_cells(text):
    return " ".join(re.findall(r"^\| (`.*?) \|", text, re.M))


def test_the_examples_print_what_the_page_shows():
    failed, attempted = doctest.testfile(str(PAGE), module_relative=False, encoding="utf-8")
    assert attempted > 0 and failed == 0


def test_the_page_lists_exactly_the_exports():
    section = TEXT.partition("\n## Names\n")[2].partition("\n## ")[0]
    assert sorted(re.findall(r"`(\w+)`", first_cells(section))) == sorted(streamgauge.__all__)


def test_the_page_shows_every_method_of_an_engine_with_its_arguments():
    methods = inspect.getmembers(streamgauge.Engine, inspect.isroutine)
    real = {
        name: ", ".join(one for one in inspect.signature(method).parameters if one != "self")
        for name, method in methods
        if not name.startswith("_")
    }
    assert dict(re.findall(r"`(\w+)\((.*?)\)`", first_cells(TEXT))) == real
