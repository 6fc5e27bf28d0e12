"""Markets in which the features of a request say something about its rivals, each in another way."""

import numpy as np
from scipy import stats

from bidlens import Market
from support.buying import ADS, FINE, Course, Histogram, scaled

NORMAL = stats.lognorm(0.45)


class Traffic:
    """Requests with five categories, one of them with 2,000 levels, and what they add to the rivals' log price."""

    def __init__(self, seed, count, strength=1.0):
        self.random, self.count = np.random.default_rng(seed), count
        sizes = {"site": 2000, "size": 8, "device": 3, "country": 25, "position": 4}
        self.codes = {name: self.zipf(levels) for name, levels in sizes.items()}
        self.features = {name: np.char.add(name, codes.astype(str)) for name, codes in self.codes.items()}
        deviations = {"site": 0.45, "size": 0.3, "device": 0.2, "country": 0.3}
        self.level = strength * sum(self.effect(deviation, name) for name, deviation in deviations.items())
        self.level = self.level - self.level.mean()

    def zipf(self, levels):
        weights = 1 / np.arange(1, levels + 1)
        return self.random.choice(levels, self.count, p=weights / weights.sum())

    def effect(self, deviation, *names):
        codes = tuple(self.codes[name] for name in names)
        return self.random.normal(0, deviation, [each.max() + 1 for each in codes])[codes]

    def values(self, median, follow=0.3):
        return median * np.exp(follow * self.level + self.random.normal(0, 0.4, self.count))

    def course(self, market, values, chances, rivals, masses=(), **more):
        """The best bid is found by brute force, among 60 shares of the value and the point masses."""
        rows, best = np.arange(self.count), np.zeros(self.count)
        least = more.get("floors", np.zeros(self.count))
        for prices in (*(least + share * (values - least) for share in np.linspace(0, 1, 60)), *masses):
            prices = np.maximum(np.round(prices / market.tick) * market.tick, least).clip(max=market.max_price)
            best = np.maximum(best, (values - prices) * chances(rows, prices))
        return Course(market, values, rivals, best, chances, features=self.features, **more)

    def sliding(self, law=NORMAL, median=3.0, market=FINE, **more):
        scales = median * np.exp(self.level)
        return scaled(market, law, self.values(2.2 * median), scales, self.random, features=self.features, **more)


def heavy_tails(seed, count=50_000):
    """The log price has Student's t noise, with two degrees of freedom."""
    shares = np.linspace(0, 1, 4001)[1:-1]
    return Traffic(seed, count).sliding(Histogram(np.exp(0.25 * stats.t(2).ppf(shares)), np.ones(len(shares))))


def skewed(seed, count=50_000):
    """Exponential prices, on another scale and with coarse ticks."""
    return Traffic(seed, count).sliding(stats.expon(), 40, ADS)


def two_humps(seed, count=50_000):
    prices = np.linspace(0.01, 4, 2000)
    return Traffic(seed, count).sliding(Histogram(prices, stats.norm([[0.5], [1.4]], 0.12).pdf(prices).sum(axis=0)))


def masses(seed, count=50_000, strength=1.0):
    """In two auctions of five the price is one of four that no feature moves, two of them round."""
    traffic = Traffic(seed, count, strength)
    scales, law = 3 * np.exp(traffic.level), Histogram([1.37, 2, 3.33, 5], [2, 3, 3, 2])
    fixed = traffic.random.random(count) < 0.4
    rivals = np.where(fixed, law.ppf(traffic.random.random(count)), scales * NORMAL.ppf(traffic.random.random(count)))

    def chances(rows, prices):
        return 0.4 * law.cdf(prices + 1e-9) + 0.6 * NORMAL.cdf(prices / scales[rows])

    return traffic.course(FINE, traffic.values(6.5), chances, rivals, law.prices)


def useless(seed, count=50_000):
    """Point masses, and features that say nothing."""
    return masses(seed, count, strength=0)


