"""Connections that follow the primary, behind one address or by asking Sentinels.

A failover moves only new connections. An old one stays with a server that has become a replica,
where reads still succeed, or that is cut off and takes writes which will be lost. Neither says so,
so all connections are renewed every few seconds, and at once when a server does say so.
"""

import re
import time
import weakref
from typing import Any

from redis import ConnectionPool, exceptions
from redis.connection import Connection, SSLConnection, UnixDomainSocketConnection

from streamgauge.store.redis_url import RedisUrl
from streamgauge.store.sentinels import Sentinels

RENEWAL_SECONDS = 5.0
_DEMOTED = re.compile(r"(UNBLOCKED|NOREPLICAS|MASTERDOWN|REDIRECT) |.*-READONLY ")


class NotPrimaryError(exceptions.ConnectionError):
    """A server that answered as a replica does, or as a primary that has been cut off."""


class PrimaryPool(ConnectionPool):
    """A pool whose connections are all renewed together, so that they agree on the server."""

    def __init__(self, url: RedisUrl, **defaults: Any) -> None:
        self.sentinels = Sentinels(url) if url.sentinels else None
        self._generation = time.monotonic()
        options = defaults | url.server_options
        options["connection_class"] = _FOLLOWING[options.get("connection_class", Connection)]
        super().__init__(**options)

    def generation(self) -> float:
        """When the connections were last due for renewal."""
        if time.monotonic() - self._generation > RENEWAL_SECONDS:
            self.renew()
        return self._generation

    def renew(self) -> None:
        """Each connection is opened again before its next use."""
        self._generation = time.monotonic()

    def make_connection(self) -> Any:
        connection: Any = super().make_connection()
        connection.pool = weakref.proxy(self)
        return connection

    def disconnect(self, inuse_connections: bool = True) -> None:
        super().disconnect(inuse_connections)
        if self.sentinels:
            self.sentinels.close()


class _Following:
    """What a PrimaryPool adds to each of redis-py's kinds of connection."""

    pool: PrimaryPool
    _generation = 0.0

    def connect(self: Any) -> None:
        """The pool calls it whenever it lends the connection."""
        if self._generation != self.pool.generation():
            self.disconnect()
        super().connect()  # type: ignore[misc]

    def _connect(self: Any) -> Any:
        self._generation = self.pool.generation()
        if self.pool.sentinels:
            self.host, self.port = self.pool.sentinels.primary()
        return super()._connect()  # type: ignore[misc]

    def read_response(self: Any, *arguments: Any, **options: Any) -> Any:
        """As a ConnectionError, a refusal also ends a pipeline, and the client tries again."""
        try:
            return super().read_response(*arguments, **options)  # type: ignore[misc]
        except exceptions.ResponseError as error:
            if isinstance(error, exceptions.ReadOnlyError):
                refusal = "the server is a read-only replica: use the primary's address"
            elif isinstance(error, exceptions.MasterDownError) or _DEMOTED.match(str(error)):
                refusal = f"the server is not a working primary: {error}"
            else:
                raise
            self.disconnect()
            self.pool.renew()
            raise NotPrimaryError(refusal) from error


_FOLLOWING = {
    kind: type(kind.__name__, (_Following, kind), {})
    for kind in (Connection, SSLConnection, UnixDomainSocketConnection)
}
