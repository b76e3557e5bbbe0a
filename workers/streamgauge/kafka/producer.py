"""A producer whose fatal error, such as being fenced, is always a KafkaException."""

from collections.abc import Iterator
from contextlib import contextmanager

import confluent_kafka
from confluent_kafka import KafkaError, KafkaException


@contextmanager
def _fatal_error_restored() -> Iterator[None]:
    """confluent-kafka runs more callbacks after it has raised, which garbles the error."""
    try:
        yield
    except KafkaError as bare:  # type: ignore[misc]
        raise KafkaException(bare) from None
    except SystemError as failure:
        cause: BaseException | None = failure
        while cause is not None and not isinstance(cause, KafkaException):
            cause = cause.__cause__
        error = cause.args[0] if cause else KafkaError(KafkaError._FATAL, fatal=True)
        raise KafkaException(error) from failure


class Producer(confluent_kafka.Producer):
    """Overrides the methods that serve callbacks."""

    def poll(self, timeout: float = -1) -> int:
        with _fatal_error_restored():
            return super().poll(timeout)

    def flush(self, timeout: float = -1) -> int:
        with _fatal_error_restored():
            return super().flush(timeout)

    def commit_transaction(self, timeout: float = -1) -> None:
        with _fatal_error_restored():
            super().commit_transaction(timeout)

    def abort_transaction(self, timeout: float = -1) -> None:
        with _fatal_error_restored():
            super().abort_transaction(timeout)
