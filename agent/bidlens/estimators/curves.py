"""Views of strata, turned into curves with the assumptions and warnings that go with them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bidlens.basics.arrays import Ints
from bidlens.estimators.band import Band, TieOffsets
from bidlens.estimators.config import RunConfig
from bidlens.estimators.dependence import view as dependent_view
from bidlens.estimators.dependence.shift import SHOWN_TAUS, Sensitivity
from bidlens.estimators.findings import Assumption, Curve, Findings
from bidlens.estimators.floors import bids_follow_floors
from bidlens.estimators.presence import SAME_BIDS, presence
from bidlens.estimators.smooth import view as smooth_view
from bidlens.estimators.values.contest import probed_contests, revealed_contests
from bidlens.estimators.view import View, Wins, listens
from bidlens.evidence.counts import Counts
from bidlens.evidence.rows import MARKET

STEADY = Assumption("The market does not change over these auctions, and rivals do not react to our bids.")
_SMALLEST_MOVE = 0.005  # Of a curve: less would be shown as 0.00


def unknown_curve() -> Curve:
    """A curve of which nothing is known; the target covers it at every tick."""
    middle = np.full((1, 1), 0.5)
    return Curve(Band.blank(), Band(np.zeros(1, np.int64), middle, middle), 0)


def blank_findings(config: RunConfig, guarantee: str, assumptions: Sequence[Assumption]) -> Findings:
    """Findings that know nothing of the `config`'s market, under this `guarantee` and these `assumptions`."""
    ties = TieOffsets.of(config.market)
    return Findings(
        {MARKET: unknown_curve()}, guarantee=guarantee, ties=ties, probes=Counts.empty(), assumptions=assumptions
    )


def contested_curves(config: RunConfig, view: View, partition: Ints | None) -> dict[int, Curve]:
    """The `view`'s curves for a `config` and `partition`, each with the counts from which values are recovered."""
    stratum, market = view.stratum, config.market
    if listens(stratum):
        contests = revealed_contests(market, stratum.revealed.seen, stratum.revealed.bids)
    else:
        contests = probed_contests(market, stratum.counts)
    return {
        key: replace(curve, sections=(*curve.sections, *more))
        for (key, curve), more in zip(view.curves(partition).items(), contests, strict=True)
    }


def curve_findings(
    config: RunConfig, views: dict[int, View], shares: dict[int, float], rare: list[int], partition: Ints | None = None
) -> Findings:
    """The findings of a run or a fit.

    Args:
        config: Its settings.
        views: By stratum: `MARKET`, and each rival if participants are revealed.
        shares: Of the auctions, those that each rival joined; empty unless participants are revealed.
        rare: Rivals who join too few auctions to learn.
        partition: Asks for the paper's own product over these prices as the point estimate.
    """
    market, target = views[MARKET], config.target
    curves = contested_curves(config, market, partition)
    offered = int(market.stratum.counts.table.sum())  # No more than the shares were counted over
    for key, share in shares.items():
        curve = contested_curves(config, views[key], partition)[key] if key in views else unknown_curve()
        attendance = presence(share, offered, target.delta, key in rare)
        curves[key] = replace(curve, sections=(Wins(0), *curve.sections, attendance))
    smooth = any(view.smooth and view.fit and not view.misfit for view in views.values())
    assumptions, warnings = [STEADY], []
    if len(curves) == 1:
        if market.stratum.counts.losses.any() or "winner" not in config.reveals:
            warnings.append("Winners were not named, so only the best rival bid (market) is learned, not each rival.")
    elif target.copula:
        assumptions.append(dependent_view.assumption(target))
    elif target.independence:
        assumptions.append(_independence([curve for key, curve in curves.items() if key not in rare]))
    if shares:
        assumptions.append(SAME_BIDS)
    elif len(curves) > 1:
        assumptions.append(
            Assumption("Each curve is over all auctions: a rival who stays out counts as losing to every price.")
        )
    if smooth:
        assumptions.append(Assumption(smooth_view.ASSUMPTION))
    if target.lipschitz:
        assumptions.append(Assumption(f"No rival's curve is steeper than {target.lipschitz:g} per unit of price."))
    revealed = market.stratum.revealed
    if listens(market.stratum):
        if revealed.share < 1:
            assumptions.append(Assumption("Whether an auction reveals its winning bid does not depend on the bids."))
        if target.guarantee == "smooth":
            warnings.append(
                "Winning bids were revealed, so the bands are certified and the smooth model was not needed."
            )
    elif revealed.objection:
        warnings.append(f"{revealed.objection}, so revealed prices were not used.")
    elif "price" in config.reveals and market.stratum.counts.losses.any():
        literal = config.policy.schedule == "literal"
        why = "The literal schedule ignores winning bids" if literal else "Few or no winning bids were revealed"
        warnings.append(f"{why}, so the curves rest on wins and losses alone.")
    if rare:
        warnings.append(
            f"{len(rare)} of {len(shares)} rivals join too few auctions to learn; they are marked too_rare."
        )
    guarantee = "smooth" if smooth else "certified"
    shape = (market.model.shape(config.market),) if market.smooth and market.fit and not market.misfit else ()
    return Findings(
        curves,
        sections=shape,
        guarantee=guarantee,
        ties=market.ties,
        probes=market.stratum.counts,
        assumptions=assumptions,
        warnings=warnings,
    )


def _independence(curves: list[Curve]) -> Assumption:
    """The assumption, with what it would cost these `curves` to be wrong about it."""
    moves = [each.sensitivity for curve in curves for each in curve.sections if isinstance(each, Sensitivity)]
    low, high = (max((each[f"{tau:g}"] for each in moves), default=0.0) for tau in SHOWN_TAUS)
    stated = "Each rival's bid is independent of the others' bids. These outcomes cannot test that."
    risk = (
        f"If bids go together, the curves move by up to {{:.2f}} at Kendall's tau {SHOWN_TAUS[0]:g} and "
        f"{{:.2f}} at {SHOWN_TAUS[1]:g}; target.dependence allows for that."
    )
    return Assumption(stated) if high < _SMALLEST_MOVE else Assumption(stated, risk, (low, high))


def contradiction(config: RunConfig, view: View) -> str | None:
    """Why the evidence in the `view` rules out an assumption of the `config`, if it does."""
    if reason := bids_follow_floors(config, view.stratum):
        return reason
    if view.contradicted:
        band, crossed = view.certified, view.certified.crossed
        tick = (
            band.ticks[crossed.argmax()]
            if crossed.any()
            else view.sequences.ticks[(view.sequences.low - view.sequences.high).max(axis=0).argmax()]
        )
        causes = "the market changed, bids depend on one another or on our price"
        steady_only = config.model.kind != "independent"
        return (
            f"No steady market of independent rivals fits the outcomes near {config.market.show(tick)}: "
            f"{causes}{', or target.lipschitz is too small' if config.target.lipschitz else ''}."
            f"{'' if steady_only else ' If the market moves, set target.window.'}"
        )
    return view.model.misfit_reason(config.market) if view.smooth else None
