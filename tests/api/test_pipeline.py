import subprocess
import sys
import tomllib
from enum import StrEnum
from pathlib import Path
from types import MappingProxyType

import numpy as np
import pytest

import streamgauge
from streamgauge import Client, Engine, Pipeline, UsageError
from tests.api.shop import SHOP, everything, orders
from tests.rig.pipelines import EPOCH_MS_TIME, pipeline_text

TEXT = pipeline_text(SHOP, input=EPOCH_MS_TIME)
LEAST = {"name": "p", "input": {"topic": "in"}, "queries": {"n": {"kind": "count"}}}


def test_a_file_its_text_and_its_dict_are_one_pipeline(tmp_path):
    (path := tmp_path / "p.toml").write_text(TEXT, "utf-16")
    made = [Pipeline.from_file(path), Pipeline.from_file(str(path)), Pipeline.from_toml(TEXT)]
    made.append(Pipeline.from_dict(tomllib.loads(TEXT)))
    answers = []
    for pipeline in made:
        (engine := Engine(pipeline)).add(orders(8))
        answers.append(everything(engine, pipeline))
    assert all(answers[0]) and answers == [answers[0]] * 4
    assert (made[0].queries[:2], made[0].tables) == (("orders", "buyers"), ("t",))


def test_a_dict_may_hold_what_python_programs_do_and_is_copied(tmp_path):
    (keys := tmp_path / "keys.txt").write_text("a\n")
    kind = StrEnum("Kind", {"TOP": "top"}).TOP
    query = {"kind": kind, "field": "v", "by": ("x", "y"), "k": np.int64(1)}
    filters = ({"name": "f", "kind": "allow", "field": "v", "keys": keys},)
    pipeline = Pipeline.from_dict(
        MappingProxyType({**LEAST, "filters": filters, "queries": {"q": query}})
    )
    query["field"] = "other"
    (engine := Engine(pipeline)).add([{"v": v, "x": 1, "y": 2} for v in "abb"])
    assert [one.item for one in engine.snapshots("q")[0].items] == ["a"]


def cyclic():
    (loop := []).append(loop)
    return {**LEAST, "filters": loop}


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Pipeline("site.toml"), "from_file"),
        (lambda: Pipeline.from_file("absent.toml"), "absent.toml: cannot read"),
        (lambda: Pipeline.from_file(TEXT), "use from_toml"),
        (lambda: Pipeline.from_toml("site.toml"), "use from_file"),
        (lambda: Pipeline.from_toml(Path("site.toml")), "use from_file"),
        (lambda: Pipeline.from_toml(TEXT.replace("distinct", "unique")), "queries.buyers.kind"),
        (lambda: Pipeline.from_toml("name ="), "not valid TOML"),
        (lambda: Pipeline.from_dict(TEXT), "takes a dict"),
        (lambda: Pipeline.from_dict({**LEAST, "seed": None}), "seed: cannot be None"),
        (lambda: Pipeline.from_dict({**LEAST, "seed": object()}), "seed: must be a whole"),
        (lambda: Pipeline.from_dict({**LEAST, "name": "\ud800"}), "name: .* not valid Unicode"),
        (lambda: Pipeline.from_dict({**LEAST, 1: 2}), "1: unknown key"),
        (lambda: Pipeline.from_dict(cyclic()), "nested too deeply"),
        (lambda: Engine("site.toml"), "str is no Pipeline"),
        (lambda: Client(LEAST), "dict is no Pipeline"),
    ],
)
def test_a_mistake_raises_our_error_with_its_cause(make, cause):
    with pytest.raises(UsageError, match=cause):
        make()


def test_no_repr_shows_a_secret():
    pipeline = Pipeline.from_dict({**LEAST, "kafka": {"sasl.password": "hunter2"}})
    client = Client(pipeline, redis="redis://:hunter2@127.0.0.1:1")
    shown = " ".join(map(repr, (pipeline, Engine(pipeline), client)))
    assert shown == "<Pipeline p: n> <Engine p: 0 records> <Client p>"


def test_every_exported_name_is_there_and_no_other():
    assert all(hasattr(streamgauge, name) for name in streamgauge.__all__)
    assert not hasattr(streamgauge, "Engines")


def test_no_library_is_loaded_until_it_is_needed():
    script = f"""
import sys
def loaded():
    return {{name.partition(".")[0] for name in sys.modules}}
import streamgauge
assert not loaded() & {{"numpy", "msgspec"}}
from streamgauge import *
pipeline = Pipeline.from_toml({TEXT!r})
engine, client = Engine(pipeline), Client(pipeline, redis="redis://127.0.0.1:1")
engine.add({orders(1)!r})
assert engine.rows("t") and engine.snapshots("orders") and not engine.alerts()
Engine.from_bytes(pipeline, engine.to_bytes())
print(*loaded())
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    heavy = {"confluent_kafka", "aiokafka", "redis", "faust", "duckdb", "aiohttp", "typer", "rich"}
    assert not set(done.stdout.split()) & (heavy | {"pandas", "polars", "pyarrow"})
