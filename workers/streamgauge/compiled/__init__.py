"""The compiled core, if this installation has it. The stubs beside this file describe its parts.

Each seam asks `in_use`, and otherwise runs its twin in Python.
"""

import os
from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from streamgauge.compiled import byte_strings as byte_strings
    from streamgauge.compiled import events as events
    from streamgauge.compiled import kafka as kafka
    from streamgauge.compiled import sketches as sketches

_PARTS = ("byte_strings", "events", "kafka", "sketches")


def _load() -> str | None:
    """Returns why it is not loaded."""
    if os.environ.get("STREAMGAUGE_NATIVE") == "0":
        return "STREAMGAUGE_NATIVE is 0"
    try:
        core = import_module(f"{__name__}._core")
    except ModuleNotFoundError:
        return "the compiled one was not built: install again with Rust 1.88 or later"
    except ImportError as error:
        return f"the compiled one does not load: {error}"
    globals().update({name: getattr(core, name) for name in _PARTS})
    return None


_absence = _load()
in_use = _absence is None
DESCRIPTION = "compiled core" if in_use else f"Python core ({_absence})"
