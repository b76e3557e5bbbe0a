"""The API's description, of which schemas/openapi.json is a copy."""

import json
import re
from typing import Any

import msgspec

from streamgauge.web.messages import Problem
from streamgauge.web.routes import ROUTES, Route

_PROBLEMS = {
    "400": "A wrong parameter, or a question that this kind of query cannot answer.",
    "401": "The bearer token is missing or wrong.",
    "404": "No such query, table, filter or group.",
    "429": "Too many requests are waiting.",
    "503": "Redis is unavailable, or the publisher is busy reading it or has no checkpoint yet.",
}


def document() -> dict[str, Any]:
    (problem, *replies), schemas = msgspec.json.schema_components(
        [Problem, *(route.reply for route in ROUTES)], ref_template="#/components/schemas/{name}"
    )
    problems = {status: _response(meaning, problem) for status, meaning in _PROBLEMS.items()}
    return {
        "openapi": "3.1.0",
        "info": {"title": "Streamgauge", "version": "1"},
        "security": [{}, {"token": []}],
        "paths": {
            route.path: {
                "get": {
                    "operationId": route.answer.__name__,
                    "summary": route.answer.__doc__,
                    "parameters": _parameters(route),
                    "responses": {
                        "200": _response("The answer.", reply),
                        **{key: {"$ref": f"#/components/responses/{key}"} for key in problems},
                    },
                }
            }
            for route, reply in zip(ROUTES, replies, strict=True)
        },
        "components": {
            "schemas": schemas,
            "responses": problems,
            "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
        },
    }


def text() -> str:
    return json.dumps(document(), indent=2) + "\n"


def _response(description: str, schema: dict[str, Any]) -> dict[str, Any]:
    return {"description": description, "content": {"application/json": {"schema": schema}}}


def _parameters(route: Route) -> list[dict[str, Any]]:
    found = [
        {"name": name, "in": "path", "required": True, "schema": {"type": "string"}}
        for name in re.findall(r"\{(\w+)\}", route.path)
    ]
    table = msgspec.json.schema(route.parameters)["$defs"][route.parameters.__name__]
    for name, schema in table["properties"].items():
        # A query string has no null: the parameter is left out instead.
        given = schema["anyOf"][0] if "anyOf" in schema else schema
        found.append(
            {"name": name, "in": "query", "required": name in table["required"], "schema": given}
        )
    return found
