"""The report and the dashboard in Chromium, and the sentences that they share with the terminal."""

import asyncio
import copy
import re
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from urllib.request import urlopen

import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from playwright.sync_api import expect

from bidlens import Result
from bidlens.answers import figures, prose
from bidlens.answers.figures import amount, at_most, between
from bidlens.answers.report.charts import Chart
from bidlens.answers.report.page import render_report
from bidlens.auction.adapter import Context, make_adapter
from bidlens.daemon.monitor import monitoring
from bidlens.daemon.process import open_session
from bidlens.daemon.tiles import tiles
from support.processes import free_port, wait_until
from support.runs import generated, scenario_of, simulate

UNIFORM = {"bids": {"dist": "uniform"}}
HOSTILE = "</script><b>"
SHORT = {"limits.max_auctions": 1500}
LABELS = {"exchange.segments": {"names": [HOSTILE, "web"]}}
PAGES = {
    "one": lambda: generated([UNIFORM | {"name": HOSTILE}], target={"epsilon": 0.2}),
    "fifty": lambda: generated([UNIFORM] * 49 + [UNIFORM | {"name": HOSTILE}], limits={"max_auctions": 9000}),
    "empty": lambda: scenario_of("demo", {"limits.max_auctions": 0}),
    "buyer": lambda: scenario_of("buyer", SHORT | LABELS),
    "seller": lambda: scenario_of("seller", SHORT | LABELS),
    "moving": lambda: scenario_of("moving", SHORT | {"target.window": 500}),
    "procurement": lambda: scenario_of("procurement", {"target.guarantee": "smooth"}),
    **{
        name: lambda name=name: scenario_of(name, SHORT)
        for name in ("private-vectors", "common-value", "per-bidder", "subsets")
    },
}
FIRST = {"buyer": "money", "seller": "money", "procurement": "costs", "one": "bidding"}
CLIPPED = "[document.documentElement, ...document.querySelectorAll('.scroll')].some(e => e.scrollWidth > e.clientWidth)"


def opened(browser, url):
    """A page, and a list that gathers its errors and any request for something else than its own origin."""
    page, problems, own = browser.new_page(), [], ("file:", "data:", "blob:", url)
    page.on("console", lambda message: problems.append(message.text))
    page.on("pageerror", problems.append)
    page.on("request", lambda request: request.url.startswith(own) or problems.append(request.url))
    page.goto(url)
    return page, problems


