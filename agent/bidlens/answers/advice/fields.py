"""The rivals of a result as a seller sees them: by their bids, or by the values behind first-price bids."""

from dataclasses import dataclass, replace

import numpy as np

from bidlens.answers.advice.caveats import NOTICEABLE, beyond_range, weakest
from bidlens.answers.advice.dependence import dependence_unknown, tau_range
from bidlens.answers.advice.joint import Field
from bidlens.answers.advice.recovered import Recovery
from bidlens.answers.advice.thresholds import ESTIMATE, STRONG, WEAK, Thresholds
from bidlens.answers.advice.values import no_equilibrium
from bidlens.answers.distribution import within
from bidlens.answers.estimates import Estimates
from bidlens.basics.arrays import Bools, Floats, suffix_min
from bidlens.errors import InputError
from bidlens.estimators.dependence.copulas import copulas
from bidlens.estimators.values.recovery import ValueMap

_FEW_TICKS = 100
_VALUE_PRICES = 500  # Of each of two spacings
_COPULA_CELLS = 5000  # Rivals times prices; copulas take several hundred passes over them.
_FITTED_TO = 0.8  # A curve is carried down from its shape up to the price that wins this often.
_TINY = 1e-9
_TOP_SHARE = 0.005  # Values are followed until only this share of auctions has a higher one.


@dataclass(frozen=True)
class Bidders:
    """Everything that advice from curves needs.

    Attributes:
        names: The rivals, in the order of the field's rows.
        thresholds: The prices at which the field is read.
        field: Their tables.
        offered: The thresholds' prices that may be advised.
        learned: Those at which the curves are learned.
        overflows: Whether enough bids lie above the price range to leave revenue without an upper limit.
        guarantee: What the bounds rest on.
        notes: Assumptions, in sentences.
        open_questions: Why no answer from them is settled, in sentences.
    """

    names: list[str]
    thresholds: Thresholds
    field: Field
    offered: Bools
    learned: Bools
    overflows: bool
    guarantee: str
    notes: list[str]
    open_questions: list[str]


