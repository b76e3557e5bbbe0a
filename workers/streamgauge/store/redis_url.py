"""The Redis URL: of one server, of a node of a Cluster, or of Sentinels."""

from typing import Any, NamedTuple
from urllib.parse import SplitResult, parse_qs, unquote, urlsplit

from redis.connection import parse_url

from streamgauge.errors import UsageError

Address = tuple[str, int]

_SENTINEL_PORT = 26379
_OPTIONS = ("db", "username", "password", "socket_timeout", "socket_connect_timeout")
_TLS_OPTIONS = (
    *("ssl_ca_certs", "ssl_ca_path", "ssl_certfile", "ssl_keyfile", "ssl_password"),
    *("ssl_cert_reqs", "ssl_check_hostname"),
)
_SENTINEL_OPTIONS = ("sentinel_username", "sentinel_password")
_MALFORMED = (
    "the Redis address must be a URL such as redis://HOST:6379/0, "
    "rediss://USER:PASSWORD@HOST:6379 or redis+sentinel://HOST:26379,HOST:26379/SERVICE, "
    "with any of /?#@% in the password percent-encoded"
)


class RedisUrl(NamedTuple):
    """A checked URL."""

    tls: bool
    options: dict[str, Any]
    """For a connection to the server that holds the data."""
    sentinels: tuple[Address, ...] = ()
    service: str = ""
    """The name by which the Sentinels know the primary."""

    @property
    def address(self) -> str:
        """For messages. It has no credentials."""
        if self.sentinels:
            return f"{','.join(map(host_and_port, self.sentinels))}/{self.service}"
        path: str = self.options.get("path", "")
        return path or host_and_port((self.options["host"], self.options.get("port", 6379)))

    @property
    def server_options(self) -> dict[str, Any]:
        return {key: value for key, value in self.options.items() if key not in _SENTINEL_OPTIONS}

    @property
    def sentinel_options(self) -> dict[str, Any]:
        """The same TLS and timeouts, and a login of their own."""
        shared = ("ssl_", "socket_", "connection_class")
        options = {key: value for key, value in self.options.items() if key.startswith(shared)}
        login = {key: self.options.get(f"sentinel_{key}") for key in ("username", "password")}
        return options | login


def host_and_port(address: Address) -> str:
    host, port = address
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def parse_redis_url(url: str) -> RedisUrl:
    """Raises UsageError. A wrong URL is never quoted: it may hold credentials."""
    try:
        return _parse(url)
    except ValueError:
        raise UsageError(_MALFORMED) from None


def _parse(url: str) -> RedisUrl:
    scheme, _, rest = url.partition("://")
    sentinels: tuple[Address, ...] = ()
    service = ""
    if scheme in ("redis+sentinel", "rediss+sentinel"):
        authority, _, rest = rest.partition("/")
        login, at, hosts = authority.rpartition("@")
        sentinels = tuple(_sentinel_address(urlsplit(f"//{host}")) for host in hosts.split(","))
        path, mark, query = rest.partition("?")
        service, _, db = path.partition("/")
        if not service or set(path) & set("@#"):
            raise ValueError
        scheme = scheme.removesuffix("+sentinel")
        url = f"{scheme}://{login}{at}{host_and_port(sentinels[0])}/{db}{mark}{query}"
    parts, options = urlsplit(url), dict(parse_url(url))
    if scheme != "unix" and (
        not parts.hostname or parts.fragment or parts.path.strip("/0123456789")
    ):
        raise ValueError
    tls = parts.scheme == "rediss"
    known = _OPTIONS + _TLS_OPTIONS * tls + _SENTINEL_OPTIONS * bool(sentinels)
    if not set(parse_qs(parts.query, keep_blank_values=True)) <= set(known):
        hint = "" if tls else f". TLS options need rediss{'+sentinel' * bool(sentinels)}://"
        raise UsageError(f"the Redis URL takes only the options {', '.join(known)}{hint}")
    if scheme == "unix" and not parts.path:
        raise ValueError
    return RedisUrl(tls, options, sentinels, unquote(service))


def _sentinel_address(parts: SplitResult) -> Address:
    if not parts.hostname or parts.query or parts.fragment:
        raise ValueError
    return parts.hostname, parts.port or _SENTINEL_PORT
