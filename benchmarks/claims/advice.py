"""Every range and `settled` of `bid`, `reserve` and `without`, against a list of all possible auctions.

A market has either direction, tie rule and payment; bids on or off the ticks, and beyond either end of the range;
absent rivals; and rivals who are never named. Its result is, in turn: bands made to hold, some of them exact, so that
no claim may miss; a fit to a log of wins and losses; a fit to every bid; and a fit to a floor test.
"""

import warnings
from collections import defaultdict
from dataclasses import replace

import numpy as np

from bidlens import InputError, Market, fit
from claims import Claim
from support.enumerated import Enumerated

SLICE, SEEDS = 18, 600
DELTA = 0.05
NOISE = 1e-5  # Results keep six decimals, and prices run to 10.
COPULA_NOISE = 2e-3  # Of the mixture that stands for a copula, on prices up to 10
UNNOTICED = 0.05  # Ranges may ignore bids above max_price that seem rarer than 2%, and so may in truth be this rare.


def claims(seed):
    random = np.random.default_rng([11, seed])
    source = ("bands", "bands", "bands", "log", "bids", "floors")[seed % 6]
    tau = random.uniform(0.1, 0.6) * (source != "log" and random.random() < 0.4)
    market = drawn_market(random, tau)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = {"bands": made_to_hold, "log": from_log, "bids": from_bids, "floors": from_floors}[source](
            random, market, tau
        )
    if result.guarantee == "none":
        return
    checks = defaultdict(list)
    slack = COPULA_NOISE if tau and source == "bands" else NOISE
    for check in (reserve,) if source == "floors" else (bid, win_rate, reserve, without):
        for name, held in check(random, market, result, slack):
            checks[name].append(held)
    for name, held in checks.items():
        yield Claim(f"{name} ({source})", bool(np.all(held)), 0.0 if source == "bands" else DELTA)


def drawn_market(random, tau):
    low, high = random.choice([0, 0, 2, 4]), random.choice([7, 10, 10])
    rules = Market(
        min_price=low,
        max_price=high,
        tick=random.choice([0.05, 0.25, 1]),
        winner=random.choice(["highest", "lowest"]),
        ties=random.choice(["us", "rival"]),
        payment=random.choice(["first-price", "second-price", "none"]),
        rivals_on_ticks=bool(random.random() < 0.4),
    )
    rivals = random.integers(2, 5)
    prices, weights = [], []
    for _ in range(rivals):
        ends = np.sort(random.uniform(0.1, 9.9, 2)) if random.random() < 0.5 else (0.1, 9.9)
        drawn = random.uniform(*ends, random.choice([1, 3, {2: 40, 3: 16, 4: 8}[rivals]], p=[0.1, 0.2, 0.7]))
        snapped = rules.rivals_on_ticks | (random.random(len(drawn)) < 0.3)
        prices.append(np.unique(np.where(snapped, np.ceil(drawn / rules.tick) * rules.tick, drawn).round(4)))
        weights.append(random.gamma(2, size=len(prices[-1])))
    presence = np.where(random.random(rivals) < 0.3, random.uniform(0.2, 1, rivals), 1)
    return Enumerated.of(rules, prices, weights, presence, 2 * tau / (1 - tau))


def made_to_hold(random, market, tau):
    absences = np.isnan(market.bids).any()
    # A copula joins the bids that are made, so with absences it describes only curves over the auctions joined.
    stated = bool(tau) and random.random() < 0.7
    participants = bool(absences and stated) or random.random() < 0.2
    target = (
        {"dependence": (tau + random.choice([0, 0.1]) * np.array([-1, 1])).tolist()}
        if stated
        else {"independence": not tau and random.random() < 0.8}
    )
    named = None if participants or len(market.names) == 2 or random.random() < 0.5 else -1
    return market.known(random, random.choice([0, 0.005, 0.04]), named, participants, **target)


def settings_of(market):
    return {f"market.{key}": value for key, value in market.rules.model_dump().items()}


