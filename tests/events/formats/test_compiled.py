"""The compiled decoder gives what the Python one gives, on every input."""

import json
import random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamgauge.events.compiled_columns import CompiledColumn
from streamgauge.events.decoder import Decoder
from tests.events.making import column_contents, make_records, pipeline_reading

PATHS = ("a", "b", "b.a", "c.a.b", "é", "")
KEYS = ("a", "b", "c", "a.b", "b.a", "c.a", "é", "", "t", "other")
MIXED = b'{"t":1,"other":["x\\n",{"y":-1.5e3}],"a":"caf\xc3\xa9","b":{"a":true}}'
AWKWARD = [
    *("0", "-0", "-0.0", "1.0", "1e2", "1E+2", "1e21", "1e-7", "2.98023223876953125e-8", "5e-324"),
    *("1e-999", "1e999", "-1e999", "NaN", "Infinity", "-Infinity", "01", "1.", ".5", "+1", "-"),
    *(str(sign * 2**bits + step) for sign in (1, -1) for bits in (53, 63, 64) for step in (-1, 1)),
    *(
        "9" * 18,
        "9" * 19,
        "9" * 400,
        "9" * 5000,
        "0." + "1" * 900,
        "1" * 30 + ".5",
        "1e" + "9" * 30,
    ),
    *(r'"\ud800"', r'"\udc00x"', r'"\ud83d\ude00"', r'"\u0000"', r'"\u00e9"', r'"\x"', r'"\u12"'),
    *('"\t"', '"\x7f"', '"NA"', '" 7 "', '"1_0"', '""', "tru", "True", "nul", "[1,]", '{"a":1,}'),
    *("[" * depth + "]" * depth for depth in (1, 199, 201, 499, 501)),
    *('{"a":1,"a":2}', '{"a":{"b":1},"a":null}', r'{"\u0061":3}', '"' + "x" * 70_000 + '"'),
]


@pytest.fixture(scope="module", params=[None, "t"], ids=["untimed", "timed"])
def compare(request, core):
    pipeline = pipeline_reading(*PATHS, time=request.param)
    decoders = []
    for in_use in (False, True):
        with core(in_use):
            decoders.append(Decoder(pipeline))

    def compare(documents):
        plain, compiled = (decoder.decode(make_records(documents)) for decoder in decoders)
        assert isinstance(compiled.column("a"), CompiledColumn)
        assert not isinstance(plain.column("a"), CompiledColumn)
        assert column_contents(compiled, PATHS) == column_contents(plain, PATHS)
        assert min(compiled.nbytes, plain.nbytes) >= len(documents)
        every_other = np.arange(0, len(documents), 2)
        assert column_contents(compiled.take(every_other), PATHS) == column_contents(
            plain.take(every_other), PATHS
        )
        return plain

    return compare


def awkward_records():
    frames = ('{"t":1,"a":%s}', '{"t":1,"other":%s,"a":1}', '{"t":1,"b":{"a":%s}}', '{"t":%s}')
    frames += ('{"t":1,"c":%s}', '{"t":1,"c":{"a":%s},"c.a":{"b":null}}', "%s")
    return [(frame % value).encode() for frame in frames for value in AWKWARD]


def test_awkward_values_in_every_position(compare):
    others = [None, b"", b" ", b"{}", b'\xef\xbb\xbf{"a":1}', b'{"a":1}{"a":2}', b'{"a":1} \r\n']
    others += [b'{"t":1,"a":"\xff"}', b'{"t":1,"a":1,"\xff":"\xc3"}', b'{"t":1,"a":1}\x00']
    batch = compare(awkward_records() + others)
    assert 0 < len(batch.rejected) < len(batch.usable)


scalars = st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=40)
values = st.recursive(
    scalars,
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.sampled_from(KEYS), inner),
    max_leaves=6,
)
events = st.dictionaries(st.sampled_from(KEYS), values).map(lambda event: {"t": 5, **event})


@settings(derandomize=True, max_examples=100, deadline=None, database=None)
@given(st.lists(events, min_size=1, max_size=4), st.booleans())
def test_generated_events(compare, events, escaped):
    compare([json.dumps(event, ensure_ascii=escaped).encode() for event in events])


def mutated(original, rng):
    record = bytearray(original)
    start = rng.randrange(len(record) + 1)
    inserted = rng.choices(b'{}[]",:\\u0189aeE.-+ \t\n\x0c\x00\xff\xc3\xed', k=rng.randrange(3))
    record[start : start + rng.randrange(3)] = inserted
    return bytes(record)


def test_mutated_records(compare):
    rng = random.Random(7)
    originals = [record for record in awkward_records() if len(record) < 200] + [MIXED] * 200
    documents = [mutated(rng.choice(originals), rng) for _ in range(15_000)]
    assert compare(documents).usable.sum() > 1000


def test_records_that_nearly_have_the_layout_of_their_neighbours(compare):
    """The originals stay in the majority, so that the decoder goes on trusting layouts."""
    rng = random.Random(11)
    spaced = b'{ "t": 1, "a rather long unread key": null, "b": null, "c": {"a": {"b": 2}} }\n'
    variants = [mutated(rng.choice([MIXED, spaced]), rng) for _ in range(4000)]
    variants += [record for record in awkward_records() if len(record) < 2000]
    variants += [spaced.replace(b"null", value.encode()) for value in AWKWARD]
    documents = [record for variant in variants for record in (MIXED, spaced, variant)]
    assert compare(documents).usable[2::3].sum() > 500


def test_random_doubles_have_the_same_text_and_number(compare):
    rng = np.random.default_rng(3)
    doubles = rng.integers(0, 2**64, 1500, dtype=np.uint64).view(np.float64).tolist()
    texts = [*map(repr, doubles), *(f"{value:.25e}" for value in rng.normal(size=1500))]
    compare([f'{{"t":1,"a":{text}}}'.encode() for text in texts])
