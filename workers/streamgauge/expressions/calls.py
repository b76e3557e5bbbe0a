"""Calls of the allowed functions: choosing a signature, and writing the call with its guards."""

from collections.abc import Sequence
from difflib import get_close_matches
from functools import cache, partial

from streamgauge.expressions.expression import View
from streamgauge.expressions.functions import FUNCTIONS, PARAMETER_TYPES, Signature
from streamgauge.expressions.operands import Operand, typed, value_of
from streamgauge.expressions.syntax import ONLY_THE_EVENT, ExpressionError, Node
from streamgauge.expressions.terms import (
    SQL_TYPES,
    Term,
    Type,
    converted,
    converts,
    derived,
    null_from_values,
    try_cast,
)

_OF_TEXT_OR_LIST = ("len", "length", "contains")
_INSTEAD = {
    "unnest": "write `field[*]` for each element",
    "hash": "its values change between versions of DuckDB, so use md5",
    **dict.fromkeys(("format", "printf"), "join texts with ||, and pad them with lpad"),
}
_NARROWER = {"i": "INTEGER", "l": "BIGINT", "j": "JSON"}
_SAMPLES = {
    "t": "'a'",
    "j": "'{}'",
    "s": "TIMESTAMP '2000-01-01'",
    "v": "INTERVAL 1 DAY",
    "T": "['a']",
}


def as_list(document: Term, wanted: Type) -> Term:
    """A field's text as a list. A value that is no array is a list of one, as under `[*]`."""
    sql = (
        f"""CASE WHEN {_is_array(document)} THEN from_json({document.sql}, '["VARCHAR"]') """
        f"WHEN {document.sql} IS NOT NULL THEN [{document.sql}] END"
    )
    return converted(derived(Type.TEXTS, sql, [document], factor=8), wanted)


def _is_array(document: Term) -> str:
    sql = document.sql
    return f"CASE WHEN starts_with({sql}, '[') THEN json_valid({sql}) ELSE false END"


def require_function(node: Node) -> None:
    if node.name not in FUNCTIONS:
        guess = get_close_matches(node.name, FUNCTIONS, n=1, cutoff=0.8)
        hint = f"did you mean {guess[0]}?" if guess else "the manual's page on expressions has them"
        hint = _INSTEAD.get(node.name, hint)
        raise ExpressionError(
            f"{node.name} is not among the allowed functions ({ONLY_THE_EVENT}); {hint}",
            node.position,
        )


def call(node: Node, operands: Sequence[Operand]) -> Operand:
    misfits = _misfits(node, operands)
    signatures = sorted(misfits, key=misfits.__getitem__)
    if node.name in _OF_TEXT_OR_LIST and not operands[0].type and operands[0].view is not None:
        document = operands[0].view(View.DOCUMENT)
        return typed(node, _of_text_or_list(node, signatures, document, operands))
    usual = signatures[0]
    equals = {one.returns: one for one in signatures[::-1] if misfits[one] == misfits[usual]}

    def build(wanted: Type) -> Term:
        signature = usual if converts(usual.returns, wanted) else equals.get(wanted, usual)
        return typed(node, _written(node, signature, operands)).to(wanted)

    return Operand(node, usual.returns, cache(build), other_types=frozenset(equals))


def _of_text_or_list(
    node: Node, signatures: Sequence[Signature], document: Term, operands: Sequence[Operand]
) -> Term:
    """Whether a field is a text or an array shows only in the event."""
    first, *others = operands
    of_text, of_list = (
        next(one for one in signatures if (one.parameters[0] == "t") is wanted)
        for wanted in (True, False)
    )
    text = _written(node, of_text, [first._replace(build=lambda _: document), *others])
    items = _written(node, of_list, [first._replace(build=partial(as_list, document)), *others])
    choice = f"CASE WHEN {_is_array(document)} THEN {{}} ELSE {{}} END".format
    failures = (choice(items.failed, text.failed),) if items.failures or text.failures else ()
    return Term(text.type, choice(items.sql, text.sql), failures, max(items.growth, text.growth))


def _misfits(node: Node, operands: Sequence[Operand]) -> dict[Signature, int]:
    """The cost of each signature's conversions. The best may not fit either, and will say why."""
    known = FUNCTIONS[node.name]
    costs = {
        one: sum(map(_cost, operands, map(PARAMETER_TYPES.__getitem__, letters)))
        for one in known
        if (letters := one.letters(len(operands))) is not None
    }
    if costs:
        return costs
    counts = {len(one.parameters.removesuffix("+")) for one in known}
    more = " or more" * any(one.parameters.endswith("+") for one in known)
    takes = " or ".join(map(str, sorted(counts))) + more
    problem = f"{node.name} takes {takes} argument{'s' * (takes != '1')}, not {len(operands)}"
    raise ExpressionError(problem, node.position)


def _cost(operand: Operand, wanted: Type) -> int:
    if operand.type is None:
        return 100 if wanted is Type.INTERVAL else 0
    return 0 if operand.type is wanted else 1 if operand.fits(wanted) else 100


def _written(node: Node, signature: Signature, operands: Sequence[Operand]) -> Term:
    letters = signature.letters(len(operands)) or ""
    arguments = list(map(_argument, letters, operands))

    def filled(template: str, sqls: Sequence[str] = [one.sql for one in arguments]) -> str:
        return template.format(*sqls, name=node.name, all=", ".join(sqls))

    if "c" in letters:
        # Patterns, formats, zones and units are tried now, so that a wrong one fails no event.
        samples = [_SAMPLES.get(at, one.sql) for at, one in zip(letters, arguments, strict=True)]
        tried = filled(signature.sql, samples)
        value_of(f"{tried} IS NULL", node.position)
        if value_of(f"typeof({tried})", node.position) != SQL_TYPES[signature.returns]:
            raise ExpressionError(f"this must give {signature.returns.value}", node.position)
    sql, failure = filled(signature.sql), None
    if signature.guard is not None:
        sql = f"CASE WHEN {filled(signature.guard)} THEN {sql} END"
    if signature.partial and signature.returns is Type.NUMBER:
        failure = null_from_values(f"nullif(isfinite({sql}), false)", arguments)
    elif signature.partial:
        failure = null_from_values(sql, arguments)
    elif signature.guard is not None:
        failure = f"NOT ({filled(signature.guard)})"
    return derived(signature.returns, sql, arguments, failure, signature.growth(arguments))


def _argument(letter: str, operand: Operand) -> Term:
    wanted = PARAMETER_TYPES[letter]
    if letter == "j" and operand.view is not None:
        term = operand.view(View.DOCUMENT)
    else:
        term = operand.to(wanted)
    if letter in "ikl" and isinstance(term.constant, int) and abs(term.constant) < 2**31:
        return term._replace(sql=f"({term.constant})")
    if letter == "k" or (letter == "c" and term.constant is None):
        form = "a whole number" if letter == "k" else "a text in single quotes"
        raise operand.error(f"this must be a constant: {form}")
    if letter in _NARROWER:
        return try_cast(term, _NARROWER[letter], wanted)
    return term
