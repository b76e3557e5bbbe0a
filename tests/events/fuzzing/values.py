"""Random values, and random damage to the records that hold them."""

import struct

from tests.events.damaging import FRAGMENTS, damaged

KEYS = ("a", "b", "c", "t", "other")
"""Few, so that the paths in use often lead somewhere."""
_PIECES = (*"abcXYZ0189 .-_/:", "é", "日本", "😀", "true", "NA", "10.0.0.1", "::1", "x" * 17)
_AWKWARD = (*"\"\\\n\t\0\x1f\x7f=,[]?()|'", "\xa0", "\x85", "\u2028", "\ufeff", "\ufffd")
MARKS = [*FRAGMENTS, *(one.encode() for one in _AWKWARD), b"\r", b"\x0b", b"\x1c", b"  ", b" - "]
BINARY_MARKS = [bytes([byte]) for byte in (*range(24), 0x7F, 0x80, 0xC3, 0xFF)]
BINARY_MARKS += [b"", b"\x80\0", b"\xff" * 4 + b"\x0f", b"\x80" * 4 + b"\0"]
BINARY_MARKS += [b"\xff" * 9 + last for last in (b"\0", b"\1", b"\2", b"\xff\1")]


def text(rng, awkward=0.1):
    pieces = _PIECES + _AWKWARD if rng.random() < awkward else _PIECES
    return "".join(rng.choices(pieces, k=rng.choice([0, 1, 1, 2, 5, 12])))


def integer(rng, bits=64, signed=True):
    size = 2 ** rng.randint(0, bits - signed)
    number = rng.choice([size - 1, rng.randrange(size)])
    return -number - 1 if signed and rng.random() < 0.3 else number


def real(rng, code="d"):
    """A double or, with the code "f", a single."""
    any_bits = struct.unpack(code, rng.randbytes(struct.calcsize(code)))[0]
    few_bits = rng.randint(-999, 999) * 2.0 ** rng.randint(-60, 70)
    return rng.choice([any_bits, few_bits, round(rng.gauss(0, 100), 2), 0.0, -0.0, 1e16, 1e-7])


def time(rng):
    """In or near one of the usual forms."""
    year = f"{rng.choice([0, 1, 1900, 1969, 2000, 2023, 2024, 2024, 9999]):04}"
    month, day, hour, minute, second, ahead = (
        f"{rng.randint(0, most):02}" for most in (13, 32, 25, 61, 61, 25)
    )
    fraction = rng.choice(["", "." + str(rng.getrandbits(40))[: rng.randint(0, 11)]])
    sign = rng.choice("+-")
    zone = rng.choice(["", "Z", f"{sign}{ahead}:{minute}", f"{sign}{ahead}00", f"{sign}{ahead}"])
    clock = f"{hour}:{minute}:{second}{fraction}{rng.choice(['', '', ' '])}{zone}"
    name = rng.choice(["Jan", "Feb", "Sep", "Dec", "dec", "Foo"])
    bound = rng.choice([0, 19_000_101, 21_001_231, 10**11, 10**14, 10**17, 253_402_300_800])
    ticks = rng.choice([integer(rng), bound * rng.choice([1, 1000]) + rng.randint(-1, 1)])
    return rng.choice(
        [
            f"{year}-{month}-{day}T{clock}",
            f"{year}/{month}{rng.choice('/-')}{day} {clock}",
            f"{day}/{name}/{year}:{clock}",
            ticks,
            f"{ticks}{fraction}",
            ticks / 1000,
        ]
    )


def paths(rng):
    return list({".".join(rng.choices(KEYS, k=rng.choice([1, 1, 2, 3]))): 0 for _ in range(4)})


def settings(rng, time_path="t"):
    """Of `[input]`."""
    chosen = {"missing": ["a", "0", "true", "0.5"]} if rng.random() < 0.2 else {}
    if rng.random() < 0.3:
        chosen |= {"time": time_path, "timezone": rng.choice([None, "Europe/Paris"])}
        chosen["time_format"] = rng.choice([None, None, None, "epoch_ms"])
    return chosen


def damaged_copies(records, rng, marks=MARKS, keep=0):
    """The first `keep` bytes of each stay."""
    copies = [one[:keep] + damaged(one[keep:], rng, marks) for one in records * 2]
    return [*copies, *(one[: rng.randint(keep, len(one))] for one in records[::4]), None, b""]
