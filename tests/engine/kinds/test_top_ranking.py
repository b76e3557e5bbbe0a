"""A `top` list is right, or warns and says what to change."""

import gzip
import json
import re
from collections import Counter, defaultdict

import numpy as np
import pytest

from streamgauge.results.merging import MergedState
from tests.engine.driving import by_group, codes, feed, merged_of, only, pipeline_of, state_of

ROUNDING = 1e-9
PROMISE = re.compile(r"\b(error) = ([\d.]+) would settle it")
OPTIONS = [
    {},
    {"weight": "whole"},
    {"weight": "part"},
    {"half_life": "1s"},
    {"half_life": "1s", "weight": "part"},
    {"decay": 0.002},
    {"decay": 0.2},
    {"decay": 0.002, "weight": "whole"},
]


def merged(events, partitions=1, **settings):
    """Under `decay`, a group stays on one partition."""
    written = "".join(f", {key} = {json.dumps(value)}" for key, value in settings.items())
    logs = [[] for _ in range(partitions)]
    for index, event in enumerate(events):
        logs[(event.get("g", 0) if "decay" in settings else index) % partitions].append(event)
    return merged_of(pipeline_of(f'q = {{ kind = "top", field = "v"{written} }}'), *logs)


def of_values(values):
    return [{"v": value} for value in values]


def random_events(seed):
    """Groups of many sizes, from flat to steep."""
    random, events = np.random.default_rng(seed), []
    for group in range(25):
        size = int(10 ** random.uniform(0.5, 3.2))
        shares = np.arange(1, random.integers(2, 200)) ** -random.uniform(0, 1.5)
        events += [
            {
                "g": group,
                "v": f"v{value}",
                "whole": int(random.integers(4)),
                "part": random.random(),
            }
            for value in random.choice(len(shares), size, p=shares / shares.sum())
        ]
    return [{**events[index], "t": t} for t, index in enumerate(random.permutation(len(events)))]


def true_weights(events, options):
    weights, later = defaultdict(Counter), Counter()
    for event in reversed(events):
        weight = event[options["weight"]] if "weight" in options else 1
        weight *= (1 - options.get("decay", 0)) ** later[event["g"]]
        if "half_life" in options:
            weight *= 2 ** ((event["t"] - events[-1]["t"]) / 1000)
        weights[(str(event["g"]),)][event["v"]] += weight
        later[event["g"]] += 1
    return weights


def is_right(items, weights, k):
    listed = [weights[item.item] for item in items[:k]]
    heaviest = [weight for _, weight in weights.most_common(k)]
    listed += [0] * (len(heaviest) - len(listed))
    return listed == pytest.approx(heaviest, rel=0, abs=ROUNDING * weights.total())


def promised(snapshot):
    found = PROMISE.search(" ".join(warning.message for warning in snapshot.warnings))
    return found and (found[1], json.loads(found[2]))


@pytest.mark.parametrize("partitions", [1, 4])
@pytest.mark.parametrize("options", OPTIONS, ids=str)
def test_a_list_without_a_warning_is_true_and_a_promised_remedy_works(options, partitions):
    seen = Counter()
    for seed, k in enumerate([1, 3, 5]):
        events = random_events(seed)
        settings = {"by": "g", "k": k, "error": 0.2, **options}
        truth, remedies = true_weights(events, options), defaultdict(list)
        for group, one in by_group(merged(events, partitions, **settings)).items():
            right = is_right(one.items, truth[group], k)
            assert right or codes(one) == ["uncertain_ranking"], (seed, group)
            seen["wrong" if not right else "warned" if one.warnings else "certain"] += 1
            if remedy := promised(one):
                remedies[remedy].append(group)
        for (key, value), groups in remedies.items():
            theirs = [event for event in events if (str(event["g"]),) in groups]
            again = by_group(merged(theirs, partitions, **{**settings, key: value}))
            for group in groups:
                assert is_right(again[group].items, truth[group], k), (seed, group)
                assert codes(again[group]) == []
                seen["settled"] += 1
    assert seen["wrong"] and seen["certain"] and seen["settled"], seen


@pytest.mark.parametrize("options", [{}, {"weight": "w"}, {"half_life": "1s"}], ids=str)
def test_ties_are_no_doubt_within_the_list_or_at_its_end(options):
    events = [{"v": value, "w": 0.1, "t": t} for t in range(700) for value in "abcde"]
    assert codes(only(merged(events, 3, k=3, **options))) == []


def test_inexact_weights_that_are_far_apart_are_no_doubt():
    snapshot = only(merged(of_values([*range(2_000), *"a" * 90, *"b" * 50]), k=2))
    assert [item.upper > item.lower for item in snapshot.items] == [True, True]
    assert codes(snapshot) == []


def test_a_value_that_has_no_counter_may_outweigh_the_list():
    rounds = [["thin", *[f"{turn}-{key}" for key in range(21)] * 3] for turn in range(25)]
    events = of_values(value for values in rounds for value in values)
    snapshot = only(merged(events, k=1, error=0.5))
    assert snapshot.items[0].item != "thin"
    assert codes(snapshot) == ["uncertain_ranking"]
    assert only(merged(events, k=1, **dict([promised(snapshot)]))).items[0].item == "thin"


def test_a_list_that_is_short_of_faded_values_says_that_no_error_helps():
    events = of_values("a" + "b" * 10)
    (warning,) = only(merged(events, k=2, decay=0.2)).warnings
    assert "whatever the `error`; lower `k` or `decay`" in warning.message
    assert codes(only(merged(events, k=1, decay=0.2))) == []
    assert codes(only(merged(events, k=2, decay=0.02))) == []


@pytest.mark.parametrize(("error", "advises_error"), [(0.02, True), (0.00001, False)])
def test_a_long_stream_gets_no_promise_and_the_same_words_as_it_grows(error, advises_error):
    state = state_of(merged([], error=error).pipeline, of_values(range(405_000)))
    shorter = only(MergedState(state.pipeline, [state]))
    longer = only(MergedState(state.pipeline, [feed(state, of_values(range(-5_000, 0)))]))
    assert shorter.warnings == longer.warnings
    assert not promised(shorter)
    message = shorter.warnings[0].message
    assert "no allowed `error` is sure to settle it" in message and "a smaller `k`" in message
    assert ("a smaller `error`, down to 0.00001" in message) == advises_error


@pytest.mark.parametrize("partitions", [1, 4])
def test_the_top_pages_of_wikipedia_warn_and_the_named_change_settles_them(shared_data, partitions):
    with gzip.open(shared_data("wikipedia-edits.jsonl.gz")) as lines:
        pages = [json.loads(line)["page"] for line in lines]
    events, counts = of_values(pages), Counter(pages)
    default, finest = (only(merged(events, partitions, error=error)) for error in (0.02, 0.001))
    assert not is_right(default.items, counts, 10)
    assert codes(default) == codes(finest) == ["uncertain_ranking"]
    assert promised(default) == ("error", 0.0001)
    settled = only(merged(events, partitions, **dict([promised(default)])))
    assert is_right(settled.items, counts, 10)
    assert codes(settled) == []
