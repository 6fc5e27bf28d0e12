"""The gain over a control group, for buyers and sellers, against what the same auctions earn at the baseline.

Markets drift, and have units, heavy tails, and voids and silences that depend on the arm and the result.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bidlens import Agent, Auctions, Fate, Goal, Market, Outcomes, Target
from claims import Claim

SLICE, SEEDS = 3, 120
_DELTA, _LOOKS, _TOP = 0.1, 6, 10.0


@dataclass
class Traffic:
    """A run's auctions. Rivals' bids are `best` and `second`; a `shy` one comes only at the baseline."""

    market: Market
    values: np.ndarray
    units: np.ndarray
    best: np.ndarray
    second: np.ndarray
    shy: np.ndarray
    slots: np.ndarray
    baselines: np.ndarray
    floors: np.ndarray
    void: np.ndarray  # (arm, auction): whether an auction without a trade is reported void

    def trades(self, prices, at_baseline):
        """Whether each auction trades at these prices, and at what price."""
        market, direction = self.market, self.market.direction
        met = direction * (self.best - prices) > 0
        if market.payment != "none":
            return ~met & ~np.isnan(prices), prices if market.payment == "first-price" else self.best
        price = direction * np.maximum(direction * self.second, direction * prices)
        return met | (self.shy & at_baseline), np.where(self.shy & at_baseline, 2000 * _TOP, price)

    def earnings(self, prices, at_baseline, cap=np.inf):
        """In money, with a price that we are paid counted up to the `cap`."""
        (traded, price), market = self.trades(prices, at_baseline), self.market
        if market.payment == "none" and market.winner == "highest":
            return self.units * np.where(traded, np.minimum(price, np.maximum(cap, self.values)), self.values)
        if market.payment != "none" and market.winner == "lowest":
            return self.units * np.where(traded, np.minimum(price, cap) - self.values, 0)
        return self.units * np.where(traded, self.values - price, 0)


def _traffic(random, count):
    def some(share):
        return random.random(count) < share * (random.random() < 0.4)

    payment = random.choice(["none", "none", "first-price", "second-price"])
    winner = random.choice(["highest", "highest", "lowest"])
    market = Market(min_price=0, max_price=_TOP, tick=0.05, payment=payment, winner=winner)
    slots, bulk, highest = random.integers(3, size=count), some(0.02), winner == "highest"
    drift = np.exp(random.uniform(-0.5, 0.5) * np.sin(np.linspace(0, random.uniform(1, 9), count)))
    level = 2 * drift * (0.7 + 0.3 * slots) * np.where(bulk, 0.4, 1) * np.where(some(0.002), 1000, 1)
    bids = np.sort(level * random.lognormal(0, random.uniform(0.2, 0.8), (2, count)), axis=0)
    second, best = bids if highest else bids[::-1]
    if (payment == "none") == highest:
        values = random.choice([0, 0.5]) * random.exponential(size=count) if payment == "none" else 0.5 * drift
    else:
        values = 3 * (1 + random.pareto(random.choice([1.2, 5]), count)).clip(max=1000)
    baselines = np.round(np.clip(random.uniform(0.1, 1.5) * level, 0.05, _TOP) * 20) / 20
    floors = np.where(some(0.3), 1.0 if highest else 6.0, np.nan)
    if payment != "none":
        baselines[some(0.1)] = np.nan  # The present bidder passes.
    shy = some(0.0005) & highest
    return Traffic(
        market, values, np.where(bulk, 200.0, 1), best, second, shy, slots, baselines, floors, [some(0.3), some(0.3)]
    )


def _report(agent, traffic, bids, part, prices, faults, random):
    """The `faults` are the chances of silence by arm and trade, and whether dear sales lack a price."""
    (silence, unstated), selling = faults, traffic.market.payment == "none"
    traded, price = (each[part] for each in traffic.trades(prices, prices == traffic.baselines))
    fates = np.where(traded == selling, Fate.LOST, Fate.WON)
    fates[~traded & np.where(bids.control, traffic.void[1][part], traffic.void[0][part])] = Fate.VOID
    money = np.where(traded & ~(unstated & (price > _TOP)), price * traffic.units[part], np.nan)
    told = ~np.isnan(bids.prices) & (random.random(len(bids)) >= silence[1 * bids.control, 1 * traded])
    wrong = told & (random.random(len(bids)) < 0.02)
    agent.tell(Outcomes(bids.ids[wrong], np.full(wrong.sum(), Fate.LOST), final=False))
    agent.tell(Outcomes(bids.ids[told & ~wrong], fates[told & ~wrong], **_money(selling, money[told & ~wrong])))
    agent.write_off()
    agent.ask(0)  # The agent takes in the wrong reports before they are overruled.
    agent.tell(Outcomes(bids.ids[wrong], fates[wrong], **_money(selling, money[wrong])))


def _money(selling, amounts):
    return {"revenue" if selling else "paid": amounts}


def _inside(ends, truth):
    low, high = (end if end is not None else side * np.inf for end, side in zip(ends, (-1, 1), strict=True))
    return low - 1e-6 * (1 + abs(truth)) <= truth <= high + 1e-6 * (1 + abs(truth))


def _holds(found, ours, theirs):
    return _inside(found["gain_range"], ours - theirs) and (theirs <= 0 or _inside(found["range"], ours / theirs - 1))


def claims(seed: int) -> Iterator[Claim]:
    random = np.random.default_rng([seed, 14])
    count = int(random.choice([1200, 6000, 18_000]))
    traffic = _traffic(random, count)
    market, selling = traffic.market, traffic.market.payment == "none"
    kind, value = ("revenue", None if market.winner == "highest" else _TOP) if selling else ("surplus", None)
    goal = Goal(kind=kind, value=value, control=random.choice([0.05, 0.2, 0.6]))
    agent = Agent(market, Target(delta=_DELTA), goal=goal, reveals=["revenue"] * selling, seed=seed, saveable=False)
    faults = random.uniform(0, 0.2, (2, 2)) * (random.random((2, 2)) < 0.15), random.random() < 0.3

    under = market.direction * (traffic.baselines - traffic.floors) < 0
    given, traffic.baselines = (
        traffic.baselines,
        np.where(under, traffic.floors if selling else np.nan, traffic.baselines),
    )
    prices, treated = np.full(count, np.nan), np.zeros(count, bool)
    whole = stated = groups = no_false_loss = True
    for part in np.split(np.arange(count), _LOOKS):
        columns = {"values": traffic.values, "multipliers": traffic.units, "floors": traffic.floors, "baselines": given}
        labels = [f"s{slot}" for slot in traffic.slots[part]]
        bids = agent.ask(Auctions(len(part), segments=labels, **{key: each[part] for key, each in columns.items()}))
        prices[part], treated[part] = bids.prices, ~bids.control
        _report(agent, traffic, bids, part, prices, faults, random)
        result = agent.result()
        found = result.data["uplift"]
        cap = found["cap"] or np.inf
        ours = traffic.earnings(prices, prices == traffic.baselines, cap) * treated
        theirs = traffic.earnings(traffic.baselines, True, cap) * treated
        whole &= _holds(found, ours.sum(), theirs.sum())
        no_false_loss &= not found["fallen_back"] or ours.sum() < theirs.sum()
        if not np.allclose(theirs, traffic.earnings(traffic.baselines, True) * treated):
            stated &= f"capped at a price of {cap:g}" in " ".join(result.summary().split())
        for group in found["groups"]:
            counted = np.flatnonzero(treated & (traffic.slots == int(group["level"][1:])))[-group["auctions"] :]
            groups &= _holds(group, ours[counted].sum(), theirs[counted].sum())
    side = "seller" if selling else "buyer"
    yield Claim(f"{side}: uplift, at every look", whole, _DELTA)
    yield Claim(f"{side}: uplift by segment", groups, _DELTA)
    yield Claim("a cap that matters is stated", stated, 0)
    yield Claim("falls back only after a loss", no_false_loss, _DELTA / 2)
