"""Comparing today's behaviour with a release's: today's may have more, but nothing less or else."""

import math

_RELATIVE_TOLERANCE = 1e-9
"""Logarithms and powers differ in their last bits from one processor to another."""

_JSON_TYPES = {
    type(None): "null",
    bool: "boolean",
    int: "number",
    float: "number",
    str: "string",
    list: "array",
    dict: "object",
}


def differences(recorded, today, path=""):
    """A line for each break. An object may gain keys; an array must keep its length and order."""
    if path.endswith("/warnings") and isinstance(recorded, list) and isinstance(today, list):
        today = _without_added_warning(recorded, today)
    if isinstance(recorded, dict) and isinstance(today, dict):
        for key, value in recorded.items():
            if key in today:
                yield from differences(value, today[key], f"{path}/{key}")
            else:
                yield f"{path}/{key}: is gone"
    elif isinstance(recorded, list) and isinstance(today, list) and len(recorded) == len(today):
        for index, pair in enumerate(zip(recorded, today, strict=True)):
            yield from differences(*pair, f"{path}/{index}")
    elif not _same(recorded, today):
        yield f"{path}: was {_brief(recorded)}, is {_brief(today)}"


def assert_compatible(recorded, today):
    assert recorded, "the release recorded nothing to compare"
    found = list(differences(recorded, today))
    assert not found, "\n".join([f"{len(found)} differences from the release:", *found[:40]])


def set_of(names):
    """A set that may grow, in the form that `differences` compares as one."""
    return dict.fromkeys(sorted(names), True)


def shape(value):
    """The fields of a JSON value with their types, for values that differ from run to run."""
    return set_of(_typed_paths(value, ""))


def _without_added_warning(recorded, today):
    """A list that a release gave without a word of doubt may now have one."""

    def is_added(warning):
        return isinstance(warning, dict) and warning.get("code") == "uncertain_ranking"

    return today if any(map(is_added, recorded)) else [one for one in today if not is_added(one)]


def _typed_paths(value, path):
    yield f"{path}: {_JSON_TYPES[type(value)]}"
    if isinstance(value, dict):
        for key, member in value.items():
            yield from _typed_paths(member, f"{path}.{key}")
    elif isinstance(value, list):
        for item in value:
            yield from _typed_paths(item, f"{path}[]")


def _same(recorded, today):
    if _JSON_TYPES[type(recorded)] != _JSON_TYPES[type(today)]:
        return False
    if isinstance(recorded, float) or isinstance(today, float):
        both_nan = math.isnan(recorded) and math.isnan(today)
        return both_nan or math.isclose(recorded, today, rel_tol=_RELATIVE_TOLERANCE)
    return recorded == today


def _brief(value):
    text = repr(value)
    return text if len(text) <= 200 else f"{text[:200]}… (of length {len(value)})"
