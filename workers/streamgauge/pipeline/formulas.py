"""A column's `formula`: + - * /, brackets, numbers and the names of columns."""

import math
import re
from functools import cache

NEGATE = "~"
LONGEST = 1_000

Postfix = tuple[float | str, ...]
"""Numbers, names and operators, with each operator after its operands."""

_TOKEN = re.compile(
    r"\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)"
    r"|(?P<name>[A-Za-z_][A-Za-z0-9_]*)|(?P<sign>\S))"
)
_PRECEDENCE = {"(": 0, "+": 1, "-": 1, "*": 2, "/": 2, NEGATE: 3}


@cache
def parse_formula(text: str) -> Postfix:
    """By the shunting-yard algorithm. Raises ValueError."""
    if len(text) > LONGEST:
        raise ValueError(f"has over {LONGEST:,} characters: split it over several columns")
    output: list[float | str] = []
    waiting: list[str] = []
    wants_operand = True
    for token in _TOKEN.finditer(text.rstrip()):
        number, name, sign = token.groups()
        if wants_operand and (name or (number and math.isfinite(float(number)))):
            output.append(name or float(number))
            wants_operand = False
        elif wants_operand and sign in ("(", "-"):
            waiting.append(NEGATE if sign == "-" else sign)
        elif not wants_operand and sign in ("+", "-", "*", "/"):
            while waiting and _PRECEDENCE[waiting[-1]] >= _PRECEDENCE[sign]:
                output.append(waiting.pop())
            waiting.append(sign)
            wants_operand = True
        elif not wants_operand and sign == ")" and "(" in waiting:
            while (operator := waiting.pop()) != "(":
                output.append(operator)
        elif not (wants_operand and sign == "+"):
            raise _expected(token.start(token.lastindex or 0), wants_operand)
    if wants_operand or "(" in waiting:
        raise _expected(len(text), wants_operand, "a closing bracket")
    return (*output, *reversed(waiting))


def names_in(formula: Postfix) -> list[str]:
    return [part for part in formula if isinstance(part, str) and part not in _PRECEDENCE]


def _expected(position: int, operand: bool, otherwise: str = "one of + - * /") -> ValueError:
    wanted = "a finite number or a column's name" if operand else otherwise
    return ValueError(
        f"at character {position + 1:,}: expected {wanted}. A formula has only + - * /, "
        "brackets, numbers and earlier columns"
    )
