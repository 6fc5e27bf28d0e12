"""A buyer from the command line and from a script: point masses, a budget, and a real campaign."""

import json

import numpy as np
import pytest

from bidlens import Agent, Auctions, Fate, Goal, Limits, Market, Outcomes
from conftest import bidlens

EXCHANGE = """
[market]
min_price = 0
max_price = 20
tick = 0.01
price_per = 1000

[goal]
kind = "surplus"
stop = "settled"      # end once the bids earn within 5% of the best

[limits]
max_spend = 500

[exchange]
adapter = "simulated"
reveals = []          # we learn only whether we won
values = { dist = "lognorm", s = 0.3, scale = 6 }
segments = { names = ["banner", "video"], levels = [1, 2] }

[[exchange.bidders]]
name = "acme"
bids = { dist = "lognorm", s = 0.4, scale = 1.4 }

[[exchange.bidders]]
name = "globex"
presence = 0.7
bids = { prices = [2], weights = [1] }
"""
CAMPAIGN = """
[market]
min_price = 0
max_price = 300
tick = 1
price_per = 1000

[goal]
kind = "surplus"

[exchange]
adapter = "recorded"
bids = "campaign.csv"
columns = { price = "price" }
reveals = []
values = "pctr_bp"
value_scale = 2.5     # a made-up worth of a click, which gives a mean value of 98
"""


@pytest.mark.slow
def test_the_run_settles_just_over_each_segments_point_mass(tmp_path):
    (tmp_path / "exchange.toml").write_text(EXCHANGE)
    assert "settled" in bidlens("run", "exchange.toml", "--out", "out", "--seed", "1", cwd=tmp_path).stdout
    asked = "advise", "out", "bid", "--value", "6", "--json", "--segment"
    bids = [json.loads(bidlens(*asked, segment, cwd=tmp_path).stdout)["bid"] for segment in ("banner", "video")]
    assert bids == pytest.approx([2, 4], abs=0.15)


def test_the_bidder_spends_its_budget_and_earns():
    market = Market(min_price=0, max_price=20, tick=0.01, price_per=1000)
    agent = Agent(market, goal=Goal(kind="surplus", horizon=20_000), limits=Limits(max_spend=10), reveals=[])
    random = np.random.default_rng(1)
    for _ in range(100):
        values = 6 * random.lognormal(0, 0.3, 200)
        bids = agent.ask(Auctions(200, values=values))
        won = bids.prices >= 2 * random.lognormal(0, 0.4, 200)
        agent.tell(Outcomes(bids.ids[bids.placed], np.where(won, Fate.WON, Fate.LOST)[bids.placed]))
    result = agent.result()
    assert 9.7 < result.spend <= 10
    assert result.data["earned"] > 20


def test_the_backtest_earns_on_the_start_of_the_real_campaign(tmp_path, shared):
    (tmp_path / "campaign.toml").write_text(CAMPAIGN)
    lines = (shared / "data" / "ipinyou_2997_sequence.csv").read_text().splitlines()[1:3001]
    (tmp_path / "campaign.csv").write_text("price,pctr_bp\n" + "\n".join(line.split(",", 2)[2] for line in lines))
    bidlens("run", "campaign.toml", "--out", "backtest", "--seed", "1", cwd=tmp_path, expect=(0, 3))
    prices, rates = np.loadtxt(tmp_path / "campaign.csv", delimiter=",", skiprows=1).T
    shaded = max(((1 - share) * 2.5 * rates) @ (share * 2.5 * rates >= prices) for share in np.arange(1, 20) / 20)
    assert json.loads((tmp_path / "backtest" / "result.json").read_text())["earned"] > 0.9 * shaded / 1000
