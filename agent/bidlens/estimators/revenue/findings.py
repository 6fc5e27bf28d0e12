"""A seller's result: each segment's reserve and revenue curve, and the band on the best bid."""

from math import nan

import numpy as np
from msgspec import Struct

from bidlens.basics.arrays import Floats
from bidlens.estimators.band import Band, TieOffsets
from bidlens.estimators.certified.allocation import delta_share
from bidlens.estimators.certified.sequences import rate_limits
from bidlens.estimators.config import RunConfig
from bidlens.estimators.findings import Assumption, Curve, Findings, Part, Section
from bidlens.estimators.revenue.choice import ChosenReserves
from bidlens.evidence import counts
from bidlens.evidence.counts import Counts
from bidlens.evidence.reserves import Reserves
from bidlens.evidence.rows import MARKET
from bidlens.evidence.sales import KNOWN, SOLD, UNKNOWN, Sales

_MOST_BANDS = 200  # Segments that get a band, the busiest first
_SHARES_OF_DELTA = 300  # One for each reserve, with room for baselines that the user changes
_DIGITS = 6  # Decimals beyond those of the tick
_STEADY = Assumption("The bands and the reserves' ranges take each segment's market as steady. The uplift does not.")
_MODEL = Assumption(
    "The reserves' ranges and shortfalls rest on a smooth model of measured revenue, and are not certified."
)


class Reserve(Struct, frozen=True):
    """The reserve to use. Revenue is what an auction earns, in price units; NaN is not known.

    Attributes:
        price: The reserve.
        range: The reserves that may be best.
        revenue: At `price`.
        revenue_range: Its limits.
        sold: The share of items that sell.
        shortfall: The share of the best revenue that `price` may miss.
        settled: Whether that is within `goal.tolerance`.
        borrowed: Whether it rests on the other segments, for want of auctions in this one.
        second_price: Whether the second-price rule steered the search, which it does unless sales contradict it.
    """

    price: float
    range: tuple[float, float] | None
    revenue: float
    revenue_range: tuple[float, float] | None
    sold: float
    shortfall: float
    settled: bool
    borrowed: bool
    second_price: bool


class RevenueCurve(Struct, frozen=True):
    """The `revenue` of an auction at each of the ascending `prices`, between `lower` and `upper`."""

    prices: Floats
    revenue: Floats
    lower: Floats
    upper: Floats


class Advised(Section, frozen=True, omit_defaults=True):
    """A segment's `reserve`, and its `revenue_curve` if it has one of its own."""

    reserve: Reserve
    revenue_curve: RevenueCurve | None = None


class Overall(Section, frozen=True):
    """The `shortfall` of all reserves together, whether they are `settled`, and whether they are set `by_request`."""

    shortfall: float
    settled: bool
    by_request: bool


def seller_findings(
    config: RunConfig,
    sales: Sales,
    reserves: Reserves,
    chosen: ChosenReserves,
    objections: list[str],
    by_request: bool = False,
) -> Findings:
    """What a seller's result says.

    Args:
        config: The settings and the segments.
        sales: The evidence.
        reserves: The candidates.
        chosen: The reserves that follow from it.
        objections: Sentences on why the auctions at one reserve are not alike. With any, there are no bands.
        by_request: Whether each auction gets a reserve of its own, so that the `chosen` ones are for a usual auction.
    """
    market, count = config.market, len(chosen.auctions)
    auctions, seen = sales.as_reported().by_segment(KNOWN, count), np.flatnonzero(chosen.auctions > 0)
    busiest = [] if objections else seen[np.argsort(-auctions[seen], kind="stable")[:_MOST_BANDS]].tolist()
    bands = {segment: _band(sales.of(segment, reserves), reserves, segment, config.target.delta) for segment in busiest}
    parts = {
        config.segments[segment]: Part(
            {MARKET: _curve(config, reserves, bands.get(segment, Band.blank()), chosen.sells[segment].astype(float))},
            round(auctions[segment]),
            (_advised(config, reserves, chosen, segment, by_request),),
        )
        for segment in seen.tolist()
        if len(config.segments) > 1
    }
    shares = auctions / auctions.sum() if auctions.any() else np.full(count, 1 / count)
    whole = _curve(config, reserves, _mixed(bands, shares, reserves), shares @ chosen.sells)
    warnings = [f"{objection} There are therefore no bands on the best bid." for objection in objections]
    if any(chosen.advised[segment] == len(reserves) - 1 for segment in chosen.own):
        warnings.append("An advised reserve is at the end of the price range. A wider range may earn more.")
    sections = (
        _advised(config, reserves, chosen, int(seen[0]) if len(seen) == 1 else count - 1, by_request),
        Overall(round(chosen.shortfall, _DIGITS), chosen.shortfall <= config.goal.tolerance, by_request),
    )
    findings = Findings(
        {MARKET: whole},
        sections=sections,
        segments=parts,
        guarantee="certified",
        ties=TieOffsets.of(market),
        probes=_probes(sales),
        assumptions=[] if by_request else [_STEADY, _MODEL],
        warnings=warnings,
    )
    return findings.withdraw(objections[0]) if objections else findings


