"""Lines of `key=value` pairs, as Go's loggers and Heroku write them."""

import re

import msgspec

from streamgauge.events.formats.line_prefixes import INSTANT, split_prefix
from streamgauge.events.values import REPLACEMENT, bytes_text, quoted

_KEY = r'[^\x00-\x20="]++'
_QUOTED = r'"[^"\\]*+(?:\\.[^"\\]*+)*+"'
# The last branch takes all that is left, so that no part of a line is tried twice.
_PAIR = re.compile(rf'({_KEY})(?:=({_QUOTED}|[^\s"]*+))?+(?!\S)|(\S.*+)', re.ASCII | re.DOTALL)
_FAULTS = (
    (re.compile("="), "a value has no key"),
    (re.compile(rf"{_KEY}={_QUOTED}", re.DOTALL), "no space follows the closing quote"),
    (re.compile(rf'{_KEY}="'), "a quote is not closed"),
    (re.compile(rf"{_KEY}="), "a quote stands inside a value that is not quoted"),
    (re.compile(""), "a key holds a quote or a control character"),
)
_ESCAPE = re.compile(
    rb"\\(?:u([dD][89abAB]\w\w)\\u([dD][c-fC-F]\w\w)|u(\w{4})|U(\w{8})|x(\w\w)|.)".replace(
        rb"\w", b"[0-9a-fA-F]"
    )
)
_LETTERS = dict(zip(b'abfnrtv"\\/', b'\a\b\f\n\r\t\v"\\/', strict=True))
_USUAL_KEY = re.compile(r"[\w@][\w.@#/-]*+")
_INSTANT = re.compile(INSTANT)
_BYTE_ORDER_MARK = "\ufeff"

_Fields = dict[str, str | bool | None]


def logfmt_json(record: bytes) -> bytes:
    prefix, fields = _prefix_and_fields(record)
    if prefix and (instant := _INSTANT.search(prefix)):
        fields.setdefault("prefix_time", instant[0])
    return msgspec.json.encode(fields)


def is_logfmt(line: bytes) -> bool:
    """Stricter than the reader: a message or a table's row may have a pair or two in it as well."""
    try:
        _, fields = _prefix_and_fields(line)
    except ValueError:
        return False
    values = [value for value in fields.values() if value is not True]
    return (
        next(iter(fields.values())) is not True
        and len(values) >= max(2, len(fields) / 2)
        and all(map(_USUAL_KEY.fullmatch, fields))
        and not all(str(value).endswith((",", ";", "|")) for value in values[:-1])
    )


def _prefix_and_fields(record: bytes) -> tuple[str, _Fields]:
    fields: _Fields = {}
    has_pair = False
    prefix, line = split_prefix(bytes_text(record).removeprefix(_BYTE_ORDER_MARK))
    for key, value, rest in map(re.Match.groups, _PAIR.finditer(line)):
        if rest:
            raise ValueError(_why_malformed(line, rest))
        if value is None:
            fields.setdefault(key, True)  # It may be a word of a message that has no quotes.
            continue
        has_pair = True
        if value.startswith('"'):
            fields[key] = _unescaped(value[1:-1]) if "\\" in value else value[1:-1]
        else:
            fields[key] = value or None
    if not has_pair:
        raise ValueError("not logfmt: the line has no key=value")
    return prefix, fields


def _why_malformed(line: str, rest: str) -> str:
    if line.lstrip().startswith("{"):
        return 'not logfmt: it looks like JSON; set input.format = "json"'
    cause = next(cause for start, cause in _FAULTS if start.match(rest))
    return f"invalid logfmt: {cause}, at {quoted(rest, 30)}"


def _unescaped(text: str) -> str:
    """The escapes of Go and of JSON. Any other backslash stays, as in `C:\\Users`."""
    return bytes_text(_ESCAPE.sub(_escaped_bytes, text.encode()))


def _escaped_bytes(escape: re.Match[bytes]) -> bytes:
    high, low, short, long, byte = escape.groups()
    if byte:
        return bytes([int(byte, 16)])
    if high:
        return bytes.fromhex((high + low).decode()).decode("utf-16-be").encode()
    if not (short or long):
        return bytes([_LETTERS[escape[0][1]]]) if escape[0][1] in _LETTERS else escape[0]
    code = int(short or long, 16)
    is_character = code < 0xD800 or 0xDFFF < code <= 0x10FFFF
    return (chr(code) if is_character else f"{REPLACEMENT}u{code:04x}").encode()
