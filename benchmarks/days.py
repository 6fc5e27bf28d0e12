"""A buyer's daily budget, paced by traffic that swings fivefold, against each day's best constant shading."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import pairwise
from zoneinfo import ZoneInfo

import numpy as np
from scipy import stats
from scipy.optimize import brentq

from bidlens import Agent, Auctions, Fate, Goal, Limits, Market, Named, Outcomes
from harness import main, table
from support.buying import ADS, FINE, best_bids, campaign

DAYS, ZONE = 4, "America/New_York"


@dataclass(frozen=True)
class Traffic:
    """`budget` is a share of what the best bids would spend a day, and `late` the batches before an outcome."""

    a_day: int = 50_000
    batch: int = 200
    budget: float = 1 / 3
    start: str = "2025-06-02T00:00"
    levels: tuple[float, ...] = (1,) * DAYS
    late: int = 0
    ad_prices: bool = False
    second_price: bool = False
    features: bool = False


CASES = {
    "The standard case": Traffic(),
    "A tenth of the budget": Traffic(budget=0.1),
    "Ad prices": Traffic(ad_prices=True),
    "Second price": Traffic(second_price=True),
    "A feature moves the prices": Traffic(features=True),
    "Batches of 2,000": Traffic(batch=2000),
    "5,000 auctions a day": Traffic(a_day=5000, batch=20),
    "Outcomes half an hour late": Traffic(late=5),
    "Started at 15:00": Traffic(start="2025-06-02T15:00"),
    "A day of 25 hours": Traffic(start="2025-10-31T00:00"),
    "Traffic halves, then triples": Traffic(levels=(1, 1, 0.5, 1.5)),
}


def arrivals(case, random):
    """Each auction's time and day. Traffic peaks at 20:00, at five times its low."""
    start = datetime.fromisoformat(case.start).replace(tzinfo=ZoneInfo(ZONE))
    midnights = [(start.replace(hour=0) + timedelta(day)).timestamp() for day in range(DAYS + 1)]
    times = []
    for (begin, end), level in zip(pairwise(midnights), case.levels, strict=True):
        shares = np.sort(random.random(int(case.a_day * level / 0.6)))
        kept = random.random(len(shares)) < 0.6 + 0.4 * np.cos(2 * np.pi * (shares - 20 / 24))
        times.append(begin + (end - begin) * shares[kept])
    times = np.concatenate(times)
    times = times[times >= start.timestamp()]
    return times, np.searchsorted(midnights, times, "right") - 1


def play(case, seed):
    """For each day from the second: the share of its budget that was spent, and of the best surplus that was earned."""
    random = np.random.default_rng(seed)
    market, law, median = (ADS, campaign(1458), 100) if case.ad_prices else (FINE, stats.lognorm(0.5, scale=3), 6)
    grid = market.prices(np.arange(market.top + 1))
    chances = law.cdf(grid)
    payments = grid * chances
    if case.second_price:
        market = Market(**market.model_dump() | {"payment": "second-price"})
        payments = np.cumsum(np.diff(chances, prepend=0) * (grid - market.tick / 2))
    times, days = arrivals(case, random)
    values, rivals = median * random.lognormal(0, 0.5, len(times)), law.ppf(random.random(len(times)))

    kinds = random.integers(3, size=len(times))
    scales = np.array([0.5, 1, 1.6])[kinds] if case.features else np.ones(len(times))
    rivals = rivals * scales

    def expected(rows, prices):
        """Spend and surplus. An auction's scale multiplies every rival's bid."""
        ticks = np.rint(market.positions(prices / scales[rows])).astype(int).clip(0, market.top)
        paid = payments[ticks] * scales[rows]
        return paid.sum(), (values[rows] * chances[ticks] - paid).sum()

    def shaded(rows, shading):
        bids = np.minimum(values[rows] * shading, grid[-1])
        if not case.second_price:
            bids = best_bids(market, values[rows] * shading / scales[rows], lambda at: np.interp(at, grid, chances))
        return expected(rows, bids * scales[rows])

    budget = case.budget * shaded(days == 1, 1)[0]
    limits = Limits(max_spend_per_day=budget, timezone=ZONE)
    agent = Agent(market, goal=Goal(kind="surplus"), limits=limits, reveals=[], seed=seed, saveable=False)
    prices, paid, waiting = np.full(len(times), np.nan), np.zeros(len(times)), []
    for first in range(0, len(times), case.batch):
        rows = np.arange(first, min(first + case.batch, len(times)))
        features = {"kind": Named(["a", "b", "c"], kinds[rows])} if case.features else None
        bids = agent.ask(Auctions(len(rows), features, values=values[rows], times=times[rows]))
        prices[rows], rows = bids.prices, rows[bids.placed]
        won = prices[rows] >= rivals[rows]
        paid[rows] = won * (rivals if case.second_price else prices)[rows]
        waiting.append(Outcomes(bids.ids[bids.placed], np.where(won, Fate.WON, Fate.LOST), paid=paid[rows]))
        if len(waiting) > case.late:
            agent.tell(waiting.pop(0))
    assert np.bincount(days, paid).max() <= budget * (1 + 1e-9)
    for day in range(1, DAYS):
        today, placed = days == day, (days == day) & ~np.isnan(prices)
        best = shaded(today, brentq(lambda each, today=today: shaded(today, each)[0] - budget, 0.05, 1, xtol=1e-4))
        yield paid[days == day].sum() / budget, expected(placed, prices[placed])[1] / best[1]


def pacing(seeds=2):
    def line(name):
        spent, earned = np.array([day for seed in range(1, seeds + 1) for day in play(CASES[name], seed)]).T
        return name, f"{spent.min():.1%}", f"{earned.mean():.3f}", f"{earned.min():.3f}"

    table(["Case", "Least spent", "Mean earned", "Least earned"], map(line, CASES))


if __name__ == "__main__":
    main(pacing)
