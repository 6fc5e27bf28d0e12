import numpy as np
import pytest
from msgspec.structs import replace

from bidlens import Agent, Auctions, Fate, Goal, Limits, Market, Outcomes
from bidlens.control import controller
from bidlens.control.ledger import Ledger

COLUMNS = {
    "segments": [None, ["a"], ["b"], [""]],
    "floors": [None, [0.15], [2.33], [7], [np.nan], [np.inf]],
    "billing_windows": [None, None, [60], [-1]],
    "features": [None, {"size": ["a"], "share": [0.5]}, {"size": ["b"]}, {"size": [None], "share": [np.inf]}],
}


def played(market, live):
    agent = Agent(market, goal=Goal(kind="surplus", value=4), limits=Limits(max_spend=150), reveals=[], seed=3)
    agent._controller.configured = replace(agent._controller.configured, live=live)
    random, prices = np.random.default_rng(0), []
    for _ in range(120):
        values = [None, [random.uniform(0, 12)], [3], [-1.0], ["text"]][random.integers(5)]
        columns = {name: options[random.integers(len(options))] for name, options in COLUMNS.items()}
        bids = agent.ask(Auctions(1, values=values, **columns))
        won = market.direction * (bids.prices - random.uniform(1, 9)) >= 0
        agent.tell(Outcomes(bids.ids, np.where(won, Fate.WON, Fate.LOST)))
        prices.append(bids.prices)
    return np.concatenate(prices).tobytes(), agent.result().data


@pytest.mark.filterwarnings("ignore::bidlens.DataWarning")
@pytest.mark.parametrize(("winner", "payment"), [("highest", "first-price"), ("lowest", "second-price")])
@pytest.mark.parametrize("live", [False, True])
def test_one_auction_at_a_time_gives_what_the_general_path_does(winner, payment, live, monkeypatch):
    market, taken = Market(min_price=0, max_price=10, tick=0.05, winner=winner, payment=payment), []
    single_bid = controller.single_bid
    monkeypatch.setattr(controller, "single_bid", lambda *given: taken.append(single_bid(*given)) or taken[-1])
    quick = played(market, live)
    monkeypatch.setattr(controller, "single_bid", lambda *_: None)
    monkeypatch.setattr(Ledger, "_place_plain", lambda *_: False)
    assert played(market, live) == quick and sum(map(bool, taken)) > 10
