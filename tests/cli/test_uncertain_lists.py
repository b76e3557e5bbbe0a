"""No table calls a list exact that may be wrong."""

import json

from streamgauge.cli import watch
from streamgauge.cli.demo_table import demo_table
from streamgauge.cli.terminal import console
from streamgauge.demo.answers import KnownAnswer
from tests.cli.in_process import invoke
from tests.engine.driving import merged_of, only, pipeline_of

QUERY = 'q = { kind = "top", field = "v", k = 3 }'
CERTAIN = [{"v": "a"}] * 50
UNCERTAIN = CERTAIN + [{"v": value} for value in range(2_000)]


def snapshot_of(events):
    return only(merged_of(pipeline_of(QUERY), events))


def test_scan_says_that_the_list_is_uncertain_and_why(pipeline_file, saved):
    events = saved("".join(f"{json.dumps(event)}\n" for event in UNCERTAIN), "events.jsonl")
    result = invoke("scan", pipeline_file("", f"[queries]\n{QUERY}"), events)
    assert "list uncertain" in result.stdout and "50 to 50" in result.stdout
    assert "exact" not in result.stdout
    assert "error = 0.001 would settle it" in result.stderr


def test_watch_says_exact_only_of_the_total_of_a_certain_list(capsys):
    shown = watch._LatestSnapshots(["q"])
    for events, words in [(CERTAIN, "total exact"), (UNCERTAIN, "list uncertain")]:
        shown.queries["q"] = {"q": snapshot_of(events)}
        console().print(shown.render())
        watch._write(shown.queries["q"], as_json=False)
        output = capsys.readouterr().out
        assert output.count(words) == 2
        assert "exact" not in output.replace(words, "")


def test_the_demo_calls_no_item_of_an_uncertain_list_exact(capsys):
    snapshot = snapshot_of(UNCERTAIN)
    answers = {"q": KnownAnswer("Top", {item.item: 1 for item in snapshot.items})}
    console().print(demo_table([snapshot], answers, {"q": 1}))
    _, _, rows = capsys.readouterr().out.partition("\n")
    assert "50-50" in rows and "exact" not in rows
