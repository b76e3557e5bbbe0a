"""Which commits a span lies between, and how runs become a lead."""

import pytest

from benchmarks.throughput.contenders import JOBS
from benchmarks.throughput.results import Contest
from benchmarks.throughput.running import Run
from benchmarks.throughput.topics import InputTopic
from benchmarks.throughput.watching import ConsumerGroup, RunFailedError, Totals


def group_with_commits(monkeypatch, *commits):
    """One a second, on 1,000 events. Each is the events so far and the compilers' seconds."""
    totals = (
        Totals(n, events, n, {}, compiler)
        for n, (events, compiler) in enumerate([(0, 0), *commits])
    )
    for name in ("_totals", "_next_commit"):
        monkeypatch.setattr(ConsumerGroup, name, lambda *_: next(totals))
    return ConsumerGroup(None, InputTopic(None, 1_000), "group", {}, lambda: None)


def test_the_warm_up_lasts_until_its_events_are_read_and_the_compilers_rest(monkeypatch):
    group = group_with_commits(
        monkeypatch, (50, 0), (100, 0.9), (200, 1.4), (300, 1.45), (400, 1.45)
    )
    assert group.warm_up(100).events == 300


@pytest.mark.parametrize(
    ("commits", "events"),
    [((200, 300, 400, 500), 300), ((500, 900, 1_000), 800), ((1_000,), 900)],
    ids=["long enough", "before the end", "only the end"],
)
def test_a_span_reaches_the_topics_end_only_if_it_must(monkeypatch, commits, events):
    group = group_with_commits(monkeypatch, *((at, 0) for at in (100, *commits)))
    assert group.measure(group.warm_up(1), seconds=3).events == events


def test_a_topic_that_ends_in_the_warm_up_gives_no_figure(monkeypatch):
    with pytest.raises(RunFailedError, match="ran out"):
        group_with_commits(monkeypatch, (50, 0), (1_000, 0)).warm_up(100)


def test_a_lead_counts_every_process_and_compares_runs_of_one_round():
    def run(**cpu_seconds):
        return Run(Totals(1, 1_000, 1, cpu_seconds, 0), dict.fromkeys(cpu_seconds, 100))

    rounds = [
        {"streamgauge": run(consumer=2, publisher=1, redis=1), "kafka-streams": run(consumer=10)},
        {"kafka-streams": run(consumer=1_000)},
        {"streamgauge": run(consumer=6, publisher=1, redis=1), "kafka-streams": run(consumer=28)},
    ]
    lead, spread, memory = Contest("", JOBS["totals"], rounds).targets()
    assert (lead.measured, spread.measured, memory.measured) == pytest.approx((3, 0.5, 3))
    assert (lead.met, spread.met, memory.met) == (True, True, False)
