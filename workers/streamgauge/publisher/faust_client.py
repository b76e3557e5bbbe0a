"""A Faust app that runs agents outside any consumer group, which Faust has no public way to do.

This is the only module that touches Faust's private attributes.
"""

import logging
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import faust
from aiokafka.errors import KafkaError
from faust.app.base import BootStrategy
from mode import ServiceT
from mode.threads import WorkerThread


class _Boot(BootStrategy):
    def client_only(self) -> Iterable[ServiceT]:
        """Unlike Faust's own client: with agents, and without a producer or a reply topic."""
        app: Any = self.app
        return [app.consumer, app.agents, app.topics, app._fetcher]


class _ConsumerThread(WorkerThread):
    def run(self) -> None:
        """Faust has by then passed the error on to the app."""
        with suppress(KafkaError):
            super().run()


def _without_kafka_traceback(record: logging.LogRecord) -> bool:
    if record.exc_info and isinstance(record.exc_info[1], KafkaError):
        record.exc_info = None
    return True


class FaustClient(faust.App):
    """A Faust app for `start_client`, whose agents read every partition of their topics."""

    BootStrategy = _Boot
    logger = logging.getLogger("faust.app")

    async def start_client(self) -> None:
        """Raises KafkaError, whose traceback Faust would also print several times."""
        consumer: Any = self.consumer
        thread = consumer._thread
        errors: list[BaseException] = []
        thread.Worker = _ConsumerThread
        thread.on_crash = lambda _message, _label, error: errors.append(error)
        # A thread that fails would close its event loop, on which a later `stop` then fails.
        thread._close_thread_loop_on_stop = False
        handlers = logging.getLogger().handlers
        for handler in handlers:
            handler.addFilter(_without_kafka_traceback)
        await super().start_client()
        if errors:
            # Faust returns as if it had started when its thread fails before it waits for it.
            raise errors[0]
        # After an error the filter stays, as Faust's thread goes on reporting it.
        for handler in handlers:
            handler.removeFilter(_without_kafka_traceback)

    async def on_first_start(self) -> None:
        """There are no tables, so Faust need not write to the working directory."""

    def forget_offsets(self) -> None:
        """Faust drops offsets below the highest that it has seen, and a reset starts them over."""
        consumer: Any = self.consumer
        consumer._read_offset.clear()
