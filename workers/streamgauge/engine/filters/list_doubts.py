"""Signs that a list, or the field that it is matched with, is not what its filter takes it for."""

import re
from collections.abc import Iterator, Sequence
from enum import IntFlag

from streamgauge.engine.warning import ResultWarning
from streamgauge.events.addresses import DOTTED_QUAD
from streamgauge.pipeline.settings import ListSettings


class ListDoubts(IntFlag):
    """The signs that have been seen. The numbers are stored."""

    NETWORKS = 1
    COLUMNS = 2
    QUOTES = 4
    REMARKS = 8
    NO_ADDRESS = 16
    """This one is about the events."""
    RESPELLED = 32


_ADDRESS = rf"(?:{DOTTED_QUAD}|(?=[0-9a-f:]*?::|(?:\w++:){{7}})[0-9a-f:.]++)"
_SIGNS = (
    # Each is looked for only in a list that has one of its characters.
    (ListDoubts.NETWORKS, "/ \t#;,", rf"""\n["']?+(?:[0-9]++[ \t]++)?{_ADDRESS}"""
                                     r"""(?:/[0-9]{1,3}+["'\s#;,]|[\t#;]| ++[#;0-9]|,[0-9]++\n)"""),
    # An address among other words, as in a firewall's rules or a hosts file.
    (ListDoubts.NETWORKS, " ,", rf"\n{DOTTED_QUAD}[ ,]"),
    (ListDoubts.NETWORKS, " ", rf" {DOTTED_QUAD}(?:/[0-9]{{1,2}}+)?+[;,]?+\n"),
    (ListDoubts.COLUMNS, "\t", r"\t"),
    (ListDoubts.QUOTES, "\"'", r"""\n(?:"[^"\n]*+"|'[^'\n]*+'),?+\n"""),
    (ListDoubts.REMARKS, "#", r" # "),
    (ListDoubts.RESPELLED, "+", r"\n[1-9](?:[.,][0-9]++)?+E\+[0-9]{2}\n"),
)  # fmt: skip
_COUNTED = re.compile(r"[0-9]++ ++\S++|[^,;]++[,;] ?+[0-9]++")
_WHOLE_DOUBLE = re.compile(r"[0-9]{3,}+\.0")
_SAMPLED = 100
_FAULTS = {
    ListDoubts.COLUMNS: "has lines with a tab or a count, and each whole line is a key: "
    "remove the other columns, or add a header that names the field",
    ListDoubts.QUOTES: "has keys in quotes, which match only with their quotes: remove them",
    ListDoubts.REMARKS: "has remarks after keys, which are taken as part of them: remove them",
    ListDoubts.RESPELLED: "has numbers as a spreadsheet or a data frame rewrites them, such as "
    "1.23457E+15 or 1001.0, which match no integer: export the column as text",
}


def doubts_of(keys: Sequence[str], settings: ListSettings) -> ListDoubts:
    """Of keys that are matched by their text only because `match` is not set."""
    found = ListDoubts(0)
    if settings.match is None and len(settings.key_paths) == 1:
        lines = "\n".join(["", *keys, ""])
        for doubt, characters, sign in _SIGNS:
            if any(map(lines.__contains__, characters)) and re.search(sign, lines, re.IGNORECASE):
                found |= doubt
        if len(keys) > 1 and all(map(_COUNTED.fullmatch, keys[:_SAMPLED])):
            found |= ListDoubts.COLUMNS
        if keys and all(map(_WHOLE_DOUBLE.fullmatch, keys[:_SAMPLED])):
            found |= ListDoubts.RESPELLED
    return found


def list_warnings(doubts: int, settings: ListSettings) -> Iterator[ResultWarning]:
    subject = f"the key list of filter {settings.name}"
    otherwise = 'or set match = "text" if its keys are meant as written'
    if settings.match is None and doubts & ListDoubts.NETWORKS:
        yield ResultWarning(
            "doubtful_list",
            f"{subject} has networks, or addresses among other words, which match no address "
            f'as text: set match = "network", {otherwise}',
        )
    elif settings.match is None and (faults := [_FAULTS[one] for one in _FAULTS if doubts & one]):
        yield ResultWarning("doubtful_list", f"{subject} {'; it '.join(faults)}, {otherwise}")
    if settings.of_networks and doubts & ListDoubts.NO_ADDRESS:
        yield ResultWarning(
            "not_an_address",
            f"filter {settings.name} has met values that are no IP address, and so on no list; "
            "correct the producer or the filter's field",
        )
