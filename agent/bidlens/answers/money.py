"""What a run that earns has to say first: what it earned, the price to use, and how sure that is."""

import math

from bidlens.answers.estimates import Estimates
from bidlens.answers.figures import amount, at_most, confidence, earnings_name, price
from bidlens.answers.replicas import NO_ADVICE, InFleet
from bidlens.answers.uplift import uplift_facts, uplift_of
from bidlens.basics.text import counted
from bidlens.estimators.revenue.findings import Advised, Overall, Reserve
from bidlens.goals.surplus.findings import Basis, Bidding, BidNow

_NOT_CERTIFIED = "That rests on a fitted model, and is not certified."


def bid_now(result: Estimates) -> BidNow | None:
    """A buyer's bid for its usual value, if the `result` has one."""
    bidding = result.section(Bidding)
    return bidding.bid_now if bidding else None


def has_outcomes(result: Estimates) -> bool:
    """Whether anything is known of any auction in the `result`."""
    return result.auctions > (result.books.unknown if result.books else 0)


def observed(result: Estimates) -> int:
    """How many auctions the `result`'s run was shown that it did not price."""
    return result.books.observed if result.books else 0


def shortfall_of(result: Estimates) -> float | None:
    """The share of the best earnings that the `result`'s prices may miss; None if that cannot be said."""
    advised = result.section(Advised)
    found = result.section(Overall) or bid_now(result) or (advised.reserve if advised else None)
    return found.shortfall if found and found.shortfall < 1 else None


def money_facts(result: Estimates) -> dict[str, str]:
    """Labelled sentences on the `result`'s money; none unless its goal is to earn."""
    kind = result.goal.kind
    facts = _selling(result) if kind == "revenue" else _buying(result) if kind == "surplus" else {}
    if result.section(InFleet):
        facts = {"Reserve" if kind == "revenue" else "Bid": NO_ADVICE}
    if not result.books or result.books.earned is None:
        return facts
    what = earnings_name(result)
    earned = f"{amount(result.books.earned)} in {what}, over {counted(result.auctions, 'auction')}."
    if what == "revenue" and result.goal.value:
        earned += " That includes the worth of unsold items."
    if (uplift := uplift_of(result)) and uplift.fallen_back:
        advice = "Keep the baseline, since the agent's prices earned less."
        facts = {"Reserve" if kind == "revenue" else "Bid": advice}
    return {"Earned": earned, **uplift_facts(result), **facts}


def sureness(found: Reserve | BidNow) -> str:
    """In a few words, how near the best a price that was `found` is."""
    if isinstance(found, Reserve) and found.borrowed:
        return "from other segments"
    return f"within {at_most(found.shortfall)}" if found.shortfall < 1 else "too early to say"


def _selling(result: Estimates) -> dict[str, str]:
    advised, overall, facts = result.section(Advised), result.section(Overall), {}
    if not advised:
        return {}
    found, segments = advised.reserve, len(result.segments)
    if overall and overall.by_request:
        return {
            "Reserve": f"Each auction gets its own, from its features. A usual one gets {price(result, found.price)}.",
            "How sure": "How near the best these reserves are is not measured. A control group proves their gain.",
        }
    if segments > 1:
        facts["Reserve"] = f"One for each of {segments:,} segments. Use {price(result, found.price)} for any other."
    elif math.isnan(found.sold):
        facts["Reserve"] = f"Keep {price(result, found.price)}: nothing has sold yet."
    else:
        facts["Reserve"] = (
            f"Use {price(result, found.price)}. It sells {found.sold:.0%} of items and earns "
            f"{amount(found.revenue)} {_each(result)}."
        )
    subject = "these reserves together earn" if segments > 1 else "this reserve earns"
    return facts | {"How sure": _how_sure(result, subject, (overall or found).settled)}


def _buying(result: Estimates) -> dict[str, str]:
    found, basis = bid_now(result), result.section(Basis)
    if not found:
        return {}
    worth = f"{'a value' if result.rules.winner == 'highest' else 'a cost'} of {amount(found.value)}"
    bid = f"Pass at {worth}."
    if not math.isnan(found.price):
        bid = (
            f"Bid {price(result, found.price)} at {worth}. It wins {found.win_chance:.0%} of the time and earns "
            f"{amount(found.surplus)} {_each(result)}."
        )
    if len(result.segments) > 1:
        bid = f"One for each of {len(result.segments):,} segments. For any other: {bid[0].lower()}{bid[1:]}"
    facts = {"Bid": bid, "How sure": _how_sure(result, "the bids earn", found.settled)}
    if result.rules.payment != "second-price" and not (has_outcomes(result) or observed(result)):
        facts["Bid"] = "No advice yet: no auction has had an outcome."
    if result.rules.payment == "second-price" and basis:
        facts["How sure"] = basis.rests_on
    if basis and (pacing := basis.pacing):
        facts["Pacing"] = (
            f"To make the budget last {f'for {pacing.horizon:,} auctions' if pacing.horizon else 'all day'}, "
            f"{'values are multiplied' if result.rules.winner == 'highest' else 'costs are divided'} "
            f"by {pacing.shading:.2f}."
        )
    return facts


def _how_sure(result: Estimates, subject: str, settled: bool) -> str:
    if (shortfall := shortfall_of(result)) is None:
        return "Not settled: there are too few auctions to say."
    where = f" on the file's {result.resampled_from:,} auctions; the market may differ" if result.resampled_from else ""
    return (
        f"{'Settled' if settled and not where else 'Not settled'}: with about {confidence(result)} confidence, "
        f"{subject} within {at_most(shortfall)} of the best{where}. {_NOT_CERTIFIED}"
    )


def _each(result: Estimates) -> str:
    return "an auction" if result.rules.price_per == 1 else f"per {result.rules.price_per:,} auctions"
