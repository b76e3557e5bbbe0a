"""What `init` drafts for latencies and arrays, and that `scan` answers the drafts rightly."""

import random
import tomllib
from collections import Counter
from statistics import fmean

import pytest

from streamgauge.cli import init
from streamgauge.engine.loading import load_pipeline
from tests.cli.visits import printed_rows
from tests.events.reading import scanned
from tests.events.saving import json_lines, table

SECONDS = 1_750_000_000


@pytest.fixture
def drafted(saved, tmp_path):
    """The draft's text, and its answers for the same events."""

    def draft(events, write=json_lines):
        file, output = saved(write(events), "events.txt"), tmp_path / "first.toml"
        init.command(file, output=output)
        answers = scanned(load_pipeline(output), file)
        assert [one.warnings for one in answers.values() if one.warnings] == []
        return output.read_text("utf-8"), answers

    return draft


def fields_in(text):
    return {name: query.get("field") for name, query in tomllib.loads(text)["queries"].items()}


@pytest.mark.parametrize("write", [json_lines, table])
@pytest.mark.parametrize(
    "name",
    [
        *("latency", "Duration", "elapsed", "millis", "ms", "took", "delay"),
        *("response_time", "responseTime", "request_time", "client_latency_ms", "time_ms"),
    ],
)
def test_a_latency_gets_its_median_and_99th_percentile(drafted, name, write):
    values = random.Random(1).sample(range(1, 101), 100)
    events = [{"bytes": 7 * at, name: value / 4} for at, value in enumerate(values)]
    text, answers = drafted(events, write)
    assert fields_in(text)["median"] == fields_in(text)["p99"] == name
    assert (answers["median"].estimate, answers["p99"].estimate) == (50 / 4, 99 / 4)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("price", 5),
        ("items", 5),
        ("delay_code", 5),
        ("duration", "long"),
        ("start_ms", SECONDS * 1000),
        ("request_time", SECONDS),
    ],
)
def test_other_numbers_instants_and_texts_get_no_quantile(drafted, name, value):
    assert "p99" not in drafted([{name: value}] * 3)[1]


def orders():
    rng = random.Random(2)
    return [
        {
            "shop": rng.choice("ab"),
            "tags": rng.sample(["go", "python", "c", "rust", "zig"], rng.randrange(5)),
            "items": [
                {"colour": f"c{rng.randrange(9)}", "sku": f"s{rng.randrange(5)}", "price": price}
                for price in rng.sample(range(100), rng.randrange(1, 6))
            ],
            "position": [rng.random(), rng.random()],
        }
        for _ in range(200)
    ]


def test_an_array_is_listed_once_and_each_of_its_elements_counts(drafted):
    events = orders()
    text, answers = drafted(events)
    assert "#   tags[*]  " in text and "#   items[*].price  " in text and "[0]" not in text
    items = [item for event in events for item in event["items"]]
    truths = {
        "top_tags": Counter(tag for event in events for tag in event["tags"]),
        "top_items": Counter(item["sku"] for item in items),
    }
    for name, truth in truths.items():
        assert {item.item: item.estimate for item in answers[name].items} == truth
    assert answers["average"].estimate == pytest.approx(fmean(item["price"] for item in items))
    assert answers["events"].estimate == len(events)
    assert not any("position" in (field or "") for field in fields_in(text).values())


def test_a_cell_that_spells_an_array_is_drafted_as_one(drafted):
    _, answers = drafted(
        [{"id": at, "tags": '["go", "c"]' if at else "[]"} for at in range(4)], table
    )
    assert [(item.item, item.estimate) for item in answers["top_tags"].items] == [
        ("c", 3),
        ("go", 3),
    ]


def test_latencies_in_an_array_get_quantiles(drafted):
    events = [{"spans": [{"ms": 2 * at + 1}, {"ms": 2 * at + 2}]} for at in range(50)]
    assert drafted(events)[1]["p99"].estimate == 99


def test_arrays_inside_arrays_and_odd_names_give_drafts_that_run(drafted):
    events = [{"a": [{"b": ["x", "y"]}, {"b": ["x"]}], "метки": ["z"], "rows": [["p"], ["p"]]}] * 4
    _, answers = drafted(events)
    leaders = {
        name: (one.items[0].item, one.estimate) for name, one in answers.items() if one.items
    }
    assert leaders == {"top_a_b": ("x", 12), "top_elements": ("z", 4), "top_rows": ("p", 8)}


def test_a_time_in_an_array_is_never_the_events_time(drafted):
    text, _ = drafted([{"steps": [{"time": SECONDS + at}]} for at in range(10)])
    assert "time" not in tomllib.loads(text)["input"]
    assert "# time =" not in text


@pytest.mark.parametrize(
    ("seconds_apart", "every"),
    [(0, "1m"), (1, "1m"), (20, "10m"), (300, "1h"), (7_200, "1d"), (86_400, "1mo")],
)
def test_a_time_gets_a_table_whose_period_suits_the_sample(drafted, tmp_path, seconds_apart, every):
    events = [
        {"time": SECONDS - at * seconds_apart, "user": f"u{at % 7}", "ms": at} for at in range(200)
    ]
    events[-1]["time"] -= 300 * 86_400
    drafted(events[::-1])
    files = tmp_path / "first.toml", tmp_path / "events.txt"
    assert load_pipeline(files[0]).tables["over_time"].every == every
    (row,) = printed_rows("scan", *files, "--table", "over_time", "--every", "all")
    assert (row["events"], row["different"], row["average"]) == (200, 7, 99.5)
    assert row["p99_lower"] <= 197 <= row["p99_upper"]


def test_a_time_that_the_user_names_gets_a_table_and_no_time_gets_none(saved, tmp_path):
    file = saved("day,user\n" + "".join(f"{day:02}/02/2024,a\n" for day in range(1, 12)))
    init.command(file, output=tmp_path / "none.toml")
    assert load_pipeline(tmp_path / "none.toml").tables == {}
    settings = ["time=day", "time_format=%d/%m/%Y"]
    init.command(file, output=tmp_path / "days.toml", input_settings=settings)
    assert len(printed_rows("scan", tmp_path / "days.toml", file, "--table", "over_time")) == 11