def by_bids(result: Estimates, value: float) -> Bidders:
    """Read each bid as a value.

    Args:
        result: A run or a fit.
        value: What an auction without a sale is worth.

    Raises:
        InputError: If the result has no curves of independent rivals.
    """
    rules, entries = result.rules, [curve.entry for curve in result.bidders.values()]
    if not entries:
        why = "a run that earns has only the best bid's" if result.earns else "no named rival has won in this result"
        raise InputError(f"this advice needs each rival's curve, and {why}")
    if result.model in ("private-vectors", "per-bidder"):
        raise InputError("this advice needs independent bids; under this model all bids follow the item's features")
    taus, unknown = tau_range(result), dependence_unknown(result)
    thresholds = Thresholds.of(result, value, max(_COPULA_CELLS // len(entries), _FEW_TICKS) if taus else None)
    attending = all(entry.presence is not None for entry in entries)
    shares = [1 if each.presence is None else each.presence for each in entries]
    presence = [[share, *(each.presence_range or (share, share))] for share, each in zip(shares, entries, strict=True)]
    rivals = np.stack([thresholds.misses(rules, curve) for curve in result.bidders.values()], axis=1)
    market = thresholds.misses(rules, result.market)
    field = Field(
        _cautious(result, thresholds, rivals, market),
        np.array(presence, float).T[..., None],
        market,
        attending,
        [] if unknown else copulas(*taus or (0, 0)),
        np.ones(len(entries), bool),
    )
    if field.copulas and field.contradicted:
        field, unknown = replace(field, copulas=[]), "the best bid's band contradicts the rivals' curves"
    notes, questions = [], []
    if not field.copulas:
        questions.append(
            f"The estimates assume independent bids, although {unknown}. "
            "The ranges hold under any dependence, so go by them."
        )
    elif taus:
        notes.append(
            f"The ranges cover Kendall's tau from {taus[0]:g} to {taus[1]:g}; the estimates are for its middle."
        )
    if field.outbid:
        questions.append("Rivals without a name win some auctions. The estimates leave them out, so go by the ranges.")
    if attending and field.copulas:
        notes.append("Rivals are taken to attend independently of one another.")
    if rules.top < _FEW_TICKS and not rules.rivals_on_ticks:
        notes.append("The tick is coarse and a bid may lie anywhere in it, so go by the ranges.")
    overflows = rules.winner == "highest" and 1 - float(result.market.best_guess(rules.max_price)) > NOTICEABLE
    if overflows:
        questions.append(beyond_range(result, strong=True))
        notes.append("Bids beyond the price range are counted at its edge, so revenue is understated.")
    elif rules.winner == "highest":
        notes.append("Under 2% of best bids seem to lie above max_price, and the ranges count those at max_price.")
    return Bidders(
        list(result.bidders),
        thresholds,
        field,
        within((rules.min_price, rules.max_price), thresholds.prices),
        within(result.rivals_range, thresholds.prices),
        overflows,
        weakest([result.guarantee, *["approximate"] * (attending or not field.copulas)]),
        notes,
        questions,
    )


def _cautious(result: Estimates, thresholds: Thresholds, rivals: Floats, market: Floats) -> Floats:
    """The rivals' tables, with no more weak bids guessed at than an even spread, or the learned curve, would give.

    A reserve gains only where the second bid is weak, which is where curves are not learned. A generous guess
    there would be most of the gain.
    """
    seen = (market[ESTIMATE] >= result.target.gamma) | within(
        result.rivals_range, thresholds.direction * thresholds.strengths
    )
    edge, along = int(seen.argmax()), thresholds.strengths - thresholds.strengths[0]
    if not edge:
        return rivals
    estimate, weak, strong = rivals[..., :edge]
    far = max(int(np.searchsorted(market[ESTIMATE], _FITTED_TO)), edge) + 1
    shares = _carried_down(along[:far] / along[edge], rivals[ESTIMATE, :, edge:far])
    guess = np.minimum(estimate, rivals[ESTIMATE, :, edge, None] * shares)
    return np.concatenate([[guess.clip(strong), weak, strong], rivals[..., edge:]], axis=2)


def _carried_down(places: Floats, learned: Floats) -> Floats:
    """(rival, place): each curve under the edge as a share of its height there, by a fit of x^a e^(bx) above it.

    The `places` are shares of the way from no reserve to the edge, and `learned` has the curves at the last of them.
    """
    edge = len(places) - learned.shape[1]
    terms = np.column_stack([np.log(places.clip(_TINY)), places - 1])
    heights = np.log(learned.clip(_TINY))
    fitted = terms[:edge] @ np.linalg.lstsq(terms[edge:], (heights - heights[:, :1]).T)[0]
    even = np.minimum(np.exp(fitted.T.clip(max=0)), places[:edge])
    return np.asarray(suffix_min(even))


def value_maps(recovery: Recovery) -> list[ValueMap]:
    """Each rival's map from bids to values.

    Args:
        recovery: Fits them.

    Raises:
        InputError: If some rival's values are not known, or no equilibrium explains the bids.
    """
    found = [recovery.or_typical(name) for name in recovery.names]
    if reason := no_equilibrium(recovery, recovery.names):
        raise InputError(reason)
    if not all(found):
        raise InputError("too few of the bids that some rival competes with were seen")
    return [each.values for each in found if each]


def by_values(recovery: Recovery, bids: Bidders) -> Bidders:
    """Replace first-price bids with the values behind them.

    Args:
        recovery: Fits the values.
        bids: The same rivals, from `by_bids`.

    Raises:
        InputError: As for `value_maps`.
    """
    rules, strengths = recovery.result.rules, bids.thresholds.strengths
    mapped = np.array([each.at(strengths, strengths[0]) for each in value_maps(recovery)])
    # Values rise with bids, so a limit at one bid holds for all stronger, or all weaker, bids too.
    estimate, low, high = np.sort(mapped[:, 0]), np.maximum.accumulate(mapped[:, 1], axis=1), suffix_min(mapped[:, 2])
    best = bids.field.ranked[0, ESTIMATE]
    top = min(int(np.searchsorted(best, best[-1] - _TOP_SHARE)), len(best) - 1)
    count = int(np.clip(len(bids.thresholds.prices) // 2, _FEW_TICKS // 2, _VALUE_PRICES))
    usual = np.interp(np.linspace(best[0], best[top], count), best, estimate.max(axis=0))
    spread = rules.direction * np.append(np.linspace(strengths[0], usual[-1], count), usual)
    prices = np.unique([bids.thresholds.prices[0], *np.round(spread / rules.tick).clip(0) * rules.tick])
    thresholds = Thresholds(np.unique(prices.round(rules.decimals))[:: rules.direction], rules.direction)
    rivals = np.stack(
        [
            _moved(bids.field.rivals[:, row], thresholds, *lines)
            for row, lines in enumerate(zip(estimate, low, high, strict=True))
        ],
        axis=1,
    )
    # Nothing is known of the best value but what the rivals' own imply.
    implied = replace(bids.field, rivals=rivals, complete=True, market=np.outer([0.5, 1, 0], np.ones(rivals.shape[2])))
    field = replace(implied, market=np.vstack([implied.estimated_best, implied.market[1:]]))
    known = estimate[:, ::2][:, bids.learned]
    ends = (known[:, 0].max(), np.inf) if known.size else None
    notes = [note for note in bids.notes if "max_price" not in note]
    return replace(
        bids,
        thresholds=thresholds,
        field=field,
        offered=np.ones(len(thresholds.prices), bool),
        learned=within(ends, rules.direction * thresholds.prices),
        guarantee=weakest([bids.guarantee, "approximate"]),
        notes=[*["Any rival who never won has no known values, and is left out."] * (not bids.field.complete), *notes],
    )


def _moved(table: Floats, thresholds: Thresholds, estimate: Floats, low: Floats, high: Floats) -> Floats:
    """A rival's table of bids as a table of values, given the value at each of its columns."""
    at, reach = thresholds.strengths, thresholds.widths / 2
    return np.array(
        [
            np.interp(at, estimate, table[ESTIMATE]),
            np.append(table[WEAK], 1)[np.searchsorted(low, at + reach)],
            np.append(0, table[STRONG])[np.searchsorted(high, at - reach)],
        ]
    )
