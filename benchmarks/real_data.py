"""Backtests on the public data sets in ../shared/data, which the project does not ship."""

import numpy as np

from bidlens import Scenario, fit, read_table
from harness import SHARED, main, score, simulate, table

DATA = SHARED / "data"


def ipinyou():
    def row(order):
        exchange = {
            "adapter": "recorded",
            "bids": str(DATA / "ipinyou_2997_sequence.csv"),
            "reveals": [],
            "order": order,
        }
        result, market = simulate(
            Scenario(market={"min_price": 0, "max_price": 300, "tick": 1, "price_per": 1000}, exchange=exchange), 0
        )
        found = score(result, market)
        return order, found.status, f"{found.auctions:,}", f"{found.error:.3f}", found.held, result.reason

    table(["Order", "Status", "Auctions", "Error", "Bands held", "Reason"], map(row, ["once", "shuffled"]))


def caltrans():
    def rows(independence):
        exchange = {
            "adapter": "recorded",
            "bids": str(DATA / "caltrans_bids.csv"),
            "relative_to": "estimate",
            "order": "resampled",
            "reveals": ["winner", "participants"],
        }
        rules = {"min_price": 0.3, "max_price": 2.0, "tick": 0.01, "winner": "lowest", "payment": "none"}
        tables = {
            "target": {"independence": independence},
            "policy": {"schedule": "random"},
            "limits": {"max_auctions": 300_000},
            "model": {"min_presence": 0.04},
        }
        result, market = simulate(Scenario(market=rules, exchange=exchange, **tables), 0)
        truth = market.truth(result.prices)
        print(
            f"{result.status} after {result.auctions:,}; rank correlation {market.dependence()[0]:.2f}; "
            f"all bands held: {score(result, market).held}"
        )
        for name in sorted(result.bidders, key=lambda name: -result.data["bidders"][name]["presence"])[:3]:
            curve, needed = result.bidders[name], 1 - truth[None] >= 0.1
            lower, upper = curve.band(result.prices)
            figures = (
                np.abs(curve.cdf(result.prices) - truth[name]),
                np.maximum(lower - truth[name], truth[name] - upper).clip(0),
                (upper - lower) / 2,
            )
            yield (
                independence,
                name,
                f"{result.data['bidders'][name]['presence']:.0%}",
                *(f"{each[needed].max():.3f}" for each in figures),
            )

    table(
        ["Independence", "Firm", "Joins", "Error", "Outside the band by", "Widest half-band"],
        [row for each in (True, False) for row in rows(each)],
    )


def menopause():
    from surpyval.univariate.competing_risks import CompetingRisks

    data = read_table(DATA / "menopause_current_status.csv", numbers=None)
    prices, causes = 100 - data["age"], ["operative", "natural"]
    result = fit({"reserve": prices, **{name: data[name] for name in (*causes, "none")}})
    counts = np.concatenate([data[name] for name in (*causes, "none")]).astype(int)
    events, censoring = np.repeat([*causes, None], len(prices)), np.repeat([-1, -1, 1], len(prices))
    model = CompetingRisks.fit(
        x=np.tile(data["age"], 3)[counts > 0], e=events[counts > 0], c=censoring[counts > 0], n=counts[counts > 0]
    )
    theirs = {name: model.cif(data["age"], name) for name in causes}
    win, (lower, upper), rows = 1 - sum(theirs.values()), result.market.band(prices), []
    rows.append(
        [
            "nobody",
            f"{np.abs(result.market.cdf(prices) - win).max():.3f}",
            bool(((lower <= win) & (win <= upper + 1e-6)).all()),
        ]
    )
    for name, other in (causes, causes[::-1]):
        # A rival wins with a bid above the price and above the other's; the bands bound both factors.
        own, rest = result.bidders[name], result.bidders[other]
        rates = [
            _win_rate(a, b, result.prices, prices)
            for a, b in (
                (own.cdf(result.prices), rest.cdf(result.prices)),
                *zip(own.band(result.prices), rest.band(result.prices)[::-1], strict=True),
            )
        ]
        rows.append(
            [
                name,
                f"{np.abs(rates[0] - theirs[name]).max():.3f}",
                bool(((rates[2] <= theirs[name] + 1e-6) & (theirs[name] <= rates[1] + 1e-6)).all()),
            ]
        )
    table(["Winner", "Largest difference from surpyval", "Within the bands"], rows)


def _win_rate(own, other, grid, prices):
    wins = np.diff(own, append=1) * (other + np.append(other[1:], 1)) / 2
    return np.cumsum(wins[::-1])[::-1][np.searchsorted(grid, prices - 1e-9)]


if __name__ == "__main__":
    main(ipinyou, caltrans, menopause)
