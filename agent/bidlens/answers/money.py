"""What a run that earns has to say first: what it earned, the price to use, and how sure that is."""

from collections.abc import Mapping
from typing import Any

from bidlens.answers.estimates import Estimates
from bidlens.answers.figures import amount, at_most, between, change, confidence, counted, price

_NOT_CERTIFIED = "That rests on a fitted model, and is not certified."


def goal_of(result: Estimates) -> str:
    """The `result`'s `goal.kind`."""
    return str((result.data.get("goal") or {}).get("kind", "curves"))


def has_outcomes(result: Estimates) -> bool:
    """Whether anything is known of any auction in the `result`."""
    return bool(result.auctions > result.data.get("unknown", 0))


def shortfall_of(data: Mapping[str, Any]) -> float | None:
    """The share of the best earnings that the prices may miss, by a result's `data`; None if that cannot be said."""
    shortfall = data.get("shortfall", (data.get("bid_now") or data.get("reserve") or {}).get("shortfall"))
    return None if shortfall is None or shortfall >= 1 else float(shortfall)


def money_facts(result: Estimates) -> dict[str, str]:
    """Labelled sentences on the `result`'s money; none unless its goal is to earn."""
    kind = goal_of(result)
    facts = _selling(result) if kind == "revenue" else _buying(result) if kind == "surplus" else {}
    if "earned" not in result.data:
        return facts
    what = "surplus" if kind != "revenue" else "revenue" if result.rules.winner == "highest" else "savings"
    earned = f"{amount(result.data['earned'])} in {what}, over {counted(result.auctions, 'auction')}."
    if what == "revenue" and result.data["goal"].get("value"):
        earned += " That includes the worth of unsold items."
    return {"Earned": earned, **facts}


def sureness(found: Mapping[str, Any]) -> str:
    """In a few words, how near the best a `reserve` or `bid_now` entry that was `found` is."""
    if found.get("borrowed"):
        return "from other segments"
    shortfall = found["shortfall"]
    return "too early to say" if shortfall is None or shortfall >= 1 else f"within {at_most(shortfall)}"


def _selling(result: Estimates) -> dict[str, str]:
    data, facts = result.data, {}
    if uplift := data.get("uplift"):
        facts["Uplift"] = _uplift(result, uplift)
    found, segments = data["reserve"], len(result.segments)
    if segments > 1:
        facts["Reserve"] = f"One for each of {segments:,} segments. Use {price(result, found['price'])} for any other."
    elif found["sold"] is None:
        facts["Reserve"] = f"Keep {price(result, found['price'])}: nothing has sold yet."
    else:
        facts["Reserve"] = (
            f"Use {price(result, found['price'])}. It sells {found['sold']:.0%} of items and earns "
            f"{amount(found['revenue'])} {_each(result)}."
        )
    subject = "these reserves together earn" if segments > 1 else "this reserve earns"
    return facts | {"How sure": _how_sure(result, subject, data.get("settled", found["settled"]))}


def _uplift(result: Estimates, uplift: Mapping[str, Any]) -> str:
    baseline = f"the reserve of {price(result, uplift['baseline'])}"
    if uplift["estimate"] is None and uplift["gain"] is None:
        return f"Not measured yet: {counted(uplift['control_auctions'], 'auction')} kept {baseline}."
    if uplift["estimate"] is None:  # The baseline earns nothing, so no ratio can be given.
        size, limits = amount(uplift["gain"]), between(uplift["gain_range"])
    else:
        size, limits = change(uplift["estimate"]), between(uplift["range"], change)
    low, high = uplift["gain_range"]
    verdict = "" if low > 0 else " That is a loss so far." if high < 0 else " That may be a gain or a loss."
    return (
        f"{size} ({limits}, at {confidence(result)} confidence) over {baseline}, "
        f"which {counted(uplift['control_auctions'], 'random auction')} kept.{verdict}"
    )


def _buying(result: Estimates) -> dict[str, str]:
    found = result.data.get("bid_now")
    if not found:
        return {}
    worth = f"{'a value' if result.rules.winner == 'highest' else 'a cost'} of {amount(found['value'])}"
    bid = f"Pass at {worth}."
    if found["price"] is not None:
        bid = (
            f"Bid {price(result, found['price'])} at {worth}. It wins {found['win_chance']:.0%} of the time and earns "
            f"{amount(found['surplus'])} {_each(result)}."
        )
    if len(result.segments) > 1:
        bid = f"One for each of {len(result.segments):,} segments. For any other: {bid[0].lower()}{bid[1:]}"
    facts = {"Bid": bid, "How sure": _how_sure(result, "the bids earn", found["settled"])}
    if result.rules.payment != "second-price" and not has_outcomes(result):
        facts["Bid"] = "No advice yet: no auction has had an outcome."
    if result.rules.payment == "second-price":
        facts["How sure"] = result.data.get("rests_on", facts["How sure"])
    if pacing := result.data.get("pacing"):
        facts["Pacing"] = (
            f"To make the budget last for {pacing['horizon']:,} auctions, "
            f"{'values are multiplied' if result.rules.winner == 'highest' else 'costs are divided'} "
            f"by {pacing['shading']:.2f}."
        )
    return facts


def _how_sure(result: Estimates, subject: str, settled: bool) -> str:
    if (shortfall := shortfall_of(result.data)) is None:
        return "Not settled: there are too few auctions to say."
    return (
        f"{'Settled' if settled else 'Not settled'}: with about {confidence(result)} confidence, "
        f"{subject} within {at_most(shortfall)} of the best. {_NOT_CERTIFIED}"
    )


def _each(result: Estimates) -> str:
    return "an auction" if result.rules.price_per == 1 else f"per {result.rules.price_per:,} auctions"
