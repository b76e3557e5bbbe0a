"""Every compiled decoder gives what its twin in Python gives, and takes most plain records."""

import json

import numpy as np
import pytest

from tests.events.fuzzing.comparing import compare
from tests.events.fuzzing.rounds import ROUNDS, fuzz
from tests.events.serializing import avro_record, reading


@pytest.mark.parametrize("name", ROUNDS)
def test_random_and_damaged_records_are_read_as_in_python(core, registry, name):
    counts = fuzz(name, range(12), registry)
    assert counts["plain_taken"] > 0.75 * counts["plain"] > 0
    assert 20 < counts["others_taken"] < counts["records"] - counts["plain"] - 20


@pytest.mark.parametrize("names", [["trace"], ["trace", "__value_schema_id"]])
def test_the_core_takes_records_with_headers_that_may_name_the_schema(core, registry, names):
    registry.schemas.append({"schema": json.dumps(avro_record(a="long"))})
    frame = b"\0\0\0\0\1"
    records = [frame * (name == "trace") + b"\2" for name in names]
    headers = [[(name, frame)] for name in names]
    counts = compare(reading(registry, "avro", "a"), records, [], headers=headers)
    assert (counts["plain_taken"], counts["rejected"]) == (len(records), 0)


def test_a_single_is_the_double_that_numpy_writes_it_like(core, registry):
    """Those with few bits lie halfway between two short texts, and at the powers of two."""
    rng = np.random.default_rng(1)
    bits = rng.integers(0, 2**32, 8000, np.uint32) & ~np.uint32(0) << rng.integers(
        0, 24, 8000, np.uint32
    )
    registry.schemas.append({"schema": json.dumps(avro_record(a="float"))})
    records = [b"\0\0\0\0\1" + one.to_bytes(4, "little") for one in bits.tolist()]
    assert compare(reading(registry, "avro", "a"), records, [])["plain_taken"] == len(records)
