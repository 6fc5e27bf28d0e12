"""A result in plain sentences, for the terminal, the notebook and the report alike.

Each curve is spoken of only as its own `guarantee` and `learned_range` allow.
"""

import math
from dataclasses import dataclass

import numpy as np

from bidlens.answers.advice.caveats import weakest
from bidlens.answers.distribution import Distribution, shared_range, within
from bidlens.answers.estimates import Estimates
from bidlens.answers.figures import UNKNOWN, amount, confidence, price, span
from bidlens.answers.money import has_outcomes, money_facts, observed
from bidlens.answers.schema import FromTable
from bidlens.basics.arrays import stretches
from bidlens.basics.text import counted
from bidlens.estimators.full_bids import POOLED
from bidlens.estimators.smooth.view import Shape

_STRENGTHS = (0.25, 0.5, 0.75, 0.9, 0.95, 0.98, 0.99)  # Shares of a rival's bids that a price beats
_QUANTILES_SHOWN = 4
_MOST_NAMED = 3  # Stretches of prices, or point masses, in one sentence
_WATCHED = ("bids", "winners", "prices")  # Layouts of tables in whose auctions we did not bid
_HEADLINES = {
    "running": "The run is still going",
    "target_met": "The target was met",
    "limit_reached": "A limit stopped the run short of its target",
    "unresolvable": "The target cannot be reached",
    "assumptions_violated": "The market does not fit the assumptions",
    "exchange_ended": "The exchange ended before the target was met",
    "interrupted": "The run was interrupted before its target",
    "fitted": "Estimated from a log",
}
_WITHOUT_TARGET = {
    "limit_reached": "The run reached its limit",
    "exchange_ended": "The exchange ended",
    "interrupted": "The run was interrupted",
}
_GUARANTEES = {
    "certified": (
        "Certified: with at least {sure} confidence, {bands} its true curve at every price, whatever its shape."
    ),
    "smooth": "Smooth, not certified: about {sure} confidence that {bands}, provided that bids are spread smoothly.",
    "copula": "Conditional, not certified: about {sure} confidence that {bands}, if bids go together as stated.",
    "approximate": "Approximate, not certified: about {sure} confidence that {bands}, on the assumptions given.",
    "tested": "The weights passed a test on fresh auctions, at {sure} confidence. The curves have no bands.",
    "none": "No guarantee{whose}: these are estimates, and any bands shown should not be relied on.",
}


def has_target(result: Estimates) -> bool:
    """Whether the `result`'s run was to end by itself, rather than earn or follow the market for as long as it can."""
    return result.goal.stop == "settled" if result.earns else not result.target.window


def headline(result: Estimates) -> tuple[str, str]:
    """How the `result`'s run stands in a few words, and the reason unless that only repeats them."""
    words = (_HEADLINES if has_target(result) else _HEADLINES | _WITHOUT_TARGET)[result.status]
    return words, "" if result.reason == f"{words}." else result.reason


def status_line(result: Estimates) -> str:
    """The `result`'s `headline` as plain text, with its status unless the words have it."""
    words, reason = headline(result)
    status = "" if result.status in words else f" ({result.status})"
    return f"{words}{status}. {reason}".rstrip()


def cautions(result: Estimates) -> list[tuple[str, str]]:
    """The `result`'s assumptions and then its warnings, each after its label."""
    return [
        *(("Assumes", sentence) for sentence in result.assumptions if has_outcomes(result)),
        *(("Warning", sentence) for sentence in result.warnings),
    ]


def opening(result: Estimates) -> dict[str, str]:
    """The `result` in labelled sentences: any money earned, then what was learned, how surely, and at what cost."""
    if not has_outcomes(result):
        learned = "Nothing: no auction has had an outcome."
        if count := observed(result):
            learned = f"Only prices, from {counted(count, 'auction')} priced elsewhere, which enter no total or band."
        return money_facts(result) | {"Learned": learned, "Cost": _cost(result)}
    facts = {
        "Learned": _learned(result),
        "Changes": _changes(result),
        "Guarantee": _guarantee(result),
        "Prices": _coverage(result),
        "Pile-ups": _point_masses(result),
        "Cost": _cost(result),
    }
    return {label: sentence for label, sentence in (money_facts(result) | facts).items() if sentence}


