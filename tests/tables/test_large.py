"""Tables that are larger than the samples taken from them, in orders that a sample could mistake."""

import json

import duckdb
import numpy as np
import pandas as pd
import pytest

from bidlens import InputError, Result, fit
from bidlens.tables.logs import bid_tally, kept_bids, times
from bidlens.tables.logs.fitting import count_table
from bidlens.tables.logs.options import LogOptions
from conftest import bidlens

pytestmark = pytest.mark.filterwarnings("ignore::bidlens.DataWarning")


def every_bid(auctions, levels=1):
    """Three bidders, each uniform from 0 to 10 times the auction's level."""
    bids = (np.random.default_rng(0).uniform(0, 10, (3, auctions)) * levels).T.round(2)
    return pd.DataFrame(
        {
            "auction": np.arange(auctions).repeat(3),
            "bidder": ["acme", "globex", "initech"] * auctions,
            "bid": bids.ravel(),
            "won": (bids.argmax(axis=1)[:, None] == np.arange(3)).ravel().astype(int),
        }
    )


@pytest.fixture(params=["frame", "csv", "titled", "parquet"])
def saved(request, tmp_path):
    def save(table):
        if request.param == "frame":
            return table
        if request.param == "parquet":
            table.to_csv(tmp_path / "t.csv", index=False)
            duckdb.read_csv(str(tmp_path / "t.csv")).to_parquet(str(tmp_path / "t"))
        else:
            (tmp_path / "t").write_text("Bid tabulation\n" * (request.param == "titled") + table.to_csv(index=False))
        return tmp_path / "t"

    return save


def test_bids_sorted_by_bidder_are_not_taken_for_our_own_log(saved):
    result = fit(saved(every_bid(25_000).sort_values("bidder", kind="stable")), {"market.winner": "lowest"})
    assert (result.data["table"]["layout"], result.auctions) == ("bids", 25_000)
    assert "did not make the lowest bid" in str(result.warnings)


def test_a_status_of_whole_auctions_does_not_mark_every_bid_as_a_winner():
    result = fit(every_bid(300).drop(columns="won").assign(status="awarded"))
    assert result.auctions == 300 and "did not make" not in str(result.warnings)


def test_a_filter_that_keeps_only_the_end_still_has_a_sample(saved):
    table = every_bid(25_000)
    result = fit(saved(table.assign(region=np.where(table.auction < 24_900, "n", "s"))), where=["region=s"])
    assert (result.data["table"]["layout"], result.auctions) == ("bids", 100)


def test_cancelled_rows_at_the_very_end_are_noticed(saved):
    stages = np.where(np.arange(80_000) < 79_990, "complete", "cancelled")
    with pytest.raises(InputError, match="10 rows have 'cancelled'"):
        fit(saved(pd.DataFrame({"bid": np.arange(80_000) % 7, "winner": ["acme", ""] * 40_000, "phase": stages})))


@pytest.mark.parametrize("bid", [3, 4, 5])
def test_the_drift_test_keeps_every_day_of_a_long_log(bid, monkeypatch):
    monkeypatch.setattr(times, "_DRIFT_SAMPLE", 1000)
    days = np.arange(7).repeat(1000)
    best = np.random.default_rng(0).uniform(0, 6, len(days)) * np.where(days >= 5, 2, 1)
    dates = [f"2024-01-0{day + 1}" for day in days]
    result = fit({"date": dates, "bid": [bid] * len(days), "won": best < bid, "min_to_win": best.round(6)})
    assert result.guarantee == "none" and "near 2024-01-06" in str(result.warnings)


def test_advice_from_bids_is_for_the_last_whole_window_and_has_no_guarantee_without_windows():
    table = every_bid(6400, np.repeat([1, 1.5, 3], [4000, 2000, 400]))
    table, second = table.assign(time=table.auction), {"market.payment": "second-price"}
    advice = fit(table, second | {"target.window": 2000}).best_reserve()
    assert advice["revenue_without_reserve_range"][0] < 7.5 < advice["revenue_without_reserve_range"][1]
    assert "replays the 2,000 auctions" in str(advice["notes"])
    pooled = fit(table, second).best_reserve()
    assert (pooled["guarantee"], pooled["settled"]) == ("none", False)


def test_a_floor_test_in_windows_advises_from_the_last_one():
    rows = {"time": [1, 1, 2, 2], "floor": [1, 4, 1, 4], "requests": [1000] * 4, "unfilled": [0, 900, 0, 100]}
    result = fit(rows | {"revenue": [2000, 400, 2000, 4000]}, {"target.window": 2000})
    assert result.data["revenue_by_floor"]["revenue"] == [2000, 4000] and result.best_reserve()["reserve"] == 4


def test_small_segments_keep_all_their_bids_and_large_ones_a_sample(monkeypatch):
    monkeypatch.setattr(bid_tally, "PART_ROWS", 1000)
    monkeypatch.setattr(kept_bids, "_IN_A_SEGMENT", 1500)
    table = every_bid(2000)
    table["site"] = np.where(table.auction < 60, "small", "large")
    logs = count_table([table], {}, LogOptions(by=["site"])).logs
    assert {label: log.sections[0].bid_sample.sizes.tolist() for label, log in logs.items()} == {
        "small": [3] * 60,
        "large": [3] * 500,
    }


@pytest.mark.parametrize("ties", ["us", "rival"])
@pytest.mark.parametrize("winner", ["highest", "lowest"])
def test_the_estimate_from_full_bids_is_the_tables_own_curve_at_coarse_ticks(winner, ties):
    table, prices = every_bid(300), np.arange(1, 10)
    result = fit(table, {"market.winner": winner, "market.ties": ties, "market.tick": 1})
    own = table.bid[table.bidder == "acme"].to_numpy()
    assert result.bidders["acme"].best_guess(prices) == pytest.approx((own <= prices[:, None]).mean(axis=1), abs=1e-5)


def test_windows_bound_the_curve_on_both_sides_from_the_prices_paid():
    best = np.random.default_rng(0).uniform(0, 4, 8000).round(2)
    log = {"time": np.arange(8000), "bid": [5] * 8000, "won": [1] * 7999 + [0], "paid": [*best[:-1], None]}
    low, high = fit(log, {"target.window": 4000}).market.band(2)
    assert 0.44 < low < 0.5 < high < 0.56


def test_a_table_without_outcomes_says_so_rather_than_fault_a_cell():
    with pytest.raises(InputError, match=r"no column says who won.*--ignore size"):
        fit({"bid": [3, 4, 5], "size": ["300x250"] * 3, "slots": [1, 2, 3]})


@pytest.mark.parametrize(
    ("order", "status", "guarantee"),
    [("once", "assumptions_violated", "none"), ("shuffled", "target_met", "certified")],
)
def test_a_recorded_table_sorted_by_price_certifies_nothing_in_that_order(order, status, guarantee, tmp_path):
    every_bid(20_000).sort_values("bid").to_csv(tmp_path / "bids.csv", index=False)
    exchange = f"adapter = 'recorded', bids = 'bids.csv', reveals = ['winner', 'price'], order = {json.dumps(order)}"
    (tmp_path / "s.toml").write_text(
        f"market = {{ min_price = 0, max_price = 10, tick = 0.01 }}\ntarget.epsilon = 0.2\nexchange = {{ {exchange} }}"
    )
    bidlens("run", tmp_path / "s.toml", "--out", tmp_path / "out", expect=(0, 3))
    result = Result.load(tmp_path / "out")
    assert (result.status, result.guarantee) == (status, guarantee)
    assert ('"shuffled"' in " ".join(result.warnings)) == (order == "once")
