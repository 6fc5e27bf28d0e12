"""A seller's estimators, each against numbers computed another way."""

import numpy as np
import pytest

from bidlens.estimators.revenue.change import changed
from bidlens.estimators.revenue.curve import Measured
from bidlens.estimators.revenue.pooling import pooled
from bidlens.estimators.revenue.second_price import SecondPrice
from bidlens.evidence import counts, sales
from bidlens.evidence.reserves import Reserves
from bidlens.evidence.rows import Rows
from bidlens.evidence.sales import Sales
from support.selling import Buyers, lognormal, prices_up_to, uniform

MARKET = prices_up_to(10)
RESERVES = Reserves.spanning(MARKET)


def rows_of(ticks, sold, revenue, **given):
    count, zeros = len(ticks), np.zeros(len(ticks), np.int64)
    outcomes, none = np.where(sold, counts.UNNAMED, counts.WON), np.zeros((count, 0))
    columns = {"weights": zeros + 1, "outcomes": outcomes, "revenue": np.where(sold, revenue, np.nan)} | given
    return Rows(
        stage=zeros, ticks=np.asarray(ticks), winning_bid_ticks=zeros - 1, features=none, present=none > 0, **columns
    )


def tried_evenly(buyers, count, seed=0):
    random = np.random.default_rng(seed)
    segments, best, second = buyers.auctions(random, count)
    ticks = random.choice(RESERVES.ticks, count)
    return Sales.tally(rows_of(ticks, *buyers.sell(best, second, MARKET.prices(ticks)), segments=segments), RESERVES)


def measured(evidence):
    return Measured(evidence.of(0, RESERVES), RESERVES.prices, 1, 0.0)


@pytest.mark.parametrize(("ties", "just_met"), [("rival", [0.5, 2, 5]), ("us", [0.49, 1.99, 4.99])])
def test_reserves_are_close_together_and_just_met_by_round_bids(ties, just_met):
    prices = Reserves.spanning(prices_up_to(10, ties=ties)).prices
    assert {0, 10, *just_met} <= set(prices)
    assert (np.diff(prices) <= np.maximum(0.06 * prices[1:], 0.0201)).all()


def test_sales_are_summed_by_reserve_and_a_retraction_undoes_them():
    rows = rows_of([199, 199, 199, 499], np.array([1, 1, 0, 1], bool), [1.99, 5.0, 0, np.nan])
    table = Sales.tally(rows, RESERVES).of(0, RESERVES)
    two, five = table[:, RESERVES.ticks == 199][:, 0], table[:, RESERVES.ticks == 499][:, 0]
    assert two[[sales.KNOWN, sales.SOLD, sales.AT_RESERVE, sales.PREMIUM]] == pytest.approx([3, 2, 1, 3.01])
    assert five[[sales.SOLD, sales.PRICED, sales.CLEARED, sales.OVERSHOOT]] == pytest.approx([1, 0, 1, 0.01])
    undone = Rows(**vars(rows) | {"weights": -rows.weights})
    assert not (Sales.tally(rows, RESERVES) + Sales.tally(undone, RESERVES)).table.any()


def test_both_curves_match_the_formula_for_two_uniform_buyers():
    seen, shares = measured(tried_evenly(Buyers(uniform(2), MARKET), 300_000)), RESERVES.prices / 10
    truth, random = 10 * (1 / 3 + shares**2 - 4 * shares**3 / 3), np.random.default_rng(0)
    plain, rule = seen.posterior(random, 200), SecondPrice(seen)
    assert (np.abs(plain.mean - truth) < 3.5 * plain.error).all() and np.median(plain.error) < 0.05
    assert rule.premium == pytest.approx(10 * (1 - shares) ** 3 / 3, abs=0.02)
    assert rule.fits and rule.posterior(random, 10, 1).mean == pytest.approx(truth, abs=0.35)


@pytest.mark.parametrize("sale", ["reacting", "mixed"])
def test_the_second_price_rule_is_dropped_where_buyers_react(sale):
    assert not SecondPrice(measured(tried_evenly(Buyers(uniform(3), MARKET, sale), 20_000))).fits


def test_thin_segments_take_the_common_curve_at_their_own_level():
    levels = np.geomspace(0.3, 3, 300)
    buyers, found, random = Buyers(lognormal(2, 0.3), MARKET, levels=levels), np.zeros(0, int), np.random.default_rng(1)
    evidence = tried_evenly(buyers, 30 * len(levels))
    for _ in range(5):
        found = (shared := pooled(evidence, RESERVES, np.zeros(len(levels) + 1), found, 100, random)).levels
    prices = np.linspace(0, 5, 500)
    curve, advised = buyers.revenue_curve(prices, 50_000)[0], RESERVES.prices[shared.gains[:-1].argmax(axis=1)]
    assert np.interp(advised / levels, prices, curve).mean() > 0.97 * curve.max()


@pytest.mark.parametrize(("scale", "expected"), [(1, False), (1.02, False), (1.3, True)])
def test_only_a_change_that_matters_is_one(scale, expected):
    earlier = tried_evenly(Buyers(lognormal(3, 0.5), MARKET), 50_000)
    later = tried_evenly(Buyers(lognormal(3, 0.5, scale=scale), MARKET), 10_000, seed=1)
    assert changed(earlier, earlier + later, RESERVES) == expected
