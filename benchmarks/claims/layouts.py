"""Tables in each layout that `fit` reads besides our own log. The seed chooses the layout."""

import warnings

import numpy as np
from scipy.special import ndtr

from bidlens import fit
from claims import Claim
from claims.lattice import LatticeMarket

DELTA = 0.2


def full_bids(market, random, count):
    """Bids go together, so the best bid's truth is taken from many more auctions of the same market."""
    rivals, correlation = len(market.names), random.choice([0, 0.3, 0.8])

    def chances(count):
        shared, own = random.normal(size=(count, 1)), random.normal(size=(count, rivals))
        return ndtr(np.sqrt(correlation) * shared + np.sqrt(1 - correlation) * own)

    ranks = chances(count)
    places = [np.searchsorted(np.cumsum(own)[:-1], each) for own, each in zip(market.masses, ranks.T, strict=True)]
    bids = np.where(random.random((count, rivals)) < market.presence, market.bids[np.array(places).T], np.nan)
    table = {"auction": np.repeat(np.arange(count), rivals), "bidder": market.names * count, "bid": bids.ravel()}
    best = market.auctions(random, 100_000, chances(100_000))[0]
    return table, market.truth(over_joined=True) | {None: (best[:, None] <= market.prices).mean(axis=0)}


def nameless_bids(market, random, count):
    """The bids of one auction are copies of one draw, or nearly so, which is the worst case for a pooled curve."""
    sizes, masses = random.integers(1, 7, count), market.masses[0]
    chances = np.where(random.random(sizes.sum()) < 0.9, random.random(count).repeat(sizes), random.random(sizes.sum()))
    bids = market.bids[np.searchsorted(np.cumsum(masses)[:-1], chances)]
    truth = (market.bids[:, None] <= market.prices).T @ masses
    return {"auction": np.arange(count).repeat(sizes), "bid": bids}, {"all bidders": truth}


def winners(market, random, count):
    best, who, _ = market.auctions(random, count)
    sold = np.isfinite(best)
    named = sold & (random.random(count) < random.choice([1, 0.98]))
    table = {"winner": np.where(named, np.array(market.names)[who], ""), "price": np.where(sold, best, np.nan)}
    return table, market.truth(over_joined=False)


def minimum_to_win(market, random, count):
    """The figure may be withheld for any reason, the bid itself included."""
    best, who, _ = market.auctions(random, count)
    ours = _our_prices(market, random, count)
    won = market.wins(ours, best)
    shown = [won | ~won, won, ~won, best > np.median(best), random.random(count) < 0.5][random.integers(5)]
    table = {"bid": ours, "won": won, "min_to_win": np.where(shown & np.isfinite(best), best, np.nan)}
    if random.random() < 0.5:
        table["winner"] = np.where(won, "", np.array(market.names)[who])
    truth = market.truth(over_joined=False)
    # Rivals' curves assume that whether a bid is shown does not depend on it.
    return table, truth if (shown | won).all() else {None: truth[None]}


def price_paid(market, random, count):
    best, _, _ = market.auctions(random, count)
    ours, sign = _our_prices(market, random, count), market.rules.direction
    floors = random.choice(market.prices[::sign][: len(market.prices) // 3], count)
    paid = sign * np.maximum(sign * best, sign * floors)
    won = market.wins(ours, best) & (sign * ours >= sign * floors)
    table = {"bid": ours, "won": won, "clearing_price": np.where(won, paid, np.nan), "floor": floors}
    return table, {None: market.truth(over_joined=False)[None]}


def buckets(market, random, count):
    """Our prices may crowd at either end of each bucket."""
    best, _, _ = market.auctions(random, 10 * count)
    edges = market.prices[:: random.choice([1, 2, 4])]
    bucket = random.integers(len(edges) - 1, size=len(best))
    ours = edges[bucket] + np.diff(edges)[bucket] * random.random(len(best)) ** random.choice([0.05, 1, 20])
    counts = (np.bincount(bucket, weights, len(edges) - 1) for weights in (None, market.wins(ours, best)))
    table = {"from": edges[:-1], "to": edges[1:], **dict(zip(("bids", "wins"), counts, strict=True))}
    return table, {None: market.truth(over_joined=False)[None]}


def floor_test(market, random, count):
    best, _, _ = market.auctions(random, 10 * count)
    floor = random.integers(len(market.prices), size=len(best))
    fills = np.bincount(floor, ~market.wins(market.prices[floor], best))
    table = {"floor": market.prices, "requests": np.bincount(floor), "fills": fills, "revenue": fills * market.prices}
    return table, {None: market.truth(over_joined=False)[None]}


def timed_log(market, random, count):
    """A steady market and prices that were fixed beforehand, though they may rise with time."""
    best, who, _ = market.auctions(random, count)
    ours = _our_prices(market, random, count)
    ours = np.sort(ours) if random.random() < 0.5 else ours
    won = market.wins(ours, best)
    table = {"time": np.arange(count), "bid": ours, "winner": np.where(won, "", np.array(market.names)[who])}
    return table, market.truth(over_joined=False)


def _our_prices(market, random, count):
    ours = random.choice(market.prices, count) + random.choice([0, 0, 0.1, 0.6])
    return ours.clip(max=market.rules.max_price)


LAYOUTS = [full_bids, winners, minimum_to_win, price_paid, buckets, floor_test, timed_log, nameless_bids]
SLICE, SEEDS = len(LAYOUTS), 50 * len(LAYOUTS)


def claims(seed):
    random, layout = np.random.default_rng([13, seed]), LAYOUTS[seed % len(LAYOUTS)]
    market, name = LatticeMarket.drawn(random), layout.__name__.replace("_", " ")
    table, truth = layout(market, random, int(random.choice([300, 2000])))
    settings = {f"market.{key}": value for key, value in market.rules.model_dump().items()} | {"target.delta": DELTA}
    columns = {"price": "price"} if layout is winners else {}
    if layout is price_paid:
        settings["market.payment"] = "second-price"
    with warnings.catch_warnings(action="ignore"):
        result = fit(table, settings, columns=columns)
    yield Claim(f"{name}: bands", market.covered(result, truth), DELTA)
    yield Claim(
        f"{name}: no false alarm",
        result.guarantee == "certified" or bool(result.data["wins"] == result.auctions),
        DELTA,
    )
    if layout is full_bids:
        ranges = [result.data["bidders"][each]["presence_range"] for each in market.names]
        held = all(low <= true <= high for true, (low, high) in zip(market.presence, ranges, strict=True))
        yield Claim(f"{name}: presence", held, DELTA)
