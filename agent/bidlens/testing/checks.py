"""What an adapter reported, set against the rules of the auction and against the truth."""

import math
from collections import defaultdict
from collections.abc import Collection, Mapping

import numpy as np

from bidlens.auction.adapter import Adapter, Keys
from bidlens.auction.market import Market
from bidlens.auction.scenario import Scenario
from bidlens.basics.arrays import Bools, Floats, suffix_sum
from bidlens.testing.auctioneer import Auctioneer, Ruling
from bidlens.testing.witness import Testimony

_FALSE_ALARM = 1e-8  # The chance that one comparison with true curves fails a sound adapter
_PRICE_BANDS = 4  # Shares of wins are also compared in this many parts of the price range, where a mix-up may hide
_MOST_STEPS = 2000  # Of the price range, when a rival's chance of winning is summed
_DEEPEST_DISCOUNT = 0.02  # A first-price charge under this share of the bid is in another unit.


def check_amounts(bids: Collection[Testimony], scenario: Scenario) -> None:
    """Assert that the charges and prices reported for `bids` are possible under the `scenario`'s rules."""
    market = scenario.market
    for each in bids:
        most = (scenario.limits.max_payment or market.max_price) if market.pays_past_bid else each.bid
        least = each.bid * _DEEPEST_DISCOUNT if market.payment == "first-price" or market.pays_past_bid else 0
        for paid in () if market.selling else each.amounts.get("paid", ()):
            assert least <= paid <= most + market.tick / 2, (
                f"`paid` was {paid:g} on a bid of {each.bid:g}; it is in price units, as the bid is"
            )
        for name in ("prices", "to_win"):
            for best in each.amounts.get(name, ()) if each.fates else ():
                lead = market.direction * (each.bid - best) * (1 if each.won else -1)
                assert lead >= -market.tick / 2, (
                    f"a bid of {each.bid:g} {'won' if each.won else 'lost'}, yet `{name}` gave the best rival bid "
                    f"as {best:g}; it is that rival's own bid in price units, never a clearing price"
                )


def check_rulings(bids: Collection[Testimony], auctioneer: Auctioneer, reveals: Collection[str], tick: float) -> None:
    """Assert that the reports on `bids` are the `auctioneer`'s rulings, as far as `reveals` promises them.

    An adapter may rename auctions, so bids are matched by price. Amounts may be rounded to the `tick`.
    """
    assert not auctioneer.second_bids, f"auction {auctioneer.second_bids[0]} got two different bids; it takes one"
    decided = [each for each in bids if each.fates]
    assert len(decided) == len(auctioneer.rulings), (
        f"{len(decided)} bids were reported as won or lost, but the exchange decided {len(auctioneer.rulings)}; "
        "each bid goes to exactly one auction"
    )
    unmatched: dict[int, list[Ruling]] = defaultdict(list)
    for ruling in auctioneer.rulings.values():
        unmatched[round(ruling.bid / tick)].append(ruling)
    for each in decided:
        rulings = unmatched[round(each.bid / tick)]
        assert rulings, f"the agent bid {each.bid:g}, and the exchange did not get that price"
        fitting = (ruling for ruling in rulings if not _difference(each, ruling, reveals, tick))
        match = min(fitting, key=lambda ruling: _distance(each, ruling), default=None)
        assert match, f"for a bid of {each.bid:g}, {_difference(each, _likeliest(each, rulings), reveals, tick)}"
        rulings.remove(match)


def _likeliest(told: Testimony, rulings: list[Ruling]) -> Ruling:
    """Of the rulings at one price, one with the same result and winner if there is any, so as to blame neither."""
    return max(rulings, key=lambda ruling: (ruling.won == told.won, ruling.winner in told.winners))


def _true_amounts(ruling: Ruling) -> Mapping[str, float]:
    return {"paid": ruling.paid or 0.0, "prices": ruling.best, "to_win": ruling.best, "revenue": ruling.revenue}


