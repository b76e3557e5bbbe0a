"""Pages of a ranking. A cursor names the last rank given, so it needs no state on the server."""

import base64
import heapq
from collections.abc import Callable, Iterable
from typing import TypeVar

import msgspec

from streamgauge.errors import UsageError
from streamgauge.web.messages import Paging

T = TypeVar("T")
Rank = tuple[int, float, int]


def page_of(
    entries: Iterable[T], rank: Callable[[T], Rank], paging: Paging
) -> tuple[list[T], str | None]:
    """The lowest ranks after the cursor, and the next cursor. No two ranks may be equal."""
    if paging.cursor is not None:
        after = read_cursor(paging.cursor, tuple[int, float, int])
        entries = (entry for entry in entries if rank(entry) > after)
    found = heapq.nsmallest(paging.limit + 1, entries, key=rank)
    if len(found) <= paging.limit:
        return found, None
    return found[:-1], write_cursor(rank(found[-2]))


def write_cursor(place: tuple[object, ...]) -> str:
    return base64.urlsafe_b64encode(msgspec.json.encode(place)).decode().rstrip("=")


def read_cursor(cursor: str, kind: type[T]) -> T:
    """Raises UsageError."""
    try:
        return msgspec.json.decode(base64.urlsafe_b64decode(f"{cursor}=="), type=kind)
    except (ValueError, msgspec.DecodeError):
        raise UsageError("the cursor is not the `next` of any page") from None
