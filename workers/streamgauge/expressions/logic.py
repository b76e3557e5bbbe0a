"""Comparisons, conditions and choices: the forms that take operands of any one type.

A failure counts only where it could matter. So it does not in a branch that is not taken, beside a
false operand of AND, or beside a true one of OR.
"""

from collections.abc import Callable, Sequence
from functools import cache

from streamgauge.expressions.expression import View
from streamgauge.expressions.operands import Operand, common_type, typed
from streamgauge.expressions.syntax import ExpressionError, Node
from streamgauge.expressions.terms import Term, Type, derived

_Form = Callable[[Node, Sequence[Operand]], Operand]
_ORDERINGS = ("<", "<=", ">", ">=", "BETWEEN")


def _no_order(node: Node) -> ExpressionError:
    return ExpressionError(
        f"nothing says whether {node.name} orders these fields as numbers, times or texts: "
        "cast one, as in CAST(field AS DOUBLE), or AS TIMESTAMP or VARCHAR",
        node.position,
    )


def _comparison(node: Node, operands: Sequence[Operand]) -> Operand:
    type_ = common_type(operands, compared=True)
    if type_ is None and node.name in _ORDERINGS:
        raise _no_order(node)
    terms = [operand.to(type_ or Type.TEXT) for operand in operands]
    first, *others = (term.sql for term in terms)
    rest = f"({', '.join(others)})" if node.name == "IN" else " AND ".join(others)
    return typed(node, derived(Type.BOOLEAN, f"({first} {node.name} {rest})", terms))


def _null_test(node: Node, operands: Sequence[Operand]) -> Operand:
    (operand,) = operands
    term = operand.view(View.PRESENCE) if operand.view else operand.to(operand.type or Type.TEXT)
    return typed(node, derived(Type.BOOLEAN, f"({term.sql} {node.name})", [term]))


def _negation(node: Node, operands: Sequence[Operand]) -> Operand:
    term = operands[0].to(Type.BOOLEAN)
    return typed(node, derived(Type.BOOLEAN, f"(NOT {term.sql})", [term]))


def _conjunction(node: Node, operands: Sequence[Operand]) -> Operand:
    terms = [operand.to(Type.BOOLEAN) for operand in operands]
    joined = f" {node.name} ".join(term.sql for term in terms)
    # Bare after WHEN, its operands would be skipped in an order that DuckDB adapts to their speed.
    result = derived(Type.BOOLEAN, f"(({joined}) = true)", terms)
    if result.failures:
        deciding = "NOT " if node.name == "AND" else ""
        ranks = (f"CASE WHEN {t.failed} THEN 1 WHEN {deciding}{t.sql} THEN 2 END" for t in terms)
        result = result._replace(failures=(f"(greatest({', '.join(ranks)}) = 1)",))
    return typed(node, result)


def _choice(
    node: Node,
    branches: Sequence[Operand],
    write: Callable[[Sequence[Term]], Term],
    compared: bool = False,
) -> Operand:
    """Its type is its branches', or still open if theirs is."""

    def build(type_: Type) -> Term:
        return write([branch.to(type_) for branch in branches])

    type_ = common_type(branches, compared=compared)
    return Operand(node, None, cache(build)) if type_ is None else typed(node, build(type_))


def _cases(conditions: Sequence[Term], results: Sequence[Term]) -> Term:
    """The last of the results has no condition."""
    pairs, otherwise = list(zip(conditions, results, strict=False)), results[-1]
    checks = " ".join(f"WHEN {condition.sql} THEN {result.sql}" for condition, result in pairs)
    parts = [*conditions, *results]
    failures = " ".join(
        f"WHEN {condition.failed} THEN true WHEN {condition.sql} THEN {result.failed}"
        for condition, result in pairs
    )
    return Term(
        otherwise.type,
        f"CASE {checks} ELSE {otherwise.sql} END",
        (f"CASE {failures} ELSE {otherwise.failed} END",) * any(one.failures for one in parts),
        max(one.growth for one in parts),
    )


def _case(node: Node, operands: Sequence[Operand]) -> Operand:
    if node.name == "if":
        _require_count(node, 3)
    conditions = [operand.to(Type.BOOLEAN) for operand in operands[:-1:2]]
    return _choice(node, [*operands[1::2], operands[-1]], lambda terms: _cases(conditions, terms))


def _coalesce(node: Node, operands: Sequence[Operand]) -> Operand:
    def write(terms: Sequence[Term]) -> Term:
        given = [derived(Type.BOOLEAN, f"{term.sql} IS NOT NULL", [term]) for term in terms[:-1]]
        chosen = [*(term._replace(failures=()) for term in terms[:-1]), terms[-1]]
        sql = f"coalesce({', '.join(term.sql for term in terms)})"
        return (_cases(given, chosen) if given else terms[0])._replace(sql=sql, constant=None)

    return _choice(node, operands, write)


def _plain_choice(node: Node, operands: Sequence[Operand]) -> Operand:
    """`nullif`, `least` and `greatest`."""
    if node.name == "nullif" or not operands:
        _require_count(node, 2)
    open_types = all(operand.type is None for operand in operands)

    def write(terms: Sequence[Term]) -> Term:
        if node.name != "nullif" and open_types and terms[0].type is Type.TEXT:
            raise _no_order(node)
        sqls = [term.sql for term in terms]
        if node.name == "nullif":
            sql = f"CASE WHEN {sqls[0]} = {sqls[1]} THEN NULL ELSE {sqls[0]} END"
        else:
            sql = f"{node.name}({', '.join(sqls)})"
        return derived(terms[0].type, sql, terms)

    return _choice(node, operands, write, compared=True)


def _try(node: Node, operands: Sequence[Operand]) -> Operand:
    def write(terms: Sequence[Term]) -> Term:
        (term,) = terms
        sql = f"CASE WHEN {term.failed} THEN NULL ELSE {term.sql} END"
        return term._replace(sql=sql, failures=()) if term.failures else term

    return _choice(node, operands, write)


def _require_count(node: Node, count: int) -> None:
    if len(node.children) != count:
        raise ExpressionError(f"{node.name} takes {count} arguments", node.position)


FORMS: dict[str, _Form] = {
    **dict.fromkeys(
        (*_ORDERINGS, "=", "<>", "IN", "IS DISTINCT FROM", "IS NOT DISTINCT FROM"), _comparison
    ),
    **dict.fromkeys(("IS NULL", "IS NOT NULL"), _null_test),
    **dict.fromkeys(("AND", "OR"), _conjunction),
    **dict.fromkeys(("CASE", "if"), _case),
    **dict.fromkeys(("nullif", "least", "greatest"), _plain_choice),
    "NOT": _negation,
    "coalesce": _coalesce,
    "try": _try,
}
