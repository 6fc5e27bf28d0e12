import numpy as np
import pytest

from bidlens import InputError, Market, Result
from support.enumerated import Enumerated

EVEN = np.arange(0.05, 10, 0.1)


def two_uniform(**rules):
    market = Enumerated.of(Market(**{"min_price": 0, "max_price": 10, "tick": 0.1} | rules), [EVEN] * 2, [EVEN**0] * 2)
    return market.known(np.random.default_rng(0))


def test_bids_under_the_range_are_not_ruled_out():
    """With a value of 6, a bid of 4 earns 0.32, and a bid of 3 wins 9% of the time."""
    result = two_uniform(min_price=6)
    for value, best in ((6, 0.32), (7, 0.508)):
        advice = result.best_bid(value)
        assert (
            advice["best_possible"] >= best and not advice["settled"] and "under min_price" in " ".join(advice["notes"])
        )
    advice = result.cheapest_bid(0.09)
    assert (advice["bid"], advice["least_bid"], advice["settled"]) == (6, 0, False)


def test_bids_over_the_range_are_not_ruled_out():
    assert two_uniform(max_price=3).best_bid(9)["best_possible"] >= 1.08  # A bid of 6
    assert not two_uniform(max_price=3).cheapest_bid(0.5)["settled"]
    tender = two_uniform(max_price=5, winner="lowest")
    assert tender.best_bid(4)["best_possible"] == tender.cheapest_bid(0.1)["least_bid"] == np.inf


@pytest.mark.parametrize("winner", ["highest", "lowest"])
def test_an_array_of_values_gets_the_best_of_every_tick(winner):
    result, values = two_uniform(winner=winner), np.linspace(-1, 12, 60).reshape(3, 20)
    advice = result.best_bid(values)
    surpluses = result.rules.direction * (values[..., None] - result.prices) * result.win_chance(result.prices)[0]
    assert advice["surplus"] == pytest.approx(surpluses.max(axis=-1).clip(0))
    assert advice["surplus_range"].shape == (3, 20, 2)
    for place in [(0, 0), (1, 7), (2, 19)]:
        one = result.best_bid(values[place])
        assert (one["bid"], one["settled"]) == (
            None if np.isnan(advice["bid"][place]) else advice["bid"][place],
            advice["settled"][place],
        )
    assert result.best_bid([])["bid"].shape == (0,)


@pytest.mark.parametrize(
    ("value", "message"), [([1, np.nan], "position 1"), ("six", "must be a number"), (np.inf, "finite")]
)
def test_a_bad_value_is_named(value, message):
    with pytest.raises(InputError, match=message):
        two_uniform().best_bid(value)


def test_a_surplus_run_is_advised_its_own_bids():
    schedule = {"values": [4, 6, 8], "prices": [3.0, 4.5, 6.5], "win_chances": [0.2, 0.3, 0.4]}
    result = Result(two_uniform().data | {"bid_now": None, "bid_schedule": schedule | {"surpluses": []}})
    assert result.best_bid([6, 7, 9])["bid"].tolist() == [4.5, 4.5, 6.0]
    assert (result.best_bid(6)["guarantee"], result.best_bid(9)["guarantee"]) == ("approximate", "certified")


@pytest.mark.parametrize(
    "ask", [("best_bid", 1), ("cheapest_bid", 0.5), ("best_reserve",), ("without", "r0"), ("values",)]
)
def test_no_advice_comes_from_no_auctions(ask):
    with pytest.raises(InputError, match="no auction has been held"):
        getattr(Result(two_uniform().data | {"auctions": 0}), ask[0])(*ask[1:])
