"""Verdicts that an assumption is broken: the market changed, or the outcomes contradict the model."""

import numpy as np

from bidlens.auction.states import Status
from bidlens.basics.arrays import Ints
from bidlens.estimators.config import RunConfig
from bidlens.estimators.curves import contradiction
from bidlens.estimators.drift import FALSE_ALARM, Block, Change, find_change, offer_window
from bidlens.estimators.view import View, listens
from bidlens.evidence.counts import UNNAMED, WON, Counts
from bidlens.evidence.rows import MARKET
from bidlens.evidence.stratum import Stratum
from bidlens.goals.base import Verdict

_PRICE_CUTS = 4  # Quantiles of the winning bid, above each of which the share of bids is watched
_MOST_WATCHED = 50  # Rivals, the busiest first: the others win too seldom for a change to show
_MOVES_SHOWN = 3


def broken_assumption(config: RunConfig, view: View, analysis: int, strata: int) -> Verdict | None:
    """The verdict if the `view` rules out an assumption of the `config`.

    `analysis` counts the run's analyses from 1, and `strata` is how many share the chance of a false alarm.
    """
    stratum, false_alarm = view.stratum, FALSE_ALARM * config.share / strata / 2  # Half for each test
    if reason := _rates_changed(config, stratum, analysis, false_alarm) or _bids_changed(
        config, stratum, analysis, false_alarm
    ):
        return Verdict(Status.ASSUMPTIONS_VIOLATED, reason, changed=True)
    reason = contradiction(config, view)
    return Verdict(Status.ASSUMPTIONS_VIOLATED, reason) if reason else None


def _rates_changed(config: RunConfig, stratum: Stratum, analysis: int, false_alarm: float) -> str | None:
    watched = stratum.counts.busiest(_MOST_WATCHED)
    blocks = [Block(start, stratum.stages[stage].among(watched)) for stage, start in _starts(stratum).items()]
    if not (change := find_change(blocks, analysis, false_alarm)):
        return None
    moves = [
        f"we win {'less' if more else 'more'} often"
        if row == 0
        else f"{config.name(stratum.subjects[watched[row - 1] + 1])} wins {'more' if more else 'less'} often"
        for more, rows in ((True, change.rose), (False, change.fell))
        for row in rows[:_MOVES_SHOWN]
    ]
    return _message(config, stratum, change, f"at the same prices, {', '.join(moves)}")


def _bids_changed(config: RunConfig, stratum: Stratum, analysis: int, false_alarm: float) -> str | None:
    if not listens(stratum) or not stratum.counts.mostly_at_one_price:
        return None
    passed, starts = np.cumsum(stratum.revealed.seen.losses), _starts(stratum)
    cuts = np.linspace(0, 1, _PRICE_CUTS + 2)[1:-1]
    for level in stratum.revealed.seen.ticks[np.searchsorted(passed, cuts * passed[-1])]:
        blocks = [
            Block(start, _split(stratum.seen_by_stage.get(stage, Counts.empty()), level))
            for stage, start in starts.items()
        ]
        if change := find_change(blocks, analysis, false_alarm / _PRICE_CUTS):
            way = "rose" if bool(change.rose) == (config.market.winner == "highest") else "fell"
            return _message(config, stratum, change, f"winning bids {way}")
    return None


def _starts(stratum: Stratum) -> dict[int, int]:
    """By stage, in order, how many auctions came before it."""
    stages = sorted(stratum.stages)
    starts: Ints = np.cumsum([0] + [stratum.stages[stage].auctions.sum() for stage in stages])
    return dict(zip(stages, starts[:-1].tolist(), strict=True))


def _split(seen: Counts, level: int) -> Counts:
    """Revealed bids as if they were outcomes at one price: above the level, or not."""
    return Counts.tally(np.zeros(len(seen.ticks), np.int64), np.where(seen.ticks > level, UNNAMED, WON), seen.losses)


def _message(config: RunConfig, stratum: Stratum, change: Change, what: str) -> str:
    among = "" if stratum.key == MARKET else f" of those that {config.name(stratum.key)} joined"
    offer = f" {offer_window(change)}" if config.model.kind == "independent" else ""
    return f"The market changed after about {change.after:,} auctions{among} ({change.when}): {what}.{offer}"
