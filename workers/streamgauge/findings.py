"""What an inspection of a server has found, for `streamgauge check --connect` and `status`."""

from enum import StrEnum
from typing import NamedTuple


class Level(StrEnum):
    """An error would stop a service. A warning is a risk, or something that could not be tried."""

    OK = "ok"
    WARNING = "warning"
    ERROR = "error"


class Finding(NamedTuple):
    """One thing that was tried. The message says what was seen and, unless it is OK, the fix."""

    subject: str
    level: Level
    message: str
