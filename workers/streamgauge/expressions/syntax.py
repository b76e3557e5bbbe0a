"""An expression's syntax tree. Only this module knows the form in which DuckDB gives it."""

import json
import re
from enum import Enum, auto
from typing import Any, NamedTuple

from streamgauge.expressions import limits
from streamgauge.expressions.database import select

_SELECT = "SELECT "
_TOO_DEEP = f"it is nested deeper than the limit of {limits.DEPTH}: split it into several fields"
ONLY_THE_EVENT = "an expression may depend on nothing but the event"
_CLOCKS = {"current_date", "current_time", "current_timestamp", "localtime", "localtimestamp"}
_OPERATORS = {
    "COMPARE_EQUAL": "=",
    "COMPARE_NOTEQUAL": "<>",
    "COMPARE_LESSTHAN": "<",
    "COMPARE_GREATERTHAN": ">",
    "COMPARE_LESSTHANOREQUALTO": "<=",
    "COMPARE_GREATERTHANOREQUALTO": ">=",
    "COMPARE_DISTINCT_FROM": "IS DISTINCT FROM",
    "COMPARE_NOT_DISTINCT_FROM": "IS NOT DISTINCT FROM",
    "COMPARE_BETWEEN": "BETWEEN",
    "COMPARE_IN": "IN",
    "CONJUNCTION_AND": "AND",
    "CONJUNCTION_OR": "OR",
    "OPERATOR_NOT": "NOT",
    "OPERATOR_IS_NULL": "IS NULL",
    "OPERATOR_IS_NOT_NULL": "IS NOT NULL",
    "OPERATOR_COALESCE": "coalesce",
    "OPERATOR_TRY": "try",
    "ARRAY_CONSTRUCTOR": "list_value",
}
_REFUSALS = {
    "SUBQUERY": f"a subquery is refused: {ONLY_THE_EVENT}. For `= ANY(tags)`, write `IN tags`",
    "WINDOW": f"a window function is refused: {ONLY_THE_EVENT}",
    "STAR": "`*` stands only between numbers, or in `field[*]`",
    "COLLATE": "COLLATE is not supported: compare lower(...) instead",
}
_TOKENS = re.compile(r"""('[^']*'|"[^"]*")|(?:\s|--[^\n]*|/\*.*?\*/)+""", re.DOTALL)
_WORD = re.compile(r"[A-Za-z_]\w*")
_Json = dict[str, Any]


class ExpressionError(Exception):
    """A wrong expression. `position` counts the characters before the mistake."""

    def __init__(self, problem: str, position: int = 0) -> None:
        super().__init__(problem)
        self.position = position


class NodeKind(Enum):
    """What a node is, and so what its `name` holds."""

    FIELD = auto()
    """A path as the pipeline file writes it, so with indexes from 0."""
    PARAMETER = auto()
    TEXT = auto()
    NUMBER = auto()
    BOOLEAN = auto()
    NULL = auto()
    CALL = auto()
    """A function in lower case, or an operator."""
    CAST = auto()
    """A type in capitals, such as `DECIMAL(10,2)` or `TEXT[]`."""
    LAMBDA = auto()


class Node(NamedTuple):
    """A node of the syntax tree."""

    kind: NodeKind
    name: str
    position: int
    children: tuple["Node", ...] = ()


_LITERALS = {
    "STRING": NodeKind.TEXT,
    "INTEGER": NodeKind.NUMBER,
    "NUMERIC": NodeKind.NUMBER,
    "BOOLEAN": NodeKind.BOOLEAN,
    "NULL_LITERAL": NodeKind.NULL,
}


def without_layout(text: str) -> str:
    """One spelling for all that differ only in comments and in the amount of white space."""
    if "\\'" in text or "$" in text:
        return text.strip()  # These may quote in ways that the pattern does not know.
    return _TOKENS.sub(lambda token: token[1] or " ", text).strip()


