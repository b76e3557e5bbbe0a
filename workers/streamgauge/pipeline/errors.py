"""A mistake in the pipeline file, tied to its key."""

import json
import re
from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from typing import TypeVar

from streamgauge.errors import NotFoundError

T = TypeVar("T")
Key = tuple[str | int, ...]
"""The way from the top of the file to a value: table keys and list positions."""

_BARE = re.compile(r"[A-Za-z0-9_-]+")
_LONGEST_QUOTE = 80
_LONGEST_PROBLEM = 300


class SettingError(Exception):
    """A wrong setting. `problem` says how to mend it, and quotes values only through `quoted`."""

    def __init__(self, key: Key, problem: str) -> None:
        super().__init__(f"{spelled(key)}: {problem}" if key else problem)
        self.key = key


class WrongExpressionError(SettingError):
    """A mistake in an expression, after `position` characters of its `text`."""

    def __init__(self, key: Key, problem: str, text: str, position: int) -> None:
        super().__init__(key, f"at character {position + 1:,}: {problem[:_LONGEST_PROBLEM]}")
        self.text = text
        self.position = position

    @property
    def excerpt(self) -> str:
        """Two lines: the text around the place, and a mark under it."""
        start = max(self.position - _LONGEST_QUOTE // 2, 0)
        around = self.text[start : start + _LONGEST_QUOTE]
        shown = "".join(letter if letter.isprintable() else " " for letter in around)
        return f"    {shown}\n    {' ' * (self.position - start)}^"


def spelled(key: Key) -> str:
    """Such as `filters[0].field` or `kafka."sasl.password"`."""
    text = ""
    for part in key:
        if isinstance(part, int):
            text += f"[{part}]"
        else:
            bare = _BARE.fullmatch(part) and len(part) <= _LONGEST_QUOTE
            text += "." + (part if bare else quoted(part))
    return text.removeprefix(".")


def quoted(text: str) -> str:
    shown = text if len(text) <= _LONGEST_QUOTE else text[:_LONGEST_QUOTE] + "..."
    return json.dumps(shown, ensure_ascii=False)


def nearest(word: str, known: Iterable[str]) -> str | None:
    spelling = word[:_LONGEST_QUOTE].lower().replace("-", "_")
    return next(iter(get_close_matches(spelling, list(known), n=1)), None)


def find_named(what: str, name: str, known: Mapping[str, T]) -> T:
    """A pipeline's query or filter. Raises NotFoundError, with the nearest name."""
    if name in known:
        return known[name]
    guess = nearest(name, known)
    hint = f"did you mean {quoted(guess)}?" if guess else f"it has: {', '.join(known) or 'none'}"
    raise NotFoundError(f"the pipeline has no {what} {name[:100]!r}; {hint}")
