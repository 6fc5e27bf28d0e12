"""The gain over the baseline, as people read it. Its figures are never shown without what they rest on."""

import math

from bidlens.answers.estimates import Estimates
from bidlens.answers.figures import amount, between, change, confidence, price
from bidlens.basics.text import counted
from bidlens.goals.experiment.findings import Compared, GroupUplift, Uplift

_EARLIER = (
    "An earlier release wrote this figure, which leaves out units and void auctions, and caps each sale at max_price. "
    "Replay the run to correct it."
)


def uplift_of(result: Estimates) -> Uplift | None:
    """The `result`'s uplift, if its run had a control share."""
    compared = result.section(Compared)
    return compared.uplift if compared else None


def rests_on(uplift: Uplift) -> str:
    """What must be said beside the `uplift`'s figures."""
    return _EARLIER if uplift.rests_on is None else uplift.rests_on


def uplift_facts(result: Estimates) -> dict[str, str]:
    """The `result`'s gain over the baseline, as a labelled sentence; none without a control share."""
    if not (uplift := uplift_of(result)):
        return {}
    kind = "reserve" if result.goal.kind == "revenue" else "bid"
    baseline = "the baseline" if math.isnan(uplift.baseline) else f"the {kind} of {price(result, uplift.baseline)}"
    if math.isnan(uplift.gain):
        return {"Uplift": f"Not measured yet: {counted(uplift.control_auctions, 'auction')} kept {baseline}."}
    size, limits = figure_and_range(uplift)
    low, high = uplift.gain_range
    verdict = "a gain" if low > 0 else "a loss" if high < 0 else "a gain or a loss"
    money = "" if math.isnan(uplift.estimate) else f" In money that is {amount(uplift.gain)}"
    money += f" ({between(uplift.gain_range)}), which" if money else " That"
    sentences = (
        f"{size} ({limits}, at {confidence(result)} confidence) over {baseline}, "
        f"which {counted(uplift.control_auctions, 'random auction')} kept.{money} "
        f"{'is' if low > 0 or high < 0 else 'may be'} {verdict}.",
        "The agent has fallen back to the baseline." * uplift.fallen_back,
        rests_on(uplift),
    )
    return {"Uplift": " ".join(filter(None, sentences))}


def figure_and_range(found: Uplift | GroupUplift) -> tuple[str, str]:
    """The relative gain that was `found`, and its range; or those in money, where the baseline earns nothing."""
    if math.isnan(found.estimate):
        return amount(found.gain), between(found.gain_range)
    return change(found.estimate), between(found.range, change)
