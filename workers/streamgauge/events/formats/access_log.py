"""Lines of Apache's and nginx's access logs, in the common and combined formats."""

import re

import msgspec

from streamgauge.events.formats.access_log_client import client_fields
from streamgauge.events.values import bytes_text

_QUOTED = r'[^"\\]*+(?:\\.[^"\\]*+)*+'
# Each try at the end of the head stops at the next quote, so all of them together read a line once.
_LINE = re.compile(
    r"(?P<head>[^\t\n\[]{1,4096}+(?:\[[^\t\n\[]{0,4096}+){0,8}?)(?<= )\[(?P<time>[^\]]{1,64}+)\] "
    rf'"(?P<request>{_QUOTED})" (?P<status>[0-9]{{3}}|-) (?P<bytes>[0-9]++|-)'
    rf'(?: "(?P<referrer>{_QUOTED})" "(?P<user_agent>{_QUOTED})(?:"(?P<extra>.*))?|(?: .*)?)'
)
# The URL grows by a word at a time, until only the protocol is left.
_REQUEST = re.compile(
    r"([A-Z][A-Z_-]*+) (([^? ]*+(?: [^? ]*+)*?)(?:\?([^ \n]*+(?: [^ \n]*+)*?))?)"
    r"(?: (HTTP/[0-9.]++))?"
)
_NO_PARTS = (None,) * _REQUEST.groups


def access_log_json(record: bytes) -> bytes:
    """A line that is cut off inside its last field, the user agent, is read as far as it goes."""
    line = _matched(record)
    if line is None:
        raise ValueError("not a line of an access log in the common or combined format")
    head, time, request, status, size, referrer, user_agent, extra = line.groups()
    parts = _REQUEST.fullmatch(request)
    method, url, path, query, protocol = parts.groups() if parts else _NO_PARTS
    fields = {
        **client_fields(head.strip()),
        "time": time,
        "request": request,
        "status": status,
        "bytes": size,
        "referrer": referrer,
        "user_agent": user_agent,
        "extra": (extra and extra.strip()) or None,
        "method": method,
        "url": url,
        "path": path,
        "query": query,
        "protocol": protocol,
    }
    # Within a text the quotes would be escaped.
    return msgspec.json.encode(fields).replace(b':"-"', b":null")


def is_access_log(line: bytes) -> bool:
    """Also if its client is in doubt, so that the reader gets to say why."""
    return _matched(line) is not None


def _matched(record: bytes) -> re.Match[str] | None:
    # The space lets a line begin with a bracket.
    return _LINE.fullmatch(" " + bytes_text(record).strip().removeprefix("\ufeff"))
