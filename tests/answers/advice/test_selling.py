import json

import numpy as np
import pytest
from scipy.special import ndtr

from bidlens import InputError, Market, Result
from bidlens.answers.advice.joint import frailties
from bidlens.cli import advising
from bidlens.estimators.dependence.copulas import FAMILIES, CopulaModel
from support.enumerated import Enumerated
from support.runs import generated, simulate

EVEN = np.arange(0.05, 10, 0.1)
RANDOM = np.random.default_rng(0)


def market_of(prices=(EVEN, EVEN), clayton=0.0, **rules):
    rules = Market(**{"min_price": 0, "max_price": 10, "tick": 0.1, "payment": "second-price"} | rules)
    return Enumerated.of(rules, prices, [np.ones(len(each)) for each in prices], clayton=clayton)


def with_bids(bids, **rules):
    auctions, bidders = np.nonzero(~np.isnan(bids))
    stored = {
        "names": [f"r{each}" for each in range(bids.shape[1])],
        "sizes": np.bincount(auctions, minlength=len(bids)).tolist(),
    }
    stored |= {"bidders": bidders.tolist(), "bids": bids[auctions, bidders].tolist()}
    return Result(
        market_of(**rules).known(RANDOM).data | {"auctions": len(bids), "bid_sample": stored | {"auctions": len(bids)}}
    )


def with_floors(prices, auctions, revenue, **more):
    rows = {"rows": [1] * len(prices), "squares": (np.square(revenue) / auctions).tolist(), "sold": None}
    stored = {"prices": list(prices), "auctions": list(auctions), "revenue": list(revenue), **rows, **more}
    return Result(market_of().known(RANDOM, named=0).data | {"revenue_by_floor": stored})


def test_bids_under_the_range_are_not_sales():
    """Two rivals uniform on 0 to 10: a reserve of 6 earns 4.05, and the best, of 5, earns 4.17."""
    rules = {"min_price": 6, "max_price": 10, "tick": 0.01, "payment": "none"}
    scenario = generated([{"bids": {"dist": "uniform", "scale": 10}}] * 2, rules, target={"guarantee": "smooth"})
    advice = simulate(scenario, 0)[0].best_reserve()
    assert (advice["reserve"], advice["revenue"]) == pytest.approx((6, 4.05), abs=0.15)
    assert advice["revenue_range"][0] <= 4.05 <= advice["revenue_range"][1] and not advice["settled"]
    assert advice["gain_range"][0] <= 4.05 / (10 / 3) - 1 <= advice["gain_range"][1]


def test_a_rival_who_never_wins_still_sets_second_prices():
    advice = market_of([[8], [2, 6], [5]]).known(RANDOM, named=2).without("r1")
    assert advice["after"]["revenue_range"][0] <= 5 <= advice["after"]["revenue_range"][1]
    assert not advice["settled"]


def test_bids_over_the_range_leave_revenue_open_in_valid_json(tmp_path, capsys):
    result = market_of(max_price=7).known(RANDOM)
    assert result.best_reserve()["revenue_range"][1] == np.inf and not result.best_reserve()["settled"]
    advising.reserve(result.save(tmp_path), None, None, False, as_json=True)
    assert json.loads(capsys.readouterr().out, parse_constant=pytest.fail)["revenue_range"][1] > 1e300
    advising.without(tmp_path, None, "r0", False, as_json=False)
    assert "or more" in capsys.readouterr().out


def test_nothing_is_certified_or_settled_without_independence():
    market = market_of(clayton=4)
    result = market.known(RANDOM, independence=False)
    for advice in (result.best_reserve(), result.without("r0")):
        assert (advice["guarantee"], advice["settled"]) == ("approximate", False)
    low, high = result.best_reserve()["revenue_without_reserve_range"]
    assert low <= market.revenue(0, 0) <= high
    assert result.best_bid(8)["guarantee"] == "certified"


def test_dependent_rivals_are_not_multiplied():
    market = market_of([EVEN[::3]] * 3, clayton=2)  # Kendall's tau is 0.5.
    known = market.known(RANDOM, dependence=[0.4, 0.6]).data
    result = Result(known | {"guarantee": "copula", "market": known["market"] | {"guarantee": "certified"}})
    after = result.without("r0")["after"]
    truth, if_independent = market.without(0).revenue(0, 0), market_of([EVEN[::3]] * 2).revenue(0, 0)
    assert if_independent < after["revenue_range"][0] <= truth <= after["revenue_range"][1]
    assert after["revenue"] == pytest.approx(truth, rel=0.03)
    assert (result.best_reserve()["guarantee"], result.best_bid(8)["guarantee"]) == ("copula", "certified")


