"""Markets for a seller whose true revenue curve is known, and the loop that sells in them."""

import csv
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from bidlens import Agent, Auctions, Fate, Goal, Market, Named, Outcomes
from support.runs import SHARED

_ORACLE_DRAWS = 400_000


@dataclass
class Buyers:
    """`draw(random, count)` gives (bidder, auction) values. An auction's segment multiplies them by its level."""

    draw: Callable
    market: Market
    sale: str = (
        "second"  # "first": each pays its bid; "reacting": and shades less as the reserve rises; "mixed": half do
    )
    value: float | None = None
    levels: np.ndarray = field(default_factory=lambda: np.ones(1))
    shares: np.ndarray | None = None

    def auctions(self, random, count):
        """Each auction's segment, best value and second-best value."""
        direction, segments = self.market.direction, random.choice(len(self.levels), count, p=self.shares)
        strengths = np.vstack([np.full(count, -np.inf), direction * self.draw(random, count)])
        second, best = direction * np.sort(strengths, axis=0)[-2:] * self.levels[segments]
        return segments, best, second

    def sell(self, best, second, reserves):
        """Whether each item sells, and its price."""
        direction = self.market.direction
        over = direction * (best - reserves)
        sold = over > 1e-9 if self.market.ties == "us" else over > -1e-9
        price = direction * np.maximum(direction * second, direction * reserves)
        reacting = 0.4 * best + 0.6 * reserves  # The equilibrium bid is between the reserve and the value.
        mixed = np.where(np.arange(len(best)) % 2, price, reacting)
        price = {"second": price, "first": best, "reacting": reacting, "mixed": mixed}[self.sale]
        return sold, np.where(sold, price, 0)

    def earnings(self, best, second, reserves):
        sold, price = self.sell(best, second, reserves)
        if self.market.winner == "highest":
            return np.where(sold, price, self.value or 0)
        return np.where(sold, self.value - price, 0)

    def revenue_curve(self, prices, draws=_ORACLE_DRAWS):
        """What an auction at level 1 earns at each of the `prices`, and the share that sells, over fixed draws."""
        unit, direction = Buyers(self.draw, self.market), self.market.direction
        _, best, second = unit.auctions(np.random.default_rng(987), draws)
        best, second, reserves = np.sort(direction * best), np.sort(direction * second), direction * prices
        met = np.searchsorted(best, reserves + (1e-9 if self.market.ties == "us" else -1e-9))
        sells = 1 - met / draws

        def excess(values, first):
            tails = np.append(np.cumsum(np.where(np.isfinite(values), values, 0)[::-1])[::-1], 0)
            return (tails[first] - reserves * (draws - first)) / draws

        by_second, by_first = excess(second, np.searchsorted(second, reserves)), excess(best, met)
        premium = {"second": by_second, "first": by_first, "reacting": 0.4 * by_first}
        premium["mixed"] = (by_second + premium["reacting"]) / 2
        gain = sells * direction * (prices - (self.value or 0)) + premium[self.sale]
        return gain + (self.value or 0) * (direction > 0), sells


@dataclass
class Sold:
    """A finished run, with each auction's segment, values and reserve."""

    agent: Agent
    segments: np.ndarray
    best: np.ndarray
    second: np.ndarray
    reserves: np.ndarray


def sell(buyers, count, seed, batch=None, each_batch=None, target=None, **goal):
    """Sell up to `count` items, in batches of `batch`, or of the size that the agent asks for."""
    goal = Goal(kind="revenue", value=buyers.value, **goal)
    agent = Agent(buyers.market, target, goal=goal, reveals=["revenue"], seed=seed)
    segments, best, second = buyers.auctions(np.random.default_rng([seed, 5]), count)
    labels, reserves, start = [f"s{number}" for number in range(len(buyers.levels))], np.zeros(count), 0
    while start < count and not agent.done:
        part = slice(start, start := min(start + (batch or agent.wanted), count))
        named = Named(labels, segments[part]) if len(labels) > 1 else None
        bids = agent.ask(Auctions(part.stop - part.start, segments=named))
        reserves[part] = bids.prices
        sold, price = buyers.sell(best[part], second[part], bids.prices)
        outcomes = Outcomes(bids.ids, np.where(sold, Fate.LOST, Fate.WON), revenue=price)
        if each_batch:
            each_batch(agent, outcomes)
        else:
            agent.tell(outcomes)
    return Sold(agent, segments[:start], best[:start], second[:start], reserves[:start])


def shares_of_best(buyers, run):
    """The expected revenue of the run's reserves as a share of that of each segment's best, and of that of none."""
    market, earned, best, without = buyers.market, 0.0, 0.0, 0.0
    ticks = market.prices(np.arange(market.top + 1))
    if len(buyers.levels) == 1:
        curve = buyers.revenue_curve(ticks)[0]
        earned = curve[np.rint(market.positions(run.reserves)).astype(int)].mean()
        return earned / curve.max(), earned / curve[0] if curve[0] else np.inf
    assert not buyers.value, "a level scales the whole curve only if an unsold item is worth nothing"
    prices = np.append(0, np.geomspace(market.tick / 100, market.max_price * 100, 4000))
    curve, levels = buyers.revenue_curve(prices)[0], buyers.levels[run.segments]
    earned = (levels * np.interp(run.reserves / levels, prices, curve)).sum()
    best, without = levels.sum() * curve.max(), levels.sum() * curve[0]
    return earned / best, earned / without


