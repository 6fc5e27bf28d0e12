"""Markets for a buyer, each with the surplus that the best bids would earn. No learner sees that."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy import stats

from bidlens import Agent, Auctions, Fate, Goal, Limits, Market, Named, Outcomes
from support.runs import SHARED

ADS = Market(min_price=0, max_price=300, tick=1)
FINE = Market(min_price=0, max_price=20, tick=0.01)


@dataclass(frozen=True)
class Course:
    """A sequence of first-price auctions.

    `chances(rows, prices)` is the true chance of winning. Where it is None the rival bids are real, and a run is
    scored by what it earned in fact. `best` is what the yardstick earns in each auction.
    """

    market: Market
    values: np.ndarray
    rivals: np.ndarray
    best: np.ndarray
    chances: Callable | None = None
    segments: np.ndarray | None = None
    floors: np.ndarray | None = None
    budget: float | None = None
    features: dict | None = None

    def __len__(self):
        return len(self.values)

    def won(self, rows, prices):
        return self.market.direction * (prices - self.rivals[rows]) >= 0

    def share(self, prices, count=None):
        """The share of the best surplus that these prices earn over the first `count` auctions; NaN is a pass."""
        rows = np.flatnonzero(~np.isnan(prices[:count]))
        chances = (self.chances or self.won)(rows, prices[rows])
        return self.market.direction * (self.values[rows] - prices[rows]) @ chances / self.best[:count].sum()


def best_bids(market, values, curve, prices=None):
    """For each value, the price that earns most under the win curve, found by brute force over 2,000 quantiles."""
    prices = market.prices(np.arange(market.top + 1)) if prices is None else prices
    grid = np.unique(np.quantile(values, np.linspace(0, 1, 2000), method="nearest"))
    best = prices[(market.direction * (grid[:, None] - prices) * curve(prices)).argmax(axis=1)]
    above = grid.searchsorted(values).clip(0, len(grid) - 1)
    pair = np.array([best[above], best[np.maximum(above - 1, 0)]])
    return np.take_along_axis(pair, (market.direction * (values - pair) * curve(pair)).argmax(axis=0)[None], 0)[0]


def scaled(market, law, values, scales, random, **more):
    """Rival bids follow `law` times each auction's scale. Where scales are many, the best bid is not held to ticks."""
    curve = law.cdf if market.direction > 0 else lambda prices: law.sf(prices - 1e-9)
    relative = values / scales
    prices = None if np.all(scales == 1) else np.unique(law.ppf(np.linspace(1e-4, 1 - 1e-4, 2000)))
    bids = best_bids(market, relative, curve, prices)
    best = (market.direction * (relative - bids) * curve(bids)).clip(0) * scales
    rivals = law.ppf(random.random(len(values))) * scales
    return Course(market, values, rivals, best, lambda rows, prices: curve(prices / scales[rows] + 1e-12), **more)


@cache
def table(name):
    return np.genfromtxt(SHARED / "data" / f"{name}.csv", delimiter=",", names=True, dtype=None, encoding="utf-8")


class Histogram:
    """The law of a bid that takes these ascending prices with these weights."""

    def __init__(self, prices, weights):
        self.prices, self.steps = np.asarray(prices, float), np.append(0, np.cumsum(weights) / np.sum(weights))

    def cdf(self, prices):
        return self.steps[self.prices.searchsorted(prices, "right")]

    def ppf(self, shares):
        return self.prices[self.steps[1:-1].searchsorted(shares)]


def campaign(name):
    rows = table("ipinyou_price_histograms")
    rows = rows[rows["bidder"] == name]
    return Histogram(rows["price"], rows["count"])


def ads(seed, count=100_000, name=1458, median=100):
    random = np.random.default_rng(seed)
    return scaled(ADS, campaign(name), median * random.lognormal(0, 0.5, count), np.ones(count), random)