def parse(text: str) -> Node:
    """Raises ExpressionError."""
    if len(text) > limits.LENGTH:
        problem = f"it is over the limit of {limits.LENGTH:,} characters: split it into fields"
        raise ExpressionError(problem, limits.LENGTH)
    if not text.strip() or "\0" in text:
        raise ExpressionError("write an expression, such as price * quantity")
    tree, plain = _statement(text), _statement("1")
    if tree["error"]:
        problem = tree["error_message"].partition("\n")[0]
        if problem.startswith("Max expression depth"):
            raise ExpressionError(_TOO_DEEP)
        position = _characters(text, max(int(tree.get("position", 0)) - len(_SELECT), 0))
        raise _keyword_as_field(text, position) or ExpressionError(problem, position)
    selected = tree["statements"][0]["node"].pop("select_list", [])
    del plain["statements"][0]["node"]["select_list"]
    shapes = [[one["node"] for one in side["statements"]] for side in (tree, plain)]
    if shapes[0] != shapes[1] or len(selected) != 1:
        raise ExpressionError("write one expression, without FROM or any other part of a statement")
    if alias := selected[0]["alias"]:
        problem = "an operator is missing here; a field with a space goes in double quotes"
        raise ExpressionError(problem, max(text.rfind(alias), 0))
    return _TreeReader(text).node(selected[0], 0, 0)


def _keyword_as_field(text: str, position: int) -> ExpressionError | None:
    """The word near a syntax error that mends it by going into quotes."""
    words = [word for word in _WORD.finditer(text) if word.start() <= position]
    for word in words[::-1][:3]:
        tree = _statement(f'{text[: word.start()]}"{word[0]}"{text[word.end() :]}')
        selected = [] if tree["error"] else tree["statements"][0]["node"].get("select_list", [])
        if selected and not selected[0]["alias"]:
            problem = f'{word[0]} is a word of SQL: as a field, write it "{word[0]}"'
            return ExpressionError(problem, word.start())
    return None


def _statement(text: str) -> _Json:
    (serialized,) = select("SELECT json_serialize_sql(?)", parameters=(_SELECT + text,))
    try:
        tree: _Json = json.loads(serialized[0])
    except RecursionError:
        raise ExpressionError(_TOO_DEEP) from None
    return tree


def _characters(text: str, size: int) -> int:
    return len(text.encode()[:size].decode(errors="ignore"))


class _TreeReader:
    def __init__(self, text: str) -> None:
        self._text = text
        self._parameter: str | None = None

    def node(self, raw: _Json, position: int, depth: int) -> Node:
        """What DuckDB adds by itself has no position, and takes its parent's."""
        if 0 <= (offset := raw["query_location"] - len(_SELECT)) <= 4 * limits.LENGTH:
            position = _characters(self._text, offset)
        if depth > limits.DEPTH:
            raise ExpressionError(_TOO_DEEP, position)

        def inner(*children: _Json) -> tuple[Node, ...]:
            return tuple(self.node(child, position, depth + 1) for child in children)

        def call(name: str, *children: _Json) -> Node:
            return Node(NodeKind.CALL, name, position, inner(*children))

        match raw["class"], raw["type"]:
            case "COLUMN_REF", _:
                return self._reference(".".join(raw["column_names"]), position)
            case "PARAMETER", _ if raw["identifier"] in ("key", "headers"):
                return self._reference("$" + raw["identifier"], position)
            case "CONSTANT", _ if raw["literal"]["kind"] in _LITERALS:
                literal = raw["literal"]
                return Node(_LITERALS[literal["kind"]], literal.get("text", ""), position)
            case "FUNCTION", _:
                name, arguments = _function_name(raw, position), inner(*_arguments(raw))
                # DuckDB makes `contains` of `x IN y`, which here cannot mean "in each text".
                is_in = name == "contains" and name not in self._text[position:][:10].lower()
                if is_in and "[*]" in arguments[0].name:
                    name = "list_contains"
                return Node(NodeKind.CALL, name, position, arguments)
            case "CAST", _:
                cast = Node(NodeKind.CAST, _type(raw["type_expr"]), position, inner(raw["child"]))
                return Node(NodeKind.CALL, "try", position, (cast,)) if raw["try_cast"] else cast
            case "CASE", _:
                pairs = ((check["when_expr"], check["then_expr"]) for check in raw["case_checks"])
                return call("CASE", *(part for pair in pairs for part in pair), raw["else_expr"])
            case "LAMBDA", _ if self._parameter is None and "column_names" in raw["lhs"]:
                self._parameter = ".".join(raw["lhs"]["column_names"])
                body, self._parameter = inner(raw["expr"]), None
                return Node(NodeKind.LAMBDA, "", position, body)
            case "LAMBDA", _:
                raise ExpressionError("a lambda has one parameter, and no lambda in it", position)
            case _, "ARRAY_EXTRACT" | "STRUCT_EXTRACT":
                whole, part = raw["children"]
                index = None if part["class"] == "STAR" else inner(part)[0]
                return _subscript(inner(whole)[0], index, position)
            case _, "ARRAY_SLICE" if len(raw["children"]) == 3:
                whole, *ends = inner(*raw["children"])
                for side, default in enumerate(("1", "-1")):
                    if ends[side].name == "list_value" and not ends[side].children:
                        ends[side] = Node(NodeKind.NUMBER, default, position)
                return Node(NodeKind.CALL, "array_slice", position, (whole, *ends))
            case _, operator if operator in _OPERATORS:
                named = [raw[n] for n in ("left", "right", "input", "lower", "upper") if n in raw]
                return call(_OPERATORS[operator], *named, *raw.get("children", ()))
        problem = _REFUSALS.get(raw["class"], "this is not supported in an expression")
        raise ExpressionError(problem, position)

    def _reference(self, path: str, position: int) -> Node:
        if self._parameter is not None:
            if path != self._parameter:
                raise ExpressionError(
                    "a lambda may use only its parameter and constants; "
                    "to use other fields too, write the array as `field[*]`",
                    position,
                )
            return Node(NodeKind.PARAMETER, path, position)
        if path.lower() in _CLOCKS and self._text[position] != '"':
            problem = f"{path} is refused: {ONLY_THE_EVENT}. A field of this name goes in quotes"
            raise ExpressionError(problem, position)
        return Node(NodeKind.FIELD, path, position)


