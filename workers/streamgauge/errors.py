"""Expected failures. The command line prints their message and never a traceback."""


class StreamgaugeError(Exception):
    """A failure while running. Exit status 1."""

    exit_status = 1


class UsageError(StreamgaugeError):
    """A mistake in the call or the pipeline file. Exit status 2."""

    exit_status = 2


class NotFoundError(UsageError):
    """A query, filter or group that does not exist."""


class OutOfMemoryError(StreamgaugeError, MemoryError):
    """A filter that is too large for this process."""


class DamagedStateError(StreamgaugeError, ValueError):
    """Stored bytes that fail their checksum or do not have the layout that they claim."""


class NewerFormatError(StreamgaugeError, ValueError):
    """Stored bytes from a later release. They must be left untouched."""


class StreamgaugeWarning(UserWarning):
    """Why a result of the Python API may be incomplete, where it cannot say so itself."""
