"""What every request passes: who may ask, how much, and how a failure is told."""

import hmac
import logging
from collections import Counter
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import TypeVar, get_args, get_origin
from urllib.parse import parse_qsl

import msgspec
from aiohttp import web
from redis import RedisError

from streamgauge.errors import NotFoundError, StreamgaugeError, UsageError
from streamgauge.telemetry.logs import Redactor
from streamgauge.web.address import Address
from streamgauge.web.messages import Parameters, Problem

P = TypeVar("P", bound=Parameters)
Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]

LONGEST_URL = 8_000

_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; "
        "img-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
        "require-trusted-types-for 'script'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
    "Server": "streamgauge",
}
_FLAGS = {"": True, "true": True, "1": True, "false": False, "0": False}
_HINTS = {
    401: {"WWW-Authenticate": "Bearer"},
    405: {"Allow": "GET, HEAD"},
    429: {"Retry-After": "1"},
    503: {"Retry-After": "1"},
}

_log = logging.getLogger(__name__)


class RefusedError(Exception):
    """A request that is turned down with an HTTP status."""

    def __init__(self, status: int, cause: str) -> None:
        super().__init__(cause)
        self.status = status


@dataclass
class Guard:
    """The middleware of the server. The dashboard's files and the probes need no token."""

    redact: Redactor
    not_found: str
    """What to say of a path that does not exist."""
    token: str | None = None
    local_only: bool = False
    answered: Counter[int] = field(default_factory=Counter)

    @web.middleware
    async def middleware(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        try:
            self._admit(request)
            response = await handler(request)
        except Exception as error:
            status, cause = _explain(error, request, self.not_found)
            # A 4xx repeats the caller's own words: hiding a secret there would confirm a guess.
            body = msgspec.json.encode(Problem(self.redact(cause) if status >= 500 else cause))
            response = web.Response(
                body=body,
                status=status,
                content_type="application/json",
                headers=_HINTS.get(status),
            )
        response.headers.update(_HEADERS)
        self.answered[response.status] += 1
        return response

    def _admit(self, request: web.Request) -> None:
        if request.method not in ("GET", "HEAD"):
            raise RefusedError(405, "the API is read-only: use GET")
        if request.body_exists:
            raise RefusedError(413, "a request takes no body")
        if len(request.raw_path) > LONGEST_URL:
            raise RefusedError(414, f"the URL is longer than {LONGEST_URL:,} bytes")
        if not request.path.startswith(("/v1/", "/metrics")):
            return
        # Otherwise any web page could read a local publisher, by pointing its own name at it.
        if self.local_only and not _names_loopback(request.headers.get("Host", "localhost")):
            raise RefusedError(
                403, "without a token, a publisher on loopback answers only as localhost"
            )
        if self.token is not None:
            scheme, _, given = request.headers.get("Authorization", "").partition(" ")
            matches = hmac.compare_digest(given.encode(errors="replace"), self.token.encode())
            if scheme.lower() != "bearer" or not matches:
                raise RefusedError(401, "send the header `Authorization: Bearer <token>`")


def read_parameters(query_string: str, kind: type[P]) -> P:
    """Raises UsageError."""
    try:
        query_string.encode()
        pairs = parse_qsl(query_string, keep_blank_values=True, errors="strict")
    except UnicodeError:
        raise UsageError("the parameters are not valid UTF-8") from None
    types = {one.encode_name: one.type for one in msgspec.structs.fields(kind)}
    given: dict[str, list[str]] = {}
    for name, value in pairs:
        if name not in types:
            takes = ", ".join(types) or "none"
            raise UsageError(f"unknown parameter {name[:100]!r}; this path takes: {takes}")
        given.setdefault(name, []).append(value)
    values: dict[str, object] = {}
    for name, texts in given.items():
        is_list = any(get_origin(part) is list for part in get_args(types[name]))
        if len(texts) > 1 and not is_list:
            raise UsageError(f"the parameter {name} is given more than once")
        values[name] = texts if is_list else _converted(texts[0], types[name])
    try:
        return msgspec.convert(values, kind)
    except msgspec.ValidationError as error:
        cause = str(error).replace("Object missing required field", "Missing").replace("$.", "")
        raise UsageError(f"wrong parameters: {cause}") from None


def _converted(text: str, annotation: object) -> object:
    """Only numbers and flags are, or the text "null" would be taken for an absent parameter."""
    parts = get_args(annotation)
    types = [*parts, *(inner for part in parts for inner in get_args(part))]
    if int in types and text.isascii() and text.isdigit():
        return int(text[:18])
    if bool in types:
        return _FLAGS.get(text.lower(), text)
    if float in types:
        with suppress(ValueError):
            return float(text)
    return text


def _names_loopback(host: str) -> bool:
    name = host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0]
    return Address(name.lower(), 0).is_loopback


def _explain(error: Exception, request: web.Request, not_found: str) -> tuple[int, str]:
    match error:
        case RefusedError():
            return error.status, str(error)
        case web.HTTPNotFound():
            return 404, not_found
        case NotFoundError():
            return 404, str(error)
        case UsageError():
            return 400, str(error)
        case RedisError():
            return 503, f"Redis failed: {error}"
        case StreamgaugeError():
            return 503, str(error)
    _log.error("answering %s failed", request.path, exc_info=error)
    return 500, "an internal error; the log has it"
