"""A buyer's and a seller's shortfall in money, where auctions have units, revenue is unstated or outcomes come late."""

import numpy as np

from bidlens import Agent, Auctions, Fate, Goal, Market, Outcomes
from claims import Claim

SLICE, SEEDS = 2, 120
DELTA, BATCHES, BATCH = 0.05, 14, 1000
BIDS, PRICES = np.arange(41) / 2 + 0.25, np.arange(21.0)
TROUBLES = ("units", "late outcomes", "late trades", "unstated revenue")


def claims(seed):
    random = np.random.default_rng(seed)
    trouble = TROUBLES[seed % len(TROUBLES)]
    selling, first_price = trouble == "unstated revenue" or random.random() < 0.5, random.random() < 0.5
    laws = np.exp(-(((BIDS - random.uniform(4, 12, (2, 1))) / random.uniform(2, 6, (2, 1))) ** 2) / 2)
    laws /= laws.sum(axis=1, keepdims=True)  # For ordinary auctions, and for large ones
    large, units = random.choice([0.005, 0.05, 0.3]) * (trouble == "units"), random.choice([5, 200])

    def fetched(prices, low, high):
        return (high > prices) * (high if first_price else np.maximum(low, prices))

    second, best = np.minimum.outer(BIDS, BIDS), np.maximum.outer(BIDS, BIDS)
    pairs = (1 - large) * np.outer(laws[0], laws[0]) + large * units * np.outer(laws[1], laws[1])
    gains = [fetched(price, second, best) if selling else (18 - price) * (best < price) for price in PRICES]
    earnings = (pairs * gains).sum(axis=(1, 2))

    goal = Goal(kind="revenue") if selling else Goal(kind="surplus", value=18)
    market = Market(min_price=0, max_price=20, tick=1, payment="none" if selling else "first-price")
    agent = Agent(market, goal=goal, reveals=["revenue"] * selling, seed=seed, silence_is_loss=trouble == "late trades")
    queue, delay, often = [], random.integers(1, 4), random.choice([0.05, 0.5, 1])
    for _ in range(BATCHES):
        big, lot = random.random(BATCH) < large, random.random(BATCH) < often
        sizes = np.where(big, units, 1)
        bids = agent.ask(Auctions(BATCH, multipliers=sizes))
        low, high = np.sort(np.where(big, *(random.choice(BIDS, (2, BATCH), p=law) for law in laws[::-1])), axis=0)
        won = bids.prices > high
        fates = np.where(won, Fate.WON, Fate.LOST)
        revenue = np.where(lot & (trouble == "unstated revenue"), np.nan, fetched(bids.prices, low, high) * sizes)
        late = lot & {"late outcomes": True, "late trades": won != selling}.get(trouble, False)
        now, later = (Outcomes(bids.ids[k], fates[k], revenue=revenue[k] if selling else None) for k in (~late, late))
        agent.tell(now)
        agent.write_off()
        queue.append(later)
        if len(queue) > delay:
            agent.tell(queue.pop(0))

    advice, side = agent.result().data["reserve" if selling else "bid_now"], "seller" if selling else "buyer"
    shortfall = 1 if advice["shortfall"] is None else advice["shortfall"]
    held = earnings[int(advice["price"])] / earnings.max() >= 1 - shortfall - 1e-9
    yield Claim(f"{side}, {trouble}: the shortfall", bool(held), DELTA)
