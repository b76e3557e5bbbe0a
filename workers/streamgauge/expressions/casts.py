"""CAST. It reads a field as Streamgauge does anywhere else, and keeps a time's offset."""

import re

from streamgauge.expressions.operands import Operand, of_valid_constant, value_of
from streamgauge.expressions.syntax import ExpressionError, Node
from streamgauge.expressions.terms import (
    ELEMENT_TYPES,
    LIST_TYPES,
    Term,
    Type,
    converted,
    converts,
    derived,
    try_cast,
    unless_valid,
)

_INTEGER = re.compile(r"U?(TINY|SMALL|BIG|HUGE)?INT|U?INTEGER|INT[1248]|INT(16|32|64)|LONG")
_DECIMAL = re.compile(r"(DECIMAL|NUMERIC)(\((3[0-8]|[12]?[0-9])(,[0-9]{1,2})?\))?")
_TYPES = {
    **dict.fromkeys(("VARCHAR", "TEXT", "STRING", "CHAR", "JSON"), Type.TEXT),
    **dict.fromkeys(("DOUBLE", "FLOAT", "REAL", "FLOAT4", "FLOAT8"), Type.NUMBER),
    **dict.fromkeys(("BOOLEAN", "BOOL"), Type.BOOLEAN),
    **dict.fromkeys(
        ("TIMESTAMP", "TIMESTAMPTZ", "TIMESTAMP WITH TIME ZONE", "DATETIME"), Type.TIME
    ),
    "DATE": Type.DATE,
    "INTERVAL": Type.INTERVAL,
}


def cast(node: Node, operand: Operand) -> Term:
    name = node.name.removesuffix("[]")
    narrow = bool(_INTEGER.fullmatch(name) or _DECIMAL.fullmatch(name))
    target = Type.NUMBER if narrow else _TYPES.get(name)
    if name != node.name:
        target, narrow = LIST_TYPES.get(target) if target and not narrow else None, False
    if target is None:
        raise ExpressionError(
            f"there is no cast to {node.name}: use VARCHAR, DOUBLE, BIGINT, DECIMAL, BOOLEAN, "
            "TIMESTAMP, DATE, INTERVAL, VARCHAR[] or DOUBLE[]",
            node.position,
        )
    if operand.type is None and target is not Type.INTERVAL:
        source = operand.to(target)
    else:
        source = operand.to(operand.type or Type.TEXT)
    return of_valid_constant(operand.node, source, _cast(operand, source, target, name, narrow))


def _cast(operand: Operand, source: Term, target: Type, name: str, narrow: bool) -> Term:
    if narrow and source.type in (Type.TEXT, Type.NUMBER, Type.BOOLEAN):
        value_of(f"CAST(NULL AS {name})", operand.node.position)
        term = try_cast(source, name, Type.NUMBER)
        if source.type is Type.TEXT:
            failure = unless_valid(f"{term.sql} IS NOT NULL", source)
            term = term._replace(failures=(*source.failures, failure))
        # Widened, so that a product does not overflow.
        wide = "HUGEINT" if _INTEGER.fullmatch(name) else "DOUBLE"
        return term._replace(sql=f"CAST({term.sql} AS {wide})")
    match source.type, target:
        case (Type.BOOLEAN, Type.NUMBER) | (Type.NUMBER, Type.NUMBER):
            return derived(target, f"CAST({source.sql} AS DOUBLE)", [source])
        case Type.NUMBER, Type.BOOLEAN:
            return derived(target, f"({source.sql} <> 0)", [source])
        case Type.TIME, Type.DATE:
            return derived(target, f"CAST({source.sql} AS DATE)", [source])
        case Type.TEXT, Type.INTERVAL if source.constant is not None:
            return try_cast(source, "INTERVAL", target)
        case kind, Type.TEXT if kind in ELEMENT_TYPES:
            texts = converted(source, Type.TEXTS)
            return derived(target, f"CAST(to_json({texts.sql}) AS VARCHAR)", [texts], factor=6)
    if converts(source.type, target):
        return converted(source, target, rounding=True)
    return operand.to(target)
