"""The bid in money for the next tender, against the rivals that are expected."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import ndtri

from bidlens.answers.advice.bidding import best_bid
from bidlens.answers.advice.caveats import Advice, check_auctions, check_number, grounds
from bidlens.answers.advice.recovered import bid_sample
from bidlens.answers.estimates import Estimates
from bidlens.answers.schema import FromTable, TableReading
from bidlens.auction.settings import suggestion
from bidlens.basics.arrays import Floats
from bidlens.errors import InputError
from bidlens.estimators.tenders import TenderModel
from bidlens.estimators.values.sample import FEWEST_BIDS, BidSample

_MOST_RIVALS, _MOST_BIDS = 200, 20_000
_RESAMPLES, _SURE_ENOUGH = 60, 0.05  # The second is the half-width of a chance that is settled.
_MODEL_ERROR = 0.01  # Allowed in a chance for the model's own shape, which resampling cannot show
_MODEL = (
    "A rival's bid follows the number of bidders and its firm's habit, and the bids of one tender go together "
    "(correlation {:.2f}). The next tender is taken to be like the table's; `bidlens backtest` checks that."
)


def tender(result: Estimates, estimate: float, cost: float, rivals: int | None, names: Sequence[str]) -> Advice:
    """The first-price bid with the best expected profit.

    Args:
        result: A fit whose prices are relative to an estimate.
        estimate: That of the next job, in money.
        cost: What the job would cost us; where the highest bid wins, what the lot is worth.
        rivals: How many are expected, those in `names` included. None is those alone, or else as many as usual.
        names: Rivals who are expected.

    Returns:
        The keys of docs/advice.md.

    Raises:
        InputError: If the result has no relative prices, or lacks the bids to tell rivals apart.
    """
    table = _checked(result, estimate, cost)
    kept, specific = bid_sample(result), rivals is not None or bool(names)
    if specific and not kept:
        raise InputError("the chance against given rivals needs a table with one row a bid; leave the rivals out")
    if not kept:
        return _in_money(best_bid(result, cost / estimate), estimate, result.rules.direction * cost)
    known, direction = kept[0], result.rules.direction
    sample = kept[1].keeping(
        (direction * kept[1].strengths > 0) & (kept[1].auctions <= kept[1].auctions[:_MOST_BIDS][-1])
    )
    if len(sample.auctions) < FEWEST_BIDS:
        raise InputError(f"the table has {len(sample.auctions)} bids, and a tender's chances need {FEWEST_BIDS}")
    firms, sizes = _firms(names, [] if sample.nameless else known, rivals), np.bincount(np.bincount(sample.auctions))
    count = len(firms) if rivals is None else rivals

    def chances(field: TenderModel, prices: Floats) -> Floats:
        if specific:  # Our bid is one of the tender's, unless the table's own sizes leave ours out too.
            return field.chances(prices, firms, count - len(firms), count + (not table.without_us))
        usual = np.flatnonzero(sizes[1:]) + 1
        return np.asarray(
            np.average([field.chances(prices, [], size, size) for size in usual.tolist()], 0, sizes[usual])
        )

    field = TenderModel.fit(sample, direction, len(known))
    curve, notes = chances(field, field.prices), [_MODEL.format(field.correlation)]
    if (best := field.best(curve, cost / estimate)) is None:
        return _in_money({"bid": None, **grounds(result, "approximate", ["No bid is expected to earn."])}, estimate, 0)
    price = field.prices[[best]]
    error = np.std(
        [chances(each, price) for each in _refits(sample, lambda some: TenderModel.fit(some, direction, len(known)))]
    )
    reach = float(-ndtri(result.target.delta / 2) * error + _MODEL_ERROR)
    questions = ["The chance of winning is uncertain; more tenders would tell."] * (reach > _SURE_ENOUGH)
    if specific and not sizes[count : count + 2].any():
        questions.append(f"No tender in the table had about {count} rivals, so this is an extrapolation.")
    if best in (0, len(curve) - 1):
        questions.append("The best bid lies at the edge of those in the table.")
    found = {
        "bid": price.item(),
        "win_chance": float(curve[best]),
        "win_chance_range": np.clip([curve[best] - reach, curve[best] + reach], 0, 1).tolist(),
        **grounds(result, "approximate", notes, open_questions=questions),
    }
    return _in_money(found, estimate, direction * cost)


def _checked(result: Estimates, estimate: float, cost: float) -> TableReading:
    check_auctions(result)
    for name, amount in (("estimate", estimate), ("cost", cost)):
        check_number(name, amount)
        if amount <= 0:
            raise InputError(f"the {name} must be above zero, not {amount:g}")
    source = result.section(FromTable)
    if not source or not source.table.relative_to:
        raise InputError("a bid for a stated estimate needs a table that was fitted with --relative-to COLUMN")
    if result.rules.payment == "second-price":
        raise InputError("in a second-price auction the best bid is the cost itself, whoever the rivals are")
    return source.table


def _firms(names: Sequence[str], known: list[str], rivals: int | None) -> list[int]:
    numbers = {name.casefold(): place for place, name in enumerate(known)} | {name: at for at, name in enumerate(known)}
    found = [numbers.get(name, numbers.get(name.strip().casefold())) for name in names]
    for name in (name for name, number in zip(names, found, strict=True) if number is None):
        hint = suggestion(name, known) if known else "the table names none"
        raise InputError(f"no rival is named '{name}'; {hint.rstrip('?')}. Count a newcomer in the number of rivals")
    firms = list(dict.fromkeys(number for number in found if number is not None))
    if rivals is not None and not max(len(firms), 1) <= rivals <= _MOST_RIVALS:
        raise InputError(f"the number of rivals must be from {max(len(firms), 1)} to {_MOST_RIVALS}, not {rivals}")
    return firms


def _refits(sample: BidSample, fit: Callable[[BidSample], TenderModel]) -> list[TenderModel]:
    """Fits to tenders that are drawn from the `sample` with replacement."""
    _, starts, sizes = np.unique(sample.auctions, return_index=True, return_counts=True)
    fields = []
    for drawn in np.random.default_rng(0).integers(len(starts), size=(_RESAMPLES, len(starts))):
        auctions = np.arange(len(drawn)).repeat(sizes[drawn])
        rows = starts[drawn][auctions] + np.arange(len(auctions)) - np.searchsorted(auctions, auctions)
        fields.append(fit(BidSample(len(drawn), auctions, sample.bidders[rows], sample.strengths[rows])))
    return fields


def _in_money(found: Advice, estimate: float, worth: float) -> Advice:
    """`worth` is the cost times the auction's direction."""
    closing = {key: found[key] for key in ("guarantee", "settled", "gamma", "notes")}
    if found["bid"] is None:
        nothing = {"win_chance": 0.0, "win_chance_range": [0.0, 0.0], "surplus": 0.0, "surplus_range": [0.0, 0.0]}
        return {"bid": None, "ratio": None, **nothing, **closing}
    bid = found["bid"] * estimate
    bid = round(bid, 2) if bid >= 100 else float(f"{bid:.5g}")
    margin = worth - np.sign(worth).item() * bid
    return {
        "bid": bid,
        "ratio": bid / estimate,
        "win_chance": found["win_chance"],
        "win_chance_range": found["win_chance_range"],
        "surplus": margin * found["win_chance"],
        "surplus_range": [margin * end for end in found["win_chance_range"]],
        **closing,
    }
