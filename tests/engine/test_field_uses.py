"""What a partition notes of a field that is compared with a text."""

import pytest

from streamgauge.engine.field_uses import ValueTypes
from streamgauge.events.columns import ValueColumn
from streamgauge.events.values import value_text


@pytest.mark.parametrize(
    "values",
    [
        [None],
        [1, -7, 2**70, None],
        [0.5, -0.0, 1e300, 5e-324],
        [True, None, False],
        [1, True],
        ["1", "true", 2],
        ["1.0", 1.0],
        [[1], 1],
    ],
)
def test_a_column_has_the_types_that_its_texts_show(values):
    texts = [value_text(value) for value in values if value is not None]
    assert ValueTypes.of_column(ValueColumn(values, seed=0)) == set(map(ValueTypes.of_text, texts))
