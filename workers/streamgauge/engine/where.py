"""`where`: comparing a field in the type of the literal that it is compared with."""

import operator
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from decimal import Decimal, InvalidOperation
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from streamgauge.arrays import Bools, Hashes, Ints
from streamgauge.events.columns import ValueColumn
from streamgauge.events.field_columns import Columns
from streamgauge.expressions.terms import EXACT_IN_A_DOUBLE
from streamgauge.pipeline.fields import Arrays, FieldGraph
from streamgauge.pipeline.queries import Condition, Scalar
from streamgauge.sketches.core.hashing import hash_values

_Comparison = Callable[[Any, Any], Any]
_ORDERINGS = {"gt": operator.gt, "ge": operator.ge, "lt": operator.lt, "le": operator.le}


class WhereResult(NamedTuple):
    """The outcome for each row. One that is missing or unusable does not meet the conditions."""

    meets: Bools
    missing: Bools
    unusable: Bools


class _Match(NamedTuple):
    holds: Bools
    comparable: Bools


def evaluate_where(
    where: Mapping[str, Condition], columns: Columns, rows: Ints, graph: FieldGraph
) -> WhereResult:
    """Conditions on an array that the rows are not elements of hold if one element meets them."""
    meets = np.ones(len(rows), np.bool_)
    missing, unusable = ~meets, ~meets
    on_other_arrays: defaultdict[Arrays, dict[str, Condition]] = defaultdict(dict)
    for path, condition in where.items():
        arrays = graph.arrays(path)
        shared = sum(map(operator.eq, arrays, columns.arrays))
        if shared < len(arrays):
            on_other_arrays[arrays[: shared + 1]][path] = condition
            continue
        column = columns.field(path)
        present = column.present.take(rows)
        missing |= ~present
        for holds, comparable in _outcomes(condition, column, rows):
            meets &= present & comparable & holds
            unusable |= present & ~comparable
    for arrays, conditions in on_other_arrays.items():
        elements, depth = columns.at(arrays), len(arrays) - 1
        parents = elements.lineage[depth]
        own = columns.lineage[depth][rows] if depth < len(columns.arrays) else rows
        each = evaluate_where(conditions, elements, np.arange(len(parents)), graph)
        meets &= np.isin(own, parents[each.meets])
        missing |= ~np.isin(own, parents[~each.missing])
        unusable |= np.isin(own, parents[each.unusable])
    return WhereResult(meets, missing, unusable & ~missing)


def _outcomes(condition: Condition, column: ValueColumn, rows: Ints) -> list[_Match]:
    outcomes = [
        _compare(column, rows, comparison, literal)
        for name, comparison in _ORDERINGS.items()
        if (literal := getattr(condition, name)) is not None
    ]
    if condition.eq is not None:
        outcomes.append(_among(column, rows, [condition.eq]))
    if condition.among is not None:
        outcomes.append(_among(column, rows, condition.among))
    if condition.ne is not None:
        equal, comparable = _among(column, rows, [condition.ne])
        outcomes.append(_Match(~equal, comparable))
    return outcomes


def _among(column: ValueColumn, rows: Ints, literals: Sequence[Scalar]) -> _Match:
    holds = np.zeros(len(rows), np.bool_)
    comparable = holds.copy()
    if texts := tuple(literal for literal in literals if isinstance(literal, str)):
        holds |= _has_text(column.hashes.take(rows, axis=0), texts, column.seed)
        comparable[:] = True
    if truths := {literal for literal in literals if isinstance(literal, bool)}:
        found = column.truths[rows]
        comparable |= ~np.isnan(found)
        for truth in truths:
            holds |= found == truth
    for number in (literal for literal in literals if not isinstance(literal, str | bool)):
        outcome = _compare(column, rows, operator.eq, number)
        holds |= outcome.holds
        comparable |= outcome.comparable
    return _Match(holds, comparable)


def _compare(column: ValueColumn, rows: Ints, comparison: _Comparison, literal: Scalar) -> _Match:
    if isinstance(literal, str):
        texts = np.array([text or "" for text in column.texts(rows)], object)
        return _Match(comparison(texts, literal).astype(np.bool_), np.ones(len(rows), np.bool_))
    numbers = column.numbers[rows]
    holds = comparison(numbers, float(literal))
    if isinstance(literal, int) and abs(literal) >= EXACT_IN_A_DOUBLE:
        # Neighbouring integers this large share a double, so their digits decide.
        ties = np.flatnonzero(numbers == float(literal))
        exact = [_decimal(text, literal) for text in column.texts(rows[ties])]
        holds[ties] = [comparison(value, literal) for value in exact]
    return _Match(holds, ~column.not_numbers[rows])


def _decimal(text: str | None, fallback: int) -> Decimal:
    try:
        return Decimal(text or "")
    except InvalidOperation:
        return Decimal(fallback)


def _has_text(hashes: Hashes, texts: tuple[str, ...], seed: int) -> Bools:
    wanted = _sorted_hashes(texts, seed)
    if len(wanted) > 1:
        wanted = wanted.take(np.searchsorted(wanted[:, 0], hashes[:, 0]), axis=0, mode="clip")
    found: Bools = (hashes[:, 0] == wanted[:, 0]) & (hashes[:, 1] == wanted[:, 1])
    return found


@cache
def _sorted_hashes(texts: tuple[str, ...], seed: int) -> Hashes:
    hashes = hash_values(texts, seed)
    return hashes[np.argsort(hashes[:, 0])]
