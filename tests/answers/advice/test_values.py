import json

import numpy as np
import pytest

from bidlens import InputError, Result
from conftest import bidlens
from support.equilibria import Equilibrium, fit_bids

pytestmark = pytest.mark.filterwarnings("ignore::bidlens.DataWarning")
PAIR = Equilibrium.powers([1, 1])  # Values uniform on 0 to 2: the best reserve is 1, and earns 5/6 against 2/3.


def errors_and_misses(market, advice, levels=None):
    found = [
        (abs(value / truth - 1), not ends[0] <= truth <= ends[1])
        for name, entry in advice["bidders"].items()
        for level, truth, value, ends in zip(
            advice["quantiles"],
            market.value(name, advice["quantiles"]),
            entry["value"],
            entry["value_range"],
            strict=True,
        )
        if value is not None and (levels is None or level in levels)
    ]
    return np.array(found).T


@pytest.mark.parametrize("winner", ["highest", "lowest"])
def test_values_from_full_bids(winner):
    market = Equilibrium.powers([1, 2, 3], winner)
    advice = market.from_bids(np.random.default_rng(0), 5000).values()
    errors, misses = errors_and_misses(market, advice, [0.25, 0.5, 0.75])
    assert len(errors) == 9 and errors.max() < 0.05 and not misses.any()
    assert advice["equilibrium"] and advice["guarantee"] == "approximate"
    assert advice["quantiles"] == [step / 20 for step in range(1, 20)]


@pytest.mark.parametrize("winner", ["highest", "lowest"])
@pytest.mark.parametrize(("source", "auctions"), [("winners", 100_000), ("winning_bids", 10_000)])
def test_values_from_winners(winner, source, auctions):
    market = Equilibrium.powers([1, 2, 3], winner)
    advice = getattr(market, f"from_{source}")(np.random.default_rng(0), auctions).values()
    errors, misses = errors_and_misses(market, advice)
    assert len(errors) >= 20 and errors.max() < 0.08 and misses.mean() < 0.1
    never_wins = 0 if winner == "highest" else -1
    assert [advice["bidders"]["r0"][key][never_wins] for key in ("bid", "value", "value_range")] == [None] * 3


def test_a_stated_dependence_shrinks_the_markups():
    """With a Clayton copula of parameter 2 the hazard is three times what independence implies."""
    result = PAIR.from_winners(np.random.default_rng(0), 100_000)
    dependent = Result(result.data | {"target": result.data["target"] | {"dependence": [0.5, 0.5]}})
    plain, close = (each.values()["bidders"]["r0"] for each in (result, dependent))
    assert close["markup"][9] < 0.7 * plain["markup"][9]
    assert close["value_range"][9][0] <= plain["bid"][9] * (1 + plain["markup"][9] / 3)


@pytest.mark.parametrize(("source", "auctions"), [("bids", 5000), ("winners", 100_000)])
def test_a_first_price_reserve_rests_on_values(source, auctions):
    result = getattr(PAIR, f"from_{source}")(np.random.default_rng(0), auctions)
    advice, plain = result.best_reserve(), result.best_reserve(bids_are_values=True)
    assert (advice["basis"], plain["basis"], advice["guarantee"]) == ("values", "bids", "approximate")
    assert advice["reserve"] == pytest.approx(1, abs=0.15) and plain["reserve"] == pytest.approx(0.5, abs=0.08)
    assert (
        advice["revenue"] == pytest.approx(5 / 6, rel=0.05) and advice["bids_as_values"]["reserve"] == plain["reserve"]
    )
    assert "values recovered" in " ".join(advice["notes"])
    before = result.without("r0")["before"]
    assert (before["revenue"], before["first_price_revenue"]) == pytest.approx((2 / 3, 2 / 3), rel=0.08)


@pytest.mark.parametrize(("gap", "message"), [(True, "a higher bid implies a lower value"), (False, "pile up at 0.8")])
def test_bids_that_no_equilibrium_explains(gap, message):
    random = np.random.default_rng(0)
    even, second = random.random((3000, 2)), random.random((3000, 2)) < 0.3
    result = fit_bids(np.where(second, 0.8 + 0.05 * even * gap, even), PAIR.settings)
    advice, reserve = result.values(), result.best_reserve()
    assert not advice["equilibrium"] and not advice["settled"] and message in advice["notes"][0]
    assert (reserve["basis"], reserve["settled"]) == ("bids", False) and message in reserve["notes"][0]


def test_what_cannot_show_values_is_refused(result):
    rules, target, bidders = (result.data[key] for key in ("rules", "target", "bidders"))
    uncounted = {name: {key: entry[key] for key in entry.keys() - {"contest"}} for name, entry in bidders.items()}
    for change, message in [
        ({"rules": rules | {"payment": "second-price"}}, "a bid is the bidder's value"),
        ({"target": target | {"independence": False}}, "how bids go together"),
        ({"bidders": {"acme": bidders["acme"]}}, "two or more"),
        ({"bidders": uncounted}, "replay or fit it again"),
        ({"bidders": bidders | {"acme": bidders["acme"] | {"contest": {"prices": 3}}}}, "damaged"),
    ]:
        with pytest.raises(InputError, match=message):
            Result(result.data | change).values()


def test_the_command_prints_what_python_returns(finished, result):
    assert json.loads(bidlens("advise", finished, "values", "--json").stdout) == result.values()
    assert "Markup" in bidlens("advise", finished, "values").stdout
