"""A buyer who is told the features of each request."""

import numpy as np
import pytest
from scipy.special import ndtr

from bidlens import Agent, Auctions, Fate, Goal, Limits, Market, Outcomes
from bidlens.control import request
from bidlens.estimators.request.effects import MOST_CELLS, MOST_PAIRS
from bidlens.goals.surplus.goal import SurplusStrategy
from bidlens.journal import state

MARKET = Market(min_price=0, max_price=20, tick=0.01)
PRICES = MARKET.prices(np.arange(0, MARKET.top + 1, 2))
SIZES = np.array(["<b>small</b>", "medium", "large"])


class Traffic:
    """The rivals' log price is normal. A size, a share and an interaction move it; a colour does not."""

    def __init__(self, count, seed=0, scale=1.0):
        random = self.random = np.random.default_rng(seed)
        size, colour, wide = (
            random.integers(3, size=count),
            random.integers(4, size=count),
            random.integers(2, size=count),
        )
        share = random.random(count)
        self.level = np.log(3 * scale) + 0.6 * (size - 1) + (share - 0.5) + 0.3 * (2 * wide - 1) * (size - 1)
        self.features = {"size": SIZES[size], "colour": colour.astype(str), "wide": wide.astype(str), "share": share}
        self.values, self.floors = 7 * random.lognormal(0, 0.3, count), None
        self.rivals = np.exp(self.level + 0.3 * random.standard_normal(count))

    def auctions(self, rows=slice(None)):
        features = {name: column[rows] for name, column in self.features.items()} or None
        floors = None if self.floors is None else self.floors[rows]
        return Auctions(len(self.values[rows]), values=self.values[rows], features=features, floors=floors)

    def outcomes(self, ids, prices, rows=slice(None), **more):
        return Outcomes(ids, np.where(prices >= self.rivals[rows], Fate.WON, Fate.LOST), **more)

    def play(self, agent, batch=250, reveals=False):
        for start in range(0, len(self.values), batch):
            rows = slice(start, start + batch)
            bids = agent.ask(self.auctions(rows))
            agent.tell(self.outcomes(bids.ids, bids.prices, rows, to_win=self.rivals[rows] if reveals else None))
        return agent

    def chances(self, prices):
        return ndtr((np.log(prices + 1e-9) - self.level) / 0.3)

    def share(self, agent):
        """Of the best surplus, by the agent's quotes."""
        prices, least = agent.quote(self.auctions()), 0 if self.floors is None else self.floors
        best = ((self.values - PRICES[:, None]) * self.chances(PRICES[:, None]) * (PRICES[:, None] >= least)).max(
            axis=0
        )
        return np.nansum((self.values - prices) * self.chances(prices)) / best.sum()


def buyer(market=MARKET, reveals=(), **keys):
    return Agent(market, goal=Goal(kind="surplus", **keys), reveals=reveals, seed=1)


@pytest.fixture(scope="module")
def trained():
    return Traffic(10_000).play(buyer())


def test_features_earn_what_the_value_alone_cannot(trained):
    blind, fresh = Traffic(10_000), Traffic(1000, 1)
    assert fresh.share(trained) > 0.975
    blind.features = fresh.features = {}
    assert fresh.share(blind.play(buyer())) < 0.85


def test_the_result_names_what_moves_the_price_and_its_forecasts_come_true(trained, tmp_path):
    result = trained.result()
    found = result.data["request_model"]
    influences = {tuple(each["features"]): each for each in found["influences"]}
    assert found["in_use"] and set(list(influences)[:3]) == {("size",), ("share",), ("size", "wide")}
    assert influences["colour",]["spread"] < 0.03 and influences["size",]["cheapest"]["name"] == SIZES[0]
    assert influences["size",]["dearest"]["factor"] == pytest.approx(np.exp(0.6), rel=0.2)
    assert all(abs(each["predicted"] - each["real"]) < 0.08 for each in found["forecasts"] if each["bids"] > 300)
    result.save(tmp_path)
    page = (tmp_path / "report.html").read_text()
    assert "&lt;b&gt;small" in page and SIZES[0] not in page and "Predicted and real win rates" in page


def test_the_advice_is_true_of_requests_that_differ(trained):
    fresh, now = Traffic(4000, 1), trained.result().data["bid_now"]
    assert now["win_chance"] == pytest.approx(fresh.chances(now["price"]).mean(), abs=0.08)
    assert 1 - Traffic(1000, 1).share(trained) <= now["shortfall"] < 0.15


