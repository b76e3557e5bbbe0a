"""The settings of `[kafka]` for OAUTHBEARER, and the source of tokens that they describe.

They have librdkafka's names, but librdkafka is given only the tokens. So Faust's client signs in
on the same terms, and a failure is logged even for a client that is never polled.
"""

import re
import ssl
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from urllib.parse import urlsplit

from streamgauge.errors import UsageError
from streamgauge.kafka.msk_iam import iam_signer
from streamgauge.kafka.oidc import OidcClient
from streamgauge.kafka.tokens import TokenSource
from streamgauge.pipeline.queries import Scalar

OAUTH_PREFIXES = ("sasl.oauthbearer.", "https.")

_METHOD = "sasl.oauthbearer.method"
_URL = "sasl.oauthbearer.token.endpoint.url"
_ID, _SECRET = "sasl.oauthbearer.client.id", "sasl.oauthbearer.client.secret"
_SCOPE, _EXTENSIONS = "sasl.oauthbearer.scope", "sasl.oauthbearer.extensions"
_GRANT = "sasl.oauthbearer.grant.type"
_CA_FILE, _CA_TEXT = "https.ca.location", "https.ca.pem"
_REGION = "sasl.oauthbearer.aws.region"
_ALIASES = {
    name.replace(".client.", ".client.credentials.client."): name for name in (_ID, _SECRET)
}
_OF_METHOD = {
    "oidc": (_METHOD, _URL, _ID, _SECRET, _SCOPE, _EXTENSIONS, _GRANT, _CA_FILE, _CA_TEXT),
    "aws_msk_iam": (_METHOD, _REGION),
}
_EXTENSION = re.compile(r"(?!auth=)[A-Za-z]+=[ -~]*")
_MSK_REGION = re.compile(r"\.kafka(?:-serverless)?\.([a-z0-9-]+)\.amazonaws\.com")


def oauth_settings(kafka: Mapping[str, Scalar]) -> dict[str, str]:
    """Under their usual names, for the mechanism OAUTHBEARER. Reads no files. Raises UsageError."""
    settings = {
        _ALIASES.get(key, key): str(value)
        for key, value in kafka.items()
        if key.startswith(OAUTH_PREFIXES)
    }
    method = settings[_METHOD] = settings.get(_METHOD, "").lower()
    if method not in _OF_METHOD:
        raise _refusal(_METHOD, 'must be "oidc" or "aws_msk_iam" when the mechanism is OAUTHBEARER')
    for key in settings:
        if key not in _OF_METHOD[method]:
            raise _refusal(key, f'cannot be honoured with the method "{method}": remove it')
    if method == "oidc":
        _require_oidc(settings)
    elif not settings.get(_REGION):
        if not (found := _MSK_REGION.search(str(kafka.get("bootstrap.servers")))):
            raise _refusal(_REGION, "must be set, as the brokers' names do not give the region")
        settings[_REGION] = found[1]
    return settings


def token_source(kafka: Mapping[str, Scalar]) -> TokenSource | None:
    """The same one for the same settings, and None for other mechanisms. Raises UsageError."""
    if "OAUTHBEARER" not in (kafka.get("sasl.mechanism"), kafka.get("sasl.mechanisms")):
        return None
    return _source_for(frozenset(oauth_settings(kafka).items()))


@cache
def _source_for(pairs: frozenset[tuple[str, str]]) -> TokenSource:
    settings = dict(pairs)
    if settings[_METHOD] != "oidc":
        return TokenSource(iam_signer(settings[_REGION]), {})
    login = settings[_ID], settings[_SECRET], settings.get(_SCOPE, "")
    client = OidcClient(settings[_URL], *login, _trust(settings))
    return TokenSource(client.fetch, _extensions(settings))


def _refusal(key: str, reason: str) -> UsageError:
    return UsageError(f"[kafka] {key} {reason}")


def _require_oidc(settings: Mapping[str, str]) -> None:
    for key in (_URL, _ID, _SECRET):
        if not settings.get(key):
            raise _refusal(key, 'must be set for the method "oidc"')
    try:
        url = urlsplit(settings[_URL])
        is_usable = url.scheme in ("http", "https") and url.hostname and url.port != 0
    except ValueError:
        is_usable = False
    if not is_usable or "@" in settings[_URL].partition("?")[0]:
        raise _refusal(_URL, "must be an https:// or http:// URL without a login")
    if settings.get(_GRANT, "client_credentials") != "client_credentials":
        raise _refusal(_GRANT, 'must be "client_credentials"')
    if _CA_FILE in settings and _CA_TEXT in settings:
        raise _refusal(_CA_TEXT, f"and {_CA_FILE} are both set: keep one")
    _extensions(settings)


def _extensions(settings: Mapping[str, str]) -> dict[str, str]:
    pairs = [pair.strip() for pair in settings.get(_EXTENSIONS, "").split(",") if pair.strip()]
    if not all(map(_EXTENSION.fullmatch, pairs)):
        raise _refusal(_EXTENSIONS, 'must be like "logicalCluster=lkc-1,identityPoolId=pool-1"')
    return dict(pair.split("=", 1) for pair in pairs)


def _trust(settings: Mapping[str, str]) -> ssl.SSLContext:
    location = settings.get(_CA_FILE, "probe")
    try:
        if location == "probe":
            return ssl.create_default_context(cadata=settings.get(_CA_TEXT))
        if Path(location).is_dir():
            return ssl.create_default_context(capath=location)
        return ssl.create_default_context(cafile=location)
    except (OSError, ValueError, TypeError):
        key = _CA_FILE if _CA_FILE in settings else _CA_TEXT
        raise _refusal(key, "cannot be read as PEM") from None
