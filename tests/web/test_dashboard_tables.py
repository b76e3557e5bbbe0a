"""The dashboard of a pipeline that has only tables, in Chromium."""

import json
from contextlib import closing

import pytest

from tests.results.tables.simulation import DAY, MINUTE, MONDAY, table_text
from tests.rig.served import MARKUP
from tests.servers.waiting import wait_until
from tests.web.browser import Browser, find_chromium
from tests.web.stepped import GAP, TIMED, publishing

VISITS, RECENT = "[data-table=visits]", "[data-table=recent]"
VIEWS = f"{VISITS} [data-column=views]"
FAILING = json.dumps([MARKUP, "Pune"], separators=(",", ":"))


@pytest.fixture(scope="module")
def chromium(lacking, tmp_path_factory):
    if not find_chromium():
        lacking("needs Chromium")
    with closing(Browser(tmp_path_factory.mktemp("chromium"))) as browser:
        yield browser


@pytest.fixture
def blank(chromium):
    """No test may raise in the page, or break its security policy."""
    chromium.events.clear()
    yield chromium
    chromium.call("Page.close")
    assert chromium.seen("Runtime.exceptionThrown") == []
    logged = [event["entry"] for event in chromium.seen("Log.entryAdded")]
    assert [entry for entry in logged if entry["source"] == "security"] == []


@pytest.fixture
def browser(blank, tables):
    blank.open(tables.url, height=1600)
    blank.wait_for(f"{VISITS} select", "Pune")
    blank.wait_for(f"{RECENT} select", "u1")
    return blank


def requests(browser, path):
    browser.value("0")
    urls = [event["request"]["url"] for event in browser.seen("Network.requestWillBeSent")]
    return [url for url in urls if f"/v1/{path}" in url]


def wait_for_refreshes(browser, more):
    wanted = len(requests(browser, "status")) + more
    wait_until(lambda: len(requests(browser, "status")) >= wanted)


def test_each_column_has_the_newest_closed_rows_figure_and_times_are_in_the_zone(browser):
    assert browser.texts(f"{VISITS} .period") == ["2015-09-09 07:28 to 07:29"]
    assert browser.texts(f"{VIEWS} .time") == ["2015-09-09 06:29", "2015-09-09 07:30"]
    assert browser.texts(f"{VISITS} strong") == ["4", "2", "4", "41", "0.5"]
    assert browser.texts("[data-column=pages] li") == [f"{MARKUP}3", "/home1"]
    assert browser.value("document.querySelectorAll('main img, main b').length") == 0


def test_a_period_without_a_row_is_a_gap_and_an_open_one_is_marked(browser):
    before, after, unfinished = browser.boxes(f"{VIEWS} .estimate")
    minute = (unfinished["right"] - before["left"]) / 61
    assert (after["left"] - before["right"]) / minute == pytest.approx(len(GAP), abs=0.5)
    assert browser.boxes(f"{VIEWS} .unfinished") == [unfinished]
    (shaded,) = browser.boxes(f"{VIEWS} rect.open")
    assert shaded["left"] == pytest.approx(after["right"], abs=1)
    assert shaded["width"] == pytest.approx(minute, abs=1)


def test_the_figures_follow_the_pointer(browser):
    (shaded,) = browser.boxes(f"{VIEWS} rect.open")
    x, y = shaded["x"] + shaded["width"] / 2, shaded["y"] + 20
    browser.call("Input.dispatchMouseEvent", type="mouseMoved", x=x, y=y)
    browser.wait_for(f"{VISITS} .period", "07:29 to 07:30, still open")
    assert browser.texts("[data-column=p90] strong") == ["42"]
    browser.call("Input.dispatchMouseEvent", type="mouseMoved", x=1, y=1)
    browser.wait_for(f"{VISITS} .period", "07:28 to 07:29")


def test_warnings_losses_alerts_and_the_watermark_are_shown(browser, tables):
    lost, refused, warned = browser.texts(f"{RECENT} .notice")
    assert lost.startswith("Lost: 1 event ") and refused.startswith("Refused: 2,989 events")
    assert warned.startswith("too_many_groups in ")
    assert browser.boxes(f"{RECENT} rect.warned") and not browser.boxes(f"{VISITS} rect.warned")
    assert browser.texts("[data-column=error_rate] .pill") == ["1 group firing: above 0.5"]
    assert browser.texts(".alert .name") == [f"visits.error_rate {MARKUP}, Pune: 1, above 0.5"]
    time, holder = browser.texts("dd")[-2:]
    assert time.startswith("2015-09-09 01:59:") and f"held by {tables.rig.topic} 0" in holder


