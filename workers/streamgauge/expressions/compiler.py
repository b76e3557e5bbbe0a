"""From an expression's text to SQL. Each use of a field is typed by its parent in the tree."""

import math
from collections.abc import Iterator
from decimal import Decimal
from functools import cache, lru_cache

import numpy as np

from streamgauge.expressions import logic
from streamgauge.expressions.calls import as_list, call, require_function
from streamgauge.expressions.casts import cast
from streamgauge.expressions.database import SqlError, select
from streamgauge.expressions.expression import Expression, Input, View
from streamgauge.expressions.functions import FUNCTIONS
from streamgauge.expressions.operands import Operand, typed
from streamgauge.expressions.syntax import ExpressionError, Node, NodeKind, parse
from streamgauge.expressions.terms import (
    ELEMENT,
    ELEMENT_TYPES,
    LIST_TYPES,
    SQL_TYPES,
    Term,
    Type,
    each,
    text_literal,
)

KnownTypes = tuple[tuple[str, Type], ...]

_TRANSFORMS = ("list_transform", "list_apply", "array_transform", "array_apply", "apply")
_FILTERS = ("list_filter", "array_filter", "filter")
_COLUMNS = {
    Type.TEXT: (View.TEXT, "{}"),
    Type.NUMBER: (View.NUMBER, "{}"),
    Type.BOOLEAN: (View.BOOLEAN, "({} = 1)"),
    Type.TIME: (View.TIME, "epoch_ms(CAST({} AS BIGINT))"),
    Type.DATE: (View.TIME, "CAST(epoch_ms(CAST({} AS BIGINT)) AS DATE)"),
}
_FALLIBLE = (View.NUMBER, View.BOOLEAN, View.TIME)


@lru_cache(2048)
def compile_expression(
    text: str, known: KnownTypes, per_element: frozenset[str], condition: bool
) -> Expression:
    """Raises ExpressionError.

    `known` has the computed fields, of which those `per_element` stand for paths with `[*]`.
    """
    tree = parse(text)
    compiler = _Compiler(known, per_element, inputs_fail=True)
    term = compiler.result(tree, condition)
    term_of_usable = _Compiler(known, per_element, inputs_fail=False).result(tree, condition)
    risks = list(dict.fromkeys(_risks(tree)))
    if any("TRY_CAST" in failure for failure in term.failures):
        risks.append("a value cannot be converted")
    cause = ", or ".join(risks or ["a value cannot be converted, or a number overflows"])
    inputs, compared = tuple(compiler.inputs), tuple(compiler.compared_texts)
    expression = Expression(inputs, term, term_of_usable, compared, cause)
    _try_on_nothing(expression)
    return expression


def _try_on_nothing(expression: Expression) -> None:
    """So that what DuckDB refuses whatever the values is refused now, and fails no event."""
    table = {"row": np.zeros(1)}
    for number, (_, view) in enumerate(expression.inputs):
        is_text = view in (View.TEXT, View.DOCUMENT, View.ELEMENTS)
        table[f"v{number}"] = np.array([None if is_text else np.nan])
        table[f"f{number}"] = np.array([False])
    try:
        select(expression.statement(usable=False), table)
    except SqlError as error:
        raise ExpressionError(str(error)) from None


def _risks(node: Node) -> Iterator[str]:
    if node.kind is NodeKind.CALL and node.name in FUNCTIONS:
        fallible = (one for one in FUNCTIONS[node.name] if one.guard or one.partial)
        yield from (one.risk.format(node.name) for one in fallible)
    for child in node.children:
        yield from _risks(child)


