"""A buyer's shortfall and its word that bids are settled, where features move the rivals' price."""

import numpy as np
from scipy import stats

from bidlens import Agent, Auctions, Fate, Goal, Market, Outcomes
from claims import Claim

SLICE, SEEDS = 2, 150
DELTA, TOLERANCE, BATCH, FRESH = 0.05, 0.06, 500, 600
LAWS = stats.norm(), stats.t(3), stats.gumbel_l(), stats.uniform(-1.7, 3.4)


def claims(seed):
    random = np.random.default_rng(seed)
    market = Market(min_price=0, max_price=20, tick=0.05, winner=random.choice(["highest", "highest", "lowest"]))
    sign, prices = market.direction, market.prices(np.arange(market.top + 1))
    count, law, width = random.choice([4000, 15_000, 40_000]), LAWS[random.integers(4)], random.uniform(0.15, 0.6)
    total, mass, atom = count + FRESH, random.choice([0, 0.3]), random.choice([2, 2.65, 3])

    # Three categories, of which one has a long tail; a pair; a triple, which the model lacks; and a quantity.
    codes = np.array([random.zipf(1.3, total) % 500, *random.integers(4, size=(2, total))])
    share, sizes = random.random(total), random.uniform(0, [0.5, 0.4, 0.3, 0.1, 1])
    level = np.log(3) + random.normal(0, sizes[0], 500)[codes[0]] + random.normal(0, sizes[1], 4)[codes[1]]
    level += random.normal(0, sizes[2], (4, 4))[codes[1], codes[2]] + sizes[4] * (share - 0.5)
    level += random.normal(0, sizes[3], (4, 4, 4))[codes[0] % 4, codes[1], codes[2]]
    values = 3 * random.lognormal(0.6 * sign, 0.3, total)
    rivals = np.where(random.random(total) < mass, atom, np.exp(level + width * law.rvs(total, random_state=random)))
    features = {"share": share} | {f"kind{place}": column.astype(str) for place, column in enumerate(codes)}

    def auctions(rows):
        return Auctions(len(rows), values=values[rows], features={name: each[rows] for name, each in features.items()})

    agent = Agent(market, goal=Goal(kind="surplus", tolerance=TOLERANCE), reveals=[], seed=seed, saveable=False)
    for rows in np.arange(count).reshape(-1, BATCH):
        bids = agent.ask(auctions(rows))
        agent.tell(Outcomes(bids.ids, np.where(sign * (bids.prices - rivals[rows]) >= 0, Fate.WON, Fate.LOST)))

    def gains(bids):
        under = law.cdf((np.log(bids + 1e-9) - level[count:]) / width)
        chances = (1 - mass) * (under if sign > 0 else 1 - under) + mass * (sign * (bids - atom) >= 0)
        return np.nan_to_num(sign * (values[count:] - bids) * chances)

    earned = gains(agent.quote(auctions(np.arange(count, total)))).sum() / gains(prices[:, None]).max(axis=0).sum()
    now = agent.result().data["bid_now"]
    yield Claim("buyer with features: the shortfall", bool(earned >= 1 - now["shortfall"]), DELTA)
    yield Claim("buyer with features: settled", bool(not now["settled"] or earned >= 1 - TOLERANCE), DELTA)
