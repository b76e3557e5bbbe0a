"""Finding the client among what an access log has before the time.

The common format has `client identity user` there. Servers add a virtual host and a forwarded-for
list, in any order, and containers and syslog put their own prefix before it all.
"""

import re
from collections.abc import Sequence

from streamgauge.events.addresses import DOTTED_QUAD
from streamgauge.events.formats.line_prefixes import split_prefix
from streamgauge.events.values import quoted

_IPV6 = r"(?=[0-9a-fA-F:]*?::|(?:[0-9a-fA-F]{1,4}+:){6})[0-9a-fA-F:.]++(?:%\w++)?+"
_ADDRESS = re.compile(f"{DOTTED_QUAD}|{_IPV6}")
_JOINED_TO_ADDRESS = re.compile(rf".*[^0-9.]{DOTTED_QUAD}|[^:\[]*+:(?![0-9]*+$).++")
"""Such as a file's name from `grep`. Of a name, only a port may follow the colon."""
_WORD = r'[^\s,"]++'
_USUAL = re.compile(rf"({DOTTED_QUAD}) - ({_WORD})")
_ITEM = re.compile(r'"[^"]*+"|\([^()]*+\)|[^\s,]++(?:, ?+[^\s,]++)*+|\S++')

_Fields = dict[str, str | None]


def client_fields(head: str) -> _Fields:
    """`host`, `client`, `identity`, `user`, and any `forwarded_for`. Raises ValueError."""
    if usual := _USUAL.fullmatch(head):
        return {"host": None, "client": usual[1], "identity": None, "user": usual[2]}
    items = _ITEM.findall(split_prefix(head)[1])
    trailing = []
    if len(items) > 3 and items[-3] == "-" and _lists_addresses(items[-1]):
        trailing.append(items.pop())
    at = _identity_position(items)
    # lighttpd has the requested host in the identity's place, and that may be an address.
    is_lighttpd = len(items) == 3 and all(map(_ADDRESS.fullmatch, items[:2]))
    if at < 1 or (_lists_addresses(items[at]) and not is_lighttpd):
        raise _doubt(head, "it does not end in a client, an identity and a user")
    host, client, lists = _origin(items[:at], head)
    fields = {"host": host, "client": client, "identity": items[at]}
    fields["user"] = " ".join(items[at + 1 :])
    if lists := [*lists, *trailing]:
        fields["forwarded_for"] = _unquoted(lists[0]) or None
    return fields


def _identity_position(items: Sequence[str]) -> int:
    """A user's name may have spaces. An identity is nearly always `-`."""
    dashes = [at for at, item in enumerate(items[:-1]) if item == "-" and at]
    if len(items) <= 3 or items[-1] == "-":
        return len(items) - 2
    after_addresses = [at + 1 for at, item in enumerate(items[:-2]) if _ADDRESS.fullmatch(item)]
    return max(dashes or after_addresses, default=0)


def _origin(items: Sequence[str], head: str) -> tuple[str | None, str, list[str]]:
    """The host, the client and the forwarded-for lists."""
    lists = [item for item in items if item.startswith(('"', "(")) or "," in item]
    addresses = list(filter(_ADDRESS.fullmatch, items))
    names = [item for item in items if item not in {"-", *lists, *addresses}]
    if len(addresses) > 1:
        raise _doubt(head, "it has two addresses; have the server quote the forwarded one")
    if addresses:
        client = addresses[0]
        if len(names) > 1 and client != items[-1]:
            raise _doubt(head, "it has unknown words after the address")
    elif len(names) > 2 or (_JOINED_TO_ADDRESS.fullmatch(items[-1]) and items[-1] not in lists):
        raise _doubt(head, "it has an unknown prefix")
    elif items[-1] in lists:
        client = _unquoted(items[-1]).partition(",")[0].strip() or "-"
    else:
        client = names.pop() if items[-1] != "-" else "-"
    return names[0] if len(names) == 1 else None, client, lists


def _unquoted(item: str) -> str:
    return item.strip('"()')


def _lists_addresses(item: str) -> bool:
    return any(_ADDRESS.fullmatch(part.strip()) for part in _unquoted(item).split(","))


def _doubt(head: str, cause: str) -> ValueError:
    return ValueError(f"the client is not certain in {quoted(head, 100)}: {cause}")
