"""Random small markets whose truth is a finite sum, with no use of the product's simulator.

Rivals bid on a lattice of quarter ticks that runs past both ends of our price range.
"""

from dataclasses import dataclass

import numpy as np

from bidlens import Market


@dataclass(frozen=True)
class LatticeMarket:
    rules: Market
    bids: np.ndarray  # The lattice, ascending
    masses: np.ndarray  # (rival, bid), over the auctions that the rival joins
    presence: np.ndarray

    @classmethod
    def drawn(cls, random, absences=True, on_ticks=None):
        ticks = int(random.choice([8, 20, 40]))
        on_ticks = random.random() < 0.4 if on_ticks is None else on_ticks
        rules = Market(
            min_price=20,
            max_price=20 + ticks,
            tick=1,
            winner=str(random.choice(["highest", "lowest"])),
            ties=str(random.choice(["us", "rival"])),
            payment=str(random.choice(["first-price", "second-price", "none"])),
            rivals_on_ticks=on_ticks,
        )
        beyond = int(random.choice([0, 0, ticks // 4]))
        bids = np.arange(20 - beyond, 20 + ticks + beyond + 0.1, 1 if on_ticks else 0.25)
        rivals, place = int(random.integers(1, 5)), np.linspace(0.01, 0.99, len(bids))
        masses = place ** random.uniform(-0.3, 2, (rivals, 1)) * (1 - place) ** random.uniform(-0.3, 2, (rivals, 1))
        masses /= masses.sum(axis=1, keepdims=True)
        for spike in random.integers(len(bids), size=random.integers(3)):  # Rivals may share a point mass.
            masses[:, spike] += random.uniform(0, 0.5, rivals) * (random.random(rivals) < 0.7)
        presence = np.where(random.random(rivals) < 0.3 * absences, random.uniform(0.3, 0.9, rivals), 1)
        return cls(rules, bids, masses / masses.sum(axis=1, keepdims=True), presence)

    @property
    def names(self):
        return [f"rival {number}" for number in range(len(self.masses))]

    @property
    def prices(self):
        return np.arange(self.rules.min_price, self.rules.max_price + 0.5)

    def auctions(self, random, count, chances=None):
        """The best bid, its bidder and who joined. `chances` sets each bid's rank, from the weakest."""
        sign, rivals = self.rules.direction, len(self.masses)
        chances = random.random((count, rivals)) if chances is None else chances
        chances = chances if sign > 0 else 1 - chances
        places = [
            np.searchsorted(np.cumsum(own)[:-1], ranks) for own, ranks in zip(self.masses, chances.T, strict=True)
        ]
        present = random.random((count, rivals)) < self.presence
        strengths = np.where(present, sign * self.bids[np.array(places).T], -np.inf)
        winners = (strengths + 0.1 * random.random(strengths.shape)).argmax(axis=1)
        return sign * strengths.max(axis=1), winners, present

    def wins(self, ours, best):
        margin = self.rules.direction * (ours - best)
        return margin >= 0 if self.rules.ties == "us" else margin > 0

    def truth(self, over_joined):
        """P(bid <= price) at each tick by name, with None for the best of independent bids."""
        own = self.masses @ (self.bids[:, None] <= self.prices)
        lowest, presence = self.rules.winner == "lowest", self.presence[:, None]
        overall = presence * own + (1 - presence) * (not lowest)
        best = 1 - (1 - overall).prod(axis=0) if lowest else overall.prod(axis=0)
        return {None: best, **dict(zip(self.names, own if over_joined else overall, strict=True))}

    def covered(self, result, truth):
        """Whether every band that claims anything holds its true curve at every tick."""
        held = True
        for name, true in truth.items():
            entry = result.data["market"] if name is None else result.data["bidders"].get(name)
            if entry and entry["guarantee"] != "none":
                lower, upper = (result.market if name is None else result.bidders[name]).band(self.prices)
                held &= bool(((lower <= true + 1e-9) & (true <= upper + 1e-9)).all())
        return held

    def meets_target(self, result, truth):
        """The contract's meaning of `target_met`."""
        target, places = result.data["target"], self.prices[:, None]
        sign = self.rules.direction
        beaten = sign * (places - self.bids) >= 0 if self.rules.ties == "us" else sign * (places - self.bids) > 0
        win = (self.presence * (beaten @ self.masses.T) + 1 - self.presence).prod(axis=1)
        low, high = target.get("prices") or (-np.inf, np.inf)
        needed = (win >= target["gamma"]) & (self.prices >= low) & (self.prices <= high)
        named = {name: result.bidders[name] for name in target.get("rivals", ())}
        for name, curve in (named or result.bidders or {None: result.market}).items():
            learned = curve.learned_range or [np.inf, -np.inf]
            inside = (self.prices >= learned[0]) & (self.prices <= learned[1])
            error = np.abs(curve.cdf(self.prices) - truth[name])[inside].max(initial=0)
            joined_only = "presence" in result.data["bidders"].get(name, {})  # Then we win less against it.
            if error > target["epsilon"] + 1e-9 or not (joined_only or inside[needed].all()):
                return False
        return True
