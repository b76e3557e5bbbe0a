"""A TCP forwarder on loopback, which stands for a DNS name or a load balancer."""

import socket
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Self

from streamgauge.embedded.process import LOOPBACK, free_port


class Forwarder:
    """Sends each new connection to the loopback port that `target` gives then, and leaves it there.

    If `target` raises OSError, or nothing listens there, the connection is closed. A reply for
    which `loses` is true is not passed on.
    """

    def __init__(self, target: Callable[[], int]) -> None:
        self.target = target
        self.loses: Callable[[bytes], bool] = lambda _: False
        self.port = free_port()
        self._open: set[socket.socket] = set()

    @property
    def address(self) -> str:
        return f"{LOOPBACK}:{self.port}"

    def __enter__(self) -> Self:
        self._listener = socket.create_server((LOOPBACK, self.port))
        self._accepting = threading.Thread(target=self._accept, daemon=True)
        self._accepting.start()
        return self

    def __exit__(self, *_: object) -> None:
        _shut(self._listener)
        self._accepting.join(10)
        self._listener.close()
        self.drop_connections()

    def drop_connections(self) -> None:
        for end in self._open.copy():
            _shut(end)

    def _accept(self) -> None:
        with suppress(OSError):
            while True:
                client, _ = self._listener.accept()
                threading.Thread(target=self._serve, args=[client], daemon=True).start()

    def _serve(self, client: socket.socket) -> None:
        with (
            suppress(OSError),
            client,
            socket.create_connection((LOOPBACK, self.target())) as server,
        ):
            self._open.update((client, server))
            replies = threading.Thread(
                target=_copy, args=[server, client, lambda reply: self.loses(reply)], daemon=True
            )
            replies.start()
            _copy(client, server)
            replies.join()
            self._open.difference_update((client, server))


def _copy(
    source: socket.socket, sink: socket.socket, loses: Callable[[bytes], bool] | None = None
) -> None:
    with suppress(OSError):
        sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        while data := source.recv(1 << 16):
            if not (loses and loses(data)):
                sink.sendall(data)
    _shut(source)
    _shut(sink)


def _shut(end: socket.socket) -> None:
    with suppress(OSError):
        end.shutdown(socket.SHUT_RDWR)
