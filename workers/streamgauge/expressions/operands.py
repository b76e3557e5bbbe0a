"""Terms whose type is still open, and the rules by which their parents settle it."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

from streamgauge.expressions import limits
from streamgauge.expressions.database import SqlError, select
from streamgauge.expressions.expression import View
from streamgauge.expressions.syntax import ExpressionError, Node
from streamgauge.expressions.terms import Term, Type, converted, converts

_HINTS = {
    (Type.NUMBER, Type.BOOLEAN): ": compare it with something, as in `> 0`",
    (Type.BOOLEAN, Type.NUMBER): ": write CAST(... AS INTEGER)",
    (Type.NUMBER, Type.TIME): ": write to_timestamp(seconds) or epoch_ms(milliseconds)",
    (Type.TIME, Type.NUMBER): ": write epoch(...) for its seconds",
    (Type.INTERVAL, Type.NUMBER): ": write epoch(...) for its seconds",
    (Type.INTERVAL, Type.TEXT): ": write epoch(...) for its seconds",
    (Type.TEXTS, Type.TEXT): ": pick an element, as in [1], or write array_to_string(..., ',')",
}


class Operand(NamedTuple):
    """A part of an expression. Without a `type`, as for a field or NULL, any will do."""

    node: Node
    type: Type | None
    build: Callable[[Type], Term]
    view: Callable[[View], Term] | None = None
    """For a field, its text in another view."""
    other_types: frozenset[Type] = frozenset()
    """What it can also be if its fields are read otherwise, as `a - b` can be an interval."""

    def fits(self, wanted: Type) -> bool:
        return self.type is None or wanted in self.other_types or converts(self.type, wanted)

    def to(self, wanted: Type) -> Term:
        term = self.build(wanted)
        if len(term.sql) + sum(map(len, term.failures)) > limits.SQL_LENGTH:
            raise self.error("this is too intricate: split it into several fields")
        if term.growth > limits.GROWTH:
            raise self.error(
                f"this could make a text over {limits.GROWTH:,} times longer: "
                "split it into several fields"
            )
        return term

    def error(self, problem: str) -> ExpressionError:
        return ExpressionError(problem, self.node.position)


def typed(node: Node, term: Term) -> Operand:
    def build(wanted: Type) -> Term:
        if not converts(term.type, wanted):
            hint = _HINTS.get((term.type, wanted), "")
            problem = f"this is {term.type.value}, where {wanted.value} is needed{hint}"
            raise ExpressionError(problem, node.position)
        return of_valid_constant(node, term, converted(term, wanted))

    # Its limits hold before a parent can multiply its size.
    operand = Operand(node, term.type, build)
    operand.to(term.type)
    return operand


def of_valid_constant(node: Node, source: Term, result: Term) -> Term:
    """The `result` of converting a term. A literal that cannot be converted is a mistake."""
    if not isinstance(source.constant, str) or not result.failures:
        return result
    if value_of(f"{result.failed} OR {result.sql} IS NULL", node.position):
        raise ExpressionError(f"this text is not {result.type.value}", node.position)
    return result._replace(failures=())


@lru_cache(1024)
def value_of(sql: str, position: int) -> object:
    """Of a constant."""
    try:
        return select(f"SELECT {sql}")[0][0]
    except SqlError as error:
        raise ExpressionError(str(error), position) from None


def common_type(operands: Sequence[Operand], *, compared: bool) -> Type | None:
    """Texts are converted to be `compared` with something else, which is otherwise made text."""
    types = list(dict.fromkeys(operand.type for operand in operands if operand.type))
    if compared:
        types.sort(key=lambda type_: type_ in (Type.TEXT, Type.TEXTS))
    else:
        types.sort(key=lambda type_: type_ not in (Type.TEXT, Type.TEXTS))
    fitting = (target for target in types if all(one.fits(target) for one in operands))
    return next(fitting, types[0] if types else None)
