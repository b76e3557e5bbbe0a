import json
import tomllib
from pathlib import Path

import pytest
from jsonschema import Draft202012Validator

from schemas.generate import TYPES, path_of, schema_text
from tests.rig.workers import read_all

ROOT = Path(__file__).parents[2]
QUERIES = """
[queries]
events = { kind = "count", alert = { above = 10 } }
users = { kind = "top", field = "user", by = "error", half_life = "1h" }
tenth = { kind = "sample", field = "user", fraction = "1/10" }
nothing = { kind = "mean", field = "absent", window = "1h" }
"""


def validator(name):
    schema = json.loads(path_of(name).read_text())
    Draft202012Validator.check_schema(schema)
    return Draft202012Validator(schema)


@pytest.mark.parametrize("name", TYPES)
def test_the_schemas_are_those_of_todays_types(name):
    assert path_of(name).read_text() == schema_text(TYPES[name]), "run: python -m schemas.generate"


def test_pipeline_files_fit_their_schema_and_a_misspelt_key_does_not():
    files, schema = sorted(ROOT.glob("examples/*/*.toml")), validator("pipeline")
    assert files
    for file in files:
        document = tomllib.loads(file.read_text(encoding="utf-8"))
        schema.validate(document)
        next(iter((document.get("queries") or document["tables"]).values()))["windw"] = "1h"
        assert not schema.is_valid(document)


def test_what_the_services_write_fits_the_schemas(rig, streamgauge, wait_until):
    rig.create(body=QUERIES).send(100)
    publisher = streamgauge.start("publisher", rig.path, "--http", "127.0.0.1:0")
    rig.catch_up()
    publisher.wait_for("http://")
    wait_until(lambda: list(read_all(rig.address, f"{rig.name}.alerts")), what="an alert")
    assert publisher.stop() == 0
    topics = {"snapshot": "estimates", "alert": "alerts", "partials": "partials"}
    written = {
        name: [json.loads(record.value()) for record in rig.output(topic)]
        for name, topic in topics.items()
    }
    assert {one["query"] for one in written["snapshot"]} == set(rig.pipeline.queries)
    for name, messages in written.items():
        schema = validator(name)
        for message in messages:
            schema.validate(message)
        assert not schema.is_valid({**messages[0], "schema": 2})
