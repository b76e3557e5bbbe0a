"""Tokens by OAuth's client credentials grant, asked for as librdkafka would ask."""

import base64
import re
import ssl
import time
from contextlib import suppress
from dataclasses import dataclass, field
from http.client import HTTPException
from urllib.error import HTTPError
from urllib.parse import urlencode
from urllib.request import HTTPRedirectHandler, HTTPSHandler, Request, build_opener

import msgspec

from streamgauge.kafka.tokens import NoTokenError, Token

_TIMEOUT_SECONDS = 5.0
_LARGEST_ANSWER = 1 << 20
_BEARER_TOKEN = re.compile(r"[A-Za-z0-9._~+/-]+=*")
_REFUSALS = (400, 401, 403)
_CHECK_URL = "Check sasl.oauthbearer.token.endpoint.url under [kafka]"


class _Grant(msgspec.Struct):
    access_token: str
    expires_in: float | None = None


class _Claims(msgspec.Struct):
    exp: float


class _OAuthError(msgspec.Struct):
    error: str
    error_description: str | None = None


class _NoRedirects(HTTPRedirectHandler):
    def redirect_request(self, *_: object, **__: object) -> None:
        """The client's secret would go along to the new address."""


@dataclass(frozen=True)
class OidcClient:
    """A client of a token endpoint."""

    url: str
    client_id: str
    secret: str = field(repr=False)
    scope: str
    tls: ssl.SSLContext

    def fetch(self) -> Token:
        """Raises NoTokenError."""
        form = {"grant_type": "client_credentials"} | ({"scope": self.scope} if self.scope else {})
        headers = {"Authorization": f"Basic {self._login}", "Accept": "application/json"}
        opener, asked = build_opener(HTTPSHandler(context=self.tls), _NoRedirects), time.time()
        try:
            request = Request(self.url, urlencode(form).encode(), headers)
            with opener.open(request, timeout=_TIMEOUT_SECONDS) as response:
                answer = response.read(_LARGEST_ANSWER)
        except HTTPError as error:
            with error:
                raise self._failure(_explained(error)) from None
        except (OSError, HTTPException, ValueError) as error:
            cause = getattr(error, "reason", error) if isinstance(error, OSError) else "not HTTP"
            is_tls = isinstance(cause, ssl.SSLCertVerificationError)
            fix = "Check https.ca.location under [kafka]" if is_tls else _CHECK_URL
            raise self._failure(f"cannot be reached: {cause}. {fix}") from None
        return self._token_in(answer, asked)

    def _token_in(self, answer: bytes, asked: float) -> Token:
        try:
            grant = msgspec.json.decode(answer, type=_Grant, strict=False)
        except ValueError:
            grant = _Grant("")
        if not _BEARER_TOKEN.fullmatch(grant.access_token):
            raise self._failure(f"answers without an access_token. {_CHECK_URL}")
        ends = [] if grant.expires_in is None else [asked + grant.expires_in]
        with suppress(IndexError, ValueError):
            claims = base64.urlsafe_b64decode(grant.access_token.split(".")[1] + "==")
            ends.append(msgspec.json.decode(claims, type=_Claims).exp)
        if not ends:
            raise self._failure("gives a token with neither expires_in nor the claim exp")
        return Token(grant.access_token, min(ends))

    @property
    def _login(self) -> str:
        return base64.b64encode(f"{self.client_id}:{self.secret}".encode()).decode()

    def _failure(self, what: str) -> NoTokenError:
        # A server may quote the request.
        what = what.replace(self._login, "***").replace(self.secret, "***")
        return NoTokenError(f"the token server at {self.url.partition('?')[0]} {what}")


def _explained(error: HTTPError) -> str:
    said = f"HTTP {error.code}"
    with suppress(OSError, HTTPException, ValueError):
        body = msgspec.json.decode(error.read(2000), type=_OAuthError)
        words = [body.error, *(body.error_description or "").split()]
        said += f", {' '.join(words)}"
    if error.code in _REFUSALS:
        settings = "sasl.oauthbearer.client.id, .client.secret and .scope"
        return f"refused the login: {said}. Check {settings} under [kafka]"
    return f"is unavailable: {said}" + (f". {_CHECK_URL}" if error.code < 429 else "")
