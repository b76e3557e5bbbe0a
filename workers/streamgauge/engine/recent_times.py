"""How far a partition has come in event time, by measures that a few stray times cannot move."""

import numpy as np
from msgspec import Struct

from streamgauge.arrays import Ints

RECENT = 128
NEAR_MS, FAR_MS = 1_000, 60_000
"""A time is no stray for being this near to the others, and may be one if it is this far."""
_GREATEST = 64
_NEWEST = 8
MOST_STRAYS = 24


class RecentTimes(Struct, array_like=True):
    """Some event times of one partition, as little-endian i64. Readers decide which to trust."""

    latest: bytes = b""
    """Those of the last 128 events, in the order of the log."""
    greatest: bytes = b""
    """The 64 greatest of all, ascending."""

    def note(self, times: Ints) -> None:
        self.latest = (self.latest + times[-RECENT:].tobytes())[-8 * RECENT :]
        greatest = np.concatenate([_times(self.greatest), times[-_GREATEST:]])
        greatest.sort()
        earlier = times[:-_GREATEST]
        if len(earlier) and len(rivals := earlier[earlier > greatest[-_GREATEST]]):
            greatest = np.sort(np.concatenate([greatest, rivals]))
        self.greatest = greatest[-_GREATEST:].tobytes()

    @property
    def in_order(self) -> Ints:
        return _times(self.latest)

    @property
    def lags(self) -> Ints:
        """By how much each of the last events was behind the newest before it."""
        times = _times(self.latest)
        return np.maximum.accumulate(times) - times

    @property
    def lower_quartile(self) -> int | None:
        """Of the last events: a time that all producers have passed, even if half run fast."""
        times = np.sort(_times(self.latest))
        return int(times[len(times) // 4]) if len(times) else None

    def disorder(self, lateness: int) -> int:
        """The most by which one of the last events was behind an earlier one, within `lateness`."""
        lags = self.lags
        return int(lags.max(initial=0, where=lags <= lateness))

    def current(self, limit: int, lateness: int) -> int | None:
        """The greatest time up to `limit` among the last events, but for strays."""
        return _without_strays(_times(self.latest), limit, lateness)

    def highest(self, limit: int, lateness: int) -> int | None:
        """The same among all events, however late the last ones were."""
        found = (
            _without_strays(_times(self.greatest), limit, lateness),
            self.current(limit, lateness),
        )
        return max((time for time in found if time is not None), default=None)

    def newest(self, limit: int, events: int = _NEWEST) -> int | None:
        """The greatest time up to `limit` among `events` too recent to be known as strays."""
        times = _times(self.latest)[-events:]
        return max(times[times <= limit].tolist(), default=None)


def _times(stored: bytes) -> Ints:
    return np.frombuffer(stored, "<i8")


def _without_strays(times: Ints, limit: int, lateness: int) -> int | None:
    """Strays are a few times beyond a gap that is wider than all the times below it span."""
    times = np.sort(times[times <= limit])
    if not len(times):
        return None
    top = times[-1 - min(MOST_STRAYS, len(times) // 3) :]
    widest = np.maximum(top[:-1] - times[0], max(lateness, FAR_MS))
    gaps = np.flatnonzero(np.diff(top) > widest)
    return int(top[gaps[0] if len(gaps) else -1])
