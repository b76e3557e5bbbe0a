"""A table whose groups gain rows in place."""

from collections import Counter

import numpy as np
import pytest

from streamgauge.sketches.core.keyed_rows import aggregate
from streamgauge.sketches.core.keyed_table import KeyedTable


@pytest.mark.parametrize("groups", [1, 4, 60])
def test_it_counts_like_a_dict_while_groups_grow_move_and_leave(either_core, groups):
    chance, expected = np.random.default_rng(groups), Counter()
    table = KeyedTable(key=np.int32, count=np.int64)
    for step in range(120):
        size = int(chance.choice([1, 5, 200]))
        ids, keys = (
            chance.integers(groups, size=size, dtype=np.uint64),
            chance.integers(-300, 300, size),
        )
        table.add(aggregate({"group": ids, "key": keys, "count": np.ones(size, np.int64)}))
        expected.update(zip(ids.tolist(), keys.tolist(), strict=True))
        if step % 25 == 24:
            table.drop(ids[:1])
            expected = Counter({pair: n for pair, n in expected.items() if pair[0] != ids[0]})
    rows = zip(*(column.tolist() for column in table.take().values()), strict=True)
    assert [((group, key), count) for group, key, count in rows] == sorted(expected.items())
    assert len(table.columns["key"]) < 3 * len(expected)
