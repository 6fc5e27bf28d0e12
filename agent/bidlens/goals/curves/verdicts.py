"""The verdicts on the target, in plain words: met, out of reach, or no longer coming closer."""

from collections.abc import Sequence

from bidlens.auction.settings import suggestion
from bidlens.auction.states import Status
from bidlens.estimators.certified.reach import find_obstacle
from bidlens.estimators.certified.sequences import ConfidenceSequences
from bidlens.estimators.config import RunConfig
from bidlens.estimators.dependence.view import NEEDS_LOSING_BIDS
from bidlens.estimators.floors import hidden_by_floors
from bidlens.estimators.revealed import KaplanMeier
from bidlens.estimators.view import View, listens
from bidlens.evidence.counts import UNNAMED
from bidlens.goals.base import Verdict

NAMES_SHOWN = 5
_NEVER_COMPETES = 500  # Void bids at one price, with nothing else, before it counts as closed to us
_TIGHT = 0.8  # Of epsilon: with only the rest left for noise, a run would cost 25 times the usual
_REACH_DELTA = 1e-6  # At each price, where revealed bids stand in for probes; it lies outside the run's delta
# Doubling the auctions should narrow a band by a fifth. It has stalled if it keeps this much of its width, and this
# much of its excess over epsilon.
_STALLED_WIDTH, _STALLED_EXCESS = 0.96, 0.65


def target_met(config: RunConfig, market_only: bool) -> Verdict:
    """The verdict that the `config`'s target is met, for every rival or for the best bid alone (`market_only`)."""
    target = config.target
    whose = "The best rival bid's curve is" if market_only else "Every rival's curve is"
    if target.rivals:
        whose = f"The curve of {_listed(target.rivals, 'and of')} is"
    where = "all prices" + (" from {:g} to {:g}".format(*target.prices) if target.prices else "")
    return Verdict(
        Status.TARGET_MET,
        f"{whose} within {target.epsilon:g} at {where} that win at least {100 * target.gamma:g}% of the time.",
    )


def never_seen(config: RunConfig, missing: Sequence[str], seen: Sequence[str], auctions: int) -> Verdict:
    """The verdict that the `config`'s target names `missing` rivals, where these `auctions` showed those `seen`."""
    act, seldom = ("joined", "takes part") if config.subsets else ("won", "makes the best bid")
    hint = suggestion(missing[0], list(seen)) if seen else "the exchange has named no rival at all"
    return Verdict(
        Status.UNRESOLVABLE,
        f"target.rivals: none of {auctions:,} auctions was {act} by {_listed(missing, 'or')}; {hint}"
        f"{'' if hint.endswith('?') else '.'} If the name is right, that rival hardly ever {seldom}: leave it out.",
    )


def _listed(names: Sequence[str], joined_by: str) -> str:
    shown = [f"'{name}'" for name in names[:NAMES_SHOWN]]
    shown += [f"{len(names) - NAMES_SHOWN} more"] * (len(names) > NAMES_SHOWN)
    return f" {joined_by} ".join(filter(None, [", ".join(shown[:-1]), shown[-1]]))


def out_of_reach(config: RunConfig, view: View) -> Verdict | None:
    """The verdict if the `view` shows that no number of auctions would meet the `config`'s target."""
    sequences, revealed = view.sequences, KaplanMeier(view.stratum.revealed)
    if listens(view.stratum) and view.stratum.counts.mostly_at_one_price:
        probes = revealed.as_if_probed(revealed.ticks(config.market.top))
        sequences = ConfidenceSequences.from_counts(probes, _REACH_DELTA)
    reason = _obstacle(config, view, sequences) or _closed_prices(config, view)
    return Verdict(Status.UNRESOLVABLE, reason) if reason else None


