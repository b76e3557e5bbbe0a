"""Writes the JSON Schemas and the OpenAPI file beside this file: `python -m schemas.generate`."""

import json
from pathlib import Path

import msgspec

from streamgauge.engine.kinds import KINDS
from streamgauge.kafka.partials import Partial
from streamgauge.pipeline.tables import Formula
from streamgauge.pipeline.type_check import pipeline_type
from streamgauge.results.alerts import Alert
from streamgauge.results.snapshot import Snapshot
from streamgauge.web import openapi

FOLDER = Path(__file__).parent
TYPES: dict[str, type[msgspec.Struct]] = {
    "pipeline": pipeline_type(*KINDS),
    "snapshot": Snapshot,
    "alert": Alert,
    "partials": Partial,
}


def schema_text(kind: type[msgspec.Struct]) -> str:
    schema = msgspec.json.schema(kind)
    top = schema["$defs"][kind.__name__]
    if "schema" in top["properties"]:
        # It has a default in Python, but every message carries it.
        top["properties"]["schema"] = {"const": top["properties"]["schema"]["default"]}
        top["required"] = ["schema", *top["required"]]
    if formula := schema["$defs"].get(Formula.__name__):
        formula["required"].remove("kind")
    dialect = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    return json.dumps(dialect | schema, indent=2) + "\n"


def path_of(name: str) -> Path:
    return FOLDER / f"{name}.schema.json"


def main() -> None:
    for name, kind in TYPES.items():
        path_of(name).write_text(schema_text(kind), encoding="utf-8")
    (FOLDER / "openapi.json").write_text(openapi.text(), encoding="utf-8")


if __name__ == "__main__":
    main()
