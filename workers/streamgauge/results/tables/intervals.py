"""A formula's value, and its bounds by interval arithmetic. NaN stands for null."""

from collections.abc import Mapping

import numpy as np

from streamgauge.arrays import Floats
from streamgauge.pipeline.formulas import NEGATE, Postfix

_OPERATIONS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide}


def evaluate(formula: Postfix, columns: Mapping[str, Floats], size: int) -> Floats:
    """Like each of the `columns`, the result has three rows: value, lower and upper."""
    stack: list[Floats] = []
    with np.errstate(all="ignore"):
        for part in formula:
            if not isinstance(part, str):
                stack.append(np.full((3, size), part))
            elif part == NEGATE:
                stack.append(-stack.pop()[[0, 2, 1]])
            elif part in _OPERATIONS:
                right = stack.pop()
                stack.append(_apply(part, stack.pop(), right))
            else:
                stack.append(columns[part])
    # Adding 0 turns -0.0 into 0.0.
    return stack.pop() + 0.0


def _apply(operator: str, left: Floats, right: Floats) -> Floats:
    """Each operation is monotonic in each operand, so its extremes are at the corners."""
    operation = _OPERATIONS[operator]
    corners = operation(left[[1, 1, 2, 2]], right[[1, 2, 1, 2]])
    result = np.array([operation(left[0], right[0]), corners.min(axis=0), corners.max(axis=0)])
    if operator == "/":
        result[1:, (right[1] <= 0) & (right[2] >= 0)] = np.nan
    result[:, ~np.isfinite(result[0])] = np.nan
    return np.where(np.isfinite(result), result, np.nan)
