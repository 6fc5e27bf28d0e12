"""A backtest's figures are right, its agent sees no outcome early, and no row is dropped in silence."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest

from bidlens import InputError, Market, Result, backtest
from bidlens.estimators.counterfactual.estimate import Estimator
from bidlens.evidence.counterfactual import Shown
from bidlens.tables.logs import ordered
from conftest import bidlens

pytestmark = pytest.mark.filterwarnings("ignore::bidlens.DataWarning")
CASES = Path(__file__).parents[1] / "tables" / "cases"


def buyer_log(count=400, seed=0):
    random = np.random.default_rng(seed)
    site = random.choice(["cheap", "<b>dear</b>"], count)
    best = (random.lognormal(0, 0.3, count) * np.where(site == "cheap", 1.5, 3)).round(2)
    value = random.uniform(4, 9, count).round(2)
    bid = (0.6 * value * random.lognormal(0, 0.3, count)).clip(max=value).round(2)
    return {"site": site, "value": value, "bid": bid, "won": (bid >= best) * 1}, best


def played(table, folder, settings=None, **options):
    result = backtest(table, settings, out=folder, **options)
    with (folder / "prices.csv").open() as file:
        return result, np.array([float(row["price"] or "nan") for row in csv.DictReader(file)])


def surplus(table, prices, best):
    return np.where(prices >= best, table["value"] - prices, 0)


@pytest.mark.slow
def test_with_the_minimum_to_win_the_range_is_one_number_and_the_parts_add_up(tmp_path, monkeypatch):
    monkeypatch.setattr(ordered, "_PART", 150)
    table, best = buyer_log()
    result, prices = played(table | {"min_to_win": best, "baseline": best + 1}, tmp_path, features=["site"])
    found, ours = result.data["backtest"], surplus(table, prices, best)
    assert found["range"] == pytest.approx([ours.sum()] * 2) and found["estimate"] == found["range"][0]
    assert (found["logged"], found["undecided"]) == (pytest.approx(surplus(table, table["bid"], best).sum()), 0)
    for rule, asked in (("fixed", table["value"] / 2), ("baseline", best + 1)):
        assert found["others"][rule]["estimate"] == pytest.approx(surplus(table, asked, best).sum())
    for share in found["features"]["site"]:
        assert share["ours"]["estimate"] == pytest.approx(ours[table["site"] == share["label"]].sum())
    assert [each["ours"]["estimate"] for each in found["periods"]] == pytest.approx(ours.reshape(40, -1).sum(axis=1))
    page = (tmp_path / "report.html").read_text()
    assert "Earned so far" in page and "&lt;b&gt;dear" in page and "<b>dear" not in page


@pytest.mark.parametrize("informed", [False, True], ids=["won or lost", "minimum to win"])
def test_no_price_depends_on_its_own_outcome_or_a_later_one(informed, tmp_path):
    (table, best), runs = buyer_log(), []
    for rivals in (best, np.where(np.arange(400) < 305, best, 0.5)):
        outcomes = {"won": (table["bid"] >= rivals) * 1} | ({"min_to_win": rivals} if informed else {})
        runs.append(played(table | outcomes, tmp_path)[1])
    np.testing.assert_array_equal(runs[0][:306], runs[1][:306])
    assert (runs[0][306:] != runs[1][306:]).any()


def test_rows_are_played_by_time_and_priced_in_the_files_order(tmp_path):
    table, _ = buyer_log(150)
    table["time"] = (np.datetime64("2024-03-01T00:00") + np.arange(150)).astype(str)
    order = np.random.default_rng(0).permutation(150)
    result, prices = played(table, tmp_path)
    np.testing.assert_array_equal(played({key: each[order] for key, each in table.items()}, tmp_path)[1], prices[order])
    assert result.data["backtest"]["periods"][0]["label"] == "2024-03-01 00:00:00"


@pytest.mark.slow
def test_one_command_goes_from_wins_and_losses_to_money_and_says_what_they_cannot_prove(tmp_path):
    table, best = buyer_log(1500)
    with (tmp_path / "log.csv").open("w", newline="") as file:
        csv.writer(file).writerows([["site", "ecpm", "bid", "won"], *zip(*table.values(), strict=True)])
    command = ["backtest", tmp_path / "log.csv", "--out", tmp_path / "out", "--feature", "site"]
    assert "--column value=NAME" in bidlens(*command, expect=2).stderr
    printed = bidlens(*command, "--column", "value=ecpm").stdout
    found = json.loads((tmp_path / "out" / "result.json").read_text())["backtest"]
    prices = np.genfromtxt(tmp_path / "out" / "prices.csv", delimiter=",", names=True)["price"]
    truth = surplus(table, prices, best).sum()
    assert found["range"][0] < found["logged"] < truth < found["range"][1] and 0.2 < found["undecided"] < 0.9
    assert found["estimate"] == pytest.approx(truth, rel=0.1) and "logistic" in found["model"]
    for text in (printed, (tmp_path / "out" / "report.html").read_text(), Result.load(tmp_path / "out").summary()):
        assert "cannot prove a gain from shading" in " ".join(text.split()) and f"{found['logged']:,.2f}" in text


def test_rows_that_are_amiss_are_counted_and_named(tmp_path):
    table, best = buyer_log(60)
    table |= {"min_to_win": best, "baseline": best.copy(), "won": table["won"].astype(object)}
    table["value"][[3, 5]], table["baseline"][7], table["bid"][9] = (np.nan, -1), 99, np.nan
    table["won"][[11, 13]], table["min_to_win"][13] = (1 - table["won"][11], None), np.nan
    result, prices = played(table, tmp_path, {"market.max_price": 10})
    found = result.data["backtest"]
    named = {"no_value": [4, 6], "baseline_outside": [8], "contradiction": [12], "no_outcome": [14]}
    assert {problem: each["rows"] for problem, each in found["problems"].items()} == named
    assert (found["auctions"], len(prices)) == (58, 60) and np.isnan(prices[[3, 5]]).all()
    assert "data rows 4, 6" in str(result.warnings) and found["logged_range"][0] < found["logged_range"][1]


def test_a_seller_with_every_bid_has_an_exact_figure(tmp_path):
    bids = np.random.default_rng(0).uniform(0, 10, (300, 2)).round(2)
    table = {"auction": np.arange(600) // 2, "bidder": ["a", "b"] * 300, "bid": bids.ravel(), "floor": [2] * 600}
    result, prices = played(table, tmp_path, {"goal.kind": "revenue"})
    ours, logged = (np.maximum(each, bids.min(axis=1)) @ (bids.max(axis=1) >= each) for each in (prices, 2))
    assert [result.data["backtest"]["logged"], *result.data["backtest"]["range"]] == pytest.approx([logged, ours, ours])


def test_tenders_are_priced_in_money(tmp_path):
    random = np.random.default_rng(0)
    estimate, ratios = random.lognormal(12, 1, 100).round(), random.uniform(0.8, 1.3, (100, 3))
    bids = (ratios * estimate[:, None]).round()
    table = {"tender": np.arange(300) // 3, "firm": ["me", "a", "b"] * 100, "amount": bids.ravel()}
    table |= {"estimate": estimate.repeat(3), "cost": 0.75 * estimate.repeat(3)}
    result, prices = played(table, tmp_path, relative_to="estimate", us=["me"])
    logged, ours = (
        np.nansum((each - 0.75 * estimate) * (each <= bids[:, 1:].min(axis=1))) for each in (bids[:, 0], prices)
    )
    found = result.data["backtest"]
    assert [found["logged"], *found["range"]] == pytest.approx([logged, ours, ours])
    assert found["calibration"]["tenders"] == 60 and "Tenders:" in result.summary()
    assert all(abs(each["won"] - each["chance"]) < 0.2 for each in found["calibration"]["levels"])


@pytest.mark.parametrize(
    ("name", "options", "auctions"),
    [
        ("price-paid-on-wins.csv", {}, 600),
        ("winner-and-price-only.csv", {}, 600),
        ("bids-without-names.csv", {}, 200),
        ("buckets.csv", {"where": "from=4"}, 3000),
        ("bids-and-wins.csv", {"where": "bid=4"}, 4000),
    ],
)
def test_each_layout_is_played_and_its_range_holds(name, options, auctions, tmp_path):
    result, prices = played(CASES / name, tmp_path, {"goal.value": 7}, **options)
    low, high = result.data["backtest"]["range"]
    assert len(prices) == result.data["backtest"]["auctions"] == auctions
    assert low <= result.data["backtest"]["estimate"] <= high <= 7 * auctions and (low == high) == (auctions < 1000)


@pytest.mark.parametrize(
    ("changes", "settings", "options", "says"),
    [
        ({}, {}, {"features": ["won"]}, "'won' is whether we won, which nobody knows before"),
        ({}, {"limits.max_spend": 5}, {}, "--set limits: needs a log that shows the best rival bid"),
        ({"min_to_win": buyer_log(100)[1]}, {"limits.max_spend_per_day": 5}, {}, "needs each auction's date"),
        ({"min_to_win": buyer_log(100)[1]}, {"limits.max_spend_per_hour": 5}, {}, "follows the clock"),
        ({}, {"goal.control": 0.1}, {}, "control"),
        ({}, {"goal.kind": "revenue"}, {}, "a seller's log needs each auction's reserve and what it fetched"),
        ({"min_to_win": np.full(100, 4e6)}, {}, {}, "the outcome contradicts the prices, as in data rows"),
        ({"value": [None] * 100}, {}, {}, "no auction can be compared. 100 of the auctions have no value"),
    ],
)
def test_what_cannot_be_backtested_is_refused_with_its_cause(changes, settings, options, says):
    with pytest.raises(InputError, match=says):
        backtest(buyer_log(100)[0] | changes, settings, **options)


@pytest.mark.parametrize(
    ("bids", "ours", "says"),
    [([4], 3, "hardly vary"), ([0.1, 2, 4], 6, "far from any that the log tried"), ([2, 3, 4], 3.2, None)],
)
def test_an_estimate_that_the_log_cannot_support_says_so(bids, ours, says):
    random, market = np.random.default_rng(0), Market(min_price=0, max_price=10, tick=0.1)
    logged = random.choice(bids, 500).astype(float)
    won = logged >= random.uniform(0, 10, 500)
    shown = Shown.of(market, np.full(500, 9.0), np.full(500, np.nan), logged, won, ~won)
    model = Estimator(shown, np.full(500, float(ours)), []).model
    assert says in model if says else "guess" not in model


def test_no_gain_is_claimed_over_not_bidding_and_a_limit_is_said_to_hold_only_the_agent():
    table, best = buyer_log(100)
    sites = np.where(table["site"] == "cheap", "(other)", "(missing)")
    watched = {"winner": ["a"] * 100, "price": best, "site": sites}
    result = backtest(watched, {"goal.value": 6, "limits.max_spend": 50}, features=["site"])
    assert "proven gain" not in result.summary() and f"agent, which spent {result.spend:.2f}" in str(result.warnings)
    assert sum(each["auctions"] for each in result.data["backtest"]["features"]["site"]) == 100


def test_a_sellers_totals_give_a_range_that_holds_for_the_sales_behind_them(tmp_path):
    floors, bids = np.arange(0.0, 8, 2), np.sort(np.random.default_rng(0).uniform(0, 10, (4, 500, 2)))

    def revenue(row, reserves):
        return np.maximum(reserves, bids[row, :, 0]) * (bids[row, :, 1] >= reserves)

    fetched = np.array([revenue(row, floor) for row, floor in enumerate(floors)])
    table = {"floor": floors, "requests": [500] * 4, "revenue": fetched.sum(axis=1)}
    with pytest.raises(InputError, match="how many of the auctions sold"):
        backtest(table)
    result, prices = played(table | {"unfilled": (fetched == 0).sum(axis=1)}, tmp_path)
    truth = sum(revenue(row, own[:, None]).mean(axis=1).sum() for row, own in enumerate(prices.reshape(4, -1)))
    found = result.data["backtest"]
    assert found["logged_range"] == pytest.approx([fetched.sum()] * 2) and found["auctions"] == 2000
    assert found["range"][0] < truth < found["range"][1] and found["estimate"] == pytest.approx(truth, rel=0.04)


def test_a_baseline_that_stands_for_the_logs_price_earns_what_the_log_did():
    table = {"auction": [1, 1, 2, 2], "bidder": ["a", "b"] * 2, "bid": [5, 1, 4, 3], "baseline": [2] * 4}
    found = backtest(table, {"goal.kind": "revenue"}).data["backtest"]
    assert found["logged"] == 2 + 3 and found["others"]["baseline"]["range"] == [5, 5]
