from contextlib import closing

import pytest

from tests.rig.served import EVENTS, MARKUP, TOKEN
from tests.web.browser import Browser, find_chromium


def sign_in(browser, token):
    browser.value(f"document.getElementById('token').value = {token!r}")
    browser.value("document.querySelector('#login button').click()")


@pytest.fixture(scope="module")
def browser(lacking, served, tmp_path_factory):
    if not find_chromium():
        lacking("needs Chromium")
    with closing(Browser(tmp_path_factory.mktemp("chromium"))) as browser:
        browser.open(served.url)
        browser.wait_for("#login")
        sign_in(browser, "wrong")
        browser.wait_for("#trouble", "refused")
        assert browser.texts("main") == []
        sign_in(browser, TOKEN)
        browser.wait_for("main")
        yield browser


def test_it_shows_estimates_bands_top_lists_alerts_warnings_filters_and_lag(browser):
    assert browser.texts("#login, #trouble") == []
    assert browser.texts("[data-query=events] strong") == [f"{len(EVENTS):,}"]
    band, line = (
        browser.value(
            f"document.querySelector('[data-query=users] .{part}').getBoundingClientRect().toJSON()"
        )
        for part in ("band", "estimate")
    )
    assert band["top"] <= line["top"] <= line["bottom"] <= band["bottom"]
    assert band["height"] > 50
    assert line["width"] > 0
    assert browser.texts("[data-query=pages] li .name")[1] == "p0"
    assert "unknown_field" in browser.texts("[data-query=typo] .notice")[0]
    alerts, filters, partitions = browser.texts("aside .card")
    assert "firing" in alerts and "above 100" in alerts
    assert "fresh (first_seen)" in filters and "% full" in filters
    assert "-in 0" in partitions


def test_only_the_total_of_a_certain_list_is_called_exact(browser):
    assert browser.texts("[data-query=pages] .answer .note") == ["in all; total exact"]
    (card,) = browser.texts("[data-query=flat]")
    assert "list uncertain" in card and "uncertain_ranking" in card and "exact" not in card


def test_a_quantile_says_which_it_is(browser):
    assert browser.texts("[data-query=latency] > .note")[0] == "quantile of n · q = 0.9 · by site"


def test_a_window_in_steps_says_where_it_starts(browser):
    assert "starts at 2015-09-11 04:48:00 UTC" in browser.texts("[data-query=recent_pages]")[0]


def test_a_null_answer_is_told_from_zero(browser):
    assert browser.texts("[data-query=spread] .answer > *")[1:] == ["no value"]
    assert browser.texts("[data-query=opening] .answer > *") == ["0", "exact"]
    assert browser.texts("[data-query=closing] strong") == [f"{EVENTS[-1]['n']:,}"]


def test_values_from_events_stay_text(browser):
    names = browser.texts("[data-query=users] li .name")
    assert MARKUP in names
    assert r"\u001b]0;title\u0007\u001b[2J\u202e[red]" in names
    assert browser.texts("[data-query=pages] li .name")[0] == MARKUP
    assert browser.value("document.querySelectorAll('main img, main b').length") == 0


def test_a_click_on_a_group_charts_it(browser):
    browser.value("document.querySelectorAll('[data-query=users] button')[1].click()")
    browser.wait_for("[data-query=users] .answer .name", "b")
    assert browser.texts("[data-query=users] [aria-pressed=true] .name") == ["b"]
    assert browser.value("decodeURIComponent(location.hash)") == '#users.group=["b"]'


def test_a_link_with_a_group_that_cannot_be_read_shows_the_largest(browser, wait_until):
    browser.value("location.hash = 'pairs.group=a&minutes=5'")
    wait_until(lambda: browser.value("location.hash") == "#minutes=5")
    assert browser.texts("header [aria-pressed=true]") == ["5 min"]
    assert browser.texts("#trouble") == []


def test_it_loads_nothing_from_outside_and_keeps_to_its_own_strict_policy(browser, served):
    browser.value("0")
    urls = [event["request"]["url"] for event in browser.seen("Network.requestWillBeSent")]
    assert urls and all(url.startswith(served.url) for url in urls)
    assert browser.seen("Runtime.exceptionThrown") == []
    logged = [event["entry"] for event in browser.seen("Log.entryAdded")]
    assert [entry for entry in logged if entry["source"] == "security"] == []
    policy = served.request("/")[1]["Content-Security-Policy"]
    assert policy.startswith("default-src 'none'") and "unsafe" not in policy


def test_it_refreshes_by_itself(browser, wait_until):
    before = browser.texts("[data-query=events] text")
    wait_until(lambda: browser.texts("[data-query=events] text") != before)
    assert browser.texts("dd")[1] == "0"


def test_it_fits_a_phone(browser):
    browser.resize(375, 700)
    assert browser.value("document.documentElement.scrollWidth") <= 375
