"""Backtests of buyers' and sellers' logs, confounded ones included. The range must hold on every one."""

import numpy as np

from claims import Claim
from past_logs import Traffic, played

PAYMENTS = ("first-price", "second-price", "none")
SLICE, SEEDS = 3, 120


def claims(seed):
    random, payment = np.random.default_rng([23, seed]), PAYMENTS[seed % len(PAYMENTS)]
    traffic = Traffic.drawn(random, count := int(random.choice([300, 1000])), masses=random.choice([0, 0.5]))
    old = traffic.old_prices(random, random.choice(["value", "features", "hidden", "hidden"]), random.choice([0, 0.3]))
    old = old if payment == "none" else np.maximum(old, traffic.floors)
    won, _, logged = traffic.outcome(payment, old)
    shown = [None, won | ~won, won, ~won, traffic.best > np.median(traffic.best)][random.integers(5)]
    table = traffic.table(payment, old, shown)
    if payment == "first-price" and random.random() < 0.5:  # Most losses go unreported.
        table["won"] = np.where(won | (random.random(count) < 0.2), won * 1, np.nan)
    per = int(random.choice([1, 1000])) if payment != "none" else 1
    settings = {"market.payment": payment, "market.price_per": per}
    found, prices = played(table, settings, features=["size", "viewability"], seed=seed)
    ours = traffic.outcome(payment, prices)[2].sum() / per

    def holds(key, truth):
        return found[key][0] - 1e-3 / per <= truth <= found[key][1] + 1e-3 / per

    whole = found["auctions"] == count
    yield Claim("backtest: our range", whole and holds("range", ours), 0)
    yield Claim(
        "backtest: the log's own, and the gain",
        holds("logged_range", logged.sum() / per) and holds("gain_range", ours - logged.sum() / per),
        0,
    )
    if payment != "none" and shown is not None and shown.all():
        yield Claim("backtest: one number with to_win", found["range"][0] == found["range"][1], 0)