def _advised(config: RunConfig, reserves: Reserves, chosen: ChosenReserves, segment: int, by_request: bool) -> Advised:
    best, digits, curve = chosen.advised[segment], config.market.decimals + _DIGITS, chosen.own.get(segment)
    price, revenue = float(reserves.prices[best]), round(float(chosen.earnings[segment]), digits)
    sold = nan if np.isnan(revenue) else round(float(chosen.sells[segment, best]), 3)
    if curve is None:
        borrowed = np.count_nonzero(chosen.auctions) > 1 and not by_request
        return Advised(Reserve(price, None, revenue, None, sold, nan, False, bool(borrowed), False))
    lines = np.array([curve.mean, curve.mean - curve.error, curve.mean + curve.error]).round(digits)
    if config.market.winner == "highest":
        lines = lines.clip(0)
    low, high = sorted(reserves.prices[list(curve.peaks)].tolist())
    limits, shortfall = (float(lines[1, best]), float(lines[2, best])), round(curve.shortfall, _DIGITS)
    settled, order = curve.shortfall <= config.goal.tolerance, np.flatnonzero(curve.tried)[:: config.market.direction]
    reserve = Reserve(price, (low, high), revenue, limits, sold, shortfall, settled, False, curve.second_price)
    return Advised(reserve, RevenueCurve(reserves.prices[order], *lines[:, order]))


def _band(table: Floats, reserves: Reserves, segment: int, delta: float) -> Band:
    """The band on the chance that a reserve is not met. The last part of docs/proofs/uplift.md shows that it holds."""
    tried = table[KNOWN] > 0
    unknown, known, sold = table[[UNKNOWN, KNOWN, SOLD]][:, tried]
    share = delta * delta_share(segment) / _SHARES_OF_DELTA
    low, high = rate_limits(known - sold, sold, unknown, np.full(len(sold), share))
    return Band.monotone(reserves.ticks[tried], low[None], high[None])


def _mixed(bands: dict[int, Band], shares: Floats, reserves: Reserves) -> Band:
    """The band for the segments together, in these `shares`. One without a band may lie anywhere."""
    lower, upper = np.zeros((1, len(reserves))), np.ones((1, len(reserves)))
    for segment, band in bands.items():
        lower += shares[segment] * band.lower_at(reserves.ticks)
        upper -= shares[segment] * (1 - band.upper_at(reserves.ticks))
    return Band.monotone(reserves.ticks, lower, upper)


def _curve(config: RunConfig, reserves: Reserves, band: Band, sells: Floats) -> Curve:
    unsold = np.maximum.accumulate(1 - sells)[None]
    return Curve(band, Band(reserves.ticks, unsold, unsold), band.first_needed(config.target.gamma))


def _probes(sales: Sales) -> Counts:
    unknown, known, sold = sales.table[[UNKNOWN, KNOWN, SOLD]]
    columns = np.repeat([counts.UNKNOWN, counts.WON, counts.UNNAMED], len(sold))
    return Counts.tally(
        np.tile(sales.ticks, 3), columns, np.rint([unknown, known - sold, sold]).astype(np.int64).ravel()
    )
