"""Our two modes beside the paper's schedule, even prices, the naive estimate and surpyval."""

import itertools
import time
import warnings
from pathlib import Path

import numpy as np

from bidlens import Context, Fate, fit
from bidlens.auction.adapter import make_adapter
from harness import in_parallel, main, median, table, trials
from support.runs import SYNTHETIC, scenario_of, score, simulate

BUDGETS = [5000, 20_000, 80_000, 320_000]
PLOT = Path(__file__).resolve().parents[1] / "docs" / "images" / "methods.png"
PRICES = np.linspace(0, 1, 1001).round(3)


def even_log(name, auctions, seed):
    exchange = make_adapter(Context(scenario_of(name), seed))
    lots, bids = (
        exchange.lots(0, auctions),
        np.random.default_rng(seed).choice(np.linspace(0, 1, 51).round(2), auctions),
    )
    lost = exchange.decide(lots, None, bids).fates == Fate.LOST
    return exchange, lots, bids, np.where(lost, np.array(exchange.names)[lots.winner], "")


def error(exchange, curves):
    truth = exchange.truth(PRICES)
    return max(np.abs(cdf - truth[name])[truth[None] >= 0.1].max() for name, cdf in curves.items())


def counted(bids, winners):
    """Both fitters get the log as the same table of counts."""
    return np.unique(np.rec.fromarrays([bids, winners]), return_counts=True)


def by_fit(cells, counts):
    settings = {"market.min_price": 0, "market.max_price": 1, "market.tick": 0.001}
    result = fit({"bid": cells.f0, "winner": cells.f1, "count": counts}, settings)
    return {name: curve.cdf(PRICES) for name, curve in result.bidders.items()}


def by_surpyval(cells, counts):
    """Time runs down from the top price, so a rival's win is left-censored and ours is right-censored."""
    from surpyval.univariate.competing_risks import CompetingRisks

    warnings.filterwarnings("ignore", "CompetingRisks: the estimate")  # It often stops at its default iteration limit.
    lost = cells.f1 != ""
    model = CompetingRisks.fit(
        x=1.001 - cells.f0, e=[str(name) or None for name in cells.f1], c=np.where(lost, -1, 1), n=counts
    )
    rates = {name: np.nan_to_num(model.cif(1.001 - PRICES, name)) for name in map(str, np.unique(cells.f1[lost]))}
    win_above = np.append(1 - sum(rates.values())[1:], 1).clip(1e-9)
    return {
        name: np.cumprod((1 + np.diff(rate, append=0) / win_above).clip(0, 1)[::-1])[::-1]
        for name, rate in rates.items()
    }


def errors_at(name, auctions, seed):
    def ours(**overrides):
        return score(*simulate(scenario_of(name, overrides | {"limits.max_auctions": auctions}), seed)).error

    exchange, lots, bids, winners = even_log(name, auctions, seed)
    naive = {
        rival: np.searchsorted(np.sort(own), PRICES, "right") / len(own)
        for k, rival in enumerate(exchange.names)
        if len(own := lots.best[lots.winner == k])
    }
    # The literal schedule takes some tens of T / beta auctions, and the limit cuts off any excess.
    literal = {
        f"literal {beta} {spread}": ours(
            **{"policy.schedule": "literal", "policy.beta": beta, "policy.T": max(int(auctions * beta / spread), 1)}
        )
        for beta, spread in itertools.product([0.1, 0.2, 0.4], [30, 60, 120])
    }
    return {
        "smooth": ours(
            **{"target.guarantee": "smooth", "target.epsilon": round(min(0.04, 0.04 * (20_000 / auctions) ** 0.4), 3)}
        ),
        "certified": ours(),
        "even prices, smooth fit": error(exchange, by_fit(*counted(bids, winners))),
        "even prices, surpyval": error(exchange, by_surpyval(*counted(bids, winners))),
        "winning bids (naive)": error(exchange, naive),
        **literal,
    }


def comparison(seeds=4):
    """The literal schedule is shown at whichever beta and T do best for each budget."""
    import matplotlib.pyplot as plt

    lines = {}
    for auctions in BUDGETS:
        found = [each for name in SYNTHETIC for each in in_parallel(errors_at, name, auctions, seeds=range(seeds))]
        middle = {method: np.median([each[method] for each in found]) for method in found[0]}
        middle["paper's literal schedule"] = min(
            middle.pop(method) for method in list(middle) if method.startswith("literal")
        )
        for method, value in middle.items():
            lines.setdefault(method, []).append(value)
    table(
        ["Method", *(f"{each:,}" for each in BUDGETS)],
        ([method, *(f"{value:.3f}" for value in values)] for method, values in lines.items()),
    )
    figure, axes = plt.subplots(figsize=(7.5, 4.2), layout="constrained")
    for (method, values), colour, marker in zip(
        lines.items(), ["#0072b2", "#009e73", "#56b4e9", "#d55e00", "#555555", "#cc79a7"], "osD^xv", strict=True
    ):
        axes.loglog(BUDGETS, values, marker=marker, color=colour, label=method)
    axes.set(xlabel="auctions", ylabel="largest error in any rival's curve")
    figure.legend(loc="outside right upper", frameon=False)
    PLOT.parent.mkdir(exist_ok=True)
    figure.savefig(PLOT, dpi=110)


def same_log(seeds=5):
    def row(name):
        found = []
        for seed, method in itertools.product(range(seeds), (by_fit, by_surpyval)):
            exchange, _, bids, winners = even_log(name, 20_000, seed)
            log, began = counted(bids, winners), time.process_time()
            curves = method(*log)
            found.append((time.process_time() - began, error(exchange, curves)))
        ours, theirs = np.median(found[::2], axis=0), np.median(found[1::2], axis=0)
        return name, *(
            f"{each:.3f}" for each in (ours[1], theirs[1], ours[1] / theirs[1], ours[0], theirs[0], ours[0] / theirs[0])
        )

    table(["Market", "Our error", "surpyval's", "Ratio", "Our seconds", "surpyval's", "Ratio"], map(row, SYNTHETIC))


def same_band(seeds=4):
    def row(case):
        name, guarantee, epsilon = case
        target = {"target.guarantee": guarantee, "target.epsilon": epsilon, "limits.max_auctions": 5_000_000}
        adaptive, even = (
            median(trials(name, target | {"policy.schedule": schedule}, seeds)) for schedule in ("adaptive", "random")
        )
        return *case, f"{adaptive:,.0f}", f"{even:,.0f}", f"{adaptive / even:.2f}"

    cases = [(name, *target) for target in (("smooth", 0.05), ("certified", 0.1)) for name in SYNTHETIC]
    table(["Market", "Guarantee", "Epsilon", "Adaptive", "Even prices (cut off at 5 M)", "Ratio"], map(row, cases))


if __name__ == "__main__":
    main(comparison, same_log, same_band)
