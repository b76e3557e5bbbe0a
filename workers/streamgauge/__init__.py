"""Standing questions about a Kafka topic, answered in fixed memory.

Each name's module is loaded when the name is first used, so importing this package is quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from streamgauge.errors import (
    DamagedStateError,
    NewerFormatError,
    NotFoundError,
    StreamgaugeError,
    StreamgaugeWarning,
    UsageError,
)
from streamgauge.version import __version__

__all__ = [
    "Alert",
    "Client",
    "DamagedStateError",
    "Engine",
    "NewerFormatError",
    "NotFoundError",
    "Pipeline",
    "Record",
    "RejectedRecord",
    "Snapshot",
    "StreamgaugeError",
    "StreamgaugeWarning",
    "UsageError",
    "__version__",
]

_MODULES = {
    "Alert": "results.alerts",
    "Client": "api.client",
    "Engine": "api.engine",
    "Pipeline": "api.pipeline",
    "Record": "api.records",
    "RejectedRecord": "api.records",
    "Snapshot": "results.snapshot",
}

if TYPE_CHECKING:
    from streamgauge.api.client import Client
    from streamgauge.api.engine import Engine
    from streamgauge.api.pipeline import Pipeline
    from streamgauge.api.records import Record, RejectedRecord
    from streamgauge.results.alerts import Alert
    from streamgauge.results.snapshot import Snapshot
else:

    def __getattr__(name: str) -> object:
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
