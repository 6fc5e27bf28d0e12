"""Publishers whose slots are described by features, with each slot's true revenue at every floor."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from bidlens import Agent, Auctions, Fate, Goal, Market, Named, Outcomes

SLOTS, BATCH = 5000, 1000
_STEP = 0.02
_LOGS = np.arange(-7, 7, _STEP)  # Log prices about a slot's level, on which its revenue is worked out


@dataclass(frozen=True)
class Publisher:
    """Each slot has its own level, and may have its own number of buyers, chance that each comes, and spread.

    Attributes:
        sale: "second"; "first", where buyers pay their values; or "reacting", where they shade less under a high floor.
        own: The deviation of the part of a slot's log level that only its name tells.
        hints: Whether auctions bring the floor in use, or an unsold value, which follow the level loosely.
    """

    buyers: tuple[int, ...] = (2,)
    presence: tuple[float, ...] = (1.0,)
    spreads: tuple[float, ...] = (0.7,)
    sale: str = "second"
    own: float = 0.25
    hints: str = ""
    drift: float = 0.0


MARKETS = {
    "Two buyers": Publisher(),
    "One buyer": Publisher((1,), spreads=(0.4,)),
    "One to five buyers": Publisher((1, 2, 3, 5), spreads=(0.5,)),
    "Buyers who often stay away": Publisher((3,), (0.1, 0.25, 0.5, 0.9), (0.5,)),
    "Spreads from 0.2 to 1.1": Publisher(spreads=(0.2, 0.5, 0.8, 1.1)),
    "First price, buyers react": Publisher((3,), spreads=(0.5,), sale="reacting"),
    "First price, buyers react and stay away": Publisher((3,), (0.1, 0.25, 0.5, 0.9), (0.5,), "reacting"),
    "First price, buyers do not react": Publisher(sale="first"),
    "Slots bring floors": Publisher((2,), (0.6,), hints="floors"),
    "Unsold items have values": Publisher((2,), (0.6,), hints="values"),
    "Prices drift by half": Publisher((1, 2), spreads=(0.5,), drift=0.4),
}


class Traffic:
    """A publisher's slots, and so many auctions in them."""

    def __init__(self, publisher, seed, count, slots=SLOTS):
        random = self.random = np.random.default_rng([seed, 21])
        sizes = 1 / np.arange(1, slots + 1)
        site, size, place = (random.integers(kinds, size=slots) for kinds in (max(slots // 12, 2), 6, 3))

        def effect(deviation, codes):
            return random.normal(0, deviation, codes.max() + 1)[codes]

        def one_of(options):  # Mostly by the site, and partly by the size
            ranks = ndtr(effect(0.85, site) + effect(0.5, size))
            return np.array(options)[(ranks * len(options)).astype(int).clip(max=len(options) - 1)]

        self.publisher, self.slot = publisher, random.choice(slots, count, p=sizes / sizes.sum())
        level = effect(0.55, site) + effect(0.35, size) + effect(0.2, place) + random.normal(0, publisher.own, slots)
        self.kinds, kind = np.unique(
            np.column_stack([one_of(each) for each in (publisher.buyers, publisher.presence, publisher.spreads)]),
            axis=0,
            return_inverse=True,
        )
        self.kind = kind[self.slot]
        self.level = level[self.slot] + publisher.drift * np.sin(np.linspace(0, 2 * np.pi, count))
        hint = np.exp(level + random.normal(-0.8, 0.4, slots)).round(2) * (random.random(slots) < 0.7)
        self.floors, self.values = (hint[self.slot] * (publisher.hints == each) for each in ("floors", "values"))
        self.codes = {"slot": self.slot, "site": site[self.slot], "size": size[self.slot], "place": place[self.slot]}
        self.codes["device"] = random.integers(3, size=count)  # It makes no difference.
        self.names = {name: [f"{name}{k}" for k in range(codes.max() + 1)] for name, codes in self.codes.items()}

    def auctions(self, rows, **more):
        features = {name: Named(self.names[name], codes[rows]) for name, codes in self.codes.items()}
        hints = {self.publisher.hints: getattr(self, self.publisher.hints)[rows]} if self.publisher.hints else {}
        return Auctions(len(self.slot[rows]), features, **hints, **more)

    def outcomes(self, rows, ids, reserves):
        buyers, presence, spread = self.kinds[self.kind[rows]].T
        shape = (max(*self.publisher.buyers, 2), len(reserves))
        come = (np.arange(shape[0])[:, None] < buyers) & (self.random.random(shape) < presence)
        second, best = np.sort(come * np.exp(self.level[rows] + spread * self.random.normal(size=shape)), axis=0)[-2:]
        prices = {"second": np.maximum(second, reserves), "first": best, "reacting": 0.4 * best + 0.6 * reserves}
        sold = best > reserves
        return Outcomes(ids, np.where(sold, Fate.LOST, Fate.WON), revenue=sold * prices[self.publisher.sale])

    def curves(self, kind):
        """At each of `_LOGS`, the chance of a sale and the revenue, for a slot of level 1."""
        buyers, presence, spread = self.kinds[kind]
        each, prices = presence * ndtr(-_LOGS / spread), np.exp(_LOGS)
        sells = 1 - (1 - each) ** buyers
        contested = sells - buyers * each * (1 - each) ** (buyers - 1)
        tail = {"second": contested, "first": sells, "reacting": 0.4 * sells}[self.publisher.sale] * prices * _STEP
        return sells, prices * sells + tail[::-1].cumsum()[::-1] - tail / 2

    def earnings(self, reserves, rows=slice(None)):
        """What each auction is expected to earn at these `reserves`."""
        level, kinds, earned = self.level[rows], self.kind[rows], np.zeros(len(reserves))
        logs = np.log(np.maximum(reserves, 1e-9)) - level
        for kind in range(len(self.kinds)):
            sells, revenue = (np.interp(logs[kinds == kind], _LOGS, each) for each in self.curves(kind))
            earned[kinds == kind] = (
                np.exp(level[kinds == kind]) * revenue + (1 - sells) * self.values[rows][kinds == kind]
            )
        return earned

    def best_floors(self):
        """Each auction's best floor, at the level that its slot has at the time."""
        _, first, slot = np.unique(self.slot, return_index=True, return_inverse=True)
        sells, revenue = np.array([self.curves(kind) for kind in range(len(self.kinds))])[self.kind[first]].swapaxes(
            0, 1
        )
        best = (revenue + (1 - sells) * (self.values / np.exp(self.level))[first, None]).argmax(axis=1)
        return np.maximum(np.exp(self.level + _LOGS[best][slot]), self.floors)


def seller(seed, **goal):
    market = Market(min_price=0, max_price=50, tick=0.01, payment="none")
    return Agent(
        market, goal=Goal(kind="revenue", **{"control": 0} | goal), reveals=["revenue"], seed=seed, saveable=False
    )


def played(traffic, agent, first=0, batch=BATCH):
    """The reserves that the `agent` sets, from the `first` auction on."""
    reserves = []
    for start in range(first, len(traffic.slot), batch):
        rows = slice(start, start + batch)
        bids = agent.ask(traffic.auctions(rows))
        agent.tell(traffic.outcomes(rows, bids.ids, bids.prices))
        reserves.append(bids.prices)
    return np.concatenate(reserves)


def shares(name, count, seed, slots=SLOTS):
    """Shares of the best: with no floor but the slot's own, over the whole run, and over its last fifth."""
    traffic = Traffic(MARKETS[name], seed, count, slots)
    best, ours = traffic.earnings(traffic.best_floors()), traffic.earnings(played(traffic, seller(seed)))
    late = slice(-count // 5, None)
    return (
        traffic.earnings(traffic.floors).sum() / best.sum(),
        ours.sum() / best.sum(),
        ours[late].sum() / best[late].sum(),
    )
