"""The exact and the decayed totals in the shared suite."""

from decimal import Decimal, localcontext
from fractions import Fraction

import pytest

from streamgauge.sketches import (
    DecayedCount,
    DecayedMean,
    DecayedSum,
    ExactCount,
    ExactMax,
    ExactMean,
    ExactMin,
    ExactStddev,
    ExactSum,
)
from tests.sketches.case import SketchCase


class ExactCase(SketchCase):
    merge_is_lossless = True

    def __init__(self, name, sketch_type, answer):
        super().__init__(name, sketch_type)
        self.answer = answer

    def add(self, sketch, stream):
        sketch.add(len(stream) if self.sketch_type is ExactCount else stream.numbers, stream.groups)

    def truth(self, stream, now):
        return float(self.answer([Fraction(event.number) for event in stream]))

    def check_against_oracle(self, sketch, stream):
        for group_id, answer in zip(
            stream.group_ids, self.table(sketch, stream.group_ids, None), strict=True
        ):
            assert answer.tolist() == [self.truth(stream.of_group(group_id), None)] * 3 + [1]


class StddevCase(ExactCase):
    def truth(self, stream, now):
        return super().truth(stream, now) if len(stream) > 1 else None


def two_pass_stddev(values):
    """Of fractions, to 60 digits."""
    mean = sum(values) / len(values)
    variance = sum((value - mean) ** 2 for value in values) / (len(values) - 1)
    with localcontext(prec=60):
        return (Decimal(variance.numerator) / variance.denominator).sqrt()


class DecayedCase(SketchCase):
    lateness = 40

    def add(self, sketch, stream):
        values = () if self.sketch_type is DecayedCount else (stream.numbers,)
        sketch.add(*values, stream.ticks, stream.groups)

    def answers(self, sketch, groups, now):
        return sketch.estimates(groups, now)

    def truth(self, stream, now):
        """To 28 digits, so that it shows whether the bounds allow for rounding."""
        per_tick = Decimal(2) ** (-1 / Decimal(self.parameters["half_life"]))
        weighted = [(per_tick ** (now - event.tick), Decimal(event.number)) for event in stream]
        count = sum(weight for weight, _ in weighted)
        total = sum(weight * number for weight, number in weighted)
        answers = {DecayedCount: count, DecayedSum: total, DecayedMean: total / count}
        return Fraction(answers[self.sketch_type])

    def check_against_oracle(self, sketch, stream):
        rows = self.table(sketch, stream.group_ids, stream.now)
        for group_id, row in zip(stream.group_ids, rows, strict=True):
            truth = float(self.truth(stream.of_group(group_id), stream.now))
            assert row[:3].tolist() == pytest.approx([truth] * 3, rel=1e-8, abs=1e-300)

    def mismatches(self):
        return {"half_life": 99}


CASES = [
    ExactCase("exact_count", ExactCount, len),
    ExactCase("exact_sum", ExactSum, sum),
    ExactCase("exact_mean", ExactMean, lambda values: sum(values) / len(values)),
    ExactCase("exact_max", ExactMax, max),
    ExactCase("exact_min", ExactMin, min),
    StddevCase("exact_stddev", ExactStddev, two_pass_stddev),
    DecayedCase("decayed_count", DecayedCount, half_life=0.7),
    DecayedCase("decayed_sum", DecayedSum, half_life=300),
    DecayedCase("decayed_mean", DecayedMean, half_life=4.5),
]
