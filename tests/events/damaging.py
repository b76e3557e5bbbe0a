"""Seeded damage to bytes, and to the shape of a JSON value."""

FRAGMENTS = [bytes([byte]) for byte in b'"\\{}[],:;\t \0\xff\xc3-.e09']
FRAGMENTS += [b"\\ud800", b"\\u", b"NaN", b"1e999", b"null", b"\xef\xbb\xbf", b""]
ODD_VALUES = [
    None,
    True,
    0,
    -1,
    1.5,
    2**31,
    -(2**63),
    10**30,
    "",
    "x",
    "é",
    "-9999",
    "bytes",
    [],
    {},
]


def damaged(data, rng, fragments=FRAGMENTS):
    for _ in range(rng.randint(1, 3)):
        at = rng.randrange(len(data) + 1)
        data = data[:at] + rng.choice(fragments) + data[at + rng.choice([0, 0, 1, 5]) :]
    return data


def mutated(value, rng):
    """With one part, at any depth, replaced or left out."""
    if not value or not isinstance(value, dict | list) or rng.random() < 0.05:
        return rng.choice(ODD_VALUES)
    copy = value.copy()
    keys = list(value) if isinstance(value, dict) else range(len(value))
    (key,) = rng.choices(keys, [len(str(value[key])) + 10 for key in keys])
    if rng.random() < 0.1:
        del copy[key]
    else:
        copy[key] = mutated(value[key], rng)
    return copy