def lognormal(bidders, spread, correlation=0.0, scale=1.0):
    def draw(random, count):
        own, common = random.standard_normal((bidders, count)), random.standard_normal(count)
        return scale * np.exp(spread * (np.sqrt(correlation) * common + np.sqrt(1 - correlation) * own))

    return draw


def uniform(bidders, low=0.0, high=10.0):
    return lambda random, count: random.uniform(low, high, (bidders, count))


def with_whale(share, level):
    """Two ordinary buyers, and one who comes to this `share` of the auctions with a value about this `level`."""

    def draw(random, count):
        whale = np.where(random.random(count) < share, level * np.exp(0.1 * random.standard_normal(count)), 0)
        return np.vstack([lognormal(2, 0.3)(random, count), whale])

    return draw


def piled(bidders, prices, weights):
    return lambda random, count: random.choice(prices, (bidders, count), p=np.divide(weights, np.sum(weights)))


def prices_up_to(top, tick=0.01, **rules):
    return Market(min_price=0, max_price=top, tick=tick, payment="none", **rules)


def segmented(count, draw, **keys):
    sizes = 1 / np.arange(1, count + 1)
    levels = np.exp(0.7 * np.random.default_rng(count).standard_normal(count))
    return Buyers(draw, prices_up_to(30), levels=levels, shares=sizes / sizes.sum(), **keys)


def campaigns(*names):
    """Real price shapes and invented rivalry: each iPinYou campaign's market price stands for one buyer."""
    with (SHARED / "data" / "ipinyou_price_histograms.csv").open() as file:
        rows = list(csv.DictReader(file))
    laws = [
        np.array([[row["price"], row["count"]] for row in rows if row["bidder"] == name], float).T for name in names
    ]
    draws = [piled(1, *law) for law in laws]
    return lambda random, count: np.vstack([draw(random, count) for draw in draws])


HELPED = {
    "Two buyers, uniform": lambda: Buyers(uniform(2), prices_up_to(10)),
    "Three, correlated 0.6": lambda: Buyers(lognormal(3, 0.6, 0.6), prices_up_to(10)),
    "Two, correlated 0.4": lambda: Buyers(lognormal(2, 0.9, 0.4), prices_up_to(30)),
    "Two, heavy tails": lambda: Buyers(lognormal(2, 1.3), prices_up_to(50)),
    "Two peaks, the far one best": lambda: Buyers(with_whale(0.15, 8), prices_up_to(20)),
    "Two peaks, the near one best": lambda: Buyers(with_whale(0.08, 6), prices_up_to(20)),
    "One auction in 50 has a buyer at 80 times the price": lambda: Buyers(with_whale(0.02, 80), prices_up_to(200)),
    "One buyer, on five prices": lambda: Buyers(piled(1, [0.5, 1.2, 2, 3.3, 7], [3, 3, 2, 2, 1]), prices_up_to(10)),
    "Bids at a hundredth of max_price": lambda: Buyers(lognormal(2, 0.5), prices_up_to(100)),
    "An unsold item is worth 4": lambda: Buyers(uniform(2), prices_up_to(10), value=4),
    "Procurement, two firms": lambda: Buyers(uniform(2, 4, 10), prices_up_to(12, winner="lowest"), value=10),
    "First price, buyers react": lambda: Buyers(lognormal(3, 0.5), prices_up_to(10), "reacting"),
    "First price, buyers react, heavy tails": lambda: Buyers(lognormal(2, 1.0), prices_up_to(50), "reacting"),
    "Half first price, half second": lambda: Buyers(lognormal(4, 0.5), prices_up_to(10), "mixed"),
    "20 segments": lambda: segmented(20, lognormal(2, 0.5)),
    "2,000 segments": lambda: segmented(2000, lognormal(2, 0.5)),
    "2,000 segments, first price": lambda: segmented(2000, lognormal(3, 0.5), sale="reacting"),
}
if SHARED.is_dir():
    HELPED["Two iPinYou campaigns"] = lambda: Buyers(campaigns("1458", "2997"), prices_up_to(300, 1, ties="rival"))
UNHELPED = {
    "Ten buyers": lambda: Buyers(uniform(10), prices_up_to(10)),
    "Bids nearly equal (correlation 0.98)": lambda: Buyers(lognormal(3, 0.8, 0.98), prices_up_to(20)),
    "Bids nearly equal, heavy tails": lambda: Buyers(lognormal(3, 1.4, 0.98), prices_up_to(50)),
    "First price, buyers do not react": lambda: Buyers(lognormal(3, 0.6), prices_up_to(10), "first"),
    "The same, heavy tails": lambda: Buyers(lognormal(3, 1.3), prices_up_to(50), "first"),
    "200 segments, bids nearly equal": lambda: segmented(200, lognormal(3, 0.6, 0.98)),
}
