"""The functions that an expression may call. A test keeps docs/expressions.md in step with them.

Each depends on its arguments alone, and has a guard wherever DuckDB would raise an error.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from streamgauge.expressions.limits import PADDED_LENGTH, REPEATED_BYTES
from streamgauge.expressions.terms import Term, Type

PARAMETER_TYPES = {
    "t": Type.TEXT,
    "c": Type.TEXT,  # A constant, so that no event chooses a pattern or how much a text grows.
    "j": Type.TEXT,  # JSON.
    "n": Type.NUMBER,
    "i": Type.NUMBER,  # 32 bits.
    "l": Type.NUMBER,  # 64 bits.
    "k": Type.NUMBER,  # A whole constant.
    "b": Type.BOOLEAN,
    "s": Type.TIME,
    "d": Type.DATE,
    "v": Type.INTERVAL,
    "T": Type.TEXTS,
    "N": Type.NUMBERS,
}


class Signature(NamedTuple):
    """One way to call a function. In its templates, {0} is the first argument."""

    parameters: str
    """A letter of PARAMETER_TYPES for each. After `+` the last may be repeated."""
    returns: Type
    sql: str = "{name}({all})"
    guard: str | None = None
    """Fails unless this holds."""
    partial: bool = False
    """Whether it gives NULL, or a number that is not finite, for what it cannot do."""
    risk: str = "a value does not suit {}"
    """What to say of a failure."""
    growth: Callable[[Sequence[Term]], float] = lambda _: 1.0

    def letters(self, count: int) -> str | None:
        """Its parameters for this many arguments, if it takes so many."""
        fixed = self.parameters.removesuffix("+")
        if fixed != self.parameters and count > len(fixed):
            return fixed.ljust(count, fixed[-1])
        return fixed if len(fixed) == count else None


FUNCTIONS: dict[str, list[Signature]] = {}
"""Of a function's signatures, the first that fits best is taken, so those for text come first."""


def _add(names: str, forms: str, sql: str = "{name}({all})", **options: Any) -> None:
    """`forms` are such as "ti:t tii:t": parameters, and the letter of the result."""
    for name in names.split():
        for form in forms.split():
            parameters, _, result = form.partition(":")
            signature = Signature(parameters, PARAMETER_TYPES[result], sql)
            FUNCTIONS.setdefault(name, []).append(signature._replace(**options))


def _times(factor: float) -> Callable[[Sequence[Term]], float]:
    return lambda _: factor


def _size(term: Term) -> int:
    return len(term.constant.encode()) if isinstance(term.constant, str) else 0


def _replaced(arguments: Sequence[Term]) -> float:
    return max(_size(arguments[2]) / max(_size(arguments[1]), 1), 1)


def _regexp_replaced(arguments: Sequence[Term]) -> float:
    everywhere = len(arguments) > 3 and "g" in str(arguments[3].constant)
    references = str(arguments[2].constant).count("\\")
    return 1 + references + everywhere * _size(arguments[2])


_INFIX = "({0} {name} {1})"
_AS_DOUBLE = "CAST({name}({all}) AS DOUBLE)"
"""For integer results, whose products could otherwise overflow."""
_BY_ZERO = "a divisor is zero"
_PER_ELEMENT = _times(16)

# Numbers
_add("+ - *", "nn:n", _INFIX)
_add("+ -", "n:n", "({name} {0})")
_add("^ **", "nn:n", _INFIX, partial=True)
_add("/ %", "nn:n", _INFIX, partial=True, risk=_BY_ZERO)
# On doubles, DuckDB's `//` does not round.
_add("//", "nn:n", "trunc({0} // {1})", partial=True, risk=_BY_ZERO)
_add("mod", "nn:n", "({0} % {1})", partial=True, risk=_BY_ZERO)
_add("& | >>", "ll:n", "CAST({0} {name} {1} AS HUGEINT)")
_add("xor", "ll:n", "CAST(xor({all}) AS HUGEINT)")
_add("abs floor ceil ceiling cbrt sin cos tan atan radians degrees", "n:n")
_add("sign", "n:n", _AS_DOUBLE)
_add("round trunc", "n:n ni:n")
_add("sqrt exp ln log log2 log10 asin acos", "n:n", partial=True)
_add("pow power log atan2", "nn:n", partial=True)
_add("pi", ":n")
_add("isfinite isnan isinf", "n:b")

