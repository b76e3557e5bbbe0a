"""The first and the last value in the shared suite."""

import zlib

from streamgauge.sketches import ExactFirst, ExactLast
from tests.sketches.case import SketchCase

_TICKS_TIED = 700
"""Coarse ticks make ties at both ends of a stream, within a source and between sources."""


class FirstOrLastCase(SketchCase):
    lateness = 40
    sources = 3
    merge_is_lossless = True

    def add(self, sketch, stream):
        offsets = [offset_of(event) for event in stream]
        sketch.add(
            stream.numbers, stream.ticks // _TICKS_TIED, stream.groups, stream.sources, offsets
        )

    def truth(self, stream, now):
        order = sorted(stream, key=lambda it: (it.tick // _TICKS_TIED, it.source, offset_of(it)))
        return order[0 if self.sketch_type is ExactFirst else -1].number

    def check_against_oracle(self, sketch, stream):
        rows = self.table(sketch, stream.group_ids, None).tolist()
        for group_id, row in zip(stream.group_ids, rows, strict=True):
            assert row == [self.truth(stream.of_group(group_id), None)] * 3 + [1]


def offset_of(event):
    """Unrelated to the order of arrival, and shared only by events of one value."""
    return zlib.crc32(f"{event.text} {event.number}".encode())


CASES = [FirstOrLastCase("exact_first", ExactFirst), FirstOrLastCase("exact_last", ExactLast)]
