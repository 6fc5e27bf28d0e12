"""Kaplan-Meier, for auctions that reveal the winning bid (docs/proofs/revealed.md)."""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

from bidlens.basics.arrays import Floats, Ints, suffix_sum
from bidlens.estimators.band import Band
from bidlens.estimators.certified.sequences import ConfidenceSequences, rate_limits
from bidlens.estimators.kaplan import kaplan
from bidlens.evidence.counts import UNNAMED, WON, Counts
from bidlens.evidence.revealed import Revealed

_MOST_TICKS = 2100  # Just above what a result lists, so that a usual grid is never thinned
_TILTS = np.geomspace(1e-4, 0.5, 18)  # Of the exponential martingales, times the number of auctions
_MARKET_SHARE, _RIVALS_SHARE, _THINNING_SHARE = 0.2, 0.6, 0.2  # Of delta


@dataclass(frozen=True)
class KaplanMeier:
    """The product-limit estimate of every subject's curve from this `revealed` evidence, and its band."""

    revealed: Revealed

    @property
    def _seen(self) -> Counts:
        return self.revealed.seen.at(self.revealed.seen.ticks, self.revealed.bids.rivals)

    def ticks(self, top: int) -> Ints:
        """The ticks up to `top` at which the estimate steps, thinned evenly by probability."""
        levels = self.revealed.seen.ticks
        if len(levels) > _MOST_TICKS:
            passed = np.cumsum(self.revealed.seen.losses)
            levels = levels[np.searchsorted(passed, np.linspace(0, passed[-1], _MOST_TICKS // 2))]
        bids = self.revealed.bids.ticks[:: 1 + len(self.revealed.bids.ticks) // _MOST_TICKS]
        return np.unique(np.concatenate([[0, top], bids, levels, levels - 1]).clip(0, top))

    def cdf(self, ticks: Ints) -> Floats:
        """(subject, tick): the chance that each of the `ticks` beats the subject."""
        seen = self._seen
        at_risk = self.revealed.share * self.revealed.bids.wins_up_to(seen.ticks - 1) + np.cumsum(seen.losses)
        steps = np.hstack([kaplan(seen.hits / np.maximum(at_risk, 1)), np.ones((len(seen.hits), 1))])
        return steps[:, np.searchsorted(seen.ticks, ticks, "right")]

    def band(self, top: int, delta: float, sequences: ConfidenceSequences, independent: bool) -> Band:
        """The certified band up to the tick `top`. Unless rivals are `independent`, theirs are far wider.

        `sequences` bounds the rivals' chances of winning, which set their shares of `delta`.
        """
        ticks, seen = self.ticks(top), self._seen
        auctions, unknown = int(self.revealed.bids.auctions.sum()), int(self.revealed.bids.unknown.sum())
        if not seen.losses.sum():
            return Band.blank()
        delta /= (auctions + 3) * np.log(auctions + 3) ** 2  # Sums to less than delta over every run length.
        fewest, most = self._thinned_wins(np.concatenate([ticks, seen.ticks - 1]), delta * _THINNING_SHARE)
        passed = np.cumsum(seen.losses)
        survivors = fewest[: len(ticks)] + np.append(0, passed)[np.searchsorted(seen.ticks, ticks, "right")]
        fewest_left, most_at_risk = fewest[len(ticks) :] + passed - seen.losses, most[len(ticks) :] + passed
        tilts = _TILTS[:, None] * auctions
        shares = np.append(_MARKET_SHARE, _RIVALS_SHARE * sequences.low[1:, 0])
        lower, upper = np.zeros((len(shares), len(ticks))), np.ones((len(shares), len(ticks)))
        for subject in np.flatnonzero(shares[: None if independent else 1]):
            threshold = np.log(2 * len(tilts) / (delta * shares[subject]))
            rows = np.flatnonzero(seen.hits[subject] + seen.masked[subject])
            sure, above = seen.hits[subject, rows], np.searchsorted(seen.ticks[rows], ticks, "right")
            gains = _log_product(most_at_risk[rows] + unknown - sure, sure, tilts)
            upper[subject] = np.exp(-((_tail(gains, above) - threshold) / tilts).max(axis=0).clip(0))
            losses = _log_product(fewest_left[rows], sure + seen.masked[subject, rows], -tilts)
            alive = survivors > tilts
            hidden = unknown * np.log1p(-np.where(alive, tilts / np.maximum(survivors, 1), 0))
            hazard = np.where(alive, (threshold - _tail(losses, above) - hidden) / tilts, np.inf)
            lower[subject] = np.exp(-hazard.min(axis=0))
        if not independent:  # A rival who won with a bid above a tick was not beaten by it.
            beyond = _tail(seen.hits[1:].astype(float), np.searchsorted(seen.ticks, ticks, "right"))
            margins = np.sqrt(-np.log((delta * shares[1:]).clip(1e-300)) / (2 * auctions)) + (shares[1:] == 0)
            upper[1:] = (1 - beyond / auctions + margins[:, None]).clip(max=1)
        # A rival who hardly ever wins has too small a share; its few wins bound it instead.
        rates = np.hstack([np.ones((len(shares), 1)), sequences.high])[
            :, np.searchsorted(sequences.ticks, ticks, "right")
        ]
        by_wins = lower[0] / np.maximum(lower[0] + rates, 1e-300) if independent else 0
        return Band.monotone(ticks, np.maximum(lower, np.maximum(lower[0], by_wins)), upper)

    def as_if_probed(self, ticks: Ints) -> Counts:
        """The table that bidding each of `ticks` in the revealing auctions would have given."""
        seen = self._seen
        above = np.vstack([suffix_sum(seen.table.T).T, np.zeros((1, seen.table.shape[1]), np.int64)])
        table = above[np.searchsorted(seen.ticks, ticks, "right")]
        total = seen.losses.sum() + int(self.revealed.share * self.revealed.bids.wins.sum())
        table[:, WON] = total - table[:, UNNAMED:].sum(axis=1)
        return Counts(ticks, table)

    def _thinned_wins(self, ticks: Ints, delta: float) -> tuple[Floats, Floats]:
        """Limits on how many of our wins, up to each tick, came in auctions that would have revealed."""
        wins, index = np.unique(self.revealed.bids.wins_up_to(ticks), return_inverse=True)
        shown, losses = self.revealed.seen.losses.sum(), self.revealed.bids.losses.sum()
        low, high = rate_limits(shown, losses - shown, self.revealed.bids.unknown.sum(), delta / 2)
        tail = delta / (4 * (wins + 1) * (wins + 2.0))
        from scipy.stats import binom  # Slow to import, and reading a result does not need it

        return binom.ppf(tail, wins, low).clip(0)[index], (wins - binom.ppf(tail, wins, 1 - high).clip(0))[index]


def _log_product(left: Floats, events: Ints, tilts: Floats) -> Floats:
    """The sum of log(1 + tilt / y) for y from `left + 1` to `left + events`."""
    start = np.maximum(left + 1 + tilts, 1e-9)
    logs: Floats = gammaln(start + events) - gammaln(start) - gammaln(left + 1 + events) + gammaln(left + 1)
    return logs


def _tail(terms: Floats, first: Ints) -> Floats:
    return np.hstack([suffix_sum(terms), np.zeros((len(terms), 1))])[:, first]