def odd_masses(seed, count=100_000):
    """Half the bids sit on four prices that are not round, among 2,000 ticks."""
    random = np.random.default_rng(seed)
    prices = FINE.prices(np.arange(FINE.top + 1))
    weights = stats.gamma(3, scale=1.3).pdf(prices)
    weights[random.integers(100, 600, 4)] += weights.sum() / 4
    return scaled(FINE, Histogram(prices, weights), 6 * random.lognormal(0, 0.4, count), np.ones(count), random)


def segments(seed, count=100_000, values_follow=0):
    random = np.random.default_rng(seed)
    sizes, levels = 1 / np.arange(1, 2001), random.lognormal(0, 0.5, 2000)
    labels = random.choice(2000, count, p=sizes / sizes.sum())
    values = 6 * random.lognormal(0, 0.5, count) * levels[labels] ** values_follow
    return scaled(FINE, stats.lognorm(0.5, scale=3), values, levels[labels], random, segments=labels)


def campaigns_as_segments(seed, count=100_000):
    """Five segments, each with another campaign's prices and so with point masses of its own."""
    labels = np.random.default_rng(seed).integers(5, size=count)
    parts = [ads(5 * seed + each, count, name) for each, name in enumerate((1458, 2259, 2261, 2997, 3386))]

    def chances(rows, prices):
        return np.choose(labels[rows], [part.chances(rows, prices) for part in parts])

    columns = (np.choose(labels, [getattr(part, key) for part in parts]) for key in ("values", "rivals", "best"))
    return Course(ADS, *columns, chances, labels)


