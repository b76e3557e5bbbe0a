"""The two event streams. Keys are held as numbers, so exact answers need no decoding.

Both have the text fields `user` and `page`, a number, and a field with 100,000 even groups.
"""

import gzip
import json
from abc import ABC, abstractmethod
from datetime import date, timedelta
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.report import DATA
from streamgauge.arrays import Bools, Ints

GROUPS = 100_000
SHAPES = ("wikipedia", "clicks")


class Shape(ABC):
    """A seeded stream. Each array has one entry for each event."""

    name: str
    number_field: str
    group_field: str
    true_condition: str
    """In SQL, on a number and a text. Every event meets it, so that the answers stay the same."""
    users: Ints
    pages: Ints
    numbers: Ints

    def __init__(self, events: int) -> None:
        self.groups: Ints = np.random.default_rng(1).integers(GROUPS, size=events)

    def __len__(self) -> int:
        return len(self.groups)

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
    """One real day of edits, repeated, each cycle a day later.

    Busy users and pages keep their names. The other pages are new in each cycle, and the other
    users come back every 48 cycles. `metroCode`, nearly always null, is replaced by the group.
    """

    name = "wikipedia"
    number_field = "delta"
    group_field = "metroCode"
    true_condition = "delta < 1000000 AND channel <> '#sandbox'"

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
        self.numbers = np.array([edit["delta"] for edit in edits])[positions]
        days = (date(2015, 9, 12) + timedelta(cycle) for cycle in range(cycles[-1] + 1))
        self._days = [day.isoformat().encode() for day in days]

    def render(self, rows: slice) -> list[bytes]:
        cycles, positions = np.divmod(np.arange(*rows.indices(len(self))), len(self._templates))
        page_variants = self.pages[rows] // len(self._page_names)
        user_variants = self.users[rows] // len(self._user_names)
        columns = (positions, cycles, self.groups[rows], page_variants, user_variants)
        templates, days = self._templates, self._days
        return [
            templates[position] % (days[cycle], group, page, user)
            for position, cycle, group, page, user in zip(
                *(c.tolist() for c in columns), strict=True
            )
        ]

    def user_text(self, user: int) -> str:
        variant, name = divmod(user, len(self._user_names))
        return f"{self._user_names[name]}~{variant}"

    def page_text(self, page: int) -> str:
        variant, name = divmod(page, len(self._page_names))
        return f"{self._page_names[name]}~{variant}"


class Clicks(Shape):
    """Clicks of about 150 bytes, one a millisecond: 500,000 users and 100,000 pages, both Zipf."""

    name = "clicks"
    number_field = "millis"
    group_field = "campaign"
    true_condition = "status < 400 AND device <> 'bot'"
    _TEMPLATE = (
        b'{"time":%d,"user":"user-%d","page":"/products/item-%d","campaign":%d,'
        b'"referrer":"search","device":"mobile","status":200,"millis":%d}'
    )

    def __init__(self, events: int) -> None:
        super().__init__(events)
        self.users = _zipf(500_000, events, seed=2)
        self.pages = _zipf(100_000, events, seed=3)
        self.numbers = np.random.default_rng(4).geometric(0.005, events)

    def render(self, rows: slice) -> list[bytes]:
        times = 1_700_000_000_000 + np.arange(*rows.indices(len(self)))
        columns = (times, self.users[rows], self.pages[rows], self.groups[rows], self.numbers[rows])
        return [self._TEMPLATE % row for row in zip(*(c.tolist() for c in columns), strict=True)]

    def user_text(self, user: int) -> str:
        return f"user-{user}"

    def page_text(self, page: int) -> str:
        return f"/products/item-{page}"


def new_shape(name: str, events: int, data: Path = DATA) -> Shape:
    return Wikipedia(events, data) if name == Wikipedia.name else Clicks(events)


def _zipf(keys: int, events: int, seed: int) -> Ints:
    """The key of rank r comes in proportion to 1/r."""
    shares = np.cumsum(1 / np.arange(1, keys + 1))
    draws = np.random.default_rng(seed).random(events) * shares[-1]
    return np.asarray(np.searchsorted(shares, draws))


def _vary(texts: list[str], positions: Ints, variants: Ints, busy: int) -> tuple[list[str], Ints]:
    """The different texts, and for each event `variant * len(those) + its text's index`."""
    names, index, counts = np.unique(texts, return_inverse=True, return_counts=True)
    index = index[positions]
    return names.tolist(), np.where(counts[index] < busy, variants, 0) * len(names) + index


def _template(edit: dict[str, Any]) -> bytes:
    """The edit with slots for its day, its group, its page's variant and its user's."""
    slotted = edit | {
        "time": "\0s" + edit["time"][len("2015-09-12") :],
        "metroCode": "\0",
        "page": edit["page"] + "~\0d",
        "user": edit["user"] + "~\0d",
    }
    text = json.dumps(slotted, ensure_ascii=False, separators=(",", ":")).replace("%", "%%")
    return text.replace('"\\u0000"', "%d").replace("\\u0000", "%").encode()
