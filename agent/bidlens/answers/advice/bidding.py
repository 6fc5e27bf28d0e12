"""Advice for a bidder."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from bidlens.answers.advice.caveats import (
    NOTICEABLE,
    Advice,
    beyond_range,
    check_auctions,
    check_number,
    grounds,
    weakest,
)
from bidlens.answers.distribution import within
from bidlens.answers.estimates import Estimates
from bidlens.answers.money import bid_now
from bidlens.basics.arrays import Bools, Floats, Ints
from bidlens.errors import InputError
from bidlens.goals.surplus.findings import Bidding, Schedule

_ROUNDING = 1e-9  # Relative: a bound that only equals the estimate does not beat it.


@dataclass(frozen=True)
class Offers:
    """The bids worth comparing, from the weakest, with the estimate and bounds of each one's chance to win."""

    prices: Floats
    chance: Floats
    lower: Floats
    upper: Floats
    learned: Bools

    @classmethod
    def of(cls, result: Estimates) -> "Offers":
        """Those of `result`."""
        rules = result.rules
        # A listed price stands for a run of ticks, and the tie rule can move a step by one.
        near = np.round(result.prices + rules.tick * np.array([[-1], [0], [1]]), rules.decimals)
        prices = np.unique(np.append(near, rules.max_price).clip(rules.min_price, rules.max_price))[:: rules.direction]
        return cls(prices, *result.win_chance(prices), within(result.market_range, prices))


def best_bid(result: Estimates, value: ArrayLike) -> Advice:
    """The first-price bid with the best expected surplus.

    Args:
        result: A run or a fit.
        value: What a win is worth, or our cost where the lowest bid wins; a number or an array.

    Returns:
        The keys of docs/advice.md. For an array, each figure is an array of its shape, each range has one more
        axis of length 2, and a bid of NaN means no bid.

    Raises:
        InputError: If a value is not a finite number, or the result has no auctions.
    """
    check_auctions(result)
    given = _checked(value)
    values, offers, rules = given.ravel(), Offers.of(result), result.rules
    worth, strengths = rules.direction * values, rules.direction * offers.prices
    best, bidding = _best_of(strengths, offers.chance, worth), worth > strengths[0]
    chance = offers.chance[best]
    scheduled = _follow_schedule(result, offers, values, best, chance)
    margin = (worth - strengths[best]) * bidding
    chances = np.column_stack([np.minimum(offers.lower[best], chance), np.maximum(offers.upper[best], chance)])
    surplus = margin * chance
    unlearned = _most(strengths[~offers.learned], offers.upper[~offers.learned], worth)
    weaker, stronger = _beyond_the_range(result, offers, worth)
    rivalling = np.array([unlearned, weaker, stronger]) > surplus * (1 + _ROUNDING)
    rivalling[0] |= bidding & ~offers.learned[best]
    rivalling &= ~scheduled  # The run has its own verdict on its own bids.
    now = bid_now(result)
    unproven = scheduled & (not (now and now.settled))

    notes, settling = _notes(result, bidding, scheduled), None
    if rivalling[0].any():
        # A price that wins less often than this cannot beat the advice, whatever its margin.
        settling = float((surplus / np.maximum(worth - strengths[0], rules.tick))[rivalling[0]].min())
    outside = [beyond_range(result, strong) for strong in (False, True) if rivalling[1 + strong].any()]
    outside += ["The run has not shown that its bids earn within its tolerance of the best."] * bool(unproven.any())
    guarantee = weakest([result.market.entry.guarantee, *["approximate"] * bool(scheduled.any())])
    closing = grounds(result, guarantee, notes, settling, outside)
    figures = {
        "value": values,
        "bid": np.where(bidding, offers.prices[best], np.nan),
        "win_chance": chance * bidding,
        "win_chance_range": chances * bidding[:, None],
        "surplus": surplus + 0.0,
        "surplus_range": chances * margin[:, None] + 0.0,
        "best_possible": np.max([_most(strengths, offers.upper, worth), weaker, stronger, surplus], axis=0),
    }
    if given.ndim:
        settled = ~rivalling.any(axis=0) & ~unproven & grounds(result, guarantee, [])["settled"]
        shaped = {key: each.reshape(given.shape + each.shape[1:]) for key, each in figures.items()}
        return shaped | closing | {"settled": settled.reshape(given.shape)}
    plain = {key: each[0].tolist() for key, each in figures.items()}
    return plain | {"bid": plain["bid"] if bidding[0] else None} | closing


