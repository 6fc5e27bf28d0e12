"""A seller's runs. A market is a short list of equally likely auctions, so the truth is a mean over that list."""

from collections.abc import Iterator

import numpy as np

from bidlens import Fate, Market, Outcomes, Target
from claims import Claim
from support.selling import Buyers, lognormal, piled, sell, uniform, with_whale

SLICE, SEEDS = 8, 300
_KINDS = 400  # Of auction, in a market
_DELTA = 0.1
_NOISE = 1e-9


def _buyers(random):
    winner = random.choice(["highest", "lowest"])
    low, high, tick = random.choice([0, 0, 1]), random.choice([4, 10]), random.choice([0.02, 0.25])
    market = Market(
        min_price=low, max_price=high, tick=tick, winner=winner, ties=random.choice(["us", "rival"]), payment="none"
    )
    bidders = int(random.integers(1, 5))
    laws = [
        uniform(bidders, 0, 6),
        lognormal(bidders, random.uniform(0.2, 1), random.uniform(0, 0.9), 2),
        piled(bidders, [0.5, 1.5, 2, 3, 5], random.uniform(0.1, 1, 5)),
        with_whale(random.uniform(0.05, 0.3), 6),
    ]
    kinds = laws[random.integers(3 + (winner == "highest"))](random, _KINDS)
    kinds[random.random(kinds.shape) < random.choice([0, 0.3])] = -market.direction * np.inf  # Absent
    sale = random.choice(["second", "second", "first", "reacting"])
    value = float(high) if winner == "lowest" else random.choice([None, 1.0])
    levels = [np.ones(1), np.array([1, 0.6])][random.integers(2)]
    buyers = Buyers(lambda random, count: kinds[:, random.integers(_KINDS, size=count)], market, sale, value, levels)
    strengths = np.sort(np.vstack([np.full(_KINDS, -np.inf), market.direction * kinds]), axis=0)
    return buyers, market.direction * strengths[-1], market.direction * strengths[-2]


class _Post:
    """Outcomes as a poor exchange delivers them: dear sales late or never, and some first reported wrongly."""

    def __init__(self, random):
        self.random, self.faulty, self.late = random, random.random() < 0.5, None

    def __call__(self, agent, outcomes):
        if not self.faulty:
            agent.tell(outcomes)
            return
        if self.late:
            agent.tell(self.late)
        ids, fates, revenue = outcomes.ids, outcomes.fates, outcomes.revenue
        luck = self.random.random(len(ids))
        held = (revenue > np.median(revenue)) & (luck < 0.1)
        wrong = ~held & (luck > 0.97)
        agent.tell(Outcomes(ids[wrong], np.full(wrong.sum(), Fate.WON), final=False))
        stated = np.where((luck > 0.5) & (luck < 0.51), np.nan, revenue)
        agent.tell(Outcomes(ids[~held & ~wrong], fates[~held & ~wrong], revenue=stated[~held & ~wrong]))
        agent.write_off()
        agent.ask(0)  # The agent takes in the wrong reports before they are overruled.
        agent.tell(Outcomes(ids[wrong], fates[wrong], revenue=revenue[wrong]))
        late = held & (luck > 0.01)
        self.late = Outcomes(ids[late], fates[late], revenue=revenue[late])


def claims(seed: int) -> Iterator[Claim]:
    random = np.random.default_rng([seed, 13])
    buyers, best, second = _buyers(random)
    market, post = buyers.market, _Post(random)
    ticks = np.sort(market.prices(np.arange(market.top + 1)))
    goal = {"baseline": float(random.choice(ticks)), "control": random.choice([0.05, 0.3])}
    goal |= {"stop": "settled", "tolerance": 0.1} if random.random() < 0.5 else {}
    count = int(random.choice([1500, 6000, 20_000]))
    run = sell(buyers, count, seed, count // 12, post, Target(delta=_DELTA), **goal)
    result = run.agent.result()
    parts = {int(label[1:]): part for label, part in result.segments.items()} or {0: result}

    def cdf(level):
        return (level * best[:, None] <= ticks + _NOISE).mean(axis=0)

    def inside(ends, truth):
        low, high = (end if end is not None else side * np.inf for end, side in zip(ends, (-1, 1), strict=True))
        return bool(np.all((low - 1e-6 <= truth) & (truth <= high + 1e-6)))

    bands = [inside(part.market.band(ticks), cdf(buyers.levels[number])) for number, part in parts.items()]
    whole = sum(part.auctions * cdf(buyers.levels[number]) for number, part in parts.items()) / result.auctions
    yield Claim("seller: bands", all(bands) and inside(result.market.band(ticks), whole), _DELTA)

    missed = possible = 0.0
    for number, part in parts.items():
        level, found = buyers.levels[number], part.data["reserve"]
        curve = np.array([buyers.earnings(level * best, level * second, np.full(_KINDS, at)).mean() for at in ticks])
        truth, peak = curve[np.abs(ticks - found["price"]).argmin()], curve.max()
        missed, possible = missed + part.auctions * (peak - truth), possible + part.auctions * peak
        if found["range"]:
            among = (ticks >= found["range"][0]) & (ticks <= found["range"][1])
            yield Claim("seller: range of reserves", curve[among].max() >= 0.99 * peak, _DELTA)
            yield Claim("seller: revenue range", inside(found["revenue_range"], truth), _DELTA)
            drawn = part.data["revenue_curve"]
            there = np.interp(drawn["prices"], ticks, curve)
            covered = (np.subtract(drawn["lower"], 1e-6) <= there) & (there <= np.add(drawn["upper"], 1e-6))
            yield Claim("seller: revenue curve, at nine reserves in ten", covered.sum() >= 0.9 * len(covered), _DELTA)
            yield Claim("seller: shortfall", truth >= (1 - found["shortfall"]) * peak - 1e-6, _DELTA)
    if result.status == "target_met":
        yield Claim("seller: settled", missed <= goal["tolerance"] * possible, _DELTA)
