"""The reference pages stay true to the structs."""

import re
from pathlib import Path

import msgspec

from streamgauge.engine.kinds import KINDS
from streamgauge.engine.loading import parse_pipeline
from streamgauge.pipeline.type_check import pipeline_type

DOCS = Path(__file__).parents[2] / "docs"
PAGES = [(DOCS / name).read_text(encoding="utf-8") for name in ("pipeline.md", "filters.md")]


def blocks(language):
    return re.findall(f"```{language}\n(.*?)```", "".join(PAGES), re.DOTALL)


def test_the_reference_names_every_key():
    tables = msgspec.json.schema(pipeline_type(*KINDS))["$defs"].values()
    keys = {key for table in tables for key in table["properties"]}
    quoted = set(re.findall(r"\w+", " ".join(re.findall("`([^`\n]+)`", PAGES[0]))))
    assert keys - quoted == set()


def test_the_pages_toml_forms_one_valid_pipeline():
    pipeline = parse_pipeline("\n".join(blocks("toml")))
    assert [one.kind for one in pipeline.filters] == ["allow", "allow", "deny", "first_seen"]


def test_the_library_example_runs(streamgauge):
    (example,) = blocks("python")
    assert streamgauge.spawn(["python", "-c", example]).wait() == 0
