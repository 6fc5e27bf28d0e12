"""The martingales behind the gain over a control group."""

import numpy as np
import pytest

from bidlens import Market
from bidlens.estimators.uplift import gain
from bidlens.evidence import counts
from bidlens.evidence.earnings import Earnings
from bidlens.evidence.holdout import Holdout
from bidlens.evidence.rows import Rows

MARKET = Market(min_price=0, max_price=10, tick=0.01, payment="none")


def held(control, revenue, share=0.2, units=1.0, outcomes=counts.UNNAMED, weight=1, holdout=None):
    count = len(revenue)
    zeros, none = np.zeros(count, np.int64), np.zeros((count, 0))
    rows = Rows(
        *(zeros, zeros, zeros + outcomes, zeros - 1, zeros + weight, none, none > 0),
        multipliers=zeros + units,
        revenue=revenue,
        control=control,
        propensities=np.where(control, share, 1 - share),
    )
    earnings = Earnings.of(rows, MARKET, zeros, 10)
    return (holdout or Holdout.empty(MARKET)).plus(rows, earnings, 0.4 * earnings.stake, zeros[None])


@pytest.mark.parametrize("revenue", [0.0, 3.0, 10.0])
@pytest.mark.parametrize("share", [0.01, 0.2, 0.9])
def test_no_bet_has_a_mean_above_one(revenue, share):
    """What the range rests on: exp(rate (the treated auction's surprise - offset)) has a mean of at most 1."""
    treated, control = (held(np.array([arm]), np.array([revenue]), share) for arm in (False, True))
    surprises = np.array([[revenue - 4], [4 - revenue]])
    factors = np.exp(treated.rates * (surprises - treated.offsets[0])), np.exp(-control.rates * control.offsets[0])
    means = (1 - share) * factors[0] + share * factors[1]
    assert (means <= 1 + 1e-9).all() and means[:, -15:] == pytest.approx(1)


def test_the_range_holds_at_every_look_under_drift_rare_large_auctions_and_a_moving_share():
    random, misses, shares = np.random.default_rng(0), 0, np.linspace(0.5, 0.1, 4000)
    for _ in range(40):
        units = (1 + random.pareto(2, 4000)).round()
        otherwise = random.uniform(0, 1, 4000) * np.linspace(2, 8, 4000)
        control = random.random(4000) < shares
        revenue = np.where(control, otherwise, 1.2 * otherwise)
        ends = (20, 300, 1000, 4000)
        looks = [gain(held(control[:n], revenue[:n], shares[:n], units[:n]), 0.1, True) for n in ends]
        misses += not all(look.share_range[0] <= 0.2 <= look.share_range[1] for look in looks)
    assert misses <= 4 and np.ptp(looks[-1].share_range) < 1.2


def test_the_range_allows_for_whatever_missing_outcomes_hide():
    random = np.random.default_rng(0)
    revenue, control = random.uniform(0, 10, 50_000), random.random(50_000) < 0.2
    hidden = np.where(control & (revenue > 8), counts.UNKNOWN, counts.UNNAMED)
    found = gain(held(control, revenue, outcomes=hidden), 0.05, True)
    assert found.share > 0.2 and found.share_range[0] < 0


def test_a_corrected_outcome_leaves_no_trace():
    random = np.random.default_rng(0)
    revenue, control = random.uniform(0, 10, 500), random.random(500) < 0.2
    wrong = held(control[:50], revenue[:50] / 2, holdout=held(control, revenue))
    mended = held(control[:50], revenue[:50] / 2, weight=-1, holdout=wrong)
    assert gain(mended, 0.05, True).amount_range == pytest.approx(gain(held(control, revenue), 0.05, True).amount_range)
