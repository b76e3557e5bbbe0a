"""The OAUTHBEARER token that all of a process's Kafka clients share, renewed as they ask for it."""

import logging
import math
import time
from collections.abc import Callable
from threading import Lock, Thread
from typing import NamedTuple

from confluent_kafka import KafkaError, KafkaException

from streamgauge.errors import StreamgaugeError

_RETRY_SECONDS = 1.0
_REPEAT_SECONDS = 30.0
_PATIENCE_SECONDS = 1.0
"""How long a client that has a valid token waits for a newer one."""
_LONGEST_WAIT_SECONDS = 8.0
_STATED_SHARE = 0.5 / 0.8
"""Of a token's remaining life. librdkafka asks again at 80% of what it is told, so halfway."""

_log = logging.getLogger(__name__)


class Token(NamedTuple):
    """A bearer token, and its end in seconds since 1970."""

    value: str
    expires: float

    def __repr__(self) -> str:
        return f"Token(***, {self.expires})"


class NoTokenError(KafkaException, StreamgaugeError):
    """The lack of a token. It is a KafkaException, so a running service waits and tries again."""

    def __init__(self, message: str) -> None:
        super().__init__(KafkaError(KafkaError._AUTHENTICATION, message, retriable=True))

    def __str__(self) -> str:
        return str(self.args[0].str())


class TokenSource:
    """A cache of the token that `fetch` gives. `fetch` raises NoTokenError.

    It runs in a thread of its own, as a client's callback would hold up that client's other work.
    """

    def __init__(self, fetch: Callable[[], Token], extensions: dict[str, str]) -> None:
        self.extensions = extensions
        self._fetch = fetch
        self._lock = Lock()
        self._token = Token("", 0.0)
        self._renew_at = 0.0
        self._renewal: Thread | None = None
        self._problem: str | None = None
        self._logged_at = -math.inf

    @property
    def problem(self) -> str | None:
        """Why there is no valid token, for a health check. It does not block."""
        return self._problem if self._token.expires <= time.time() else None

    def token(self) -> Token:
        """A valid one. Blocks for some seconds at most. Raises NoTokenError."""
        with self._lock:
            is_renewing = self._renewal is not None and self._renewal.is_alive()
            if not is_renewing and time.time() >= self._renew_at:
                self._renewal = Thread(target=self._renew, name="token", daemon=True)
                self._renewal.start()
            renewal = self._renewal
        if renewal is not None:
            is_valid = self._token.expires > time.time() + _PATIENCE_SECONDS
            renewal.join(_PATIENCE_SECONDS if is_valid else _LONGEST_WAIT_SECONDS)
        if (token := self._token).expires <= time.time():
            raise NoTokenError(self._problem or "no token for Kafka has been issued in time")
        return token

    def for_librdkafka(self, _config: str | None) -> tuple[str, float, str, dict[str, str]]:
        """The `oauth_cb`, which a background thread calls. After a failure it does so in 10 s."""
        token, now = self.token(), time.time()
        stated_end = now + (token.expires - now) * _STATED_SHARE
        return token.value, stated_end, "streamgauge", self.extensions

    def _renew(self) -> None:
        try:
            token = self._fetch()
            if token.expires <= time.time():
                raise NoTokenError("the token for Kafka has expired already: check the clock")
        except NoTokenError as error:
            self._note_failure(str(error))
            self._renew_at = time.time() + _RETRY_SECONDS
            return
        if self._problem is not None and self._token.value:
            _log.info("can renew the token for Kafka again")
        self._token, self._problem, self._logged_at = token, None, -math.inf
        self._renew_at = (time.time() + token.expires) / 2

    def _note_failure(self, problem: str) -> None:
        """The clients drop a callback's error. A first failure ends the command, and says why."""
        is_news = problem != self._problem or time.monotonic() > self._logged_at + _REPEAT_SECONDS
        self._problem = problem
        if is_news and self._token.value:
            self._logged_at, left = time.monotonic(), self._token.expires - time.time()
            state = f"ends in {left:.0f} s" if left > 0 else "has ended"
            _log.warning("cannot renew the token for Kafka, which %s: %s", state, problem)
