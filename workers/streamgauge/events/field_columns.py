"""A batch's fields by path: those that were read, and those that follow from them on demand."""

from collections.abc import Sequence
from functools import partial
from typing import Self
from weakref import proxy

import numpy as np
from numpy.typing import NDArray

from streamgauge import compiled
from streamgauge.arrays import Bools, Ints
from streamgauge.events.columns import Column, TupleColumn, ValueColumn
from streamgauge.events.compiled_columns import tuple_column
from streamgauge.events.derived_columns import IndexedColumn
from streamgauge.events.elements import Expansion, as_arrays, expand
from streamgauge.events.evaluation import Evaluation
from streamgauge.events.input_columns import InputColumn, input_column
from streamgauge.events.paths import values_at
from streamgauge.events.repeated_inputs import repeated_inputs
from streamgauge.expressions.expression import View
from streamgauge.pipeline.fields import EACH, Arrays
from streamgauge.pipeline.settings import PipelineSettings

Causes = NDArray[np.object_]
"""For each event, why it failed, or None."""

_EXPANSION = {True: 4, False: 32}
"""How many times its memory an array takes as rows of elements, and a text that is split up."""


def without_missing(column: ValueColumn, pipeline: PipelineSettings) -> ValueColumn:
    """In place of a column of the input, one in which the values of `input.missing` are missing."""
    return column.without_texts(pipeline.input.missing) if pipeline.input.missing else column


