from pathlib import Path
from types import SimpleNamespace

import pytest

from tests.faults.services import ServiceProcess

RELEASED, TODAYS = None, Path("trigger")


@pytest.mark.parametrize(
    ("trigger", "log", "crashed"),
    [
        (RELEASED, "started as w\nthe log now ends at -1001", False),
        (RELEASED, "started as w\nthe log now ends at 7", True),
        (RELEASED, "started as w\nthe log now ends at -1001\nTraceback", True),
        (TODAYS, "started as w\nthe log now ends at -1001", True),
        (TODAYS, "cannot reach Kafka", False),
        (TODAYS, "Traceback", True),
    ],
)
def test_a_started_service_may_exit_only_as_the_first_release_at_an_unknown_end(
    trigger, log, crashed
):
    assert ServiceProcess(SimpleNamespace(stderr=log), trigger).crashed == crashed