def from_log(random, market, tau):
    prices = random.choice(market.ticks, min(len(market.ticks), 25), replace=False)
    strengths, size = market.strengths, random.choice([200, 5000, 200_000])
    leading = (strengths == strengths.max(axis=1, keepdims=True)).astype(float)
    leading /= leading.sum(axis=1, keepdims=True)
    log = defaultdict(list)
    for price in prices:
        ours, best = market.rules.direction * price, strengths.max(axis=1)
        lost = (ours < best if market.rules.ties == "us" else ours <= best) * market.chances @ leading
        counts = random.multinomial(size, np.append(lost, 0) / max(lost.sum() + 1e-12, 1))
        log["bid"] += [price] * len(counts)
        log["winner"] += [*market.names, None]
        log["count"] += counts.tolist()
    return fit(
        {key: np.array(column, object)[np.array(log["count"]) > 0].tolist() for key, column in log.items()},
        settings_of(market),
    )


def from_bids(random, market, tau):
    """An auction that nobody joined has no row, so a bid of ours stands in each."""
    bids = market.bids[
        random.choice(len(market.bids), random.choice([100, 1500]), p=market.chances / market.chances.sum())
    ]
    bids = np.column_stack([bids, np.full(len(bids), market.rules.min_price)])
    auctions, rivals = np.nonzero(~np.isnan(bids))
    names = np.array([*market.names, "ours"])[rivals]
    table = {"auction": auctions.tolist(), "bidder": names.tolist(), "bid": bids[auctions, rivals].tolist()}
    return fit(table, settings_of(market), us=["ours"], columns={key: key for key in table})


def from_floors(random, market, tau):
    floors = np.union1d(random.choice(market.ticks, 6), market.ticks[[0, -1]])
    (sold, fetched), chances = market.sales(floors), market.top_two()[2]
    rows, size, table = random.choice([1, 8]), random.choice([100, 20_000]), defaultdict(list)
    for place in np.repeat(np.arange(len(floors)), rows):
        sales = random.multinomial(size, chances / chances.sum()) * sold[place]
        row = (floors[place], size, size - sales.sum(), abs(sales @ fetched[place]))
        for key, cell in zip(("floor", "requests", "unfilled", "revenue"), row, strict=True):
            table[key].append(cell.item())
    return fit(dict(table), settings_of(market))


def inside(truth, ends, slack):
    return ends[0] - slack <= truth <= ends[1] + slack


def any_price(market):
    """The ticks, continued from 0 to past every bid. In a tender, a price above the range that hardly wins is none."""
    rules = market.rules
    prices = np.round(rules.min_price + rules.tick * np.arange(-100, 300), 6)
    rare = rules.winner == "lowest" and market.win_chance(rules.max_price) < UNNOTICED
    return prices[(prices >= 0) & (prices <= (rules.max_price if rare else 15))]


def unlearned(prices, ends):
    return prices[(prices < ends[0]) | (prices > ends[1])] if ends else prices


def bid(random, market, result, slack):
    values, prices, direction = random.uniform(0, 12, 8), any_price(market), market.rules.direction
    advice, others = result.best_bid(values), unlearned(prices, result.market_range)
    chances = np.where(np.isnan(advice["bid"]), 0, market.win_chance(np.nan_to_num(advice["bid"])))
    surpluses = direction * (values - np.nan_to_num(advice["bid"])) * chances
    most, most_unlearned = (
        (direction * (values[:, None] - each) * market.win_chance(each)).max(axis=1, initial=0)
        for each in (prices, others)
    )
    for at in range(len(values)):
        yield "bid: win_chance_range", inside(chances[at], advice["win_chance_range"][at], slack)
        yield "bid: surplus_range", inside(surpluses[at], advice["surplus_range"][at], slack)
        yield "bid: best_possible", most[at] <= advice["best_possible"][at] + slack
        if advice["settled"][at]:
            yield "bid: settled", most_unlearned[at] <= advice["surplus"][at] + slack


def win_rate(random, market, result, slack):
    prices = any_price(market)[:: market.rules.direction]
    chances, direction = market.win_chance(prices), market.rules.direction
    for rate in random.uniform(UNNOTICED, 1, 3):
        advice, enough = result.cheapest_bid(rate), prices[chances >= rate + NOISE]
        if advice["bid"] is not None:
            yield (
                "win rate: win_chance_range",
                inside(market.win_chance(advice["bid"]), advice["win_chance_range"], slack),
            )
        if advice["sure_bid"] is not None:
            yield "win rate: sure_bid", market.win_chance(advice["sure_bid"]) >= rate - slack
        if advice["least_bid"] is None:
            yield "win rate: least_bid", not np.isin(enough, market.ticks).any()
        elif len(enough):
            yield "win rate: least_bid", direction * advice["least_bid"] <= direction * enough[0]
        if advice["settled"] and len(enough):
            yield "win rate: settled", direction * enough[0] >= min(direction * np.array(result.market_range))