def test_a_gaussian_copula_lies_among_those_that_are_tried():
    random, rules = np.random.default_rng(0), market_of(tick=0.02).rules
    scores = np.sqrt(0.6) * random.normal(size=(40_000, 1)) + np.sqrt(0.4) * random.normal(size=(40_000, 3))
    market = Enumerated(rules, 10 * ndtr(scores), np.full(40_000, 1 / 40_000))
    advice = market.known(random, dependence=[0.3, 0.5]).best_reserve()
    earned, plain = market.revenue([advice["reserve"], 0], 0)
    assert advice["gain_range"][0] <= earned / plain - 1 <= advice["gain_range"][1]
    assert (advice["revenue"], advice["revenue_without_reserve"]) == pytest.approx((earned, plain), rel=0.03)
    assert advice["revenue_without_reserve_range"][0] <= plain <= advice["revenue_without_reserve_range"][1]


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("tau", [0.05, 0.5, 0.9])
def test_a_mixture_gives_its_copula(family, tau):
    copula, chances = CopulaModel(family, tau), np.linspace(0.001, 1, 200)
    factors, weights = frailties(copula)
    sums = copula.generator(chances) + copula.generator(chances**0.5)
    assert np.exp(-np.outer(sums, factors)) @ weights == pytest.approx(copula.inverse(sums), abs=2e-3)


def test_a_replay_needs_no_independence():
    """Where both always bid the same, no reserve gains; independent, the same curves would gain 25% at 5."""
    bids = np.random.default_rng(1).uniform(0, 10, (4000, 2))
    apart, together = with_bids(bids).best_reserve(), with_bids(bids[:, [0, 0]]).best_reserve()
    assert apart["method"] == "replay" and apart["reserve"] == pytest.approx(5, abs=0.7)
    assert apart["gain_range"][0] < 0.25 < apart["gain_range"][1] < 0.33
    assert apart["revenue_without_reserve"] == pytest.approx(bids.min(axis=1).mean())
    assert (together["reserve"], together["gain"]) == (0, 0)
    after = with_bids(bids).without("r0")["after"]
    assert (after["first_price_revenue"], after["revenue"]) == pytest.approx((bids[:, 1].mean(), 0))


def test_the_best_of_many_equal_floors_is_mostly_not_a_gain():
    random, naive, stated, missed = np.random.default_rng(0), [], [], 0
    for _ in range(40):
        sales = random.exponential(size=(20, 200))
        noise = {"rows": [200] * 20, "squares": (sales**2).sum(axis=1).tolist()}
        advice = with_floors(
            (np.arange(20) / 10).tolist(), [200] * 20, sales.sum(axis=1).tolist(), **noise
        ).best_reserve()
        naive.append(sales.mean(axis=1).max() - 1)
        stated.append(advice["revenue"] - 1)
        missed += advice["gain_range"][0] > 0
    assert np.mean(stated) < 0.4 * np.mean(naive) and missed <= 0.05 * 40


def test_floors_are_compared_with_the_lowest_that_was_tried():
    result = with_floors([1, 2, 3], [10**6] * 3, [2e6, 3e6, 1e6])
    advice = result.best_reserve()
    assert (advice["reserve"], advice["baseline"], advice["revenue_without_reserve"]) == (2, 1, None)
    assert advice["gain"] == pytest.approx(0.5, abs=1e-3) and advice["settled"]
    assert not with_floors([1, 2], [10**6] * 2, [2e6, 3e6]).best_reserve()["settled"]
    with pytest.raises(InputError, match="number sold"):
        result.best_reserve(1)


def test_a_reserve_that_rests_on_a_few_extreme_bids_says_so():
    bids = np.random.default_rng(1).uniform(0, 1, (4000, 2))
    bids[:80, 0] = 100
    advice = with_bids(bids).best_reserve()
    assert (advice["reserve"], advice["sold"], advice["settled"]) == (100, 0.02, False)
    assert "a few extreme bids" in " ".join(advice["notes"])


def test_a_revenue_run_is_advised_its_own_reserve():
    found = {"price": 2.0, "revenue": 3.0, "revenue_range": [2.5, 3.5], "settled": True}
    uplift = {"estimate": 0.02, "range": [None, 0.04], "baseline": 0.5, "gain_range": [None, None]}
    uplift |= {"auctions": 950, "control_auctions": 50}
    result = Result(
        market_of().known(RANDOM).data | {"reserve": found, "shortfall": 0.01, "settled": True, "uplift": uplift}
    )
    advice = result.best_reserve()
    assert [advice[key] for key in ("reserve", "gain_range", "baseline", "settled")] == [2, [-1, 0.04], 0.5, True]
    with pytest.raises(InputError, match=r"goal\.value = 1"):
        result.best_reserve(1)


def test_many_floors_are_pooled():
    floors = np.arange(1000) / 100
    advice = with_floors(floors.tolist(), [1000] * 1000, (1000 * (30 - (floors - 4) ** 2 / 2)).tolist()).best_reserve()
    assert advice["reserve"] == pytest.approx(4, abs=0.2) and len(advice["curve"]["prices"]) == 40


def test_a_segment_is_advised_on_its_own_curves():
    whole, cheap = market_of().known(RANDOM).data, market_of([EVEN / 2] * 2).known(RANDOM).data
    part = {key: cheap[key] for key in ("auctions", "prices", "market", "bidders")}
    result = Result(whole | {"segments": {"small": part}})
    assert result.best_reserve(segment="small")["reserve"] == pytest.approx(2.5, abs=0.1)
    assert result.best_bid(6, segment="small")["win_chance"] == pytest.approx(0.64, abs=0.02)
    assert result.best_reserve()["guarantee"] == "approximate"  # Segments make the whole's rivals dependent.
    with pytest.raises(InputError, match="did you mean 'small'"):
        result.best_reserve(segment="smal")
