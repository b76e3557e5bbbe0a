"""Misra-Gries: ranks, weights and decay."""

import math
from collections import Counter

import numpy as np
import pytest

from streamgauge.sketches import MisraGries, half_life_of, hash_values
from streamgauge.sketches.core.rows import UNGROUPED


def fed(sketch, texts, **columns):
    sketch.add(hash_values(texts), texts, **columns)
    return sketch


def zipf_texts(seed, size):
    return [str(key) for key in np.random.default_rng(seed).zipf(1.15, size)]


def test_few_values_are_ranked_exactly():
    sketch = fed(MisraGries(), list("abracadabra"))
    assert sketch.top(3) == [("a", 5, 5, 5), ("b", 2, 2, 2), ("r", 2, 2, 2)]
    assert sketch.estimate() == (11, 11, 11, 1)
    assert sketch.frequency(hash_values(["z"])) == (0, 0, 0, 1)
    assert MisraGries().top() == []


@pytest.mark.parametrize("parts", [1, 32])
def test_every_value_listed_or_not_is_within_the_total_over_the_capacity(parts):
    texts, merged = zipf_texts(1, 20_000), MisraGries(25)
    for part in range(parts):
        merged.merge(fed(MisraGries(25), texts[part::parts]))
    counts = Counter(texts)
    for text, count in counts.most_common(300):
        _, lower, upper, _ = merged.frequency(hash_values([text]))
        assert lower <= count <= upper <= lower + len(texts) / 26
    assert [item.item for item in merged.top(3)] == [text for text, _ in counts.most_common(3)]


def test_a_value_that_is_always_pruned_keeps_a_true_upper_bound():
    rounds = [["thin", *[f"{turn}-{key}" for key in range(5)] * 3] for turn in range(100)]
    sketch = fed(MisraGries(4), [text for texts in rounds for text in texts])
    _, lower, upper, _ = sketch.frequency(hash_values(["thin"]))
    assert lower == 0 and 100 <= upper <= 1_600 / 5


def test_a_list_of_every_counter_is_uncertain_while_a_dropped_value_may_outweigh_it():
    texts = [text for turn in range(10) for text in ["thin", *[str(turn)] * 3]]
    rankings = fed(MisraGries(1), texts).rankings(UNGROUPED, 1)
    assert [item.estimate for item in rankings.items[0]] == [3]
    assert rankings.uncertain.tolist() == [True]


def test_a_stream_of_all_different_values_still_lists_some():
    assert len(fed(MisraGries(25), [str(key) for key in range(1_000)]).top(10)) == 10


def test_texts_are_fetched_only_for_new_counters_that_remain():
    texts, fetched = zipf_texts(2, 10_000), []

    def fetch(events):
        fetched.extend(texts[event] for event in events)
        return [texts[event] for event in events]

    sketch = MisraGries(25)
    sketch.add(hash_values(texts), fetch)
    assert len(fetched) == len(set(fetched)) == 25
    sketch.add(hash_values(texts), fetch)
    assert fetched.count("1") == 1


def test_memory_is_the_same_at_ten_times_the_events():
    small, large = (fed(MisraGries(50), zipf_texts(3, size)) for size in (4_000, 40_000))
    assert large.nbytes <= 1.05 * small.nbytes


def test_weights_pass_two_to_the_63_without_wrapping():
    sketch = fed(MisraGries(), ["a"], weights=[10**12])
    assert sketch.top() == [("a", 1e12, 1e12, 1e12)]
    fed(sketch, ["b"] * 2_000 + ["a"], weights=[10**16 + 2] * 2_000 + [1])
    heavy, light = sketch.top()
    assert heavy.lower <= 2_000 * (10**16 + 2) <= heavy.upper < 2.00000001e19
    assert light.lower <= 10**12 + 1 <= light.upper
    total = sketch.estimate()
    assert total.lower <= 2_000 * (10**16 + 2) + 10**12 + 1 <= total.upper


@pytest.mark.parametrize("weight", [-1, math.nan, math.inf])
def test_a_bad_weight_is_refused(weight):
    with pytest.raises(ValueError, match=r"negative|finite"):
        fed(MisraGries(), ["a"], weights=[weight])


def test_decay_needs_ticks():
    with pytest.raises(ValueError, match="tick"):
        fed(MisraGries(half_life=10), ["a"])


def test_a_recent_value_overtakes_an_old_favourite():
    sketch = fed(MisraGries(half_life=10), ["old"] * 8 + ["new"] * 2, ticks=[0] * 8 + [30] * 2)
    assert [item[:2] for item in sketch.top()] == [("new", 2), ("old", 1)]
    assert [item[:2] for item in sketch.top(now=40)] == [("new", 1), ("old", 0.5)]


def test_a_gap_of_5000_half_lives_leaves_finite_scores():
    sketch = MisraGries(2, half_life=1_000)
    fed(sketch, list("abcabcabca") + ["z"] * 10, ticks=[0] * 10 + [5_000_000] * 10)
    (item,) = sketch.top()
    assert item.item == "z" and item[1:] == pytest.approx([10] * 3)
    assert sketch.top(now=10_000_000) == []
    assert np.isfinite(sketch.estimate(now=10_000_000)).all()


@pytest.mark.parametrize("decay", [0.5, 0.05, 0.01])
def test_at_most_two_over_c_scores_are_left_after_pruning(decay):
    sketch = MisraGries(200, half_life_of(decay), least_score=0.5)
    texts = [str(key) for key in np.random.default_rng(4).integers(0, 300, sketch.period)]
    fed(sketch, texts, ticks=np.arange(sketch.period))
    scores = Counter()
    for age, text in enumerate(reversed(texts)):
        scores[text] += (1 - decay) ** age
    expected = {text: score for text, score in scores.items() if score >= 0.5}
    assert {item.item: item.estimate for item in sketch.top(1_000)} == pytest.approx(expected)
    held = [text for text in scores if sketch.frequency(hash_values([text])).value > 0]
    assert len(expected) == len(held) <= 2 / decay
