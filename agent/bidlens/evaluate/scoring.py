"""Totals of what a log proves of each rule's prices, in all and by group, and a sample for the estimate."""

import numpy as np

from bidlens.auction.batches import Fate
from bidlens.auction.market import Market
from bidlens.basics.arrays import Floats, Ints
from bidlens.estimators.backtest import Earned, Evaluation, GroupEarnings
from bidlens.estimators.counterfactual.estimate import NO_MODEL, Estimator
from bidlens.evaluate.groups import CategoryGrouping, PeriodGrouping, QuantityGrouping
from bidlens.evidence.counterfactual import AUCTIONS, GAIN, LOGGED, OURS, UNBOUNDED, Comparison, Shown
from bidlens.tables.logs.past import PastAuctions

_SAMPLE = 100_000
_PERIOD = ""  # In place of a feature's name


class BacktestScores:
    """Compares prices with a log's own, part by part.

    Args:
        market: The rules.
        size: How many auctions the log has.
        share: The share of the value that the rule "fixed" asks.
    """

    def __init__(self, market: Market, size: int, share: float) -> None:
        self._market, self._share, self._stride = market, share, -(-size // _SAMPLE)
        self._groups: dict[str, CategoryGrouping | QuantityGrouping | PeriodGrouping] = {_PERIOD: PeriodGrouping(size)}
        self._sums: dict[tuple[str, str], Floats] = {}  # By rule and grouping: (line, group)
        self._sample: list[tuple[Shown, Floats, dict[str, Floats], dict[str, Ints]]] = []
        self._random = np.random.default_rng(0)
        self._own_prices = self._informed_wins = False

    def add(self, auctions: PastAuctions, ours: Floats, baselines: bool) -> None:
        """Count the next `auctions`, at the prices `ours`, at the fixed share, and at their `baselines` if asked."""
        codes = {_PERIOD: self._groups[_PERIOD].codes(auctions.times)}
        for name, entries in auctions.features.items():
            grouping = self._groups.setdefault(
                name, CategoryGrouping() if entries.dtype == object else QuantityGrouping()
            )
            codes[name] = grouping.codes(entries)
        rules = {"ours": ours, "fixed": self._fixed(auctions)} | ({"baseline": auctions.baselines} if baselines else {})
        shown = auctions.shown(self._market)
        lines = {rule: shown.compared(prices) for rule, prices in rules.items()}
        # All rules are judged on the same auctions.
        kept = ~np.isnan(auctions.values) & ~np.any([each[UNBOUNDED] for each in lines.values()], axis=0)
        for rule, found in lines.items():
            found[LOGGED.start :] *= auctions.units
            found[:, ~kept] = 0
            for name, own in codes.items():
                sums = np.array([np.bincount(own, line, self._groups[name].size) for line in found])
                self._sums[rule, name] = self._sums.get((rule, name), 0) + sums
        drawn = np.flatnonzero(kept & (self._random.random(len(kept)) * self._stride < 1))
        strengths = {rule: self._market.direction * prices[drawn] for rule, prices in rules.items()}
        self._sample.append((shown[drawn], auctions.units[drawn], strengths, {k: v[drawn] for k, v in codes.items()}))
        self._own_prices |= bool(np.isfinite(auctions.prices).any())
        self._informed_wins |= bool(np.isfinite(auctions.best[auctions.fates != Fate.LOST]).any())

    @property
    def total(self) -> Comparison:
        """Our prices against the log's, over all the auctions."""
        return Comparison(self._sums["ours", _PERIOD].sum(axis=1))

    def evaluation(self) -> Evaluation:
        """The totals in money, each with its estimate."""
        shown, units, strengths, codes = zip(*self._sample, strict=True)
        sample, market, total = Shown.joined(shown), self._market, self.total
        rules, groups = (
            {key: np.concatenate([part[key] for part in parts]) for key in parts[0]} for parts in (strengths, codes)
        )
        estimator = Estimator(sample, rules["ours"], list(groups.values()))
        gaps = {}  # By rule: (2, auction), how far the estimate and the range's end lie past its start
        for rule, asked in rules.items():
            (least, most), _ = sample.earnings(asked)
            gaps[rule] = (np.array([estimator.expected(asked), most]) - least) * np.concatenate(units)

        def earned(rule: str, name: str, chosen: Ints) -> Earned:
            low, high = Comparison(self._sums[rule, name][:, chosen].sum(axis=1)).money(market, OURS)
            expected, width = gaps[rule][:, np.isin(groups[name], chosen)].sum(axis=1)
            return Earned((low, high), low + (high - low) * (float(np.clip(expected / width, 0, 1)) if width else 0.5))

        def shares(name: str) -> list[GroupEarnings]:
            sums = self._sums["ours", name]
            found = (
                (label, at, sums[:, at].sum(axis=1)) for label, at in self._groups[name].shown(sums[AUCTIONS]).items()
            )
            return [
                GroupEarnings(
                    label,
                    int(own[AUCTIONS]),
                    Comparison(own).money(market, LOGGED)[0],
                    *(earned(rule, name, at) for rule in ("ours", "fixed")),
                )
                for label, at, own in found
                if own[AUCTIONS]
            ]

        others = {rule: earned(rule, _PERIOD, np.arange(self._groups[_PERIOD].size)) for rule in rules}
        ours, logged = others.pop("ours"), total.money(market, LOGGED)
        return Evaluation(
            logged[0],
            ours.range,
            ours.estimate,
            total.undecided,
            int(total.sums[AUCTIONS]),
            logged,
            total.money(market, GAIN),
            estimator.model if ours.range[0] < ours.range[1] else NO_MODEL,
            self._own_prices,
            market.payment == "first-price" and not self._informed_wins,
            self._share,
            others,
            shares(_PERIOD),
            {name: shares(name) for name in self._groups if name != _PERIOD},
        )

    def _fixed(self, auctions: PastAuctions) -> Floats:
        """The share of the value, or the floor if that is stronger and still worth paying."""
        sign = self._market.direction
        strengths = np.fmax(sign * self._share * auctions.values, sign * auctions.floors)
        past_value = (strengths > sign * auctions.values) & (not self._market.selling)
        return np.where(past_value, np.nan, sign * strengths)
