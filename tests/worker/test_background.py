import gc
import weakref

from streamgauge.worker.background import in_background
from tests.servers.waiting import wait_until


class Client:
    def call(self):
        raise ValueError


def test_a_client_whose_call_failed_is_freed_without_the_collector():
    gc.disable()
    try:
        client = Client()
        assert isinstance(in_background(client.call, "test").exception(), ValueError)
        alive, client = weakref.ref(client), None
        wait_until(lambda: alive() is None, 10)
    finally:
        gc.enable()
