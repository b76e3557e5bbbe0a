"""Settings of glibc's allocator, for a process that takes and frees megabytes for every batch."""

import ctypes
import os
import platform

_SETTINGS = {
    # M_MXFAST. Merging the small blocks of produced records later costs more than doing so at once.
    1: 0,
    # M_TRIM_THRESHOLD and M_MMAP_THRESHOLD. Or each batch's pages go back, to be faulted in again.
    -1: 128 << 20,
    -3: 8 << 20,
}


def tune_allocator() -> None:
    """Does nothing under another C library, or if the user has tuned this one."""
    is_tuned = any(name.startswith(("GLIBC_TUNABLES", "MALLOC_")) for name in os.environ)
    if platform.libc_ver()[0] == "glibc" and not is_tuned:
        for parameter, value in _SETTINGS.items():
            ctypes.CDLL(None).mallopt(parameter, value)