def _distance(told: Testimony, ruling: Ruling) -> float:
    truth = _true_amounts(ruling)
    return sum(abs(amount - truth[name]) for name, amounts in told.amounts.items() for amount in amounts)


def _difference(told: Testimony, ruling: Ruling, reveals: Collection[str], tick: float) -> str | None:
    if told.won != ruling.won:
        said, was = ("win", "loss") if told.won else ("loss", "win")
        return f"a {said} was reported where the exchange ruled a {was}; only the one best bid wins"
    if "winner" in reveals and not ruling.won and told.winners != {ruling.winner}:
        return f"the winner was reported as {' and '.join(told.winners) or 'no one'}, but was {ruling.winner}"
    promised = {"prices": "price" in reveals, "revenue": "revenue" in reveals, "to_win": "to_win" in reveals}
    for name, truth in _true_amounts(ruling).items():
        for amount in told.amounts.get(name, ()) if promised.get(name, True) else ():
            if abs(amount - truth) > tick:
                return f"`{name}` was reported as {amount:g}, but was {truth:g}"
        if promised.get(name) and not ruling.won and name not in told.amounts:
            return f"`{name}` was not reported, though reveals promises it"
    return None


def true_curves(adapter: Adapter[Keys]) -> tuple[Floats, dict[str | None, Floats]]:
    """Prices from weak to strong, and the chance at each that a rival of the `adapter`, or every one, is weaker.

    The first price lies a tick past the range's weak end, and the last a tick past its strong end.
    """
    market = adapter.context.scenario.market
    inside = np.unique(np.linspace(0, market.top, _MOST_STEPS).round().astype(np.int64))
    prices = market.prices(np.concatenate([[-1], inside, [market.top + 1]]))
    curves = adapter.truth(prices[:: market.direction])
    flipped = market.winner == "lowest"
    return prices, {name: 1 - np.asarray(cdf)[::-1] if flipped else np.asarray(cdf) for name, cdf in curves.items()}


def check_shares(bids: Collection[Testimony], market: Market, prices: Floats, curves: dict[str | None, Floats]) -> None:
    """Assert that we and each rival won as often as they should, within sampling error.

    The `bids` were made in this `market`, whose true `curves` are given at these `prices`.
    """
    decided = [each for each in bids if each.fates]
    ours, grid = market.direction * np.array([each.bid for each in decided]), market.direction * prices
    # The neighbouring prices bracket ours, whichever way ties go.
    below, above = grid.searchsorted(ours - market.tick / 2) - 1, grid.searchsorted(ours + market.tick / 2)
    part = below * _PRICE_BANDS // len(grid)

    def compare(who: str, won: Bools, least: Floats, most: Floats, hint: str) -> None:
        for rows in (part >= 0, *(part == band for band in range(_PRICE_BANDS))):
            slack = math.sqrt(rows.sum() * math.log(1 / _FALSE_ALARM) / 2)  # Azuma and Hoeffding
            seen, low, high = won[rows].sum(), least[rows].sum(), most[rows].sum()
            assert low - slack <= seen <= high + slack, (
                f"{who} won {seen} of {rows.sum()} auctions, where the true curves give {low:.0f} to {high:.0f}; {hint}"
            )

    best = curves[None]
    compare("we", np.array([each.won for each in decided]), best[below], best[above], "only the one best bid wins")
    rivals = {name: curve for name, curve in curves.items() if name is not None}
    independent = np.allclose(np.prod(list(rivals.values()), axis=0), best)
    for name, curve in rivals.items() if independent and any(each.winners for each in decided) else ():
        others = np.prod([np.ones(len(grid)), *(each for other, each in rivals.items() if other != name)], axis=0)
        steps = np.diff(curve, append=1)  # Entry k is the chance of a bid between prices k and k + 1.
        least, most = suffix_sum(steps * others), suffix_sum(steps * np.append(others[1:], 1))
        unnamed = np.array([not (each.won or each.winners) for each in decided])
        named = np.array([name in each.winners for each in decided])
        compare(name, named, least[above] - unnamed, most[below], "winners' names seem to be mixed up")