@pytest.mark.parametrize("name", PAGES)
@pytest.mark.slow
def test_the_report_in_a_browser(name, browser, tmp_path):
    with ThreadPoolExecutor() as pool:  # Playwright keeps an event loop running in this thread.
        result = pool.submit(simulate, PAGES[name](), 0).result()[0]
    (tmp_path / "report.html").write_text(render_report(result), "utf-8")
    page, problems = opened(browser, (tmp_path / "report.html").as_uri())
    for width in (1200, 390, 360):
        page.set_viewport_size({"width": width, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert not page.evaluate(CLIPPED)
    assert page.locator("#curves .grid figure").count() == len(result.bidders) + 1
    assert page.locator("#rivals").get_by_text(HOSTILE, exact=True).count() == (HOSTILE in result.bidders)
    assert page.locator("#windows figure").count() == bool(result.windows)
    if name in FIRST:
        assert page.locator("#view > [id]").first.get_attribute("id") == FIRST[name]
    if name in ("one", "buyer"):
        for value in (0.8, 4.4):
            page.fill("#value", str(value))
            assert page.inner_text("#advice").startswith(f"bid {figures.price(result, result.best_bid(value)['bid'])}:")
    if name == "seller":
        page.get_by_role("button", name=HOSTILE).click()
        reserve = figures.price(result, result.best_reserve(segment=HOSTILE)["reserve"])
        assert f"Use {reserve}." in page.inner_text("article:visible") and page.locator("#view").is_hidden()
    if name == "one":
        page.hover("#surplus .plot")
        assert " to " in page.inner_text("#surplus .axis")
        with page.expect_download() as download:
            page.click("#download")
        assert download.value.path().read_bytes().decode("utf-8-sig") == result.to_csv()
    assert not problems


@pytest.mark.slow
def test_the_dashboard_changes_in_place_and_ends_on_the_last_result(browser, tmp_path):
    port, stop = free_port(), []
    slow, floors = {"limits.max_bids_per_second": 100, "limits.max_spend": 50}, {"exchange.floors": {"dist": "uniform"}}

    async def run():
        scenarios = {"a buyer": scenario_of("buyer", slow), HOSTILE: scenario_of("demo", SHORT | floors)}
        sessions = [
            open_session(name, make_adapter(Context(each, 0, tmp_path / each.goal.kind)))
            for name, each in scenarios.items()
        ]
        async with monitoring(sessions, str(port)):
            serving = asyncio.gather(*(session.serve() for session in sessions))
            stop.append(partial(asyncio.get_running_loop().call_soon_threadsafe, sessions[0].interrupt))
            await serving

    with ThreadPoolExecutor() as pool:
        daemon = pool.submit(asyncio.run, run())
        wait_until(lambda: stop or daemon.done())
        try:
            page, problems = opened(browser, f"http://127.0.0.1:{port}/")
            page.get_by_role("link", name=HOSTILE).click()
            expect(page.locator("#tile-bidding")).to_contain_text("under the auction's floor", timeout=60_000)
            page.get_by_role("link", name="a buyer").click()
            page.get_by_role("button", name="video").click(timeout=60_000)
            page.locator("article:visible input").fill("7.5")
            page.evaluate(
                "getSelection().selectAllChildren(document.querySelector('article:not([hidden]) h2')); window.mark = 1"
            )
            page.evaluate("scrollTo(0, 300)")
            top = page.locator("article:visible input").bounding_box()["y"]
            version, selected = (
                page.get_attribute("#body", "data-version"),
                page.evaluate("getSelection().anchorNode.outerHTML"),
            )
            expect(page.locator("#body")).not_to_have_attribute("data-version", version, timeout=60_000)
            assert page.evaluate("[window.mark, getSelection().anchorNode.outerHTML]") == [1, selected]
            assert abs(page.locator("article:visible input").bounding_box()["y"] - top) < 60
            assert page.locator("article:visible input").input_value() == "7.5"
            assert "Segment video" in page.inner_text("article:visible")
            assert "of 50.00" in page.inner_text("#tile-spend") and "Earned" in page.inner_text("#panel")
            assert page.inner_text("main").count("The run is still going") == 1
            metrics = urlopen(f"http://127.0.0.1:{port}/metrics").read().decode()
            assert re.search('bidlens_passes_total{market="<.*",reason="floor"} [1-9]', metrics)
            assert 'bidlens_earned{market="a buyer"}' in metrics
        finally:
            stop[0]()
        expect(page.locator("#body")).to_contain_text("The run was interrupted", timeout=60_000)
        daemon.result()
    expect(page.locator("#tile-earned strong")).to_have_text(amount(Result.load(tmp_path / "surplus").data["earned"]))
    assert not [each for each in problems if "net::ERR_" not in str(each)]  # The page keeps asking for a restart.


def test_the_tiles_give_the_time_and_money_left():
    now = {"status": "running", "phase": "sampling", "auctions": 6000, "offered": 6000, "widest": 0.1, "passes": {}}
    now |= {"spend": 1.0, "reserved": 2.0, "max_spend": 10.0, "left": 7.0, "bills_due_by": 5.0, "bidding": "Active"}
    found = tiles(scenario_of("demo"), now | {"why": "", "held_back": "the limit on bids a second"}, rate=100)
    progress, _, spend, bidding = found
    assert (progress.figure, progress.lines[-1]) == ("25%", "about 3 minutes left")
    assert spend.lines == ["of 10.00, with 7.00 left", "2.00 held for outstanding bills"]
    assert (bidding.figure, bidding.lines) == ("Active", ["some auctions get no bid: the limit on bids a second"])


def altered(result, guarantee, **keys):
    data = copy.deepcopy(result.data) | {"guarantee": guarantee}
    for entry in data["bidders"].values():
        entry |= {"guarantee": guarantee, **keys}
    return prose.opening(Result(data))


def test_each_curve_is_spoken_of_only_as_it_deserves(result):
    assert "every band holds" in prose.opening(result)["Guarantee"]
    assert prose.opening(result)["Prices"].startswith("Every rival's curve is within 0.1")
    assert "within" not in altered(result, "certified", learned_range=None)["Prices"]
    assert altered(result, "copula")["Prices"].startswith("On those terms")
    withdrawn = altered(result, "none")
    assert "within" not in withdrawn["Prices"] and "every band" not in withdrawn["Guarantee"]
    assert "best rival bid's band holds" in withdrawn["Guarantee"] and "No guarantee for them" in withdrawn["Guarantee"]


def test_figures_that_are_open_or_unknown_read_as_such():
    assert [amount(each) for each in (1234.5, 0.004567, None, float("inf"))] == [
        "1,234.50",
        "0.00457",
        "–",
        "any amount",
    ]
    assert [between(ends) for ends in ([1, None], [-float("inf"), 2])] == ["1.00 or more", "at most 2.00"]
    assert (at_most(0.05), at_most(0.0501)) == ("5%", "5.1%")


@given(st.floats(1, 10), st.integers(-9, 12), st.floats(0, 100))
@example(4.998, -1, 0)
def test_an_axis_of_any_span_gets_a_few_ticks(digits, power, spans_from_zero):
    span = digits * 10.0**power
    ticks = Chart("Spend", "auctions", (spans_from_zero * span, (spans_from_zero + 1) * span)).x_ticks
    assert 2 <= len({label for _, label in ticks}) == len(ticks) <= 6
    assert all(0 <= place <= 100 for place, _ in ticks)