def as_stated(market, result):
    """Advice from curves says that it counts rare bids above the range at its edge."""
    rules = market.rules
    rare = rules.winner == "highest" and market.cdf(rules.max_price) > 1 - UNNOTICED
    counted = rare and "bid_sample" not in result.data and "revenue_by_floor" not in result.data
    noticed = 1 - result.market.best_guess(rules.max_price) > 0.02
    return (
        replace(market, bids=np.minimum(market.bids, rules.max_price + NOISE / 10))
        if counted and not noticed
        else market
    )


def reserve(random, market, result, slack):
    rules, market = market.rules, as_stated(market, result)
    highest = rules.winner == "highest"
    for value in (
        0 if highest else rules.max_price,
        random.uniform(rules.min_price + 1, rules.max_price - 1),
        0.5 if highest else 11,
    ):
        try:
            advice = result.best_reserve(value, bids_are_values=True)
        except InputError:
            assert not result.bidders
            return
        none = 0 if highest else max(rules.max_price, value)
        earned, plain = market.revenue(
            [advice["reserve"], none if advice["baseline"] is None else advice["baseline"]], value
        )
        yield "reserve: revenue_range", inside(earned, advice["revenue_range"], slack)
        if advice["baseline"] is None:
            yield (
                "reserve: revenue_without_reserve_range",
                inside(plain, advice["revenue_without_reserve_range"], slack),
            )
        if advice["gain"] is not None and plain > 0.01:
            yield (
                "reserve: gain_range",
                inside(earned / plain - 1, advice["gain_range"], slack * (1 + earned / plain) / plain),
            )
        curve = advice["curve"]
        truth = market.revenue(curve["prices"], value)
        yield "reserve: curve", ((curve["lower"] <= truth + slack) & (truth - slack <= curve["upper"])).all()
        if advice["settled"] and advice["method"] == "curves":
            others = unlearned(any_price(market), result.rivals_range)
            others = others[rules.direction * others >= rules.direction * none]
            doubt = np.ptp(advice["revenue_range"]) + slack
            yield "reserve: settled", market.revenue(others, value).max(initial=0) <= earned + doubt
        elif advice["settled"]:
            others = curve["prices"] if advice["method"] == "floors" else any_price(market)
            yield "reserve: settled", market.revenue(others, value).max() <= earned + 0.05 * advice["revenue_range"][1]


def without(random, market, result, slack):
    if len(result.bidders) < 2:
        return
    name, rules, market = random.choice(list(result.bidders)), market.rules, as_stated(market, result)
    advice, none = result.without(name, bids_are_values=True), 0 if rules.winner == "highest" else rules.max_price
    for side, now in ((advice["before"], market), (advice["after"], market.without(market.names.index(name)))):
        best, second, chances = now.top_two()
        revenues = {"first_price_revenue": best, "revenue": second}
        for key, strengths in revenues.items():
            truth = (strengths - rules.direction * none).clip(0) @ chances
            yield f"without: {key}_range", inside(truth, side[f"{key}_range"], slack)
            if advice["settled"] and "bid_sample" not in result.data:
                learned_doubt = 0.05 * len(result.bidders) * np.ptp(result.rivals_range) + rules.tick
                allowed = 0.05 * advice["before"]["first_price_revenue"] + learned_doubt
                yield "without: settled", abs(truth - side[key]) <= allowed
        # Any price that splits the best bids in half is a median.
        order = np.argsort(best)
        medians = rules.direction * best[order][np.searchsorted(np.cumsum(chances[order]), [0.5 - slack, 0.5 + slack])]
        medians[medians > 1e8] = np.inf  # Nobody bids
        low, high = side["median_price_range"]
        yield (
            "without: median_price_range",
            low <= medians.clip(0).max() + NOISE and medians.clip(0).min() <= high + NOISE,
        )
        for who, share in side["shares"].items():
            yield "without: shares", inside(now.shares()[market.names.index(who)], share["range"], slack)
