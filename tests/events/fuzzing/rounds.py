"""Each decoder's round: random records that the core must read as Python does."""

import random
from collections import Counter

from tests.events.fuzzing import text_formats
from tests.events.fuzzing.avro_format import avro_round
from tests.events.fuzzing.protobuf_format import protobuf_round
from tests.events.fuzzing.table_format import table_round

ROUNDS = {
    "json": text_formats.json_round,
    "times": text_formats.times_round,
    "access_log": text_formats.access_log_round,
    "logfmt": text_formats.logfmt_round,
    "text": text_formats.text_round,
    "json_lines": text_formats.json_lines_round,
    "avro": avro_round,
    "protobuf": protobuf_round,
    "table": table_round,
}


def fuzz(name, seeds, registry):
    """Counts the records, those that are plain, those that the core took and those rejected."""
    counts = Counter()
    for seed in seeds:
        registry.schemas.clear()
        try:
            counts += ROUNDS[name](random.Random(seed), registry)
        except BaseException as error:  # A panic is no Exception.
            error.add_note(f"in the round of {name} with the seed {seed}")
            raise
    return counts
