"""What containers, platforms and syslog put before the lines that a program writes."""

import re

INSTANT = r"[0-9]{4}-[0-9]{2}-[0-9]{2}T[0-9:.,]++(?:Z|[-+][0-9:]++)?+"
_COLOUR = r"(?:\x1b\[[0-9;]*+m)*+"
_PREFIXES = (
    rf"{_COLOUR}[\w.@-]++ *+\| ?+{_COLOUR} *+",  # docker compose logs
    r"\[[\w.-]++/[\w./-]++\] ",  # kubectl logs --prefix
    r"<[0-9]{1,3}+>",  # syslog's priority
    rf"{INSTANT} \w++\[[\w.-]++\]: ",  # heroku logs
    rf"(?:[A-Z][a-z]{{2}} [ 0-9]?[0-9] [0-9:]{{8}}|{INSTANT}) [^\s=]++ "
    r"[\w./-]++(?:\[[0-9]++\])?+: ",  # syslog
    rf"{INSTANT} (?:std(?:out|err) [FP] )?+",  # docker logs --timestamps; CRI
)
_PREFIX = re.compile(f"(?:{'|'.join(_PREFIXES)})*+")


def split_prefix(line: str) -> tuple[str, str]:
    """The prefix, which may be empty, and the rest."""
    found = _PREFIX.match(line)
    assert found is not None
    return found[0], line[found.end() :]
