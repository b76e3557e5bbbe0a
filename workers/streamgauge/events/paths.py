"""Paths into events: `user.name`, `tags[0]` or `tags.0`, and keys that hold dots themselves.

At each level the longest key that leads to a value wins: `a.b` is the key "a.b" if that is there
and not null, and otherwise "b" inside "a".
"""

import re
from collections.abc import Callable, Iterator
from functools import lru_cache, partial
from itertools import repeat
from typing import Any

from streamgauge.events.values import array_in

_BOUNDARY = re.compile(r"\.|(?=\[-?[0-9]+\])")
_INDEX = re.compile(r"\[(-?[0-9]{1,9})\]|([0-9]{1,9})")
_LISTED_DEPTH = 8
_LISTED_ELEMENTS = 3


@lru_cache(maxsize=4096)
def splits(path: str) -> tuple[tuple[str, str | None], ...]:
    """Each way to read a path as a key and the path that is left, the longest key first."""
    cuts = [(path[: cut.start()], path[cut.end() :]) for cut in _BOUNDARY.finditer(path, 1)]
    return ((path, None), *reversed(cuts))


def follow(members: Callable[[str], list[Any]], path: str) -> list[Any]:
    """One value for each event, or None. `members(key)` is that key's value in each event."""
    found = members(path)
    for key, rest in splits(path)[1:]:
        parents = members(key)
        if rest is None or not any(parents):
            continue
        inner = values_at(parents, rest)
        if found.count(None) == len(found):
            found = inner
        else:
            found = [new if old is None else old for old, new in zip(found, inner, strict=True)]
    return found


def values_at(events: list[Any], path: str) -> list[Any]:
    return follow(partial(_members_of, events), path)


def _members_of(parents: list[Any], key: str) -> list[Any]:
    """One key of each object, or one element of each array."""
    try:
        return list(map(dict.get, parents, repeat(key)))
    except TypeError:
        written = _INDEX.fullmatch(key)
        index = int(written[1] or written[2]) if written else None
        return [_member(parent, key, index) for parent in parents]


def _member(parent: object, key: str, index: int | None) -> object:
    if isinstance(parent, dict):
        return parent.get(key)
    if index is not None and (array := array_in(parent)) and -len(array) <= index < len(array):
        return array[index]
    return None


def walk(value: object, path: str = "", depth: int = 0) -> Iterator[tuple[str, object]]:
    """The paths inside a value, each with what it leads to. Of arrays, the first few elements."""
    if isinstance(value, dict):
        children = [(f"{path}.{key}" if path else key, child) for key, child in value.items()]
    elif isinstance(value, list):
        children = [(f"{path}[{at}]", child) for at, child in enumerate(value[:_LISTED_ELEMENTS])]
    else:
        return
    for child_path, child in children:
        yield child_path, child
        if depth < _LISTED_DEPTH:
            yield from walk(child, child_path, depth + 1)
