"""What other prices are expected to have earned in the auctions that a log leaves open."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from bidlens.basics.arrays import Floats, Ints
from bidlens.estimators.counterfactual.chances import Chances, Covariates
from bidlens.evidence.counterfactual import Shown

NO_MODEL = "None: the log decides every auction."
_MODEL = (
    "A logistic model of the chance of winning, by price, value, floor, period and features, fitted to the log's own "
    "prices apart from the learner. It assumes that those prices followed nothing else that predicts the rivals' bids."
)
_BY_FLOOR = (
    "The mean earnings at each of the table's floors, joined by straight lines, with no regard to features. It assumes "
    "that the floors were given to auctions at random."
)
_NO_JITTER = (
    " They hardly vary among auctions that look alike, so they say little about other prices, and the estimate is "
    "not much more than a guess."
)
_TOO_FAR = " In {:.0%} of the open auctions our price lies far from any that the log tried, where the model guesses."
_LEAST_JITTER, _FAR, _MANY_FAR = 0.05, 2.5, 0.25
_POINTS = (np.arange(6) + 0.5) / 6  # Of an integral over prices
_TINY = 1e-9


class Estimator:
    """Fits the model to a sample of the auctions, if one is needed.

    Args:
        shown: The sample.
        ours: The strengths that we would have asked, with NaN for a pass. The model is most careful near them.
        codes: For each feature, and for the period, each auction's level.
    """

    def __init__(self, shown: Shown, ours: Floats, codes: Sequence[Ints]) -> None:
        self._shown, self._ours, self._codes = shown, shown.in_force(ours), codes

    @property
    def model(self) -> str:
        """What the estimate for our prices rests on, in sentences."""
        if self._has_totals:
            return _BY_FLOOR
        covariates, undecided = self._covariates, self._shown.earnings(self._ours)[1]
        if covariates.jitter < _LEAST_JITTER:
            return _MODEL + _NO_JITTER
        tried = covariates.scaled(self._shown.logged[np.isfinite(self._shown.logged)])
        untried = np.abs(covariates.ours - covariates.ours.clip(*np.quantile(tried, [0.002, 0.998]))) > _LEAST_JITTER
        unusual = np.abs(covariates.ours - covariates.usual) > _FAR * covariates.jitter
        far = (untried | unusual)[undecided].sum() / max(undecided.sum(), 1)
        return _MODEL + _TOO_FAR.format(far) * bool(far > _MANY_FAR)

    def expected(self, strengths: Floats) -> Floats:
        """What the `strengths` earn in each auction, on average over auctions that showed the same."""
        shown, strengths = self._shown, self._shown.in_force(strengths)
        (least, most), _ = shown.earnings(strengths)
        if not (unsure := most > least).any():
            return np.asarray(least)
        if self._has_totals:
            return self._by_floor(strengths)
        strengths = np.where(unsure, strengths, 0)
        found = self._selling(strengths) if shown.market.selling else self._buying(strengths)
        return np.where(unsure, found, least)

    @property
    def _has_totals(self) -> bool:
        return not np.isnan(self._shown.premiums).all()

    def _by_floor(self, strengths: Floats) -> Floats:
        """Totals do not show how prices spread, so there is nothing to fit a model of them to."""
        shown = self._shown
        floors, group = np.unique(shown.in_force(shown.logged), return_inverse=True)
        earned = np.bincount(group, shown.earnings(shown.logged)[0][0]) / np.bincount(group)
        return np.asarray(np.interp(strengths, floors, earned))

    @cached_property
    def _covariates(self) -> Covariates:
        return Covariates(self._shown, self._ours, self._codes)

    @cached_property
    def _stakes(self) -> Floats:
        """An auction counts by about what depends on it, within limits that keep a few from deciding the fit."""
        market = self._shown.market
        stakes = np.abs(np.nan_to_num(market.direction * self._shown.values - self._ours, neginf=0, posinf=0))
        usual = stakes.mean() + market.tick
        return np.asarray(stakes.clip(usual / 4, 4 * usual))

    @cached_property
    def _winning(self) -> Chances:
        won, lost = self._shown.results(self._shown.logged)
        return Chances.fit(
            self._covariates, won, (won | lost) & (self._shown.logged >= self._shown.floors), self._stakes
        )

    @cached_property
    def _clearing(self) -> Chances:
        """For a seller: the chance that the rivals alone would not take the price past the reserve."""
        shown = self._shown
        under, over = shown.clearing[1] <= shown.logged + _TINY, shown.clearing[0] > shown.logged
        return Chances.fit(self._covariates, under, under | over, self._stakes)

    @cached_property
    def _ends(self) -> tuple[Floats, Floats]:
        return self._winning(self._shown.losing), self._winning(self._shown.winning)

    def _chance(self, strengths: Floats) -> Floats:
        """That the `strengths` win, given what each auction showed."""
        (low, high), (wins, loses) = self._ends, self._shown.results(strengths)
        return np.where(wins | loses, wins, _part(self._winning(strengths) - low, high - low))

    def _buying(self, strengths: Floats) -> Floats:
        shown = self._shown
        earned = (shown.market.direction * shown.values - strengths) * self._chance(strengths)
        if shown.market.payment == "second-price":  # A win also saves the gap between our bid and the rival's.
            weakest = np.maximum(shown.floors, np.maximum(shown.losing, shown.clearing[0]))
            sure = np.minimum(np.maximum(shown.winning, weakest), strengths)
            earned += _integral(self._chance, weakest, sure) + strengths - sure
        return np.asarray(earned)

    def _selling(self, strengths: Floats) -> Floats:
        shown, clearing = self._shown, self._clearing
        (unsold, _), (least, _) = shown.stakes(strengths)
        (stays, sells), sold_before = shown.results(strengths), shown.logged <= shown.losing
        # A sale's price says more about the best bid than that it met the reserve, so these are judged together.
        under = clearing(strengths)
        again = _part(under - self._winning(strengths), under - self._winning(shown.logged))
        chance = np.where(sold_before & ~stays & ~sells, again, 1 - self._chance(strengths))
        most, start = clearing(shown.clearing[1]), np.maximum(strengths, shown.clearing[0])
        premium = _integral(lambda each: 1 - _part(clearing(each), most), start, shown.clearing[1])
        return np.asarray(unsold + chance * (least - unsold) + premium)


def _part(part: Floats, whole: Floats) -> Floats:
    return np.asarray((part / np.maximum(whole, _TINY)).clip(0, 1))


def _integral(function: Callable[[Floats], Floats], start: Floats, end: Floats) -> Floats:
    usable = np.isfinite(start) & np.isfinite(end) & (end > start)
    start, end = np.where(usable, start, 0), np.where(usable, end, 0)
    return np.asarray((end - start) * np.mean([function(start + each * (end - start)) for each in _POINTS], axis=0))
