"""Version 1 of the header of a repartitioned record, as docs/storage.md gives it."""

import numpy as np
import pytest

from streamgauge.errors import NewerFormatError
from streamgauge.pipeline.names import TopicPartition
from streamgauge.worker import repartition

TAG = bytes.fromhex("01 01 03000000 0119da20 0700000000000000 ffffffffffffffff 0900000000000000")


def test_a_header_of_version_1_is_read_and_written(either_core):
    tp, columns = TopicPartition("clicks", 3), (np.array([value]) for value in (7, -1, 9, 1))
    assert list(repartition.write_tags(tp, *columns)) == [TAG]
    tags, own = repartition.read_tags([[("own", b""), (repartition.HEADER, TAG)]])
    assert own == [[("own", b"")]]
    _, flags, source, *rest = tags[0].item()
    assert (flags, rest) == (1, [7, -1, 9])
    assert repartition.source_tp(source, ["views", "clicks"]) == tp


def test_the_flags_tell_the_stage_behind_what_the_input_found():
    flags, zeros = np.array([0, 1, 4, 6]), np.zeros(4, np.int64)
    written = repartition.write_tags(TopicPartition("clicks", 3), zeros, zeros, zeros, flags)
    tags, _ = repartition.read_tags([[(repartition.HEADER, tag)] for tag in written])
    arrivals = repartition.arrivals_of(tags)
    assert arrivals.late.tolist() == [False, True, False, False]
    assert arrivals.vouched.tolist() == [False, False, True, True]


def test_a_later_version_is_refused():
    with pytest.raises(NewerFormatError):
        repartition.read_tags([[(repartition.HEADER, b"\x03" + TAG)]])