def _function_name(raw: _Json, position: int) -> str:
    name: str = raw["function_name"].lower()
    if raw["schema"]:
        raise ExpressionError(f"write the call as {name}(...), with nothing before it", position)
    flags = (value is True and not key.startswith("is_") for key, value in raw.items())
    if name in _OPERATORS.values() and name != "list_value":
        raise ExpressionError(f"write {name} without quotes", position)
    named = (argument["name"] for argument in raw["arguments"])
    if raw["filter"] or raw["order_bys"]["orders"] or any(flags) or any(named):
        raise ExpressionError("a function takes only plain arguments, in order", position)
    return name


def _arguments(raw: _Json) -> list[_Json]:
    return [argument["expression"] for argument in raw["arguments"]]


def _type(raw: _Json) -> str:
    name: str = raw.get("type_name", "?").upper()
    children = raw.get("children") or []
    if name == "LIST" and len(children) == 1 and not children[0].get("children"):
        return f"{_type(children[0])}[]"
    sizes = ",".join(child.get("literal", {}).get("text", "?") for child in children)
    return f"{name}({sizes})" if sizes else name


def _subscript(whole: Node, index: Node | None, position: int) -> Node:
    """A constant step into a field is a longer path. `index` is None for `[*]`."""
    numbered = index is not None and index.kind is NodeKind.NUMBER
    number = int(index.name) if index and numbered and re.fullmatch(r"-?\d+", index.name) else None
    if number == 0:
        raise ExpressionError("subscripts count from 1 in SQL: the first element is [1]", position)
    if whole.kind is NodeKind.FIELD:
        if index is None:
            return whole._replace(name=f"{whole.name}[*]")
        if index.kind is NodeKind.TEXT:
            return whole._replace(name=f"{whole.name}.{index.name}")
        if number is not None:
            return whole._replace(name=f"{whole.name}[{number - (number > 0)}]")
    if index is None:
        raise ExpressionError("[*] follows a field: give this list a name under [fields]", position)
    if index.kind is NodeKind.TEXT:
        raise ExpressionError("only a field, or a constant step into one, has members", position)
    return Node(NodeKind.CALL, "array_extract", position, (whole, index))