def round_prices(seed, count=50_000):
    """Rivals round their bids up to a half."""
    traffic = Traffic(seed, count)
    scales = 3 * np.exp(traffic.level)
    rivals = np.ceil(2 * scales * NORMAL.ppf(traffic.random.random(count))) / 2

    def chances(rows, prices):
        return NORMAL.cdf(np.floor(2 * prices + 1e-9) / 2 / scales[rows])

    return traffic.course(FINE, traffic.values(6.5), chances, rivals, np.arange(1, 30) / 2)


def pairs(seed, count=50_000):
    """Most of the level comes from pairs of features, and the noise differs threefold between devices."""
    traffic = Traffic(seed, count, 0.4)
    level = traffic.level + traffic.effect(0.45, "size", "position") + traffic.effect(0.35, "device", "country")
    widths = np.array([0.45, 0.2, 0.6])[traffic.codes["device"]]
    rivals = 3 * np.exp(level + widths * traffic.random.standard_normal(count))

    def chances(rows, prices):
        return stats.norm.cdf((np.log(prices / 3 + 1e-9) - level[rows]) / widths[rows])

    return traffic.course(FINE, traffic.values(6.5), chances, rivals)


def quantities(seed, count=50_000):
    """Numbers on any scale, with curved effects. A fifth of one is missing, and one follows the clock."""
    traffic = Traffic(seed, count, 0.4)
    seen, visits = traffic.random.beta(2, 2, count), traffic.random.lognormal(12, 2, count)
    hour = np.arange(count) * 72 // count % 24
    traffic.level += 1.6 * (seen - 0.5) + 0.2 * np.abs(np.log(visits) - 12) - 0.3 + 0.3 * np.sin(hour * np.pi / 12)
    missing = traffic.random.random(count) < 0.2
    traffic.level[missing] -= 1.6 * (seen[missing] - 0.5) + 0.3
    traffic.features |= {"seen": np.where(missing, np.nan, seen), "visits": visits, "hour": hour}
    return traffic.sliding()


def drifting(seed, count=50_000):
    """Half way, prices rise by half and every size and country gets another level."""
    traffic = Traffic(seed, count)
    traffic.level += (np.arange(count) >= count // 2) * (
        0.4 + traffic.effect(0.3, "size") + traffic.effect(0.3, "country")
    )
    return traffic.sliding()


def with_segments(seed, count=50_000):
    """The site comes as the segment."""
    traffic = Traffic(seed, count)
    del traffic.features["site"]
    return traffic.sliding(segments=traffic.codes["site"])


def tenders(seed, count=20_000):
    """The lowest bid wins. Rivals follow our cost closely, with a markup that the features set."""
    traffic = Traffic(seed, count, 0.15)
    market, costs = Market(min_price=0, max_price=1e6, tick=1, winner="lowest"), traffic.values(5e4, 0) ** 1.5 / 250
    law = stats.lognorm(0.06, scale=1.15)
    return scaled(market, law, costs, costs * np.exp(traffic.level), traffic.random, features=traffic.features)


def cheap(seed, count=20_000):
    """Rivals bid about a twentieth of our value."""
    traffic = Traffic(seed, count)
    scales = 0.5 * np.exp(traffic.level)
    return scaled(FINE, NORMAL, traffic.values(10), scales, traffic.random, features=traffic.features)


def dear(seed, count=20_000):
    """Rivals mostly bid more than our value."""
    traffic = Traffic(seed, count)
    scales = 6 * np.exp(traffic.level)
    return scaled(FINE, NORMAL, traffic.values(3), scales, traffic.random, features=traffic.features)


MARKETS = {
    "Heavy tails": heavy_tails,
    "Exponential prices, coarse ticks": skewed,
    "Two humps": two_humps,
    "Point masses that no feature moves": masses,
    "Point masses, useless features": useless,
    "Bids rounded to a half": round_prices,
    "Pairs, and unequal noise": pairs,
    "Quantities": quantities,
    "A market that changes": drifting,
    "Segments with features": with_segments,
    "Cheap rivals": cheap,
    "Dear rivals": dear,
    "Tenders": tenders,
}
