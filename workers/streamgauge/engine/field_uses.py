"""How some of a pipeline's filters and queries use their fields, and so what can go wrong."""

import hashlib
import re
from collections.abc import Iterable
from enum import IntFlag
from typing import NamedTuple

import msgspec

from streamgauge.engine import definitions
from streamgauge.events.columns import ValueColumn
from streamgauge.expressions.expression import View
from streamgauge.pipeline.errors import spelled
from streamgauge.pipeline.queries import Query
from streamgauge.pipeline.settings import PipelineSettings

_NUMBER_TEXT = re.compile(r"-?(0|[1-9][0-9]*)(\.[0-9]*[1-9])?")


class ValueTypes(IntFlag):
    """What a field's values have been."""

    NUMBER = 1
    BOOLEAN = 2
    ANY_TEXT = 7
    ARRAY = 8

    @classmethod
    def of_text(cls, text: str) -> "ValueTypes":
        if text in ("true", "false"):
            return cls.BOOLEAN
        return cls.NUMBER if _NUMBER_TEXT.fullmatch(text) else cls.ANY_TEXT

    @classmethod
    def of_column(cls, column: ValueColumn) -> set["ValueTypes"]:
        """Numbers and booleans are known without their texts."""
        known = {int: cls.NUMBER, float: cls.NUMBER, bool: cls.BOOLEAN}
        types = set(map(type, column.values)) - {type(None)}
        if types <= known.keys():
            return {known[one] for one in types}
        return set(map(cls.of_text, set(column.all_texts) - {None}))


class Fallible(NamedTuple):
    """An expression, or an array under `[*]`: what can fail on an event."""

    path: str
    name: str
    """For messages: the expression's key, or the array's path."""
    digest: str
    """Of its definition, so that an edited one starts without failures."""


class FieldUses:
    """The fields behind some `paths` and `queries`, by the mistakes that each use is open to."""

    def __init__(
        self, pipeline: PipelineSettings, paths: Iterable[str], queries: Iterable[Query]
    ) -> None:
        graph, queries = pipeline.graph, list(queries)
        named = [*paths, *(path for query in queries for path in query.all_paths)]
        self.leaves = graph.leaves(named)
        fields = (path for path in named if not graph.is_condition(path))
        self.single_values = list(dict.fromkeys([*fields, *graph.inputs(named, View.TEXT)]))
        """Where a whole array would count as one value."""
        self.compared_texts = [
            (path, texts)
            for path, texts in (*graph.compared_texts(named), *_equal_texts(queries))
            if ValueTypes.NUMBER not in map(ValueTypes.of_text, texts)
        ]
        """Each field that must equal one of some texts, none of which a number would."""
        arrays = (array for path in graph.closure(named) for array in graph.arrays(path))
        self.fallibles = [
            Fallible(path, name, _digest(pipeline, path))
            for path, name in {
                **{array: graph.in_event(array) for array in arrays},
                **{path: spelled(one.key) for path, one in graph.used(named).items()},
            }.items()
        ]


def _equal_texts(queries: Iterable[Query]) -> Iterable[tuple[str, tuple[str, ...]]]:
    for query in queries:
        for path, condition in query.conditions.items():
            for literals in ((condition.eq,), condition.among or ()):
                texts = tuple(literal for literal in literals if isinstance(literal, str))
                if texts and len(texts) == len(literals):
                    yield path, texts


def _digest(pipeline: PipelineSettings, path: str) -> str:
    meaning = msgspec.json.encode([path, definitions.of_fields(pipeline, [path])], order="sorted")
    return hashlib.blake2b(meaning, digest_size=8).hexdigest()