def _obstacle(config: RunConfig, view: View, sequences: ConfidenceSequences, room: float = 1) -> str | None:
    """`room` is the share of epsilon that the obstacle must fill."""
    target, market = config.target, config.market
    obstacle = find_obstacle(
        sequences,
        view.certified,
        view.ties,
        view.required,
        room * target.epsilon,
        target.gamma,
        target.independent,
        view.focus,
    )
    if obstacle is None or (obstacle.cause == "dependence" and target.copula):
        return None
    tick = obstacle.tick - (obstacle.cause == "shared-mass" and market.ties == "rival")  # The bid, not what beats it
    price, who = market.show(tick), config.name(view.stratum.subjects[obstacle.subject])
    beyond, widen = ("above", "Raise max_price") if market.winner == "highest" else ("below", "Lower min_price")
    if obstacle.cause == "never-win" and obstacle.tick < market.top:
        widen = "Move target.prices"
    stuck = f"so the band for {who} can never be narrower than ±{obstacle.half_width:.3f}"
    at_edge = not 1 < tick < market.top - 1
    return {
        "never-win": (
            f"Even at {price} we win less than {100 * target.gamma:g}% of the time: "
            f"rivals mostly bid {beyond} it. {widen} or lower gamma."
        ),
        "above-range": (
            f"Several rivals often bid {beyond} {price}, where we cannot probe, {stuck}. {widen} or raise epsilon."
        ),
        "shared-mass": f"Several rivals often bid at {price}, and only one of them can win, {stuck}. "
        "Raise epsilon or gamma, or use a finer tick.",
        "tie-rule": (
            f"Bids pile up within a tick of {price}{' or beyond it' * at_edge}. Under this tie rule a bid on a tick "
            f"is recorded like one just past it, {stuck}. Set market.rivals_on_ticks = true if rivals bid only on "
            f"ticks, or {'widen the price range' if at_edge else 'raise epsilon'}."
        ),
        "dependence": (
            f"Without independence, other rivals' wins hide the bids at {price}, {stuck}. Raise epsilon or gamma. "
            f"{NEEDS_LOSING_BIDS}"
        ),
    }[obstacle.cause]


def _closed_prices(config: RunConfig, view: View) -> str | None:
    counts = view.stratum.counts
    closed = (counts.void >= _NEVER_COMPETES) & (counts.known == 0)
    if counts.void.sum() >= _NEVER_COMPETES and not counts.auctions.any():
        return (
            "None of our bids has competed: all were void or under a floor. "
            "Check the exchange's reasons and the price range."
        )
    needed = view.certified.lower_at(counts.ticks + 1)[0] >= config.target.gamma
    for tick in counts.ticks[closed & needed & view.focus.meets(counts.ticks, counts.ticks)][-1:]:
        return (
            f"Bids at {config.market.show(tick)} never compete (they are void or under a floor), yet prices there "
            "win often enough to matter. Leave them out of the price range, or raise gamma."
        )
    return None


def stalled(config: RunConfig, view: View, progress: list[tuple[int, float]], usual: float) -> Verdict | None:
    """Give up when doubling the auctions has not helped, or when missing outcomes alone fill the band.

    Args:
        config: The run's settings.
        view: Of the stratum whose band is widest.
        progress: Its auctions tried and the widest band, at each analysis since the target was set.
        usual: The auctions that such a run should take.
    """
    counts, (width, subject, tick) = view.stratum.counts, view.widest
    tried = int((counts.auctions + counts.void).sum())
    where = f"The band for {config.name(subject)} at {config.market.show(tick)} has stopped narrowing, at ±{width:.3f}"
    unseen = counts.unknown.sum() + (counts.table[:, UNNAMED].sum() if counts.rivals else 0)
    missing = unseen / max(view.stratum.auctions, 1)
    # A proof of a narrow miss would cost many times a usual run, and so would a narrow success.
    if tried > usual and (
        reason := _obstacle(config, view, ConfidenceSequences.likely(counts), _TIGHT if tried > 2 * usual else 1)
    ):
        return Verdict(
            Status.UNRESOLVABLE, f"The target is probably out of reach, or nearly so; this is not proved. {reason}"
        )
    since = progress[0][0] if progress else tried
    earlier = [before for then, before in progress if then - since <= (tried - since) / 2]
    soonest = usual / 10 if missing > config.target.epsilon * config.target.gamma else 2 * usual
    if not earlier or tried - since < soonest or width < _STALLED_WIDTH * earlier[-1]:
        return None
    if width - config.target.epsilon < _STALLED_EXCESS * (earlier[-1] - config.target.epsilon):  # Slow, but on course
        return None
    if floored := hidden_by_floors(config, view.stratum.floors, tick):
        return Verdict(Status.UNRESOLVABLE, f"{where}. {floored}")
    if missing > config.target.epsilon * config.target.gamma / 10:
        why = f"{missing:.1%} of outcomes never arrived or named no winner"
    elif counts.void.sum() > tried / 2:
        why = f"{counts.void.sum() / tried:.0%} of our bids were void or under a floor"
    else:
        why = "ties or bids beyond our range probably leave it at the edge of what can be known"
    return Verdict(Status.UNRESOLVABLE, f"{where}: {why}. More auctions are unlikely to help; raise epsilon or gamma.")
