"""`plan` and `advise`, each against the truth."""

from functools import partial
from time import process_time
from timeit import repeat

import numpy as np

from bidlens.daemon.forecast import exchange_like, forecasts
from bidlens.daemon.outlook import outlook
from harness import in_parallel, main, median, share, table, trials
from support.runs import STANDARD, scenario_of, simulate


def plan(seeds=6):
    def rows(name):
        scenario = scenario_of(name)
        earlier = simulate(scenario_of(name, {"target.guarantee": "smooth"}), 99)[0]
        guessed = forecasts(scenario.model_copy(update={"exchange": exchange_like(earlier)}))
        for own, from_result in zip(forecasts(scenario), guessed, strict=True):
            runs = trials(name, {"target.guarantee": own.guarantee}, seeds)
            yield (
                name,
                own.guarantee,
                *(
                    f"{getattr(each, key) / median(runs, key):.2f}"
                    for each in (own, from_result)
                    for key in ("auctions", "spend")
                ),
            )

    table(
        ["Market", "Guarantee", "Auctions", "Spend", "Auctions, from a result", "Spend, from a result"],
        (row for name in STANDARD for row in rows(name)),
    )


def plan_goals(seeds=5):
    """The forecast over the median of whole runs, for the best bid alone, segments, windows and the goals that earn."""

    def row(label, name, overrides):
        scenario = scenario_of(name, overrides)
        targeted = scenario.goal.kind == "curves" and not scenario.target.window
        planned = forecasts(scenario)[0] if targeted else outlook(scenario)
        runs = [simulate(scenario, seed)[0].data for seed in range(seeds)]
        actual = {key: np.median([run.get(key, 0) for run in runs]) for key in ("auctions", "spend", "earned")}
        return label, *(f"{getattr(planned, key) / actual[key]:.2f}" if actual[key] else "" for key in actual)

    long, never = {"limits.max_auctions": 1_000_000}, {"goal.stop": "never"}
    cases = [
        ("The best bid alone", "uniform3", {"exchange.reveals": []}),
        ("Revealed prices", "revealed-prices", {}),
        ("Segments", "segments", {}),
        ("Windows", "moving", {}),
        ("Surplus, a million auctions", "buyer", long),
        ("Surplus, with a budget and a horizon", "buyer", long | {"goal.horizon": 500_000, "limits.max_spend": 300}),
        ("Surplus, until settled", "buyer", long | {"goal.stop": "settled"}),
        ("Revenue, a million auctions", "seller", long | never),
        ("Revenue, until settled", "seller", {}),
    ]
    table(["Run", "Auctions", "Spend", "Earned"], (row(*case) for case in cases))


def second_price(curves, prices, value):
    """True revenue at each reserve, from independent rivals' curves. Bids above the last price count there."""
    none = curves.prod(axis=0)
    one = sum((1 - curve) * np.delete(curves, rival, axis=0).prod(axis=0) for rival, curve in enumerate(curves))
    excess = np.cumsum(((1 - none - one) * np.diff(prices, append=prices[-1]))[::-1])[::-1]
    return (prices - value) * (1 - none) + excess


def advice_trial(name, seed):
    """Shares of the best surplus and revenue, over values whose best price is learned; and the reserve's gain."""
    result, exchange = simulate(scenario_of(name), seed)
    truth, prices, (low, high) = exchange.truth(result.prices), result.prices, result.rivals_range
    curves, surplus, revenue = np.array([truth[key] for key in exchange.names]), [], []
    for value in np.linspace(0.1, 1.3, 25) * prices[-1]:
        earned = (value - prices) * truth[None]
        if low <= prices[earned.argmax()] <= high and earned.max() > 0:
            surplus.append(earned[prices == result.best_bid(value)["bid"]][0] / earned.max())
    for value in np.linspace(0, 0.7, 8) * prices[-1]:
        earned, advised = second_price(curves, prices, value), result.best_reserve(value, bids_are_values=True)
        share = earned[prices == advised["reserve"]][0] / earned.max()
        if low <= prices[earned.argmax()] <= high:
            revenue.append(share)
        if not value:
            gain, true_gain = advised["gain"], share * earned.max() / earned[0] - 1
            held = advised["gain_range"][0] <= true_gain <= advised["gain_range"][1]
    return np.mean(surplus), min(surplus), np.mean(revenue), min(revenue), gain, true_gain, held


def advice(seeds=3):
    def row(name):
        surplus, least_surplus, revenue, least_revenue, gain, true_gain, held = np.array(
            in_parallel(advice_trial, name, seeds=range(seeds))
        ).T
        shares = surplus.mean(), least_surplus.min(), revenue.mean(), least_revenue.min()
        gains = (f"{each.min():.1%} to {each.max():.1%}" for each in (gain, true_gain))
        return name, *(f"{each:.1%}" for each in shares), *gains, share(held)

    shares = ["Surplus, mean", "Surplus, worst", "Revenue, mean", "Revenue, worst"]
    table(["Market", *shares, "Gain stated", "Gain, true", "Its range held"], map(row, STANDARD))


def many_values():
    """`best_bid` on an array, beside NumPy's sort of the same array."""
    result, _ = simulate(scenario_of("uniform3", {"target.guarantee": "smooth"}), 0)
    values = np.random.default_rng(0).uniform(0, 1.5, 1_000_000)
    ours, sort = (
        min(repeat(partial(call, values), timer=process_time, number=1, repeat=3))
        for call in (result.best_bid, np.sort)
    )
    table(["Values", "CPU seconds", "Times a sort"], [(f"{len(values):,}", f"{ours:.2f}", f"{ours / sort:.0f}")])


if __name__ == "__main__":
    main(plan, plan_goals, advice, many_values)
