"""Refusing large arrays that this process could never fill.

Linux grants zeroed memory that it does not have, and kills the process without a word once too much
of it has been written.
"""

import gc
import re
import threading
from contextlib import suppress
from pathlib import Path
from typing import Any
from weakref import WeakValueDictionary

from numpy.typing import NDArray

LARGE_BYTES = 1 << 24

_MEMINFO = Path("/proc/meminfo")
_CONTAINER_LIMITS = (
    Path("/sys/fs/cgroup/memory.max"),
    Path("/sys/fs/cgroup/memory/memory.limit_in_bytes"),
)
_claimed: WeakValueDictionary[int, NDArray[Any]] = WeakValueDictionary()
_claiming = threading.Lock()


def claim(array: NDArray[Any]) -> None:
    """Raises MemoryError if it would not fit beside the claimed arrays that are still in use."""
    if array.nbytes >= LARGE_BYTES and (limit := _memory_limit()) is not None:
        with _claiming:
            if _claimed_bytes() + array.nbytes > limit:
                gc.collect()
            if (needed := _claimed_bytes() + array.nbytes) > limit:
                raise MemoryError(f"{byte_size(needed)} are needed, of {byte_size(limit)}")
            _claimed[id(array)] = array


def _claimed_bytes() -> int:
    return sum(array.nbytes for array in _claimed.values())


def _memory_limit() -> int | None:
    """The machine's or the container's, with all swap. None where that is unknown."""
    try:
        sizes = dict(re.findall(r"(\w+): +([0-9]+) kB", _MEMINFO.read_text("ascii")))
        limit, swap = int(sizes["MemTotal"]) * 1024, int(sizes["SwapTotal"]) * 1024
    except (OSError, KeyError):
        return None
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limit = min(limit, int(path.read_text("ascii")))
    return limit + swap


def byte_size(count: float) -> str:
    for unit in ("B", "KiB", "MiB", "GiB"):
        if count < 1024:
            return f"{count:,.0f} {unit}" if unit == "B" or count >= 100 else f"{count:.3g} {unit}"
        count /= 1024
    return f"{count:,.1f} TiB"
