"""Auctions in which every bid was seen, and the competition that each bidder faced in them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bidlens.basics.arrays import Bools, Floats, Ints, rows_by_code
from bidlens.estimators.values.hazard import HazardCells, exposure_of, normal_scores

FEWEST_BIDS = 30
_MOST_CELLS, _BIDS_A_CELL = 100, 5
_TRIMMED = 0.003  # Of the bids at each end, whose cells would have no known edge or be mostly empty
_NEIGHBOURS = 20
_OWN_BID_GROUPS = 12
_DEPENDENT_Z = 3.0


@dataclass(frozen=True)
class BidSample:
    """One entry a bid, auction after auction.

    Attributes:
        size: How many auctions, those without a bid included.
        auctions: Each bid's auction, ascending.
        bidders: Each bid's bidder, as a number.
        strengths: Each bid times the auction's direction.
    """

    size: int
    auctions: Ints
    bidders: Ints
    strengths: Floats

    def keeping(self, kept: Bools) -> "BidSample":
        """The same auctions, with only the `kept` bids."""
        return BidSample(self.size, self.auctions[kept], self.bidders[kept], self.strengths[kept])

    @property
    def nameless(self) -> bool:
        """Whether all bids are filed under one bidder, though auctions have several."""
        return not self.bidders.any() and bool((self.auctions[1:] == self.auctions[:-1]).any())

    def with_entrants(self, count: int) -> "BidSample":
        """The auctions that have this `count` of bids, dealt at random among that many bidders who are alike."""
        strengths = self.strengths[np.bincount(self.auctions)[self.auctions] == count].reshape(-1, count)
        auctions, seats = np.divmod(np.arange(strengths.size), count)
        return BidSample(len(strengths), auctions, seats, np.random.default_rng(0).permuted(strengths, axis=1).ravel())

    @cached_property
    def top_two(self) -> Floats:
        """Each auction's best and second strength, shape (2, size); minus infinity where there is none."""
        ranked = np.full((2, self.size), -np.inf)
        np.maximum.at(ranked[0], self.auctions, self.strengths)
        leading = self.strengths == ranked[0, self.auctions]
        np.maximum.at(ranked[1], self.auctions[~leading], self.strengths[~leading])
        tied = np.bincount(self.auctions[leading], minlength=self.size) > 1
        ranked[1, tied] = ranked[0, tied]
        return ranked

    @cached_property
    def wins(self) -> Floats:
        """Each bid's part in winning its auction: ties are shared."""
        leading = self.strengths == self.top_two[0, self.auctions]
        return np.asarray(leading / np.bincount(self.auctions, leading, self.size)[self.auctions])

    @cached_property
    def best_others(self) -> Floats:
        """The best strength that each bid competed with."""
        best, second = self.top_two[:, self.auctions]
        return np.asarray(np.where(self.strengths == best, second, best))

    @cached_property
    def dependent(self) -> bool:
        """Whether a bidder's own bid says something about the best bid that it faces."""
        products = np.zeros(len(self.bidders))
        for rows in rows_by_code(self.bidders):
            own, faced = (_midranks(each[rows]) - 0.5 for each in (self.strengths, self.best_others))
            products[rows] = own * faced
        by_auction = np.bincount(self.auctions, products)
        return bool(abs(by_auction.sum()) > _DEPENDENT_Z * np.linalg.norm(by_auction))

    def competition(self, bidder: int | None) -> HazardCells | None:
        """Count the bids that a bidder competed with.

        Args:
            bidder: Its number, or None for all bidders taken as alike.

        Returns:
            The counts, or None if there are too few bids or prices.
        """
        bidder = None if self.nameless else bidder
        own = np.ones(len(self.bidders), bool) if bidder is None else self.bidders == bidder
        if own.sum() < FEWEST_BIDS:
            return None
        everyone_bids = len(self.bidders) == self.size * len(np.unique(self.bidders))
        if everyone_bids and not self.dependent:
            return self._from_every_bid(None if bidder is None else own)
        # One auction's best bid is faced by all its other bidders, and is one observation for all that.
        repeats = max(float(np.bincount(self.auctions)[self.auctions].mean()) - 1, 1) if bidder is None else 1
        return self._from_best_bids(own, 1 / repeats)

    def _from_every_bid(self, own: Bools | None) -> HazardCells | None:
        """Independent hazards add up, so losing bids count too."""
        others = self if own is None else self.keeping(~own)
        edges, rivals = _edges(others.strengths), np.unique(others.bidders, return_inverse=True)[1]
        if edges is None or (own is None and not rivals.any()):
            return None
        events, exposure = _tally(edges, others.strengths, rivals)
        exposure = exposure.clip(0.5)
        rates, cells = events / exposure, np.arange(len(edges) - 1)
        # A cell's weight must not follow its own luck, so the rivals' parts in the hazard are smoothed.
        parts = rates @ np.exp(-np.abs(cells - cells[:, None]) / _NEIGHBOURS)
        pooled = parts.sum(axis=0) / (parts / exposure).sum(axis=0)
        faced = 1 - 1 / len(events) if own is None else 1
        ranks = _ranks(edges, others.strengths)
        return HazardCells(edges, (rates.sum(axis=0) * pooled)[None], (pooled / faced)[None], ranks)

    def _from_best_bids(self, own: Bools, weight: float) -> HazardCells | None:
        faced, bids = self.best_others[own], self.strengths[own]
        edges = _edges(faced[np.isfinite(faced)])
        if edges is None:
            return None
        count = _OWN_BID_GROUPS if self.dependent else 1
        groups = np.unique((_midranks(bids) * count).astype(int), return_inverse=True)[1]
        events, exposure = _tally(edges, faced, groups)
        if not self.dependent:
            return HazardCells(edges, events * weight, exposure * weight, _ranks(edges, faced))
        scores = normal_scores(np.searchsorted(np.sort(self.strengths), bids) / len(self.strengths))
        centres = np.bincount(groups, scores) / np.bincount(groups)
        leads = centres[:, None] - normal_scores(_ranks(edges, self.strengths))
        near = weight * np.exp(-(leads**2) / 2)  # Only close contests bear on a best reply.
        return HazardCells(edges, events * near, exposure * near, _ranks(edges, faced), leads)


