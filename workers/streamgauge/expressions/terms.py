"""Typed pieces of SQL, and the conversions between their types.

DuckDB takes about 25 µs to raise and catch one error, so no SQL that is written here raises one.
A term instead carries the conditions under which it has failed, and its value then means nothing.
"""

from collections.abc import Iterable
from enum import Enum
from typing import NamedTuple

EXACT_IN_A_DOUBLE = 2**53
ELEMENT = "element"
"""The parameter of every lambda."""


class Type(Enum):
    """The type of a term, as messages call it."""

    TEXT = "text"
    NUMBER = "a number"
    BOOLEAN = "a condition"
    TIME = "a time"
    DATE = "a date"
    INTERVAL = "an interval"
    TEXTS = "a list of texts"
    NUMBERS = "a list of numbers"


SQL_TYPES = {
    Type.TEXT: "VARCHAR",
    Type.NUMBER: "DOUBLE",
    Type.BOOLEAN: "BOOLEAN",
    Type.TIME: "TIMESTAMP",
    Type.DATE: "DATE",
    Type.INTERVAL: "INTERVAL",
    Type.TEXTS: "VARCHAR[]",
    Type.NUMBERS: "DOUBLE[]",
}
ELEMENT_TYPES = {Type.TEXTS: Type.TEXT, Type.NUMBERS: Type.NUMBER}
LIST_TYPES = {element: whole for whole, element in ELEMENT_TYPES.items()}


class Term(NamedTuple):
    """A value in SQL. A number is a DOUBLE, or an integer where its digits must be kept."""

    type: Type
    sql: str
    failures: tuple[str, ...] = ()
    """Conditions, any of which means that it has failed. NULL counts as false."""
    growth: float = 1.0
    """How many times larger than the event's inputs it, or a value on the way to it, can be."""
    constant: str | int | None = None

    @property
    def failed(self) -> str:
        return f"(({' OR '.join(self.failures)}) IS TRUE)" if self.failures else "false"


def derived(
    type_: Type, sql: str, parts: Iterable[Term], failure: str | None = None, factor: float = 1.0
) -> Term:
    """A term that fails if any of its parts does."""
    parts = list(parts)
    failures = [one for part in parts for one in part.failures] + ([failure] if failure else [])
    sizes = [part.growth for part in parts] or [1.0]
    grows = type_ is Type.TEXT or type_ in ELEMENT_TYPES
    growth = factor * sum(sizes) if grows else max(sizes)
    return Term(type_, sql, tuple(dict.fromkeys(failures)), growth)


def text_literal(text: str) -> Term:
    quoted = "'" + text.replace("'", "''") + "'"
    return Term(Type.TEXT, f"CAST({quoted} AS VARCHAR)", (), len(text.encode()) / 16, text)


def null_from_values(sql: str, parts: Iterable[Term]) -> str:
    """The failure of a function that gives NULL for what it cannot do."""
    given = " AND ".join(f"{part.sql} IS NOT NULL" for part in parts)
    return f"CASE WHEN {sql} IS NULL THEN {given} END"


def unless_valid(valid: str, text: Term) -> str:
    """The failure of converting a text. One that says "missing" becomes NULL without failing."""
    given = f"upper(trim({text.sql})) NOT IN ('', 'NA', 'N/A', 'NULL')"
    return f"CASE WHEN {valid} THEN false ELSE {given} END"


def try_cast(term: Term, sql_type: str, type_: Type) -> Term:
    sql = f"TRY_CAST({term.sql} AS {sql_type})"
    return derived(type_, sql, [term], null_from_values(sql, [term]))


def each(items: Term, body: Term, function: str, type_: Type) -> Term:
    """`list_transform` or `list_filter`, with a `body` that is written in terms of ELEMENT."""
    failure = None
    if body.failures:
        failure = f"contains(list_transform({items.sql}, lambda {ELEMENT}: {body.failed}), true)"
    sql = f"{function}({items.sql}, lambda {ELEMENT}: {body.sql})"
    return derived(type_, sql, [items], failure, max(body.growth, 1))


class _Conversion(NamedTuple):
    sql: str
    valid: str | None = None
    """Holds for the result, unless the text was no value of this type."""


# A cast straight to TIMESTAMP would drop the text's offset.
_TO_TIME = "CAST(TRY_CAST({} AS TIMESTAMPTZ) AS TIMESTAMP)"
_CONVERSIONS = {
    # Adding 0 turns -0 into 0.
    (Type.NUMBER, Type.TEXT): _Conversion(r"regexp_replace(CAST({} + 0 AS VARCHAR), '\.0$', '')"),
    (Type.BOOLEAN, Type.TEXT): _Conversion("CAST({} AS VARCHAR)"),
    (Type.DATE, Type.TEXT): _Conversion("CAST({} AS VARCHAR)"),
    (Type.TIME, Type.TEXT): _Conversion(
        "replace(strftime({}, '%Y-%m-%dT%H:%M:%S.%gZ'), '.000Z', 'Z')"
    ),
    (Type.DATE, Type.TIME): _Conversion("CAST({} AS TIMESTAMP)"),
    (Type.TEXT, Type.NUMBER): _Conversion(
        "TRY_CAST({} AS DOUBLE)", f"abs({{}}) < {EXACT_IN_A_DOUBLE}"
    ),
    (Type.TEXT, Type.BOOLEAN): _Conversion(
        "[true, false][list_position(['true', 'false'], lower({}))]", "{} IS NOT NULL"
    ),
    (Type.TEXT, Type.TIME): _Conversion(_TO_TIME, "year({}) BETWEEN 1 AND 9999"),
    (Type.TEXT, Type.DATE): _Conversion(f"CAST({_TO_TIME} AS DATE)", "year({}) BETWEEN 1 AND 9999"),
}


def converts(source: Type, target: Type) -> bool:
    """Whether a term of one type may stand where the other is wanted."""
    lists = source in ELEMENT_TYPES and target in ELEMENT_TYPES
    return source is target or lists or (source, target) in _CONVERSIONS


def converted(term: Term, target: Type, *, rounding: bool = False) -> Term:
    """Without `rounding`, a text fails if it is a number too large for a double to hold exactly."""
    if term.type is target:
        return term
    if target in ELEMENT_TYPES:
        element = Term(ELEMENT_TYPES[term.type], ELEMENT)
        body = converted(element, ELEMENT_TYPES[target], rounding=rounding)
        return each(term, body, "list_transform", target)
    template, valid = _CONVERSIONS[term.type, target]
    sql, failure = template.format(term.sql), None
    if valid is not None:
        valid = "isfinite({})" if rounding and target is Type.NUMBER else valid
        failure = unless_valid(valid.format(sql), term)
    return derived(target, sql, [term], failure)
