"""What the publisher adds to the HTTP server: the API and the dashboard."""

import logging
from contextlib import AbstractContextManager
from functools import partial
from importlib.resources import files

import msgspec
from aiohttp import web

from streamgauge.publisher.health import PublisherHealth
from streamgauge.publisher.service import Publisher
from streamgauge.web import openapi
from streamgauge.web.address import Address
from streamgauge.web.executor import RequestQueue, SerialExecutor
from streamgauge.web.middleware import Guard, Handler, RefusedError, read_parameters
from streamgauge.web.routes import ROUTES, Route
from streamgauge.web.server import reply, serve_http

_JSON = "application/json"
_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}

_log = logging.getLogger(__name__)


def serve_api(
    address: Address, publisher: Publisher, token: str | None
) -> AbstractContextManager[Address]:
    if token is None and not address.is_loopback:
        _log.warning("anyone who can reach %s can read the estimates: set a token", address.url)
    executors = {
        queue: SerialExecutor(queue.name.lower(), background=queue is RequestQueue.ROLL_UP)
        for queue in RequestQueue
    }

    async def answer(route: Route, request: web.Request) -> web.Response:
        wanted = read_parameters(request.rel_url.raw_query_string, route.parameters)
        name = next(iter(request.match_info.values()), "")
        if route.check is not None:
            route.check(publisher, name, wanted)
        if route.needs_results and not publisher.has_results:
            raise RefusedError(503, "the publisher has no results yet: /readyz says why")
        executor = executors[route.merging_queue if wanted.merges else route.queue]
        body = await executor.run(
            lambda: msgspec.json.encode(route.answer(publisher, name, wanted))
        )
        return reply(body, _JSON)

    handlers: dict[str, Handler] = {route.path: partial(answer, route) for route in ROUTES}
    handlers["/v1/openapi.json"] = partial(_constant, openapi.text().encode(), _JSON)
    for file in (files(__package__) / "static").iterdir():
        if kind := _TYPES.get(file.name.rpartition(".")[2]):
            path = "/" if file.name == "index.html" else f"/static/{file.name}"
            handlers[path] = partial(_constant, file.read_bytes(), f"{kind}; charset=utf-8")
    local_only = address.is_loopback and token is None
    guard = Guard(publisher.redact, "no such path; /v1/openapi.json lists them", token, local_only)
    health = PublisherHealth(publisher, guard.answered)
    return serve_http(address, publisher.pipeline.name, health, guard, handlers)


async def _constant(body: bytes, content_type: str, _: web.Request) -> web.Response:
    return reply(body, content_type)