# Text
_add("||", "tt:t", _INFIX)
_add("concat", "t+:t")
_add("concat_ws", "tt+:t", growth=len)
_add("lower upper lcase ucase reverse strip_accents nfc_normalize", "t:t")
_add("trim ltrim rtrim", "t:t tt:t")
_add("left right", "ti:t", '"{name}"({all})')
_add("substring substr", "ti:t tii:t")
_add("split_part", "tti:t")
_add("translate", "tcc:t", growth=_times(4))
_add("replace", "ttc:t", growth=_replaced)
_add(
    "repeat",
    "ti:t",
    guard=f"{{1}} <= {REPEATED_BYTES} AND strlen({{0}}) * {{1}} <= {REPEATED_BYTES}",
    risk=f"repeat would make more than the limit of {REPEATED_BYTES:,} bytes",
    growth=_times(REPEATED_BYTES / 16),
)
_add(
    "lpad rpad",
    "tit:t",
    guard=f"{{1}} <= {PADDED_LENGTH} AND {{2}} <> ''",
    risk=f"{{}} has no padding, or would pass the limit of {PADDED_LENGTH:,} characters",
    growth=lambda given: max(min(int(given[1].constant or PADDED_LENGTH), PADDED_LENGTH) / 4, 1),
)
_add("length len char_length character_length strlen ascii unicode", "t:n", _AS_DOUBLE)
_add("strpos instr position", "tt:n", "CAST(strpos({all}) AS DOUBLE)")
_add("chr", "i:t", guard="{0} BETWEEN 1 AND 1114111 AND {0} NOT BETWEEN 55296 AND 57343")
_add("contains starts_with ends_with prefix suffix", "tt:b")
_add("^@", "tt:b", _INFIX)
_add("~~ !~~ ~~* !~~* ~~~", "tc:b", '"{name}"({all})')
_add("like_escape not_like_escape ilike_escape not_ilike_escape", "tcc:b")
_add("md5 sha1 sha256", "t:t", growth=_times(4))
_add("url_encode", "t:t", growth=_times(3))
_TAIL = "%[89ab][0-9a-f]"
_ESCAPED_UTF8 = (
    f"%(c[2-9a-f]|d[0-9a-f]){_TAIL}"
    f"|(%e0%[ab][0-9a-f]|%ed%[89][0-9a-f]|%e[1-9abcef]{_TAIL}){_TAIL}"
    f"|(%f0%[9ab][0-9a-f]|%f4%8[0-9a-f]|%f[1-3]{_TAIL}){_TAIL}{_TAIL}"
)
_add(
    "url_decode",
    "t:t",
    guard=f"NOT regexp_matches(regexp_replace({{0}}, '{_ESCAPED_UTF8}', ' ', 'gi'), "
    "'%[89a-f][0-9a-f]', 'i')",
)

# Regular expressions
_add("regexp_matches regexp_full_match", "tc:b tcc:b")
_add("regexp_extract", "tc:t tck:t tckc:t")
_add("regexp_replace", "tcc:t tccc:t", growth=_regexp_replaced)
_add("regexp_extract_all", "tc:T tck:T tckc:T", growth=_PER_ELEMENT)
_add("regexp_split_to_array string_split_regex str_split_regex", "tc:T tcc:T", growth=_PER_ELEMENT)

# JSON inside a text
_add("json_extract_string ->>", "jc:t", "json_extract_string({all})")
_add("json_array_length", "j:n jc:n", _AS_DOUBLE)
_add("json_keys", "j:T", growth=_PER_ELEMENT)
_add("json_valid", "t:b")

