"""Three firms bid uniformly from 0.8 to 1.3 of the estimate, so a ratio b beats k of them with a known chance."""

import json

import numpy as np
import pytest

from bidlens import InputError, fit
from conftest import bidlens

pytestmark = pytest.mark.filterwarnings("ignore::bidlens.DataWarning")


def table(habits=(0, 0, 0), shared=0.0, count=1200):
    random = np.random.default_rng(0)
    estimate = random.lognormal(13, 1, count).round().repeat(3)
    ratios = (random.uniform(0.8, 1.3, (count, 3)) + habits) * random.lognormal(0, shared, (count, 1))
    bids = {"tender": np.arange(3 * count) // 3, "firm": ["Alder", "Birch", "Cedar"] * count}
    return bids | {"amount": (ratios.ravel() * estimate).round(), "estimate": estimate}


@pytest.fixture(scope="module")
def alike():
    return fit(table(), relative_to="estimate")


@pytest.mark.parametrize(("rivals", "count"), [(None, 3), (1, 1), (5, 5), (["Alder", "cedar"], 2)])
def test_the_bid_is_in_money_and_nearly_the_best_for_the_rivals_expected(alike, rivals, count):
    advice, ratios = alike.tender(2e6, 1.6e6, rivals), np.linspace(0.8, 1.3, 501)
    chance = ((1.3 - advice["bid"] / 2e6) / 0.5) ** count
    assert advice["win_chance_range"][0] <= chance <= advice["win_chance_range"][1]
    assert advice["surplus"] == pytest.approx((advice["bid"] - 1.6e6) * advice["win_chance"])
    assert (advice["ratio"] - 0.8) * chance > 0.98 * ((ratios - 0.8) * ((1.3 - ratios) / 0.5) ** count).max()
    assert ("extrapolation" in str(advice["notes"])) == (count in (1, 5))


def test_a_keen_firm_is_harder_to_beat_and_bids_that_go_together_are_easier():
    result = fit(table(habits=(-0.1, 0, 0.1)), relative_to="estimate")
    assert result.tender(100, 80, "Alder")["surplus"] < 0.5 * result.tender(100, 80, "Cedar")["surplus"]
    together = fit(bids := table(shared=0.3), relative_to="estimate").tender(100, 80, 3)
    lowest = (bids["amount"] / bids["estimate"]).reshape(-1, 3).min(axis=1)
    assert together["win_chance"] == pytest.approx((lowest >= together["ratio"]).mean(), abs=0.03)


def test_the_command_gives_what_the_method_does(alike, tmp_path):
    command = ["advise", alike.save(tmp_path), "tender", "--estimate", 5e5, "--cost", 4e5, "--rival", "Birch"]
    advice = json.loads(bidlens(*command, "--rivals", 3, "--json").stdout)
    assert advice == alike.tender(5e5, 4e5, ["Birch"], others=2)
    assert f"Bid {advice['bid']:,.2f}" in bidlens(*command, "--rivals", 3).stdout
    assert alike.tender(5e5, 9e5)["bid"] is None


def test_winning_bids_alone_give_the_bid_against_the_usual_rivals():
    bids = table()
    lowest = {"winning_bid": bids["amount"].reshape(-1, 3).min(axis=1), "estimate": bids["estimate"][::3]}
    result = fit(lowest, {"market.winner": "lowest"}, relative_to="estimate")
    assert result.tender(1000, 800)["bid"] == pytest.approx(925, abs=30)
    with pytest.raises(InputError, match="one row a bid"):
        result.tender(1000, 800, 3)


def test_what_cannot_be_answered_says_why(alike):
    for arguments, says in [((1, 1, ["Alden"]), "did you mean 'Alder'"), ((0, 1), "above zero"), ((1, 1, 0), "from 1")]:
        with pytest.raises(InputError, match=says):
            alike.tender(*arguments)
    with pytest.raises(InputError, match="--relative-to"):
        fit(table(count=20)).tender(1, 1)
