"""A buyer's and a seller's word that prices are settled, where outcomes go missing depending on the result."""

import numpy as np

from bidlens import Agent, Auctions, Fate, Goal, Market, Outcomes
from claims import Claim

SLICE, SEEDS = 3, 120
DELTA, BATCHES, BATCH = 0.05, 8, 2000
BIDS, PRICES = np.arange(41) / 2 + 0.25, np.arange(21.0)


def claims(seed):
    random = np.random.default_rng(seed)
    selling, declared = seed % 2 == 1, random.random() < 0.25
    # The chance that a trade goes unreported, and that an auction without one does
    missing = (0, 1) if declared else [(0, 0.02), (0, 0.3), (0, 0.8), (0.02, 0), (0.3, 0), (0.05, 0.5)][seed // 2 % 6]
    law = np.exp(-(((BIDS - random.uniform(5, 12)) / random.uniform(2, 6)) ** 2) / 2)
    law /= law.sum()
    pairs, second, best = np.outer(law, law), np.minimum.outer(BIDS, BIDS), np.maximum.outer(BIDS, BIDS)
    if selling:
        goal, market = Goal(kind="revenue"), Market(min_price=0, max_price=20, tick=1, payment="none")
        earnings = np.array([(pairs * (best > price) * np.maximum(second, price)).sum() for price in PRICES])
    else:
        goal, market = Goal(kind="surplus", value=18, tolerance=0.1), Market(min_price=0, max_price=20, tick=1)
        earnings = np.array([(18 - price) * pairs[best < price].sum() for price in PRICES])

    agent = Agent(market, goal=goal, reveals=["revenue"] * selling, seed=seed, silence_is_loss=declared)
    for _ in range(BATCHES):
        bids = agent.ask(Auctions(BATCH))
        low, high = np.sort(random.choice(BIDS, (2, BATCH), p=law), axis=0)
        won = bids.prices > high
        told = random.random(BATCH) >= np.where(won != selling, *missing)
        revenue = np.maximum(low, bids.prices)[told] if selling else None
        agent.tell(Outcomes(bids.ids[told], np.where(won, Fate.WON, Fate.LOST)[told], revenue=revenue))
        agent.write_off()

    now, side = agent.result().data["reserve" if selling else "bid_now"], "seller" if selling else "buyer"
    share = earnings[int(now["price"])] / earnings.max()
    yield Claim(f"{side}, outcomes missing: the shortfall", bool(share >= 1 - now["shortfall"] - 1e-9), DELTA)
    yield Claim(f"{side}, outcomes missing: settled", bool(not now["settled"] or share >= 1 - goal.tolerance), DELTA)
    if selling:
        low, high = now["revenue_range"]
        yield Claim("seller, outcomes missing: the revenue's range", low <= earnings[int(now["price"])] <= high, DELTA)
