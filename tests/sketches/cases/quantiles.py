"""The quantiles in the shared suite."""

import math
from fractions import Fraction

import pytest

from streamgauge.sketches import Quantiles
from tests.sketches.case import SketchCase


def true_quantile(values, q):
    """`q` counts as the decimal that it is written as."""
    return sorted(values)[max(math.ceil(Fraction(str(q)) * len(values)), 1) - 1]


def plain_bounds(values, q, error):
    """The ends of the bucket that holds the true quantile, found with a logarithm."""
    truth = true_quantile(values, q)
    if len(values) <= 100 or len(set(values)) <= 50 or truth == 0:
        return truth, truth
    if not 1 < math.ceil(Fraction(str(q)) * len(values)) < len(values):
        return truth, truth
    per_doubling = math.ceil(1 / math.log2(1 + 2 * error))
    bucket = math.floor(math.log2(abs(truth)) * per_doubling)
    ends = [math.copysign(2 ** (edge / per_doubling), truth) for edge in (bucket, bucket + 1)]
    return max(min(ends), min(values)), min(max(ends), max(values))


class QuantileCase(SketchCase):
    merge_is_lossless = True

    def __init__(self, name, q, error):
        super().__init__(name, Quantiles, error=error)
        self.q = q

    def add(self, sketch, stream):
        sketch.add(stream.numbers, stream.groups)

    def answers(self, sketch, groups, now):
        return sketch.estimates(groups, self.q)

    def truth(self, stream, now):
        return true_quantile([event.number for event in stream], self.q)

    def check_against_oracle(self, sketch, stream):
        for q in (0, 0.001, 0.07, 0.25, self.q, 0.9, 1):
            answers = sketch.estimates(stream.group_ids, q)
            for index, group_id in enumerate(stream.group_ids):
                values = [event.number for event in stream.of_group(group_id)]
                lower, upper = plain_bounds(values, q, self.parameters["error"])
                expected = ((lower + upper) / 2, lower, upper, 1)
                assert answers[index] == pytest.approx(expected, rel=1e-12)

    def mismatches(self):
        return {"error": 0.3}


CASES = [QuantileCase("median", 0.5, error=0.02), QuantileCase("p99", 0.99, error=0.1)]
