"""The two event streams. Keys are held as numbers, so exact answers need no decoding.

Both have a `time`, one a millisecond, the texts `user` and `page`, a `status` and a number.
"""

import gzip
import json
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.report import DATA
from streamgauge.arrays import Bools, Ints

SHAPES = ("wikipedia", "clicks")
START = 1_700_000_040_000
"""The time of the first event, which starts a minute. Event i is i milliseconds later."""
CAMPAIGNS = 2_000
DEVICES = {"mobile": 60, "desktop": 30, "tablet": 6, "bot": 4}
_STATUSES = {200: 70, 304: 10, 302: 5, 404: 5, 301: 3, 204: 2, 401: 2, 403: 1, 500: 1, 503: 1}
"""Like the devices, each with its percentage of the events."""


class Shape(ABC):
    """A seeded stream. Each array has one entry for each event."""

    name: str
    number_field: str
    users: Ints
    pages: Ints
    numbers: Ints

    def __init__(self, events: int) -> None:
        self.statuses: Ints = np.array(list(_STATUSES))[_draw(_STATUSES.values(), events, seed=1)]

    def __len__(self) -> int:
        return len(self.statuses)

    def times(self, rows: slice) -> Ints:
        return START + np.arange(*rows.indices(len(self)))

    @abstractmethod
    def render(self, rows: slice) -> list[bytes]:
        """These events as JSON."""

    @abstractmethod
    def user_text(self, user: int) -> str: ...

    @abstractmethod
    def page_text(self, page: int) -> str: ...

    @cached_property
    def listed(self) -> Bools:
        """By user: who is on the allow-list.

        Every fifth user is left off, except the busiest: one false positive among those would
        change how much work a system does.
        """
        events = np.bincount(self.users)
        busy = events > max(len(self) // 10_000, 10)
        return np.asarray((events > 0) & (busy | (np.arange(len(events)) % 5 > 0)))

    def write_allow_list(self, path: Path) -> None:
        users = np.flatnonzero(self.listed).tolist()
        path.write_text("".join(f"{self.user_text(user)}\n" for user in users), encoding="utf-8")


class Wikipedia(Shape):
    """One real day of edits, repeated.

    Busy users and pages keep their names. The other pages are new in each cycle, and the other
    users come back every 48 cycles. `metroCode`, nearly always null, is replaced by the status.
    """

    name = "wikipedia"
    number_field = "added"

    def __init__(self, events: int, data: Path = DATA) -> None:
        super().__init__(events)
        with gzip.open(data / "wikipedia-edits.jsonl.gz") as lines:
            edits = [json.loads(line) for line in lines]
        self._templates = [_template(edit) for edit in edits]
        cycles, positions = np.divmod(np.arange(events), len(edits))
        self._user_names, self.users = _vary(
            [e["user"] for e in edits], positions, cycles % 48, 100
        )
        self._page_names, self.pages = _vary([e["page"] for e in edits], positions, cycles, 10)
        self.numbers = np.array([edit["added"] for edit in edits])[positions]

    def render(self, rows: slice) -> list[bytes]:
        times, templates = self.times(rows), self._templates
        columns = (
            (times - START) % len(templates),
            times.astype("datetime64[ms]").astype("S23"),
            self.statuses[rows],
            self.pages[rows] // len(self._page_names),
            self.users[rows] // len(self._user_names),
        )
        return [templates[row[0]] % row[1:] for row in rows_of(*columns)]

    def user_text(self, user: int) -> str:
        variant, name = divmod(user, len(self._user_names))
        return f"{self._user_names[name]}~{variant}"

    def page_text(self, page: int) -> str:
        variant, name = divmod(page, len(self._page_names))
        return f"{self._page_names[name]}~{variant}"


class Clicks(Shape):
    """Clicks of about 150 bytes: 500,000 users and 100,000 pages, both Zipf."""

    name = "clicks"
    number_field = "millis"
    _TEMPLATE = (
        b'{"time":%d,"user":"user-%d","page":"/products/item-%d","campaign":%d,'
        b'"referrer":"search","device":"%s","status":%d,"millis":%d}'
    )

    def __init__(self, events: int) -> None:
        super().__init__(events)
        self.users = _draw(1 / np.arange(1, 500_001), events, seed=2)
        self.pages = _draw(1 / np.arange(1, 100_001), events, seed=3)
        self.numbers = np.random.default_rng(4).geometric(0.005, events)
        self.campaigns: Ints = np.random.default_rng(5).integers(CAMPAIGNS, size=events)
        self.devices = _draw(DEVICES.values(), events, seed=6)

    def columns(self, rows: slice) -> list[Ints]:
        """In the order of an event's fields, but for the referrer, which is always the same."""
        held = (self.users, self.pages, self.campaigns, self.devices, self.statuses, self.numbers)
        return [self.times(rows), *(column[rows] for column in held)]

    def render(self, rows: slice) -> list[bytes]:
        columns = self.columns(rows)
        columns[4] = np.array([name.encode() for name in DEVICES], object)[columns[4]]
        return [self._TEMPLATE % row for row in rows_of(*columns)]

    def user_text(self, user: int) -> str:
        return f"user-{user}"

    def page_text(self, page: int) -> str:
        return f"/products/item-{page}"


def new_shape(name: str, events: int, data: Path = DATA) -> Shape:
    return Wikipedia(events, data) if name == Wikipedia.name else Clicks(events)


def rows_of(*columns: np.ndarray[Any, Any]) -> Iterator[tuple[Any, ...]]:
    return zip(*(column.tolist() for column in columns), strict=True)


def _draw(weights: Iterable[float], events: int, seed: int) -> Ints:
    """Indexes, each in proportion to its weight."""
    shares = np.cumsum(list(weights))
    draws = np.random.default_rng(seed).random(events) * shares[-1]
    return np.asarray(np.searchsorted(shares, draws))


def _vary(texts: list[str], positions: Ints, variants: Ints, busy: int) -> tuple[list[str], Ints]:
    """The different texts, and for each event `variant * len(those) + its text's index`."""
    names, index, counts = np.unique(texts, return_inverse=True, return_counts=True)
    index = index[positions]
    return names.tolist(), np.where(counts[index] < busy, variants, 0) * len(names) + index


def _template(edit: dict[str, Any]) -> bytes:
    """The edit with slots for its time, its status, its page's variant and its user's."""
    slotted = edit | {
        "time": "\0sZ",
        "metroCode": "\0",
        "page": edit["page"] + "~\0d",
        "user": edit["user"] + "~\0d",
    }
    text = json.dumps(slotted, ensure_ascii=False, separators=(",", ":")).replace("%", "%%")
    return text.replace('"metroCode":"\\u0000"', '"status":%d').replace("\\u0000", "%").encode()