# Lists
_add("string_split str_split string_to_array split", "tt:T", growth=_PER_ELEMENT)
_add("list_value", "t+:T n+:N")
_add("length len array_length", "T:n N:n", "CAST(len({0}) AS DOUBLE)")
_add("contains list_contains array_contains list_has array_has", "Tt:b Nn:b")
_add("list_has_any list_has_all array_has_any array_has_all", "TT:b NN:b")
_add("list_position array_position list_indexof", "Tt:n Nn:n", _AS_DOUBLE)
_add("array_extract list_extract list_element", "Ti:t Ni:n ti:t", "array_extract({all})")
_add("array_slice", "tii:t")
_add("array_slice list_slice", "Tii:T Nii:N")
_add("|| list_concat list_cat array_concat", "TT:T NN:N", "list_concat({all})")
_add("list_sort array_sort list_reverse_sort list_reverse array_reverse", "T:T N:N")
# DuckDB leaves the order open, and `first` and `last` could tell.
_add("list_distinct array_distinct", "T:T N:N", "list_sort(list_distinct({0}))")
_add("list_unique array_unique", "T:n N:n", _AS_DOUBLE)
_add("list_sum list_avg list_median", "N:n")
_add("list_min list_max", "N:n T:t")
_add(
    "array_to_string",
    "Tc:t",
    "list_aggregate({0}, 'string_agg', {1})",
    growth=lambda arguments: 1 + _size(arguments[1]) / 16,
)

# Times
_add("+ -", "sv:s vv:v", _INFIX)
_add("+", "vs:s", _INFIX)
_add("-", "ss:v", _INFIX)
_add("-", "dd:n", "CAST({0} - {1} AS DOUBLE)")
_add("date_add", "sv:s", "({0} + {1})")
_add("year quarter month week weekofyear day dayofmonth dayofyear isoyear", "s:n", _AS_DOUBLE)
_add("dayofweek weekday isodow hour minute second millisecond epoch_ms epoch_us", "s:n", _AS_DOUBLE)
_add("epoch", "s:n v:n")
_add("date_part datepart", "cs:n cv:n", _AS_DOUBLE)
_add("date_diff datediff date_sub datesub", "css:n", _AS_DOUBLE)
_add("date_trunc datetrunc", "cs:s", "CAST(date_trunc({all}) AS TIMESTAMP)")
_add("time_bucket", "vs:s", guard="{0} > INTERVAL 0 SECOND")
_add("dayname monthname", "s:t")
_add("last_day", "s:d")
_add("date", "s:d", "CAST({0} AS DATE)")
_add("strftime", "sc:t", growth=_times(16))
_add("strptime", "tc:s", "CAST(try_strptime({all}) AS TIMESTAMP)", partial=True)
_add("try_strptime", "tc:s", "CAST(try_strptime({all}) AS TIMESTAMP)")
_add("timezone", "cs:s", "timezone({0}, CAST({1} AS TIMESTAMPTZ))")
_add(
    "to_timestamp",
    "n:s",
    "make_timestamp(CAST({0} * 1e6 AS BIGINT))",
    guard="{0} BETWEEN -62135596800 AND 253402300799",
)
_add(
    "epoch_ms",
    "n:s",
    "epoch_ms(CAST({0} AS BIGINT))",
    guard="{0} BETWEEN -62135596800000 AND 253402300799999",
)
_DAY = "TRY_CAST(concat_ws('-', {0}, {1}, {2}) AS DATE)"
_add("make_date", "iii:d", _DAY, guard="{0} BETWEEN 1 AND 9999", partial=True)
_add(
    "make_timestamp",
    "iiiiin:s",
    f"({_DAY} + to_seconds(3600.0 * {{3}} + 60.0 * {{4}} + {{5}}))",
    guard="{0} BETWEEN 1 AND 9999 AND {3} BETWEEN 0 AND 23 AND {4} BETWEEN 0 AND 59 "
    "AND {5} BETWEEN 0 AND 60",
    partial=True,
)
for _unit, _most in {"year": 1e4, "month": 1e5, "week": 5e5, "day": 3e6}.items():
    _add(f"to_{_unit}s", "i:v", guard=f"{{0}} BETWEEN -{_most} AND {_most}")
for _unit, _most in {"hour": 8e7, "minute": 5e9}.items():
    _add(f"to_{_unit}s", "l:v", guard=f"{{0}} BETWEEN -{_most} AND {_most}")
for _unit, _most in {"second": 3e11, "millisecond": 3e14}.items():
    _add(f"to_{_unit}s", "n:v", guard=f"{{0}} BETWEEN -{_most} AND {_most}")