def test_unseen_levels_and_missing_features_get_a_middling_price(trained):
    features = {"size": [SIZES[0], "huge", None, SIZES[2]], "wide": ["1"] * 4, "share": [0.5, 0.5, np.nan, 0.5]}
    small, unseen, missing, large = trained.quote(Auctions(4, values=[9] * 4, features=features))
    assert small < unseen < large and small < missing < large


def test_a_replay_and_a_snapshot_give_the_same_bids(trained, tmp_path):
    trained.save(tmp_path)
    loaded, auctions = Agent.load(tmp_path), Traffic(300, 2).auctions()
    loaded._controller.strategy = state.loaded(state.dumped(loaded._controller.strategy), SurplusStrategy)
    assert np.array_equal(loaded.quote(auctions), trained.quote(auctions))
    again, twice = (Traffic(1500).play(buyer()).ask(auctions).prices for _ in range(2))
    assert np.array_equal(again, twice)


def test_floors_that_follow_the_rivals_count_as_a_feature():
    traffic, fresh = Traffic(8000), Traffic(1000, 1)
    for each in (traffic, fresh):
        each.features, each.floors = {}, np.exp(each.level - 0.7).round(2)
    assert fresh.share(traffic.play(buyer())) > 0.97


def test_revealed_bids_teach_more():
    fresh = Traffic(1000, 1)
    assert fresh.share(Traffic(1000).play(buyer(reveals=["to_win"]), reveals=True)) > 0.96


def test_a_point_mass_that_no_feature_moves_is_found():
    traffic = Traffic(12_000)
    traffic.rivals[::2] = 3.5
    prices = traffic.play(buyer()).quote(Traffic(500, 1).auctions())
    assert np.mean(prices == 3.5) > 0.4 and not ((prices > 3.2) & (prices < 3.5)).any()


def test_a_tender_never_goes_under_its_cost():
    market, traffic = Market(min_price=0, max_price=20, tick=0.01, winner="lowest"), Traffic(4000)
    traffic.values = traffic.values / 4
    traffic.outcomes = lambda ids, prices, rows, **_: Outcomes(ids, 4 + (prices <= traffic.rivals[rows]))
    prices = traffic.play(buyer(market)).quote(traffic.auctions())
    assert (prices >= traffic.values).all() and np.corrcoef(np.log(prices), traffic.level)[0, 1] > 0.7


@pytest.mark.parametrize("payment", ["first-price", "second-price"])
def test_a_budget_is_paced(payment):
    goal, market = Goal(kind="surplus", horizon=5000), MARKET.model_copy(update={"payment": payment})
    result = Traffic(5000).play(Agent(market, goal=goal, limits=Limits(max_spend=3000), reveals=[]), 100).result()
    assert 2850 < result.spend <= 3000 and result.data["offered"] > 4700


def test_memory_is_bounded_however_many_levels_and_features_come(monkeypatch):
    monkeypatch.setattr(request, "MOST_LEVELS", 1000)
    traffic = Traffic(3000)
    traffic.features |= {f"id{each}": traffic.random.permutation(3000).astype(str) for each in range(16)}
    effects = traffic.play(buyer())._controller.strategy.goal.belief.requests.effects
    assert len(effects.blocks) <= MOST_PAIRS + 3 * 24 and np.prod(effects.blocks[:, 3:5], axis=1).max() <= MOST_CELLS


def observed(traffic, prices):
    agent = buyer()
    agent.observe(traffic.auctions(), prices, traffic.outcomes(np.arange(len(prices)), prices))
    return agent


def test_a_log_gives_a_head_start():
    log, fresh = Traffic(10_000, 3), Traffic(1000, 1)
    warm = observed(log, log.values / 2 * log.random.lognormal(0, 0.15, 10_000))
    assert fresh.share(warm) > 0.975 and fresh.share(buyer()) < 0.85
    assert not warm.result().data["bid_now"]["settled"]


@pytest.mark.parametrize("fault", ["its bidder knew more", "prices have doubled"])
def test_a_misleading_log_is_soon_overruled(fault):
    log = Traffic(10_000, 3, scale=0.5 if "doubled" in fault else 1)
    prices = log.values / 2 if "doubled" in fault else log.rivals * log.random.lognormal(0, 0.2, 10_000)
    assert Traffic(1000, 1).share(Traffic(6000).play(observed(log, prices))) > 0.965