def jumps(seed, count=200_000):
    random = np.random.default_rng(seed)
    scales = 1.4 ** (np.arange(count) // 50_000 % 2)
    return scaled(FINE, stats.lognorm(0.5, scale=3), 6 * random.lognormal(0, 0.5, count), scales, random)


def moving_masses(seed, count=100_000):
    """Ad prices whose level, point masses and all, rises by 30% half way."""
    random = np.random.default_rng(seed)
    law, later = campaign(3386), np.arange(count) >= count // 2
    return scaled(ADS, law, 120 * random.lognormal(0, 0.5, count), np.where(later, 1.3, 1.0), random)


def budget(seed, count=100_000, smooth=True):
    """A third of what the best bids would spend. The yardstick is the best constant shading of the values."""
    random = np.random.default_rng(seed)
    market, law, median = (FINE, stats.lognorm(0.5, scale=3), 6) if smooth else (ADS, campaign(1458), 100)
    course = scaled(market, law, median * random.lognormal(0, 0.5, count), np.ones(count), random)

    def outcome(shading):
        bids = best_bids(market, course.values * shading, law.cdf)
        return bids @ law.cdf(bids), (course.values - bids) * law.cdf(bids)

    money, low, high = outcome(1)[0] / 3, 0.0, 1.0
    for _ in range(14):
        low, high = ((low + high) / 2, high) if outcome((low + high) / 2)[0] < money else (low, (low + high) / 2)
    return replace(course, best=outcome(low)[1], budget=money)


def tenders(seed, count=20_000):
    """The lowest bid wins, and rivals' bids follow our own cost closely."""
    random = np.random.default_rng(seed)
    market, costs = Market(min_price=0, max_price=1e6, tick=1, winner="lowest"), 5e4 * random.lognormal(0, 0.7, count)
    return scaled(market, stats.lognorm(0.1, scale=1.12), costs, costs, random)


def narrow(seed, count=20_000):
    """One value, and rivals within a few percent of each other."""
    random = np.random.default_rng(seed)
    return scaled(FINE, stats.norm(13.3, 0.3), np.full(count, 15.0), np.ones(count), random)


def two_peaks(seed, count=50_000):
    """One value, with a cheap peak of surplus and a better dear one."""
    random = np.random.default_rng(seed)
    prices = FINE.prices(np.arange(FINE.top + 1))
    law = Histogram(prices, 0.3 * stats.norm(1.3, 0.3).pdf(prices) + 0.7 * stats.norm(5.2, 0.3).pdf(prices))
    return scaled(FINE, law, np.full(count, 10.0), np.ones(count), random)


def partly_following(seed, count=50_000):
    """Rivals' bids rise with the square root of our value."""
    random = np.random.default_rng(seed)
    values = 6 * random.lognormal(0, 0.6, count)
    return scaled(FINE, stats.gamma(5, scale=0.7), values, np.sqrt(values / 6), random)


def in_hindsight(market, values, rivals, cells, shares=False, **more):
    """Real bids. The yardstick knows each cell's own curve of prices, or of `shares` of the value."""
    best, units = np.zeros(len(values)), values if shares else np.ones(len(values))
    for cell in np.unique(cells):
        rows = cells == cell
        seen, worth = np.sort(rivals[rows] / units[rows]), values[rows] / units[rows]
        law = Histogram(seen, units[rows][np.argsort(rivals[rows] / units[rows])])
        bids = best_bids(market, worth, law.cdf, np.append(0, np.unique(seen)))
        best[rows] = (worth - bids).clip(0) * units[rows] * (bids >= rivals[rows] / units[rows])
    return Course(market, values, rivals, best, **more)


def eighths(values):
    return np.quantile(values, np.arange(1, 8) / 8).searchsorted(values)


def sequence(seed, mean=100):
    rows = table("ipinyou_2997_sequence")
    values = rows["pctr_bp"] * mean / rows["pctr_bp"].mean()
    return in_hindsight(ADS, values, rows["bid"].astype(float), eighths(values))


def contexts(seed):
    """Campaign 2259 by exchange and size, with its floors. The values are made up."""
    rows = table("ipinyou_2259_context")
    labels = np.unique(np.char.add(rows["exchange"].astype(str), rows["size"]), return_inverse=True)[1]
    values = 150 * np.random.default_rng(seed).lognormal(0, 0.4, len(rows))
    floors = rows["floor"].astype(float)
    return in_hindsight(ADS, values, np.maximum(rows["price"], floors), labels, segments=labels, floors=floors)


def blocks(seed, informed=True):
    """Ethereum blocks on 10 M ticks. Values are made up: near the block's winning bid if `informed`, else constant."""
    bids, random = table("mev_boost_blocks")["eth"], np.random.default_rng(seed)
    market = Market(min_price=0, max_price=100, tick=1e-5)
    values = bids * random.lognormal(0.2, 0.15, len(bids)) if informed else np.full(len(bids), 0.08)
    return in_hindsight(market, values, bids, np.zeros(len(bids)), shares=informed)


class Bidlens:
    def __init__(self, course, seed, reveals=(), stop="never"):
        goal = Goal(kind="surplus", stop=stop, horizon=len(course) if course.budget else None)
        limits = Limits(max_spend=course.budget)
        self.agent = Agent(course.market, goal=goal, limits=limits, reveals=reveals, seed=seed, saveable=False)
        self.course, self.reveals = course, reveals
        self.labels = None if course.segments is None else [str(each) for each in range(course.segments.max() + 1)]

    def auctions(self, rows):
        course = self.course
        segments = self.labels and Named(self.labels, course.segments[rows])
        floors = None if course.floors is None else course.floors[rows]
        features = course.features and {name: column[rows] for name, column in course.features.items()}
        return Auctions(len(rows), values=course.values[rows], segments=segments, floors=floors, features=features)

    def ask(self, rows):
        self.bids = self.agent.ask(self.auctions(rows))
        return self.bids.prices

    def tell(self, rows, prices, won):
        to_win = self.course.rivals[rows] if self.reveals else None
        self.agent.tell(Outcomes(self.bids.ids[self.bids.placed], np.where(won, Fate.WON, Fate.LOST), to_win=to_win))


def play(course, learner, batch=100):
    """The learner's price in every auction, asked for in batches. A price is NaN for a pass."""
    prices = np.full(len(course), np.nan)
    for start in range(0, len(course), batch):
        rows = np.arange(start, min(start + batch, len(course)))
        prices[rows] = learner.ask(rows)
        rows = rows[~np.isnan(prices[rows])]
        learner.tell(rows, prices[rows], course.won(rows, prices[rows]))
    return prices
