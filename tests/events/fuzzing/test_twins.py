"""Every compiled decoder gives what its twin in Python gives, and takes most plain records."""

import pytest

from tests.events.fuzzing.rounds import ROUNDS, fuzz


@pytest.mark.parametrize("name", ROUNDS)
def test_random_and_damaged_records_are_read_as_in_python(core, registry, name):
    counts = fuzz(name, range(20), registry)
    assert counts["plain_taken"] > 0.75 * counts["plain"] > 0
    assert min(counts["others_taken"], counts["rejected"]) > 20
