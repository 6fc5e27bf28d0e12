"""`backtest`: the error of its estimate, its time and memory on long logs, and two public logs."""

import tempfile
from pathlib import Path

import duckdb
import numpy as np

from harness import main, table
from logs import spent
from past_logs import FEATURES, Traffic, played
from support.runs import SHARED

LOGS = [  # What is paid, what the old prices followed, their jitter, and the share of best bids on round prices
    ("first-price", "value", 0.3, 0),
    ("first-price", "features", 0.3, 0),
    ("first-price", "value", 0.15, 0),
    ("first-price", "value", 0.3, 0.5),
    ("second-price", "value", 0.5, 0),
    ("none", "features", 0.5, 0),
    ("first-price", "hidden", 0.3, 0),
]


def errors(payment, rule, jitter, masses, seed, count=100_000):
    """The estimate's relative error, whether the range held, and its width over the truth."""
    random = np.random.default_rng(seed)
    traffic = Traffic.drawn(random, count, masses)
    log = traffic.table(payment, traffic.old_prices(random, rule, jitter))
    found, prices = played(log, {"market.payment": payment}, features=FEATURES, seed=seed)
    truth, (low, high) = traffic.outcome(payment, prices)[2].sum(), found["range"]
    return found["estimate"] / truth - 1, low <= truth + 1e-3 and truth <= high + 1e-3, (high - low) / truth


def estimate(seeds=3):
    def row(log):
        error, held, width = np.transpose([errors(*log, seed) for seed in range(1, seeds + 1)])
        return *log, ", ".join(f"{each:+.1%}" for each in error), f"{held.sum():.0f}/{seeds}", f"{width.mean():.2f}"

    header = ["Payment", "Old prices follow", "Jitter", "On round prices", "Error", "Range held", "Width / truth"]
    table(header, map(row, LOGS))


def _measured(millions, to_win):
    with tempfile.TemporaryDirectory() as folder, duckdb.connect() as database:
        random, log = np.random.default_rng(1), Path(folder) / "log.csv"
        traffic = Traffic.drawn(random, 1_000_000)
        old = traffic.old_prices(random, "value", 0.3)
        database.register("auctions", traffic.table("first-price", old, old >= 0 if to_win else None))
        copies = " UNION ALL ".join(["FROM auctions"] * millions)
        database.execute(f"COPY ({copies}) TO '{log}'")
        features = (word for name in FEATURES for word in ("--feature", name))
        seconds, megabytes = spent("bidlens", "backtest", log, "--out", Path(folder) / "out", *features)
    return f"{millions},000,000", "to_win" if to_win else "win or loss", f"{seconds:.0f}", f"{megabytes:.0f}"


_SPEED = ["Rows", "The log shows", "Processor seconds", "Peak MB"]


def million():
    table(_SPEED, (_measured(1, to_win) for to_win in (False, True)))


def ten_million():
    table(_SPEED, [_measured(10, False)])


def public():
    """Neither file has values, so every auction is given one."""
    impressions = {"features": ["size", "visibility"], "categories": ["exchange"]}
    watched = impressions | {"columns": {"bid": "", "price": "price"}}
    runs = [
        ("ipinyou_2259_context.csv", "second-price", 150, impressions),
        ("ipinyou_2259_context.csv", "first-price", 150, watched),
        ("mev_boost_blocks.csv", "first-price", 0.1, {}),
    ]

    def row(name, payment, value, options):
        found, _ = played(SHARED / "data" / name, {"market.payment": payment, "goal.value": value}, **options)
        amounts = (found["logged"], *found["range"], found["others"]["fixed"]["estimate"])
        return name, payment, f"{found['auctions']:,}", value, *(f"{each:,.0f}" for each in amounts)

    header = ["File", "Payment", "Auctions", "Value", "The log", "Ours, from", "to", "Half the value"]
    table(header, (row(*each) for each in runs))


def tenders():
    """The chances of `advise tender` on Caltrans, at a cost of 85% of the estimate; and with time taken out."""
    bids = duckdb.read_csv(SHARED / "data" / "caltrans_bids.csv").fetchnumpy()
    shuffled = np.argsort(
        np.random.default_rng(1).permutation(bids["auction"].max() + 1)[bids["auction"]], kind="stable"
    )

    def row(name, order):
        log = {key: bids[key][order] for key in ("auction", "bidder", "bid", "estimate")}
        found = played(log, {"goal.value": 0.85}, relative_to="estimate")[0]["calibration"]
        advised = "{won:.0%}, given {chance:.0%}".format(**found["advised"])
        profit = f"{found['earned'] / 1e6:.1f}, given {found['expected'] / 1e6:.1f}"
        return name, found["tenders"], *(f"{each['won']:.0%}" for each in found["levels"]), advised, profit

    header = ["Order", "Tenders", "Given 10%", "30%", "50%", "70%", "90%", "Advised bids won", "Profit, millions"]
    table(header, [row("The file's", slice(None)), row("Shuffled", shuffled)])


if __name__ == "__main__":
    main(estimate, million, ten_million, public, tenders)
