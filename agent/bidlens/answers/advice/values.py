"""The values, or costs, behind rivals' first-price bids, at each quantile."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri

from bidlens.answers.advice.caveats import Advice, check_auctions, grounds, weakest
from bidlens.answers.advice.dependence import tau_range
from bidlens.answers.advice.recovered import Recovered, Recovery
from bidlens.answers.distribution import within
from bidlens.answers.estimates import Estimates
from bidlens.auction.settings import suggestion
from bidlens.basics.arrays import Floats
from bidlens.errors import InputError
from bidlens.estimators.values.sample import FEWEST_BIDS

QUANTILES = np.arange(1, 20) / 20
_TRIES = 5  # Neighbouring quantiles err together, so the 19 count as about this many tries at missing.
_FEWEST_BEYOND = 3  # Bids on each side of a quantile
_ALIKE = 3  # Times the distance from the pooled bids that chance gives, under which a bidder counts as typical
_MANY_BIDS = 1000  # With fewer, a real difference could pass for chance.
_MOST_NAMED = 5


def values(result: Estimates, names: Sequence[str] | None = None) -> Advice:
    """What each rival's bids say about its values, or its costs where the lowest bid wins.

    Args:
        result: A run or a fit with named rivals.
        names: The rivals to report; by default, all.

    Returns:
        The keys of docs/advice.md.

    Raises:
        InputError: If the result cannot show values, or a name is unknown.
    """
    check_auctions(result)
    if result.rules.payment == "second-price":
        raise InputError(
            "in a second-price auction a bid is the bidder's value, so the curves show the values already; "
            "if this market is first-price, set market.payment"
        )
    recovery = Recovery(result)
    for name in set(names or ()) - set(recovery.names):
        raise InputError(f"no rival is named '{name}'; {suggestion(name, recovery.names)}")
    chosen = sorted(recovery.names) if names is None else names
    bidders = {name: _entry(recovery, name) for name in chosen}
    pooled = None if recovery.sample is None else _entry(recovery, None)
    entries = [*bidders.values(), *filter(None, [pooled])]
    objections = [*filter(None, [no_equilibrium(recovery, [*chosen, *[None] * bool(pooled)])])]
    unknown = all(value is None for entry in entries for value in entry["value"])
    by_entrants = {str(count): _entry(part, None) for count, part in recovery.by_entrants().items()}
    notes = assumptions(recovery)
    if by_entrants:
        notes.append("The figures by number of entrants take the bidders as alike, and as knowing that number.")
    if result.rules.selling:
        notes.append("The result does not say how the winner pays; this takes the auction as first-price.")
    if any(ends and ends[1] < 0 for entry in entries for ends in entry["value_range"]):
        notes.append("Some of the lowest bids imply a cost under zero, so they are lower than any best reply.")
    return {
        "quantiles": QUANTILES.tolist(),
        "kind": _kind(result),
        "bidders": bidders,
        "all": pooled,
        "by_entrants": by_entrants,
        "equilibrium": not objections,
        **grounds(
            result,
            "approximate" if recovery.sample is not None else weakest(["approximate", result.guarantee]),
            notes,
            open_questions=objections + [f"Too few auctions were seen to recover any {_kind(result)}."] * unknown,
        ),
    }


def assumptions(recovery: Recovery) -> list[str]:
    """What the values of `recovery` rest on, in sentences."""
    kind, taus = _kind(recovery.result), tau_range(recovery.result)
    if recovery.sample is not None and recovery.sample.dependent:
        together = "Bids go together here, so each is read against the competition that it met in close contests."
    elif recovery.sample is not None:
        together = "A bidder's own bid says nothing clear about the bids that it met, so they are taken as independent."
    elif taus:
        together = f"Kendall's tau between bids is taken to lie from {taus[0]:g} to {taus[1]:g}."
    else:
        together = "Bids are taken as independent, which winners alone cannot test."
    return [
        f"Each rival is taken to know its own {kind}, to be neutral to risk, and to make its best reply to the other "
        "rivals' bids, without knowing who attends and without regard to ours.",
        together,
    ]


def no_equilibrium(recovery: Recovery, names: Sequence[str | None]) -> str | None:
    """Why no equilibrium explains the bids of the rivals in `names`, by `recovery`; None if one may."""
    result, opening = recovery.result, "No equilibrium explains the bids"
    if recovery.pile is not None:
        return f"{opening}: they pile up at {recovery.pile:g}, where one tick more would win them all."
    falls = {name: found.values.fall for name in names if (found := recovery.of(name)) and found.values.fall}
    if not falls:
        return None
    places = [
        "{} between {:.4g} and {:.4g}".format(
            "all bidders together" if name is None else f"'{name}'",
            *sorted(result.rules.direction * end for end in fall),
        )
        for name, fall in list(falls.items())[:_MOST_NAMED]
    ]
    more = f", and {len(falls) - _MOST_NAMED} more" * (len(falls) > _MOST_NAMED)
    return f"{opening}: a higher bid implies a lower {_kind(result)} for {', '.join(places)}{more}."


def _kind(result: Estimates) -> str:
    return "value" if result.rules.winner == "highest" else "cost"


def _entry(recovery: Recovery, name: str | None) -> Advice:
    """One rival's lists. The work is done on strengths, for which a tender's quantiles run backward."""
    direction, found = recovery.result.rules.direction, recovery.of(name)
    blank = {key: [None] * len(QUANTILES) for key in ("bid", "value", "value_range", "markup")}
    if found is None:
        return blank | {"equilibrium": None}
    z = float(-ndtri(recovery.result.target.delta / (2 * _TRIES)))
    bids = (
        _curve_quantiles(recovery.result, name, found, z)
        if recovery.sample is None and name
        else _sample_quantiles(recovery, name, z)
    )
    fitted = found.values.bids
    shown = np.flatnonzero(np.isfinite(bids[0]))
    bids = bids[:, shown]
    value, low, high = (found.values.at(bids[row], fitted[0])[row] for row in range(3))
    # Where only the quantile's limit lies past the fitted bids, the last markup stands for the rest.
    high = np.where(np.isinf(high), bids[2] + found.values.markups[2, -1], high)
    ends = np.sort(direction * np.array([np.minimum(low, value), np.maximum(high, value)]), axis=0)
    ends[0] = np.where(direction * value >= 0, ends[0].clip(0), ends[0])
    known = within((fitted[0], fitted[-1]), bids[0])
    entry: Advice = blank | {"equilibrium": recovery.pile is None and found.values.fall is None}
    for column, place in enumerate(shown):
        bid = float(bids[0, column])
        entry["bid"][place] = direction * bid
        if known[column]:
            entry["value"][place], entry["value_range"][place] = (
                direction * float(value[column]),
                ends[:, column].tolist(),
            )
            entry["markup"][place] = (float(value[column]) - bid) / abs(bid) if bid else None
    return entry


def _sample_quantiles(recovery: Recovery, name: str | None, z: float) -> Floats:
    """Strengths at each quantile with their limits, shape (3, quantiles); NaN where there are too few bids."""
    sample, levels = recovery.sample, QUANTILES[:: recovery.result.rules.direction]
    assert sample is not None
    everyone = np.sort(sample.strengths)
    own = everyone if name is None else np.sort(sample.strengths[sample.bidders == recovery.names.index(name)])
    count = min(len(own), sample.size) if sample.dependent else len(own)
    reach = z * np.sqrt(levels * (1 - levels) / count) + 1 / count
    bids = np.quantile(own, np.clip([levels, levels - reach, levels + reach], 0, 1))
    # Where chance explains how a bidder differs from the rest, all the bids give a steadier estimate (James and Stein).
    ranks = np.searchsorted(everyone, own) / len(everyone)
    distance = ((ranks - (np.arange(len(own)) + 0.5) / len(own)) ** 2).sum()  # Cramér and von Mises
    typical = min(_ALIKE * (1 - len(own) / len(everyone)) / 6 / max(distance, 1e-9), 1)
    typical *= len(own) >= _MANY_BIDS
    bids[0] = (bids[0] + typical * (np.quantile(everyone, levels) - bids[0])).clip(bids[1], bids[2])
    enough = (np.minimum(levels, 1 - levels) * len(own) >= _FEWEST_BEYOND) & (len(own) >= FEWEST_BIDS)
    return np.where(enough, bids, np.nan)


def _curve_quantiles(result: Estimates, name: str, found: Recovered, z: float) -> Floats:
    """The same from a rival's curve; NaN where it is not learned."""
    curve, rules, target = result.bidders[name], result.rules, result.target
    assert found.errors is not None
    bids = curve.best_guess_ppf(QUANTILES).clip(max=rules.max_price + rules.tick)
    errors = QUANTILES[:: rules.direction] * np.interp(rules.direction * bids, found.values.bids, found.errors)
    low, high = (curve.best_guess_ppf((QUANTILES + side * z * errors).clip(0, 1)) for side in (-1, 1))
    if tau_range(result):  # The fit's own error leaves out the uncertainty about the copula.
        low, high = curve.ppf_band(QUANTILES)
    # A band for any shape needs many more auctions than the smooth fit that values rest on anyway.
    fitted = (result.win_chance(bids)[0] >= target.gamma) & (z * errors <= target.epsilon)
    learned = (within(curve.learned_range, bids) | fitted) & (bids > rules.min_price) & (bids <= rules.max_price)
    ends = np.sort(rules.direction * np.array([low - rules.tick, np.minimum(high, rules.max_price)]), axis=0)
    return np.where(learned, np.vstack([rules.direction * bids, ends]), np.nan)
