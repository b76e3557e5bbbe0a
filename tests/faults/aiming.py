"""Waiting for what a fault is aimed at."""

from confluent_kafka import KafkaException
from redis import RedisError

from tests.servers.waiting import wait_until


class MissedError(Exception):
    """A fault that did not happen as it was meant to. It does not count."""


def await_target(find, what, timeout=30):
    """The first true result of `find`, through servers' errors. Raises MissedError."""

    def found():
        try:
            return find()
        except (KafkaException, RedisError):
            return None

    try:
        return wait_until(found, timeout, what=what)
    except TimeoutError as error:
        raise MissedError(str(error)) from None
