"""Shadow: what the agent's prices would have earned in auctions that all kept their baseline. It is a live backtest."""

from dataclasses import dataclass, field

import numpy as np

from bidlens.auction.market import Market
from bidlens.basics.arrays import Floats, Ints
from bidlens.estimators.backtest import Evaluation
from bidlens.estimators.config import RunConfig
from bidlens.estimators.counterfactual.estimate import NO_MODEL, Estimator
from bidlens.evidence import counterfactual as line
from bidlens.evidence.counterfactual import Comparison, Shown
from bidlens.evidence.rows import Rows
from bidlens.policy.rule import uniform_by_serial

_MOST_SAMPLED = 10_000
_SAMPLE_STREAM = 7
_BINS = 4  # Of a quantity, in the estimate's model


@dataclass(frozen=True)
class Shadow:
    """The auctions so far.

    Attributes:
        totals: What their outcomes prove.
        sample: A random share of them, from which the estimate is made.
        share: That share.
    """

    totals: Comparison = field(default_factory=Comparison)
    sample: Rows | None = None
    share: float = 1.0

    def plus(self, config: RunConfig, rows: Rows) -> "Shadow":
        """With more `rows` of a run with this `config`."""
        totals = self.totals.plus(config.market, rows, _prices(config.market, rows))
        sample, share = Rows.joined([self.sample, rows] if self.sample else [rows]), self.share
        latest = sample.last_places
        draws = uniform_by_serial(config.seed, _SAMPLE_STREAM, sample.serials[latest])
        while np.count_nonzero(draws < share) > _MOST_SAMPLED:
            share *= 0.8
        return Shadow(totals, sample[latest[draws < share]], share)

    @property
    def unbounded(self) -> int:
        """The auctions that were left out, since nothing limits what they earned."""
        return round(float(self.totals.sums[line.UNBOUNDED]))

    def evaluation(self, config: RunConfig) -> Evaluation:
        """The comparison in money, under this `config`."""
        market, totals, sample = config.market, self.totals, self.sample
        auctions = round(totals.sums[line.AUCTIONS])
        (low, high), logged, gain = (totals.money(market, lines) for lines in (line.OURS, line.LOGGED, line.GAIN))
        place, model = 0.5, NO_MODEL
        if sample and low < high:
            place, model = _estimated(config, sample)
        wins_only = market.payment == "first-price" and "to_win" not in config.reveals
        figures = logged[0], (low, high), low + (high - low) * place, totals.undecided, auctions
        return Evaluation(*figures, logged, gain, model, wins_only=wins_only)


def _prices(market: Market, rows: Rows) -> Floats:
    return np.where(rows.shadow < 0, np.nan, market.prices(rows.shadow))


def _estimated(config: RunConfig, sample: Rows) -> tuple[float, str]:
    """Where in its range the estimate lies, from 0 to 1, and what it rests on."""
    market = config.market
    sample = sample[Shown.of_rows(market, sample).compared(_prices(market, sample))[line.UNBOUNDED] == 0]
    shown, ours = Shown.of_rows(market, sample), market.direction * _prices(market, sample)
    (least, most), _ = shown.earnings(ours)
    if not (width := (most - least) @ sample.multipliers):
        return 0.5, "None: the estimate is the middle of the range."
    estimator = Estimator(shown, ours, _codes(config, sample))
    return float(np.clip((estimator.expected(ours) - least) @ sample.multipliers / width, 0, 1)), estimator.model


def _codes(config: RunConfig, sample: Rows) -> list[Ints]:
    codes = [sample.segments, _binned(sample.serials.astype(float))]
    for feature, column in zip(config.features, sample.request.T, strict=False):
        entries = column.astype(float)
        codes.append(_binned(entries) if feature.levels is None else np.nan_to_num(entries, nan=-2).astype(np.int64))
    return codes


def _binned(entries: Floats) -> Ints:
    """Missing entries get a bin of their own."""
    ascending = np.sort(entries[~np.isnan(entries)])
    edges = ascending[:: len(ascending) // _BINS + 1]
    return np.where(np.isnan(entries), -1, edges.searchsorted(entries, "right"))
