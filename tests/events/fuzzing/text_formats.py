"""Rounds of JSON, times, access logs, logfmt, text with keys and headers, and JSON Lines."""

import json
from collections import Counter

from streamgauge.byte_strings import is_packed
from streamgauge.events.files.json_files import json_rows
from tests.events.damaging import damaged
from tests.events.fuzzing import values
from tests.events.fuzzing.comparing import compare, using_core
from tests.events.making import pipeline_reading

_COUNT = 60
_LOG_FIELDS = (
    *("host", "client", "identity", "user", "time", "request", "status", "bytes", "referrer"),
    *("user_agent", "extra", "method", "url", "path", "query", "protocol", "forwarded_for"),
)
_LOG_MARKS = [*values.MARKS, b"[", b"] ", b'" "', b" HTTP/1", b"?", b"1.2.3.4 ", b"::", b"a | "]


def _scalar(rng):
    makers = (values.text, values.text, values.integer, values.real, values.time)
    value = rng.choice([*(make(rng) for make in makers), None, True, False])
    return None if value != value or value in (float("inf"), -float("inf")) else value


def _event(rng, keys, paths, within=""):
    """What is in use is a scalar."""
    event = {}
    for key in keys:
        event[key] = _scalar(rng)
        if within + key not in paths and len(within) < 5 and rng.random() < 0.3:
            inner = _event(rng, keys[:3], paths, f"{within}{key}.")
            event[key] = rng.choice([inner, inner, [inner, 1]])
    return event


def json_round(rng, _registry):
    record_format, paths, settings = (
        rng.choice(["json", "json_schema"]),
        values.paths(rng),
        values.settings(rng),
    )
    keys = rng.sample([*values.KEYS, "a.b", "k" * rng.randint(20, 40)], rng.randint(1, 6))
    style = {"ensure_ascii": rng.random() < 0.3, "separators": rng.choice([None, (",", ":")])}
    frames = [b"", b"\0\0\0\0\1", b"\1" * 17] if record_format == "json_schema" else [b""]
    records = [
        rng.choice(frames) + json.dumps(_event(rng, keys, [*paths, "t"]), **style).encode()
        for _ in range(_COUNT)
    ]
    pipeline = pipeline_reading(*paths, format=record_format, **settings)
    return compare(pipeline, records, values.damaged_copies(records, rng))


def times_round(rng, _registry):
    unit = rng.choice([None] * 4 + ["epoch_s", "epoch_ms", "epoch_us", "epoch_ns", "%Y%m%d"])
    zone = rng.choice([None, "America/New_York", "+05:30"])
    records = [json.dumps({"t": values.time(rng)}).encode() for _ in range(3 * _COUNT)]
    marks = [bytes([byte]) for byte in b"019-+:./ TZz"] + [b""]
    pipeline = pipeline_reading("t", time="t", time_format=unit, timezone=zone)
    return compare(pipeline, records, values.damaged_copies(records[:_COUNT], rng, marks, keep=6))


def _quoted(rng):
    return json.dumps(values.text(rng, 0.02), ensure_ascii=False)


def _log_line(rng):
    host = rng.choice(["", "", "example.org ", "a-1.example:443 "])
    client = rng.choice(["192.0.2.1", "1.22.255.0", "::1", "2001:db8::ff00:42", "1:2:3:4:5:6:7:8"])
    user = rng.choice(["-", "-", "zoë", "jo@x.org", "10.0.0.1", "a|b"])
    url = rng.choice(["/", "/a?b=1?c", "/a b", "?", "", "-", _quoted(rng)[1:-1]])
    protocol = rng.choice([" HTTP/1.1", " HTTP/2", " HTTP/", ""])
    request = rng.choice([f"GET {url}{protocol}"] * 4 + [f"M-S_X {url}", "-", "", "get /", "GET"])
    combined = f" {_quoted(rng)} {_quoted(rng)}"
    tail = rng.choice(["", combined, combined, ' "-" "-"', f"{combined} 0.003 -", " 12", "\r\n"])
    time = rng.choice(["14/Nov/2023:22:13:20 +0100"] * 4 + [values.time(rng)])
    status, size = rng.choice([200, 404, "-"]), rng.choice([0, 51234, "-"])
    return f'{host}{client} - {user} [{time}] "{request}" {status} {size}{tail}'.encode()