class Columns:
    """The fields of a batch's events."""

    arrays: Arrays = ()
    lineage: tuple[Ints, ...] = ()
    """Each row's event, then its element of each array but the last."""

    def __init__(
        self, read: dict[str, ValueColumn], usable: Bools, pipeline: PipelineSettings
    ) -> None:
        self.read = read
        """By their paths in the event."""
        self._usable = usable
        self._pipeline = pipeline
        self._top: Columns = proxy(self)
        """Weak, like `_outer`: in a cycle, a batch would wait for the garbage collector."""
        self._causes: dict[str, Causes] = {}
        self._fields: dict[str, ValueColumn] = {}
        self._tuples: dict[tuple[str, ...], TupleColumn] = {}
        self._inner: dict[str, _ElementColumns] = {}

    @property
    def events(self) -> Ints:
        return self.lineage[0] if self.lineage else np.arange(len(self._usable))

    @property
    def nbytes(self) -> int:
        """Roughly their memory, with that of the elements that some of them will become."""
        expanding = self._pipeline.expanding_paths
        return sum(
            column.nbytes * (_EXPANSION[column.holds_arrays] if path in expanding else 1)
            for path, column in self.read.items()
        )

    def get(self, paths: tuple[str, ...]) -> Column:
        if len(paths) == 1:
            return self.field(paths[0])
        if paths not in self._tuples:
            self._tuples[paths] = tuple_column(list(map(self.field, paths)), self._pipeline.seed)
        return self._tuples[paths]

    def field(self, path: str) -> ValueColumn:
        """A path that goes through no other arrays than these rows are the elements of."""
        if path not in self._fields:
            self._fields[path] = self._derive(path)
        return self._fields[path]

    def at(self, arrays: Arrays) -> "Columns":
        """Those of the elements of the last of these arrays, or without any of the events."""
        columns = self._top
        for array in arrays:
            columns = columns._elements(array)
        return columns

    def level_of(self, path: str) -> "Columns":
        """Those with a row for each value of this path."""
        return self.at(self._pipeline.graph.arrays(path))

    def own(self, path: str) -> ValueColumn:
        return self.level_of(path).field(path)

    def failures(self, path: str) -> Causes | None:
        """Of a computed field, or of an array such as `tags[*]`. None if no event failed."""
        self.own(path)
        return self._top._causes.get(path)

    def take(self, rows: Ints) -> "Columns":
        """Expressions are evaluated first, because that costs more for each of many parts."""
        pipeline = self._pipeline
        read = {path: column.take(rows) for path, column in self.read.items()}
        taken = Columns(read, self._usable[rows], pipeline)
        for name, computed in pipeline.graph.used(pipeline.all_paths).items():
            if not computed.arrays:
                taken._fields[name] = IndexedColumn(self.field(name), rows)
                if name in self._causes:
                    taken._causes[name] = self._causes[name][rows]
        return taken

    def concatenated(self, slices: Sequence[tuple[Self, slice]], usable: Bools) -> "Columns":
        read = {
            path: one.concatenated([(columns.read[path], rows) for columns, rows in slices])
            for path, one in self.read.items()
        }
        return Columns(read, usable, self._pipeline)

    def _derive(self, path: str) -> ValueColumn:
        graph, seed = self._pipeline.graph, self._pipeline.seed
        if (source := graph.source(path)) is None:
            return self.read[graph.in_event(path)]
        if source != path:
            return ValueColumn(values_at(self.field(source).values, path[len(source) :]), seed)
        computed = graph.computed[path]
        column = self._once_each(path) if compiled.in_use and not computed.arrays else None
        if column is not None:
            return column
        inputs = [self._input(*one) for one in computed.inputs]
        evaluation = Evaluation(computed, inputs, self.events, partial(self._fail, path))
        return evaluation.column(np.flatnonzero(self._usable), seed)

    def _once_each(self, path: str) -> ValueColumn | None:
        """A computed field, if its inputs repeat. Without the core, finding that costs too much."""
        pipeline, graph = self._pipeline, self._pipeline.graph
        computed = graph.computed[path]
        if any(view is View.ELEMENTS for _, view in computed.inputs):
            return None
        columns = [(self.field(name), view) for name, view in computed.inputs]
        if (repeated := repeated_inputs(columns, self._usable)) is None:
            return None
        examples, indexes = repeated
        inputs = [
            input_column(IndexedColumn(one, examples), graph.in_event(name), view, pipeline.input)
            for (name, view), (one, _) in zip(computed.inputs, columns, strict=True)
        ]

        def fail(failed: Ints, cause: str) -> None:
            if len(failed):
                self._fail(path, np.flatnonzero(np.isin(indexes, failed)), cause)

        evaluation = Evaluation(computed, inputs, np.arange(len(examples)), fail)
        results = evaluation.column(np.flatnonzero(self._usable[examples]), pipeline.seed)
        return IndexedColumn(results, indexes)

    def _input(self, path: str, view: View) -> InputColumn:
        graph = self._pipeline.graph
        if view is not View.ELEMENTS:
            return input_column(self.field(path), graph.in_event(path), view, self._pipeline.input)
        *outer, array = graph.arrays(path)
        inner = self.at(tuple(outer))._elements(array)
        texts = np.array(as_arrays(inner.field(path).all_texts, inner.expansion), object)
        repeats = len(outer) < len(self.arrays)
        return InputColumn(texts[self.lineage[len(outer)]] if repeats else texts)

    def _elements(self, array: str) -> "_ElementColumns":
        if array not in self._inner:
            whole = self.field(array.removesuffix(EACH))
            expansion = expand(whole, self.events, partial(self._fail, array))
            self._inner[array] = _ElementColumns(self, array, expansion)
        return self._inner[array]

    def _fail(self, path: str, events: Ints, cause: str) -> None:
        """An event keeps the first cause that it is given."""
        top = self._top
        if len(events):
            causes = top._causes.setdefault(path, np.full(len(top._usable), None, object))
            causes[events[~causes[events].astype(np.bool_)]] = cause


class _ElementColumns(Columns):
    """A row for each element of an array. The fields around the array repeat."""

    def __init__(self, outer: Columns, array: str, expansion: Expansion) -> None:
        super().__init__({}, np.ones(len(expansion.parents), np.bool_), outer._pipeline)
        self._outer: Columns = proxy(outer)
        self._top, self.expansion = outer._top, expansion
        self.arrays = (*outer.arrays, array)
        self.lineage = (*(rows[expansion.parents] for rows in outer.lineage), expansion.parents)

    def _derive(self, path: str) -> ValueColumn:
        if len(self._pipeline.graph.arrays(path)) < len(self.arrays):
            return IndexedColumn(self._outer.field(path), self.expansion.parents)
        if not path.startswith(self.arrays[-1]):
            return super()._derive(path)
        values, rest = self.expansion.elements, path.removeprefix(self.arrays[-1])
        values = values_at(values, rest.removeprefix(".")) if rest else values
        return without_missing(ValueColumn(values, self._pipeline.seed), self._pipeline)