def _midranks(numbers: Floats) -> Floats:
    """Between 0 and 1. `scipy.stats.rankdata` would add a second to the start of every command."""
    ordered = np.sort(numbers)
    return (np.searchsorted(ordered, numbers) + np.searchsorted(ordered, numbers, "right")) / (2 * len(numbers))


def _edges(strengths: Floats) -> Floats | None:
    """Cells that hold about equally many bids."""
    if len(strengths) < FEWEST_BIDS:
        return None
    levels = np.linspace(_TRIMMED, 1 - _TRIMMED, min(len(strengths) // _BIDS_A_CELL, _MOST_CELLS) + 1)
    edges = np.unique(np.quantile(strengths, levels, method="nearest"))
    return edges if len(edges) >= FEWEST_BIDS // _BIDS_A_CELL else None


def _tally(edges: Floats, strengths: Floats, groups: Ints) -> tuple[Floats, Floats]:
    """Events and exposure, with one row a group."""
    width = len(edges) + 1
    table = np.bincount(groups * width + np.searchsorted(edges, strengths), minlength=(groups.max() + 1) * width)
    counts = table.reshape(-1, width).astype(float)
    return counts[:, 1:-1], exposure_of(counts, counts.cumsum(axis=1))[:, 1:-1]


def _ranks(edges: Floats, strengths: Floats) -> Floats:
    passed = np.searchsorted(np.sort(strengths), edges, "right") / len(strengths)
    return (passed[1:] + passed[:-1]) / 2
