"""What each path stands for: a field of the event, a computed one, or each element of an array."""

import re
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

from streamgauge.expressions.compiler import compile_expression
from streamgauge.expressions.expression import Expression, Input, View
from streamgauge.expressions.syntax import ExpressionError
from streamgauge.expressions.terms import ELEMENT_TYPES
from streamgauge.pipeline.errors import Key, SettingError, WrongExpressionError, quoted
from streamgauge.pipeline.limits import require_paths

EACH = "[*]"
_EACH = re.compile(re.escape(EACH))
_OF_THE_EVENT = "$event."
"""Marks the event's own field in the expression of a computed field that takes its name."""

Arrays = tuple[str, ...]
"""The arrays that a path goes through, the outermost first: ("a[*]", "a[*].b[*]")."""


class Computed(NamedTuple):
    """A field under `[fields]`, or a `where` in SQL. It has a value for each of its `arrays`."""

    key: Key
    text: str
    expression: Expression
    inputs: tuple[Input, ...]
    arrays: Arrays


class FieldGraph:
    """A pipeline's computed fields, and what any path depends on. Raises SettingError."""

    def __init__(self, fields: Mapping[str, str], conditions: Mapping[str, tuple[Key, str]]):
        """`conditions` has the key and the text of each `where` in SQL, by its path."""
        self.computed: dict[str, Computed] = {}
        self._names = fields.keys()
        for name, text in fields.items():
            self._define(name, ("fields", name), text)
        for path, (key, text) in conditions.items():
            self._define(path, key, text)

    def source(self, path: str) -> str | None:
        """The computed field that this path is, or leads into."""
        name = path if path in self.computed else path.partition("[")[0]
        return name if name in self.computed else None

    def is_condition(self, path: str) -> bool:
        return path in self.computed and path not in self._names

    def in_event(self, path: str) -> str:
        """A path that has no `source`, as the event spells it."""
        plain = path.removeprefix(_OF_THE_EVENT)
        return plain if plain.partition("[")[0] in self._names else path

    def arrays(self, path: str) -> Arrays:
        source = self.source(path)
        outer = () if source is None else self.computed[source].arrays
        if source == path or EACH not in path:
            return outer
        return (*outer, *(path[: found.end()] for found in _EACH.finditer(path)))

    def arrays_of(self, key: Key, paths: Iterable[str]) -> Arrays:
        """Those that paths which are read together go through."""
        return _in_step(key, map(self.arrays, paths))

    def closure(self, paths: Iterable[str]) -> list[str]:
        """These paths, and all that they are computed from."""
        found = list(dict.fromkeys(paths))
        seen = set(found)
        for path in found:
            if (source := self.source(path)) is not None:
                needed = [source, *(one.path for one in self.computed[source].inputs)]
                found += [one for one in dict.fromkeys(needed) if one not in seen]
                seen.update(needed)
        return found

    def leaves(self, paths: Iterable[str]) -> list[str]:
        """Those of the `closure` that are read from the event."""
        return [path for path in self.closure(paths) if self.source(path) is None]

    def event_paths(self, paths: Iterable[str]) -> list[str]:
        """The `leaves` as the event spells them."""
        return list(dict.fromkeys(map(self.in_event, self.leaves(paths))))

    def used(self, paths: Iterable[str]) -> dict[str, Computed]:
        """The computed fields in the `closure`."""
        return {path: self.computed[path] for path in self.closure(paths) if path in self.computed}

    def inputs(self, paths: Iterable[str], *views: View) -> Iterator[str]:
        """The fields that the expressions behind these paths take in one of these views."""
        for computed in self.used(paths).values():
            yield from (path for path, view in computed.inputs if view in views)

    def compared_texts(self, paths: Iterable[str]) -> Iterator[tuple[str, tuple[str, ...]]]:
        """Each field that an expression behind these paths holds equal to literal texts."""
        for name, computed in self.used(paths).items():
            for path, texts in computed.expression.compared_texts:
                yield _seen_from(name, path), texts

    def _define(self, name: str, key: Key, text: str) -> None:
        above = {known: one for known, one in self.computed.items() if known in self._names}
        types = tuple((known, one.expression.type) for known, one in above.items())
        per_element = frozenset(
            known
            for known, one in above.items()
            if one.arrays and one.expression.type not in ELEMENT_TYPES
        )
        try:
            expression = compile_expression(text, types, per_element, name not in self._names)
        except ExpressionError as error:
            raise WrongExpressionError(key, str(error), text, error.position) from None
        inputs = tuple(Input(_seen_from(name, path), view) for path, view in expression.inputs)
        for path, _ in inputs:
            require_paths(key, path)
            if (later := path.partition("[")[0]) in self._names and later not in above:
                raise SettingError(key, f"uses {quoted(later)}, which is below it: move that up")
        levels = (
            self.arrays(path)[: -1 if view is View.ELEMENTS else None] for path, view in inputs
        )
        self.computed[name] = Computed(key, text, expression, inputs, _in_step(key, levels))


def _seen_from(name: str, path: str) -> str:
    return _OF_THE_EVENT + path if path.partition("[")[0] == name else path


def _in_step(key: Key, all_arrays: Iterable[Arrays]) -> Arrays:
    deepest: Arrays = ()
    for arrays in all_arrays:
        for one, other in zip(deepest, arrays, strict=False):
            if one != other:
                first, second = (quoted(it.removeprefix(_OF_THE_EVENT)) for it in (one, other))
                raise SettingError(
                    key, f"goes through two different arrays, {first} and {second}: keep to one"
                )
        deepest = max(deepest, arrays, key=len)
    return deepest
