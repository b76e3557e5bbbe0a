"""The periods of a table: the minutes, days, weeks or months of one zone's clock.

An edge is an instant at which the clock shows, or jumps forward over, a multiple of the length.
Where a clock is put back over midnight, only the first midnight starts a day.
"""

from bisect import bisect_left
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from streamgauge.arrays import Ints
from streamgauge.events.times.reader import EARLIEST, LATEST, time_zone
from streamgauge.pipeline.periods import DAY, MONTH, WEEK

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MONDAY = 4 * DAY
_BLOCK = 256 * DAY
"""A zone's transitions are looked for in blocks of this much time, as they are needed."""
_FOREVER = 2**62


class _Offsets(NamedTuple):
    """A zone's offset from UTC is `offsets[i]` from the instant `since[i]` on."""

    since: Ints
    offsets: Ints

    def locate(self, times: Ints) -> Ints:
        return self.since.searchsorted(times, "right") - 1


class Calendar:
    """Periods of one `length` in one zone. Times are in ms since 1970."""

    def __init__(self, length: int, zone: str) -> None:
        self.length = length
        self._is_utc = zone == "UTC"
        self._zone = UTC if self._is_utc else time_zone(zone)

    def starts(self, times: Ints) -> Ints:
        """The latest edge at or before each time."""
        zone = self._offsets_around(times)
        if len(zone.since) == 1:
            offset = int(zone.offsets[0])
            return self._floor(times + offset) - offset
        index = zone.locate(times)
        since, offsets = zone.since[index], zone.offsets[index]
        multiples = self._floor(times + offsets)
        edges: Ints = np.maximum(multiples - offsets, since)
        is_new = multiples >= since + zone.offsets[np.maximum(index - 1, 0)]
        found = is_new | ((multiples - offsets >= since) & (self.length < DAY))
        if not found.all():
            edges[~found] = self.starts(since[~found] - 1)
        return edges

    def ends(self, times: Ints) -> Ints:
        """The earliest edge after each time."""
        zone = self._offsets_around(times)
        index = zone.locate(times)
        offsets = zone.offsets[index]
        edges = self._floor(self._floor(times + offsets) + self.length) - offsets
        if len(zone.since) > 1:
            edges = np.minimum(edges, np.append(zone.since, _FOREVER)[index + 1])
            if (missed := self.starts(edges) != edges).any():
                edges[missed] = self.ends(edges[missed])
        return edges

    def shift(self, edges: Ints, periods: int) -> Ints:
        """The edge that lies so many periods after each of these, or before it if negative."""
        moved = edges + periods * self.length
        if periods and len(edges):
            # Far from a transition, periods other than months all have one length.
            reach = np.arange(0, abs(periods) * self.length + _BLOCK, _BLOCK) * np.sign(periods)
            zone = self._offsets_around(
                (np.unique(edges // _BLOCK)[:, None] * _BLOCK + reach).ravel()
            )
            before, after = np.minimum(edges, moved) - DAY, np.maximum(edges, moved)
            uneven = (zone.locate(before) != zone.locate(after)) | (self.length == MONTH)
            stepped = edges[uneven]
            for _ in range(abs(periods) if len(stepped) else 0):
                stepped = self.ends(stepped) if periods > 0 else self.starts(stepped - 1)
            moved[uneven] = stepped
        return moved

    def start(self, time: int, shift: int = 0) -> int:
        """Of the period that holds this time, or of one `shift` periods later."""
        return int(self.shift(self.starts(np.array([time])), shift)[0])

    def texts(self, times: Ints) -> list[str]:
        """As RFC 3339, on the zone's clock."""
        zone = self._offsets_around(times)
        offsets = zone.offsets[zone.locate(times)]
        # The standard has no seconds in an offset, which some zones had until 1972.
        offsets -= np.fmod(offsets, 60_000)
        local = (times + offsets).clip(EARLIEST, LATEST).astype("datetime64[ms]")
        clocks = np.datetime_as_string(local, "ms" if self.length % 1000 else "s").tolist()
        suffixes = ("Z" if self._is_utc else _suffix(offset) for offset in offsets.tolist())
        return list(map(str.__add__, clocks, suffixes))

    def _floor(self, local: Ints) -> Ints:
        if self.length == MONTH:
            months = local.astype("datetime64[ms]").astype("datetime64[M]")
            return months.astype("datetime64[ms]").astype(np.int64)
        origin = _MONDAY if self.length == WEEK else 0
        return (local - origin) // self.length * self.length + origin

    def _offsets_around(self, times: Ints) -> _Offsets:
        """Right for these times, and for a block to each side of them."""
        if isinstance(self._zone, timezone) or not len(times):
            return _Offsets(np.array([-_FOREVER]), np.array([_offset(self._zone, 0)]))
        ends = {int(times.min()) // _BLOCK, int(times.max()) // _BLOCK}
        held = ends if max(ends) - min(ends) < 3 else np.unique(times // _BLOCK).tolist()
        blocks = sorted({block + step for block in held for step in (-1, 0, 1)})
        since, offsets = np.array(
            [one for block in blocks for one in _changes(self._zone, block)]
        ).T
        differs = np.diff(offsets, prepend=_FOREVER) != 0
        since[0] = -_FOREVER
        return _Offsets(since[differs], offsets[differs])


def _offset(zone: tzinfo, time: int) -> int:
    within = min(max(time, EARLIEST + 2 * DAY), LATEST - 2 * DAY)
    offset = (_EPOCH + timedelta(milliseconds=within)).astimezone(zone).utcoffset()
    return (offset or timedelta()) // timedelta(milliseconds=1)


@cache
def _changes(zone: tzinfo, block: int) -> list[tuple[int, int]]:
    """A block's start and each transition in it, with the offset from then on.

    zoneinfo does not list transitions. No zone has had two within three days.
    """
    samples = range(block * _BLOCK, (block + 1) * _BLOCK + 1, 2 * DAY)
    offsets = [(time, _offset(zone, time)) for time in samples]
    changes = offsets[:1]
    for (start, before), (end, after) in pairwise(offsets):
        if before != after:
            seconds = range(start, end + 1, 1000)
            index = bisect_left(seconds, True, key=lambda time: _offset(zone, time) != before)
            changes.append((seconds[index], after))
    return changes


@cache
def _suffix(offset: int) -> str:
    hours, minutes = divmod(abs(offset) // 60_000, 60)
    return f"{'-' if offset < 0 else '+'}{hours:02}:{minutes:02}"
