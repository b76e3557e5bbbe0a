"""The shared tokens, for the client that Faust uses."""

import asyncio

from aiokafka.abc import AbstractTokenProvider
from aiokafka.errors import KafkaConnectionError

from streamgauge.kafka.tokens import NoTokenError, TokenSource


class TokenProvider(AbstractTokenProvider):  # type: ignore[misc]
    """What aiokafka asks at each new connection.

    It cannot sign in again on an open one. The broker closes that in time, and it makes another.
    """

    def __init__(self, source: TokenSource) -> None:
        self._source = source

    async def token(self) -> str:
        try:
            return (await asyncio.to_thread(self._source.token)).value
        except NoTokenError as error:
            # After any other error, aiokafka would not try again.
            raise KafkaConnectionError(str(error)) from None

    def extensions(self) -> dict[str, str]:
        return self._source.extensions