def test_a_long_range_is_merged_into_longer_periods_and_says_so(browser):
    for table in (VISITS, RECENT):
        browser.click(f"{table} [value=all]")
    browser.wait_for(f"{VISITS} .caption", "Merged into periods of 10m.")
    browser.wait_for(f"{RECENT} .caption", "Merged into periods of 2m, without the window of 5m.")
    assert browser.texts(f"{VIEWS} strong") == ["40"]
    assert browser.texts(f"{VIEWS} .time") == ["2015-09-07 05:30", "2015-09-09 07:30"]


def test_a_reload_keeps_the_range_and_the_group(browser):
    assert not browser.boxes(".threshold")
    browser.click(f"{VISITS} [value='15m']")
    browser.enter(f"{VISITS} select", FAILING)
    browser.reload()
    browser.wait_for(f"{VIEWS} strong", "2")
    assert browser.texts(f"{VISITS} [aria-pressed=true]") == ["15m"]
    assert browser.value("document.querySelector('select').value") == FAILING
    assert browser.texts(f"{VIEWS} .time")[0] == "2015-09-09 07:14"
    assert len(browser.boxes("[data-column=error_rate] .threshold")) == 1


def test_a_group_that_cannot_be_read_shows_its_cause_and_can_be_left(browser):
    browser.value("location.hash = 'visits.group=a&visits.range=never'")
    browser.wait_for(f"{VISITS} .notice", "must be a JSON array of 2")
    assert browser.texts(VIEWS) == []
    browser.enter(f"{VISITS} select", "")
    browser.wait_for(f"{VIEWS} strong", "4")


def test_a_slow_answer_does_not_replace_a_newer_choice(browser, held_roll_up):
    begun, released, _ = held_roll_up
    browser.click(f"{VISITS} [value=all]")
    assert begun.wait(90)
    assert browser.boxes(f"{VISITS} [aria-busy=true]")
    browser.value(f"location.hash = new URLSearchParams({{'visits.group': {FAILING!r}}})")
    wait_until(lambda: browser.value("1") and browser.seen("Network.loadingFailed"))
    released.set()
    browser.wait_for(f"{VIEWS} strong", "2")
    wait_for_refreshes(browser, 1)
    assert browser.texts(f"{VIEWS} strong") == ["2"]
    assert not browser.texts(f"{VISITS} .notice")


def test_rows_are_not_read_again_while_nothing_changes(browser):
    before = requests(browser, "tables")
    wait_for_refreshes(browser, 4)
    assert requests(browser, "tables") == before


def test_it_fits_a_phone(browser):
    browser.enter(f"{VISITS} select", FAILING)
    browser.resize(360, 700)
    browser.wait_for(f"{VIEWS} strong", "2")
    assert browser.value("document.documentElement.scrollWidth") <= 360


def test_a_publisher_without_results_shows_why_and_then_its_answers(blank, rig):
    rig.create(1).send(10)
    rig.catch_up()
    with publishing(rig) as client:
        blank.open(client.url)
        blank.wait_for("[data-query=events]", "No results yet.")
        blank.wait_for(".notice", "the first round has not finished")
        rig.run_until_read(10)
        blank.wait_for("[data-query=events] strong", "10")


def test_new_rows_appear_with_their_band_and_a_stray_one_stays_off_the_chart(blank, rig):
    columns = 'users = { kind = "distinct", field = "user", error = 0.1 }'
    settings = 'every = "1m"\nby = "site"\ntimezone = "-03:00"'
    rig.create(1, body=table_text(settings, columns), input=TIMED, interval="10m")
    with publishing(rig) as client:
        blank.open(client.url)
        blank.wait_for("[data-table=t]", "No events yet.")
        events = [{"t": MONDAY + n * MINUTE // 1_000, "user": n, "site": n} for n in range(3_000)]
        rig.send_values([{"t": MONDAY + 300 * DAY}, *events])
        rig.catch_up()
        rig.run_until_read(3_001)
        blank.wait_for(".caption", "Not drawn: 1 row dated far ahead.")
        assert blank.texts(".time") == ["2015-09-06 21:00", "2015-09-06 21:03"]
        (band,), (line, _) = blank.boxes(".band"), blank.boxes(".estimate")
        assert band["top"] < line["top"] < line["bottom"] < band["bottom"]

        wait_until(lambda: blank.boxes(".groups input"))
        assert blank.value("document.querySelector('select').length") == 1 + 500
        blank.enter(".groups input", "999")
        wait_until(lambda: blank.texts("strong") == ["1"])
        rig.send_values([{"t": MONDAY, "user": "late", "site": 999}])
        rig.catch_up()
        rig.run_until_read(3_002)
        wait_until(lambda: blank.texts("strong") == ["2"])