def _learned(result: Estimates) -> str:
    count = len(result.bidders)
    what = {0: "The best rival bid, but not who makes it.", 1: "How the one rival bids."}.get(
        count, f"How each of {count:,} rivals bids."
    )
    if result.target.rivals and count > 1:
        what = f"How the named rivals bid, and more roughly all {count:,}."
    if list(result.bidders) == [POOLED]:
        what = "How all the bidders bid, taken together."
    if count and result.earns and not any(curve.learned_range for curve in result.bidders.values()):
        what = f"The best rival bid, and how often it was made by each of {counted(count, 'rival')}."
    if (
        not result.earns
        and result.banded
        and not any(c.learned_range for c in (result.market, *result.bidders.values()))
    ):
        what = "Only bounds that are wider than the target, at every price."
    median = float(result.market.best_guess_ppf(0.5))
    if math.isfinite(median) and np.ptp(result.market.band(median)) < 0.5:
        subject = "private part of a" if result.model == "common-value" else "rival"
        what += f" Half the time, the best {subject} bid is {price(result, median)} or less."
    if len(result.segments) > 1:
        what += f" That is for the {len(result.segments):,} segments together; each also has curves of its own."
    return what + " It is for the last whole window." * bool(result.windows)


def _changes(result: Estimates) -> str:
    windows = [each.span for each in result.windows if each.span]
    if not windows:
        return ""
    listed, changes = counted(len(windows), "window"), [(span.last, span.change) for span in windows if span.change]
    if not changes:
        return f"None beyond noise in {listed}."
    last, change = changes[-1]
    return f"Bids changed beyond noise in {len(changes):,} of {listed}. They last {change.bids} by auction {last:,}."


def _guarantee(result: Estimates) -> str:
    def sentence(kind: str, band: str, whose: str = "") -> str:
        return _GUARANTEES[kind].format(sure=confidence(result), bands=f"{band} holds", whose=whose)

    market = result.market.entry.guarantee
    of_rivals = {curve.entry.guarantee for curve in result.bidders.values()}
    if weakest([market, *of_rivals]) != market:
        text = sentence(market, "the best rival bid's band") + " Rivals' own bands promise less. "
        text += sentence(weakest(of_rivals), "each", " for them")
    else:
        text = sentence(market, "every band")
    if result.windows and market != "none":
        text += " That is for one window at a time, and for the average curve over its auctions."
    lesser = [
        part for part in result.segments.values() if weakest([part.guarantee, result.guarantee]) != result.guarantee
    ]
    return text + f" The bands of {counted(len(lesser), 'segment')} promise less." * bool(lesser)


def _coverage(result: Estimates) -> str:
    rules, epsilon = result.rules, result.target.epsilon
    if result.guarantee in ("none", "tested"):
        return f"The curves run from {span(result, (rules.min_price, rules.max_price))}."
    curves, ends = result.targeted, result.rivals_range
    rare = len(result.bidders) > len(curves) and curves[0] is not result.market
    subject = "the best rival bid's curve" if curves[0] is result.market else "every rival's curve"
    if list(result.bidders) == [POOLED]:
        subject = "the pooled curve of all bids"
    if named := [result.bidders[name] for name in result.target.rivals if name in result.bidders]:
        curves, ends, rare, subject = named, shared_range(named), False, "each named rival's curve"
    if ends:
        where = f"at {price(result, ends[0])}" if ends[0] == ends[1] else f"from {span(result, ends)}"
        lead = subject.capitalize() if result.guarantee == "certified" else f"On those terms, {subject}"
        text = f"{lead} is within {epsilon:g} {where}."
    else:
        text = f"At no price is {subject} known to ±{epsilon:g}."
    text += " That leaves out the rivals who are too rare to learn." * rare
    if result.earns:
        return text + " The auctions went to earning, so the band is wide at prices that were seldom used."
    if result.status == "target_met":
        if named or result.target.prices:
            return text + " The target asked for no more, so other bands hold but may be wide."
        return text + " Weaker prices rarely win, so the bands there are wide." * (
            ends != (rules.min_price, rules.max_price)
        )
    wide = np.max([curve.entry.upper - curve.entry.lower for curve in curves], axis=0) > 2 * epsilon + 1e-9
    low, high = result.target.prices or (-np.inf, np.inf)
    wide &= (result.prices >= low) & (result.prices <= high)
    runs = stretches(wide & (result.win_chance(result.prices)[2] >= result.target.gamma))
    if len(runs) > _MOST_NAMED:
        runs = np.array([[runs[0, 0], runs[-1, 1]]])
    wanting = " and ".join(span(result, (result.prices[first], result.prices[last - 1])) for first, last in runs)
    if not wanting or result.status == "unresolvable":
        return text
    if result.status == "fitted" and not result.windows:
        return f"{text} The table tells less about prices from {wanting}."
    return f"{text} {'Longer windows' if result.windows else 'More auctions'} are needed at prices from {wanting}."