class _Compiler:
    def __init__(self, known: KnownTypes, per_element: frozenset[str], inputs_fail: bool) -> None:
        # A computed text may stand for anything, as an event's may.
        self._known = {name: type_ for name, type_ in known if type_ is not Type.TEXT}
        self._per_element = per_element
        self._inputs_fail = inputs_fail
        self._element = Type.TEXT
        self.inputs: dict[Input, int] = {}
        self.compared_texts: list[tuple[str, tuple[str, ...]]] = []

    def result(self, tree: Node, condition: bool) -> Term:
        operand = self._operand(tree)
        if condition:
            return operand.to(Type.BOOLEAN)
        return operand.to(Type.TEXT if operand.type in (None, Type.INTERVAL) else operand.type)

    def _operand(self, node: Node) -> Operand:
        match node.kind:
            case NodeKind.FIELD:
                return self._field(node)
            case NodeKind.PARAMETER:
                return typed(node, Term(self._element, ELEMENT))
            case NodeKind.TEXT:
                return typed(node, text_literal(node.name))
            case NodeKind.NUMBER:
                return typed(node, _number(node))
            case NodeKind.BOOLEAN:
                return typed(node, Term(Type.BOOLEAN, str(node.name.lower() == "true")))
            case NodeKind.NULL:
                return Operand(node, None, lambda to: Term(to, f"CAST(NULL AS {SQL_TYPES[to]})"))
            case NodeKind.CAST:
                return typed(node, cast(node, self._operand(node.children[0])))
            case NodeKind.LAMBDA:
                raise ExpressionError(
                    "a lambda belongs in list_transform or list_filter; for JSON, write ->>",
                    node.position,
                )
        if node.name in _TRANSFORMS + _FILTERS:
            return typed(node, self._over_list(node))
        if node.name not in logic.FORMS:
            require_function(node)
        operands = [self._operand(child) for child in node.children]
        if node.name not in logic.FORMS:
            return call(node, operands)
        self._note_compared_texts(node)
        return logic.FORMS[node.name](node, operands)

    def _field(self, node: Node) -> Operand:
        def view(wanted: View, type_: Type = Type.TEXT, sql: str = "{}") -> Term:
            number = self.inputs.setdefault(Input(node.name, wanted), len(self.inputs))
            failures = (f"f{number}",) if self._inputs_fail and wanted in _FALLIBLE else ()
            return Term(type_, sql.format(f"v{number}"), failures)

        def build(wanted: Type) -> Term:
            if wanted in ELEMENT_TYPES:
                gathered = "[*]" in node.name or node.name in self._per_element
                return as_list(view(View.ELEMENTS if gathered else View.DOCUMENT), wanted)
            if wanted not in _COLUMNS:
                problem = "a field cannot be an interval: write INTERVAL (field) SECOND"
                raise ExpressionError(problem, node.position)
            return view(_COLUMNS[wanted][0], wanted, _COLUMNS[wanted][1])

        return Operand(node, self._known.get(node.name), cache(build), view)

    def _over_list(self, node: Node) -> Term:
        if [child.kind is NodeKind.LAMBDA for child in node.children] != [False, True]:
            problem = f"write {node.name}(list, lambda x: ...)"
            raise ExpressionError(problem, node.position)
        source = self._operand(node.children[0])
        items = source.to(Type.NUMBERS if source.type is Type.NUMBERS else Type.TEXTS)
        self._element = ELEMENT_TYPES[items.type]
        body = self._operand(node.children[1].children[0])
        if node.name in _FILTERS:
            return each(items, body.to(Type.BOOLEAN), "list_filter", items.type)
        element = Type.NUMBER if body.type is Type.NUMBER else Type.TEXT
        return each(items, body.to(element), "list_transform", LIST_TYPES[element])

    def _note_compared_texts(self, node: Node) -> None:
        fields = [child.name for child in node.children if child.kind is NodeKind.FIELD]
        texts = tuple(child.name for child in node.children if child.kind is NodeKind.TEXT)
        if node.name in ("=", "IN") and len(fields) == 1 == len(node.children) - len(texts):
            self.compared_texts.append((fields[0], texts))


def _number(node: Node) -> Term:
    digits = node.name.replace("_", "")
    if not math.isfinite(number := float(digits)):
        raise ExpressionError("this number is too large", node.position)
    whole = int(Decimal(digits)) if number else 0
    if abs(number) >= 1e38 or (number and whole != Decimal(digits)):
        return Term(Type.NUMBER, f"CAST('{number!r}' AS DOUBLE)")
    sql_type = "BIGINT" if abs(whole) < 2**31 else "HUGEINT"
    return Term(Type.NUMBER, f"CAST('{whole}' AS {sql_type})", constant=whole)
