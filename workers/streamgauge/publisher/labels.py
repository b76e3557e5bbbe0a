"""A group's `by` fields and values as Prometheus labels."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from itertools import count

# No name at all, one that Prometheus refuses or has a use for, and those that an estimate has.
_UNUSABLE = re.compile(r"_?|(\d|__).*|job|instance|le|quantile|pipeline|query|group")
# The text format escapes a line break, and has no way to escape these.
_CONTROLS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def by_labels(group: Mapping[str, str | None]) -> tuple[tuple[str, str], ...]:
    """Names and values. Two groups can get the same, since null is empty and controls are lost."""
    values = (_CONTROLS.sub("\ufffd", value or "") for value in group.values())
    return tuple(zip(label_names(list(group)), values, strict=True))


def label_names(paths: Sequence[str]) -> list[str]:
    """A different name for each path. One that is a usable name as it stands always keeps it."""
    names = [_label_name(path) for path in paths]
    taken = {name for name, path in zip(names, paths, strict=True) if name == path}
    for index, (name, path) in enumerate(zip(names, paths, strict=True)):
        if name != path:
            numbered = (name if number == 1 else f"{name}_{number}" for number in count(1))
            names[index] = next(one for one in numbered if one not in taken)
            taken.add(names[index])
    return names


def _label_name(path: str) -> str:
    """In ASCII, since Prometheus before version 3 drops a whole scrape for any other name."""
    letters = unicodedata.normalize("NFKD", path)
    unaccented = "".join(letter for letter in letters if not unicodedata.combining(letter))
    name = "_".join(re.findall(r"\w+", unaccented, re.ASCII))
    if _UNUSABLE.fullmatch(name):
        return f"by_{name.strip('_') or 'field'}"
    return name