def _point_masses(result: Estimates) -> str:
    shape = result.section(Shape)
    piles = sorted(shape.point_masses if shape else (), key=lambda pile: -pile.size)
    named = [
        f"{pile.size:.1%} at {price(result, low) if low == high else span(result, (low, high))}"
        for pile in piles[:_MOST_NAMED]
        for low, high in [pile.prices]
    ]
    more = f", and {len(piles) - _MOST_NAMED:,} smaller ones" * (len(piles) > _MOST_NAMED)
    return f"Best bids gather on single prices: {', '.join(named)}{more}." if piles else ""


def _cost(result: Estimates) -> str:
    books, auctions = result.books, counted(result.auctions, "auction")
    if (source := result.section(FromTable)) and source.table.layout in _WATCHED:
        return f"{auctions} read."
    if result.rules.selling:
        return f"{auctions}, in {result.wins:,} of which no bid met our price."
    cost = f"{auctions}, of which we won {result.wins:,}"
    if books:
        cost += f"; {amount(result.spend)} spent"
        if books.reserved:
            why = "bills that are outstanding" if books.bills_due_by else "bids that may yet be charged"
            cost += f", with {amount(books.reserved)} more held for {why}"
    return cost + "."


@dataclass(frozen=True)
class Rival:
    """A rival's `name` and, in words, its `share` of named rivals' wins, its `learned` prices and any `remark`."""

    name: str
    share: str
    learned: str
    remark: str


def rivals(result: Estimates) -> list[Rival]:
    """The `result`'s rivals, the most frequent winner first."""
    entries = {name: curve.entry for name, curve in result.bidders.items()}
    total = max(sum(entry.wins or 0 for entry in entries.values()), 1)
    table = []
    for name, entry in sorted(entries.items(), key=lambda each: -(each[1].wins or 0)):
        share = UNKNOWN if entry.wins is None else f"{entry.wins / total:.1%}"
        remark = "" if entry.presence is None else f"joins {entry.presence:.0%}{', too rare to learn' * entry.too_rare}"
        table.append(Rival(name, share, span(result, entry.learned_range), remark))
    return table


def telling_chances(result: Estimates) -> list[float]:
    """The `result`'s quantiles worth listing, weakest first. In a crowd only each rival's strongest bids are seen."""
    highest, first = result.rules.winner == "highest", 0
    if result.bidders and result.banded:
        gamma = result.target.gamma
        edge = min(float(result.market.best_guess_ppf(gamma if highest else 1 - gamma)), result.rules.max_price)
        unseen = np.median([curve.best_guess(edge) for curve in result.bidders.values()])
        # The first column may be hidden for most rivals, since it still tells of the best bid.
        first = int(np.searchsorted(_STRENGTHS[1 : 1 - _QUANTILES_SHOWN], unseen if highest else 1 - unseen))
    return [each if highest else round(1 - each, 2) for each in _STRENGTHS[first : first + _QUANTILES_SHOWN]]


def quantile(result: Estimates, curve: Distribution, chance: float) -> tuple[str, str]:
    """The best estimate and the range of the price under which this `chance` of a `result`'s `curve` lies."""
    estimate, (low, high) = float(curve.best_guess_ppf(chance)), map(float, curve.ppf_band(chance))
    shown = f"over {price(result, result.rules.max_price)}" if math.isinf(estimate) else price(result, estimate)
    if not result.banded:
        return shown, ""
    open_below, open_above = low <= result.rules.min_price, math.isinf(high)
    if not open_below and not open_above:
        return shown, span(result, (low, high))
    bounds = f"{price(result, low)} or more" if open_above else f"at most {price(result, high)}"
    # With an open range and outside the learned prices, the estimate is a guess.
    shown = shown if within(curve.learned_range, estimate) else UNKNOWN
    return shown, "unbounded" if open_below and open_above else bounds
