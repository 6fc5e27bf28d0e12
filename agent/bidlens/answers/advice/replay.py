"""A seller's figures, from playing stored auctions again. Bids may depend on one another in any way."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import betaincinv, ndtri

from bidlens.answers.advice.caveats import CLOSE_ENOUGH, Advice
from bidlens.answers.advice.outlook import DRAWS, Outlook, optimism, ratio_range
from bidlens.answers.advice.thresholds import open_price, ties_sell
from bidlens.answers.estimates import Estimates
from bidlens.answers.schema import Sampled
from bidlens.basics.arrays import Floats, suffix_sum
from bidlens.estimators.values.contest import FEWEST_WINS
from bidlens.estimators.values.recovery import ValueMap
from bidlens.estimators.values.sample import BidSample

_RESERVES = 400
_FIGURES = 6  # Of `without`, which share delta


@dataclass(frozen=True)
class Replay:
    """Auctions to play again.

    Attributes:
        result: What they are stored in.
        names: The bidders.
        sample: Their bids, or the values behind them.
        limits: If those are values, the same auctions with each at its lower and at its upper limit.
    """

    result: Estimates
    names: list[str]
    sample: BidSample
    limits: tuple[BidSample, ...] = ()

    def by_values(self, maps: Sequence[ValueMap]) -> "Replay":
        """The same auctions with each bid turned into a value by its bidder's entry in `maps`."""
        sample, found = self.sample, np.zeros((3, len(self.sample.strengths)))
        weakest = min(self._open(0), float(sample.strengths.min()))
        for values in {id(each): each for each in maps}.values():  # Rare bidders share one map.
            rows = np.array([each is values for each in maps])[sample.bidders]
            found[:, rows] = values.at(sample.strengths[rows], weakest)
            found[2, rows] = np.minimum(found[2, rows], sample.strengths[rows] + values.markups[2].max())
        if self.result.rules.winner == "lowest":
            found = found.clip(max=0)  # A cost is not under zero.
        estimate, *limits = (replace(sample, strengths=row) for row in found)
        return replace(self, sample=estimate, limits=tuple(limits))

    def without(self, name: str) -> "Replay":
        """The same auctions without the bids of the rival called `name`."""
        kept = self.sample.bidders != self.names.index(name)
        return replace(self, sample=self.sample.keeping(kept), limits=tuple(each.keeping(kept) for each in self.limits))

    @cached_property
    def notes(self) -> list[str]:
        """How the figures were found, in sentences."""
        sampled = self.result.section(Sampled)
        total = sampled.bid_sample.auctions if sampled else self.result.auctions
        which = f"a random {self.sample.size:,} of the {total:,}" if self.sample.size < total else f"the {total:,}"
        return [
            f"This replays {which} auctions, so bids may depend on one another in any way. "
            "A bid that the table lacks, such as one under a floor then in force, counts as no bid."
        ]

    def reserve_outlook(self, value: float) -> Outlook:
        """Second-price revenue at each reserve, if an auction without a sale is worth `value`."""
        rules, size = self.result.rules, self.sample.size
        reserves, worth = self._reserves(value), rules.direction * value
        revenue, *others = (self._revenue(each.top_two, reserves, worth) for each in (self.sample, *self.limits))
        random, sales = np.random.default_rng(0), _Sales(self.sample.top_two, reserves, worth, ties_sell(rules))
        noise = np.array([sales.mean(random.exponential(size=size)) for _ in range(DRAWS)]) - revenue
        usable = np.flatnonzero(reserves >= worth)
        best = int(usable[revenue[usable].argmax()])
        lines = np.array([revenue, *others])
        # A bootstrap cannot see a kind of auction that is too rare to be in the sample.
        rare = np.log(2 / self._delta) / size * np.abs(reserves - worth).clip(abs(revenue[best]))

        def limits(of: Floats, errors: Floats) -> Floats:
            spread = errors.std(axis=0) + 1e-12 * abs(revenue[best]) + 1e-300
            reach = np.quantile((np.abs(errors) / spread).max(axis=1), 1 - self._delta / 2) * spread + rare
            return np.array([of[0], of.min(axis=0) - reach, of.max(axis=0) + reach])

        levels, changes = limits(lines, noise), limits(lines - lines[:, :1], noise - noise[:, :1])
        missed = limits(lines - lines[:, [best]], noise - noise[:, [best]])[2].max()
        common = int(np.searchsorted(usable, best))
        own_reserves, own_gain = (
            ({}, None) if self.sample.nameless else self._own_reserves(reserves[usable], worth, common)
        )
        return Outlook(
            "replay",
            rules.direction * reserves[usable] + 0.0,
            levels[:, usable],
            int(np.searchsorted(usable, best)),
            sales.share(best),
            optimism(revenue[usable], noise[:, usable]) if best else 0.0,
            None,
            levels[:, 0],
            ratio_range(changes[1:, best].tolist(), levels[1:, 0].tolist()) if best else (0.0, 0.0),
            "approximate",
            self.notes,
            own_reserves,
            own_gain,
            open_questions=["Another reserve may earn over 5% more; more auctions would tell."]
            * bool(missed > CLOSE_ENOUGH * revenue[best]),
        )

    def market_figures(self) -> Advice:
        """The median price, revenue and shares with no reserve: one side of `without`."""
        sample, direction, weakest = self.sample, self.result.rules.direction, self._open(0)
        z, size = -ndtri(self._delta / (2 * _FIGURES)), sample.size
        reach = z / 2 / np.sqrt(size) + 1 / size
        best = np.pad(np.sort(sample.top_two[0]), 1, constant_values=(-np.inf, np.inf))
        places = np.ceil(np.array([0.5, 0.5 - reach, 0.5 + reach]) * size).clip(0, size + 1).astype(int)
        median = direction * best[places]
        median = np.where(np.isfinite(median) | [False, True, True], median, direction * weakest).clip(0)
        figures: Advice = {"median_price": float(median[0]), "median_price_range": sorted(median[1:].tolist())}
        earned = np.array([(each.top_two - weakest).clip(0) for each in (sample, *self.limits)])
        for rank, key in enumerate(("first_price_revenue", "revenue")):
            means = earned[:, rank].mean(axis=1)
            error = z * earned[0, rank].std() / np.sqrt(size) + np.log(2 / self._delta) * earned[0, 0].mean() / size
            figures |= {
                key: float(means[0]),
                f"{key}_range": [max(float(means.min() - error), 0.0), float(means.max() + error)],
            }
        wins = np.bincount(sample.bidders, sample.wins, len(self.names))
        tail = self._delta / (2 * _FIGURES * len(self.names))  # Clopper and Pearson
        ends = (
            np.nan_to_num(betaincinv(wins, size - wins + 1, tail)),
            np.nan_to_num(betaincinv(wins + 1, size - wins, 1 - tail), nan=1),
        )
        shares = {
            self.names[bidder]: {"share": float(wins[bidder] / size), "range": [float(end[bidder]) for end in ends]}
            for bidder in np.unique(sample.bidders)
        }
        return figures | {"shares": dict(sorted(shares.items()))}

    @property
    def _delta(self) -> float:
        return float(self.result.target.delta)

    def _open(self, value: float) -> float:
        return self.result.rules.direction * open_price(self.result.rules, value)

    def _reserves(self, value: float) -> Floats:
        """Ascending strengths on ticks, from no reserve. The best reserve is always just met by some best bid."""
        rules, best = self.result.rules, self.sample.top_two[0]
        usual = np.quantile(best[np.isfinite(best)], np.linspace(0, 1, _RESERVES), method="nearest")
        origin, worth = rules.direction * rules.min_price, rules.direction * value
        steps = np.floor((usual - origin) / rules.tick + (1e-6 if ties_sell(rules) else -1e-6))
        steps = np.append(steps, np.ceil((worth - origin) / rules.tick - 1e-6))
        reserves = np.round(origin + steps * rules.tick, rules.decimals)
        return np.unique([self._open(value), *reserves.clip(self._open(value))])

    def _revenue(self, top_two: Floats, reserves: Floats, worth: float) -> Floats:
        return _Sales(top_two, reserves, worth, ties_sell(self.result.rules)).mean(np.ones(top_two.shape[1]))

    def _own_reserves(self, reserves: Floats, worth: float, common: int) -> tuple[dict[str, tuple[float, bool]], float]:
        """Each rival's own reserve; and their gain, each half of the auctions judging what the other half chose."""
        sample, direction = self.sample, self.result.rules.direction
        winning = np.flatnonzero(sample.wins)
        by_bidder = np.bincount(sample.bidders[winning], minlength=len(self.names))
        chosen, gain = np.full(len(self.names), common), 0.0
        for bidder in np.flatnonzero(by_bidder >= FEWEST_WINS):
            rows = winning[sample.bidders[winning] == bidder]
            sales = _Sales(sample.top_two[:, sample.auctions[rows]], reserves, worth, ties_sell(self.result.rules))
            halves = np.array([sales.total(sample.wins[rows] * (np.arange(len(rows)) % 2 == half)) for half in (0, 1)])
            chosen[bidder] = halves.sum(axis=0).argmax()
            gain += float((halves[[1, 0], halves.argmax(axis=1)] - halves[:, common]).sum()) / sample.size
        own = {
            name: (float(direction * reserves[at]) + 0.0, bool(wins >= FEWEST_WINS))
            for name, at, wins in zip(self.names, chosen, by_bidder, strict=True)
        }
        return dict(sorted(own.items())), gain


class _Sales:
    """Second-price revenue over `worth` at ascending `reserves`, for any weighting of the auctions."""

    def __init__(self, top_two: Floats, reserves: Floats, worth: float, ties_sell: bool) -> None:
        self._reserves, self._worth = reserves, worth
        self._met = np.searchsorted(reserves, top_two, "right" if ties_sell else "left")
        self._seconds = top_two[1].clip(reserves[0])

    def total(self, weights: Floats) -> Floats:
        def meeting(rank: int, amounts: Floats) -> Floats:
            return np.asarray(suffix_sum(np.bincount(self._met[rank], amounts, len(self._reserves) + 1))[1:])

        excess = meeting(1, weights * self._seconds) - self._reserves * meeting(1, weights)
        return (self._reserves - self._worth) * meeting(0, weights) + excess

    def share(self, reserve: int) -> float:
        return float((self._met[0] > reserve).mean())

    def mean(self, weights: Floats) -> Floats:
        return np.asarray(self.total(weights) / weights.sum())