def cheapest_bid(result: Estimates, win_rate: float) -> Advice:
    """The weakest bid that wins often enough.

    Args:
        result: A run or a fit.
        win_rate: The share of auctions to win, above 0 and at most 1.

    Returns:
        The keys of docs/advice.md.

    Raises:
        InputError: If the rate is out of range, or the result has no auctions.
    """
    check_auctions(result)
    if not 0 < win_rate <= 1:
        raise InputError(f"the win rate must be above 0 and at most 1, not {win_rate:g}; write 30% as 0.3")
    offers, rules = Offers.of(result), result.rules
    # The first that is enough, or one past the last
    at, sure, least = (
        int(np.append(each >= win_rate, True).argmax()) for each in (offers.chance, offers.lower, offers.upper)
    )
    prices, last = [*offers.prices.tolist(), None], len(offers.prices) - 1
    weakest_price = 0.0 if rules.winner == "highest" else math.inf
    outside = [beyond_range(result, strong=False)] * (least == 0 and prices[0] != weakest_price)
    outside += [beyond_range(result, strong=True)] * (at > last)
    notes = ["No price in the range is expected to win that often."] * (at > last)
    shown = min(at, last)
    settling = (
        None if offers.learned[min(least, shown) : shown + 1].all() else min(win_rate, offers.chance[min(least, shown)])
    )
    return {
        "win_rate": win_rate,
        "bid": prices[at],
        "sure_bid": prices[sure],
        "least_bid": prices[least] if least else weakest_price,
        "win_chance": float(offers.chance[shown]),
        "win_chance_range": [float(offers.lower[shown]), float(offers.upper[shown])],
        **grounds(result, result.market.entry.guarantee, notes, settling, outside),
    }


def _checked(value: ArrayLike) -> Floats:
    try:
        values = np.asarray(value, float)
    except (TypeError, ValueError):
        raise InputError(f"the value must be a number or an array of numbers, not {value!r:.40}") from None
    for place in np.flatnonzero(~np.isfinite(values))[:1]:
        check_number(f"value at position {place}" if values.ndim else "value", values.flat[place])
    return values


def _best_of(strengths: Floats, chances: Floats, worth: Floats) -> Ints:
    """For each worth, the bid with the most (worth - strength) * chance. Strengths ascend; the weakest takes a tie.

    Each bid's surplus is a line in the worth, so one pass finds their upper envelope for any number of values.
    """
    slopes, costs = chances.tolist(), (strengths * chances).tolist()
    kept, starts = [0], [-math.inf]
    for bid in range(1, len(slopes)):
        if slopes[bid] > slopes[kept[-1]]:
            while (start := (costs[bid] - costs[kept[-1]]) / (slopes[bid] - slopes[kept[-1]])) <= starts[-1]:
                del kept[-1], starts[-1]
            kept.append(bid)
            starts.append(start)
    return np.array(kept)[np.searchsorted(starts, worth) - 1]


def _most(strengths: Floats, chances: Floats, worth: Floats) -> Floats:
    """The most that any of these bids earns, or zero for not bidding."""
    if not len(strengths):
        return np.zeros(len(worth))
    best = _best_of(strengths, chances, worth)
    return ((worth - strengths[best]) * chances[best]).clip(0)


def _beyond_the_range(result: Estimates, offers: Offers, worth: Floats) -> tuple[Floats, Floats]:
    """The most that a bid weaker than the price range could earn, and one stronger."""
    rules = result.rules
    stronger = (worth - rules.direction * offers.prices[-1] - rules.tick).clip(0)
    if rules.winner == "highest":
        return worth.clip(0) * offers.upper[0] * (rules.min_price > 0), stronger
    # Nothing limits a price above the range, so one that still wins could earn any amount.
    weaker = np.full(len(worth), np.inf if offers.chance[0] > NOTICEABLE else 0)
    return weaker, stronger * (rules.min_price > 0)


def first_price_schedule(result: Estimates) -> Schedule | None:
    """The `result`'s own bids by value, if it has any that were made for a first-price auction."""
    bidding = result.section(Bidding)
    return bidding.bid_schedule if bidding and result.rules.payment == "first-price" else None


def _follow_schedule(result: Estimates, offers: Offers, values: Floats, best: Ints, chance: Floats) -> Bools:
    """Overwrite `best` and `chance` with a surplus run's own bids, for the values that it has seen.

    Rivals may bid more for dearer items, which the run has learned and the market's one curve cannot show.
    """
    schedule = first_price_schedule(result)
    table = np.array([schedule.values, schedule.prices, schedule.win_chances] if schedule else np.zeros((3, 0)))
    known, prices, chances = table[:, np.isfinite(table).all(axis=0)]
    if not len(known):
        return np.zeros(len(values), bool)
    direction = result.rules.direction
    # The bid for the nearest lesser worth, which leaves a surplus and, unlike a mean of two, sits on any point mass.
    row = np.searchsorted(known, values, "right") - 1 if direction > 0 else np.searchsorted(known, values)
    covered = within((known[0], known[-1]), values)
    at = np.searchsorted(direction * offers.prices, direction * prices).clip(max=len(offers.prices) - 1)
    best[covered], chance[covered] = at[row[covered]], chances[row[covered]]
    return covered


def _notes(result: Estimates, bidding: Bools, scheduled: Bools) -> list[str]:
    notes = []
    if not bidding.all():
        whose = "" if len(bidding) == 1 else f" for {(~bidding).sum():,} of the values"
        notes.append(f"No price in the range leaves a surplus{whose}, so do not bid.")
    if result.rules.payment == "second-price":
        notes.append("In a second-price auction, bid your value instead; this is the first-price answer.")
    if result.rules.winner == "lowest":
        notes.append("Bids above max_price are taken never to win, unless max_price itself wins over 2% of the time.")
    if scheduled.any():
        notes.append(
            "This is what the run itself bids for that value, pacing included. "
            "The ranges do not use its model, so they are wide until many auctions have been held. They are for its "
            "average auction, and rivals may bid otherwise for an item of this value."
        )
    return notes
