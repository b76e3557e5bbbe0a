"""JSON that a strict parser refuses: what is forgiven, and how the rest is explained."""

import codecs
import math
import re

from streamgauge.events.nesting import STRING
from streamgauge.events.values import REPLACEMENT, bytes_text

_ESCAPE = re.compile(
    r"\\(?:u[dD][89abAB][0-9a-fA-F]{2}\\u[dD][c-fC-F][0-9a-fA-F]{2}"
    r"|u([dD][89a-fA-F][0-9a-fA-F]{2})|.)"
)
_TOKEN = re.compile(
    STRING + r"|(NaN|-?Infinity|-?(?:0|[1-9][0-9]*+)(?:\.[0-9]++)?(?:[eE][-+]?[0-9]++)?)", re.DOTALL
)
_MAYBE_NOT_FINITE = re.compile(r"NaN|Infinity|[0-9][eE]\+?[0-9]{3}|(?<![0-9])[0-9]{200}")


def repair(document: bytes) -> bytes:
    """Forgive what common producers write.

    A byte-order mark goes. Invalid UTF-8 and lone surrogate escapes are spelled out. NaN, Infinity
    and numbers beyond a double become strings, as written.
    """
    text = bytes_text(document.removeprefix(codecs.BOM_UTF8))
    if not text.lstrip(" \t\r\n").startswith("{"):
        return document
    text = _ESCAPE.sub(lambda it: f"{REPLACEMENT}u{it[1].lower()}" if it[1] else it[0], text)
    if _MAYBE_NOT_FINITE.search(text):
        text = _TOKEN.sub(_quote_if_not_finite, text)
    return text.encode()


def _quote_if_not_finite(token: re.Match[str]) -> str:
    return f'"{token[1]}"' if token[1] and not math.isfinite(float(token[1])) else token[0]


def explain(document: bytes, error: Exception) -> str:
    if not document.strip():
        return "the record is empty"
    if document[0] == 0 and len(document) >= 5:
        return (
            "not JSON: it starts like a Schema Registry record; "
            'set input.format to "avro", "protobuf" or "json_schema"'
        )
    if not document.removeprefix(codecs.BOM_UTF8).lstrip().startswith(b"{"):
        return "not a JSON object"
    detail = str(error).removeprefix("JSON is malformed: ")
    return "invalid JSON: " + detail.replace("Input data was truncated", "it is cut short")
