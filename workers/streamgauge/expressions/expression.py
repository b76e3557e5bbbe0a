"""A compiled expression: the columns that it takes, and the SQL that evaluates it."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

from streamgauge.expressions.database import TABLE
from streamgauge.expressions.terms import ELEMENT, Term, Type, converted


class View(Enum):
    """The way in which a field is handed to DuckDB. The last four are doubles, NaN for NULL."""

    TEXT = "text"
    DOCUMENT = "text, which may be an array"
    ELEMENTS = "a list"
    """Of a path with `[*]`: the JSON array of its elements' texts."""
    NUMBER = "a number"
    BOOLEAN = "true or false"
    TIME = "a time"
    """In milliseconds since 1970."""
    PRESENCE = "anything"


class Input(NamedTuple):
    """One use of a field. The nth is the column `vn`, and `fn` is true where it is unusable."""

    path: str
    view: View


@dataclass(frozen=True, slots=True)
class Expression:
    """An expression that is ready to be evaluated."""

    inputs: tuple[Input, ...]
    term: Term
    term_of_usable: Term
    """The same for rows whose inputs are all usable, with fewer failures to look for."""
    compared_texts: tuple[tuple[str, tuple[str, ...]], ...]
    """Each field that must equal one of some literal texts, and those."""
    cause: str
    """What to say of a failure that no unusable input explains."""

    @property
    def type(self) -> Type:
        return self.term.type

    def statement(
        self,
        *,
        usable: bool,
        integers: Collection[int] = (),
        digits: bool = False,
        catching: bool = False,
    ) -> str:
        """Selects the value, whether it has failed and, of a text, its size in bytes.

        The inputs numbered in `integers` come as the digits of integers, and with `digits` a number
        goes out as text. `catching` is slow, and survives an error that no guard has foreseen.
        """
        term = self.term_of_usable if usable else self.term
        value, failed = _output(term, digits), term.failed
        if catching:
            value, failed = (
                f"TRY({value})",
                f"TRY([{value}]) IS NULL OR coalesce(TRY({failed}), true)",
            )
        sql = f"SELECT {value} AS result, {failed} AS failed FROM {_source(integers)}"
        if digits or term.type not in (Type.NUMBER, Type.BOOLEAN):
            return f"SELECT result, failed, coalesce(strlen(result), -1) AS size FROM ({sql})"
        return sql


def _source(integers: Collection[int]) -> str:
    casts = ", ".join(f"CAST(v{number} AS HUGEINT) AS v{number}" for number in sorted(integers))
    return f"(SELECT * REPLACE ({casts}) FROM {TABLE})" if casts else TABLE


_OUTPUTS: Mapping[Type, str] = {
    Type.NUMBER: "CAST({} AS DOUBLE)",
    Type.BOOLEAN: "{}",
    Type.TEXTS: "CAST(to_json({}) AS VARCHAR)",
    Type.NUMBERS: f"CAST(to_json(list_transform({{}}, lambda {ELEMENT}: "
    f"CASE WHEN isfinite({ELEMENT}) THEN {ELEMENT} END)) AS VARCHAR)",
}


def _output(term: Term, digits: bool) -> str:
    if digits:
        return f"CAST({term.sql} AS VARCHAR)"
    if term.type in _OUTPUTS:
        return _OUTPUTS[term.type].format(term.sql)
    return converted(term, Type.TEXT).sql
