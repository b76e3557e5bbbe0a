"""Finding the rows that give an expression the same inputs, so that DuckDB sees only one."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamgauge.arrays import Bools, Ints
from streamgauge.events.columns import ValueColumn
from streamgauge.expressions.expression import View
from streamgauge.expressions.terms import EXACT_IN_A_DOUBLE
from streamgauge.sketches.core.hashing import remix
from streamgauge.sketches.core.rows import index_groups


class RepeatedInputs(NamedTuple):
    """One row for each different set of inputs, and each row's index among those."""

    examples: Ints
    indexes: Ints


def repeated_inputs(
    inputs: Sequence[tuple[ValueColumn, View]], usable: Bools
) -> RepeatedInputs | None:
    """None unless at least half of the rows can be left out."""
    marks: list[NDArray[Any]] = []
    flags = [usable]
    for column, view in inputs:
        flags.append(column.present)
        if view is View.TEXT:
            marks += [*column.hashes.T]
        elif view is View.BOOLEAN:
            marks.append(column.truths.view(np.uint64))
        elif view is View.NUMBER and not (np.abs(column.numbers) >= EXACT_IN_A_DOUBLE).any():
            marks.append(column.numbers.view(np.uint64))
            flags.append(column.not_numbers)
        elif view is not View.PRESENCE:
            return None
    marks += [flag.astype(np.uint64) for flag in flags if flag.any() and not flag.all()]
    ids = np.zeros(len(usable), np.uint64)
    for salt, mark in enumerate(marks):
        ids = remix(ids ^ mark, salt)
    different, indexes = index_groups(ids)
    if 2 * len(different) > len(ids):
        return None
    examples = np.empty(len(different), np.int64)
    examples[indexes] = np.arange(len(ids))
    is_exact = all(np.array_equal(mark[examples][indexes], mark) for mark in marks)
    return RepeatedInputs(examples, indexes) if is_exact else None