def access_log_round(rng, _registry):
    paths = rng.sample([*_LOG_FIELDS, "user.a"], rng.choice([2, 5, len(_LOG_FIELDS)]))
    pipeline = pipeline_reading(*paths, format="access_log", **values.settings(rng, "time"))
    lines = [_log_line(rng) for _ in range(_COUNT)]
    return compare(pipeline, lines, values.damaged_copies(lines * 2, rng, _LOG_MARKS))


def _logfmt_line(rng):
    bare = (values.text(rng, 0).replace(" ", "="), str(values.time(rng)).replace(" ", "T"))
    forms = [f"={_quoted(rng)}", f"={rng.choice(bare)}", "=", ""]
    first, *others = rng.sample([*values.KEYS, "a.b", "@x"], rng.randint(1, 6))
    pairs = [first + rng.choice(forms[:3]), *(key + rng.choice(forms) for key in others)]
    return (rng.choice([" ", " ", "  "]).join(pairs) + rng.choice(["", "", " \n"])).encode()


def logfmt_round(rng, _registry):
    paths = [*values.paths(rng), "prefix_time"]
    pipeline = pipeline_reading(*paths, format="logfmt", **values.settings(rng))
    lines = [_logfmt_line(rng) for _ in range(_COUNT)]
    marks = [*values.MARKS, b" a=", b" b ", b"\\x41", b"web | ", b"2023-11-14T22:13:20Z ", b"<3>"]
    return compare(pipeline, lines, values.damaged_copies(lines * 2, rng, marks))


def text_round(rng, _registry):
    lines = [str(_scalar(rng)).encode() for _ in range(_COUNT)]
    paths, others = (
        ("value", "a", "$headers.h", "$headers.absent", "$key"),
        values.damaged_copies(lines, rng),
    )
    pipeline = pipeline_reading(*paths, format="text", **values.settings(rng, "value"))
    strings = [*lines, *others, b"x" * 2**16, b"x" * (2**16 + 1), b"\xff" * 20_000]
    count = len(lines) + len(others)
    headers = [
        [(rng.choice("hi"), rng.choice(strings)) for _ in range(at % 3)] for at in range(count)
    ]
    keys = rng.choices(strings, k=count)
    return compare(pipeline, lines, others, keys=keys, headers=rng.choice([headers, headers, None]))


def json_lines_round(rng, _registry):
    lines = [json.dumps(_event(rng, values.KEYS, ())).encode() for _ in range(_COUNT)]
    plain = b"".join(line + rng.choice([b"\n", b"\r\n", b"\r"]) for line in lines)
    marks = [b"\n", b"\r", b"}{}", b'} \t{"', b"}\xef\xbb\xbf{}", b"\n\xef\xbb\xbf", b"\n \n", b""]
    marks += [b"\nProcessed a total of 3 messages\n"]
    counts, size = Counter(), rng.choice([300, 2000])
    for content in (plain, plain.rstrip(), *(damaged(plain, rng, marks) for _ in range(8))):
        chunks, read = [content[at : at + size] for at in range(0, len(content), size)], []
        for in_use in (True, False):
            with using_core(in_use):
                read.append(list(json_rows(iter(chunks), b"{}\n{}\n")))
        for block, twin in zip(*read, strict=True):
            assert [*map(list, block)] == [*map(list, twin)], content
            kind, count = "plain" if content is plain else "others", len(block.values)
            counts.update({"records": count, kind: count})
            counts[f"{kind}_taken"] += count * is_packed(block.values)
    return counts
