"""The benchmarks' checks must be able to fail."""

import json
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from msgspec.structs import replace

from benchmarks import quantile_size
from benchmarks.accuracy.methods import METHODS, SMALL_WINDOW_SIZES
from benchmarks.accuracy.scoring import score, score_answer
from benchmarks.accuracy.streams import make_trials
from benchmarks.accuracy.truth import GroundTruth
from benchmarks.report import Target
from benchmarks.throughput.checking import wrong_totals
from benchmarks.throughput.peers.job import Answers
from benchmarks.throughput.shapes import Clicks
from benchmarks.throughput.topics import InputTopic
from streamgauge.engine.kinds.aggregator import Answer
from streamgauge.engine.kinds.distinct import DistinctQuery
from streamgauge.sketches.core.estimate import Estimates

OFFSETS = np.array([4000, 3000, 0, 5000])


@pytest.fixture(scope="module")
def topic():
    return InputTopic(Clicks(20_000), 20_000, 4)


@pytest.fixture(scope="module")
def keys(topic, tmp_path_factory):
    path = tmp_path_factory.mktemp("keys") / "users.txt"
    topic.shape.write_allow_list(path)
    return path


@pytest.fixture(scope="module")
def right(topic, keys):
    """Worked out from the events' text, which the benchmark's own check never reads."""
    listed = set(keys.read_text().split())
    events = [json.loads(text) for text in topic.shape.render(slice(None))]
    read = [event for n, offset in enumerate(OFFSETS) for event in events[n::4][:offset]]
    passed = [event for event in read if event["user"] in listed]
    pages = Counter(event["page"] for event in passed).most_common(10)
    return Answers(len(passed), len({event["user"] for event in passed}), pages)


def test_right_answers_for_a_prefix_pass(topic, right):
    assert wrong_totals(topic.shape, topic.before(OFFSETS), right, filtered=True) == []


@pytest.mark.parametrize(
    "corrupt",
    [
        lambda right: replace(right, count=right.count - 1),
        lambda right: replace(right, count=OFFSETS.sum()),
        lambda right: replace(right, users=right.users * 1.05),
        lambda right: replace(right, pages=right.pages[1:]),
        lambda right: replace(right, pages=[(page, 2 * n) for page, n in right.pages]),
    ],
    ids=["lost event", "no filter", "users", "page left out", "page counts"],
)
def test_a_wrong_answer_is_caught(topic, right, corrupt):
    assert wrong_totals(topic.shape, topic.before(OFFSETS), corrupt(right), filtered=True)


def test_bounds_that_miss_or_do_not_exist_do_not_hold():
    lower, upper = np.array([90, 101, 80, np.nan]), np.array([110, 120, 99, np.nan])
    answer = Answer(Estimates((lower + upper) / 2, lower, upper, np.ones(4)))
    scores = score_answer(
        DistinctQuery(field="key", error=0.1), answer, GroundTruth(*np.full((2, 4), 100.0))
    )
    assert scores["held"].tolist() == [True, False, False, False]
    assert scores["half_width"][0] == 1


@pytest.mark.parametrize("method", METHODS, ids=lambda method: method.name)
def test_each_method_lands_near_the_benchmarks_truth(method):
    trials = make_trials("Zipf", 0, 3, 3000, Path())
    partitions = method.partitions[:2]
    for scores in score(method.scaled_down, trials, partitions, SMALL_WINDOW_SIZES).values():
        assert scores["held"][scores["certain"]].all()
        assert (scores["miss"] <= 2 * scores["half_width"] + 1e-6).all()


@pytest.mark.parametrize("distribution", quantile_size.DISTRIBUTIONS)
@pytest.mark.parametrize("count", [1, 100, 2_000])
def test_a_quantile_sketch_is_stored_in_less_than_ddsketch_takes(distribution, count):
    values = quantile_size.DISTRIBUTIONS[distribution](np.random.default_rng(0), count)
    stored = quantile_size.ours(values, 0.02).to_bytes()
    assert len(stored) <= len(quantile_size.their_message(values, 0.02))


def test_a_figure_that_does_not_exist_misses_its_target():
    assert Target("rate", 1.0, at_least=1.0).met
    assert not Target("rate", float("nan"), at_least=1.0).met
    assert not Target("rate", float("nan"), at_most=1.0).met
