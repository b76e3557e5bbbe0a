"""Reading a record's headers, whatever their names."""

from typing import cast

from confluent_kafka import Message


def headers_of(message: Message) -> list[tuple[str, bytes | None]]:
    return cast(list[tuple[str, bytes | None]], message.headers() or [])
