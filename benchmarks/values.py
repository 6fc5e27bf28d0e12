"""Values behind first-price bids: against known equilibria, beside simple-fpa, and on Caltrans' tenders."""

import contextlib
import io
import warnings
from time import process_time

import numpy as np

from bidlens import fit
from harness import main, share, table
from support.equilibria import SYMMETRIC, fit_bids, markets
from support.runs import SHARED, generated, simulate

QUARTILES = [0.25, 0.5, 0.75]
warnings.simplefilter("ignore")


def scored(market, result, quantiles=None):
    """Over all rivals: the values' relative errors, whether each range held, its relative half-width, and any alarm."""
    advice, rows = result.values(), []
    for name, entry in advice["bidders"].items():
        truths = market.value(name, advice["quantiles"])
        for level, truth, value, ends in zip(
            advice["quantiles"], truths, entry["value"], entry["value_range"], strict=True
        ):
            if value is not None and (quantiles is None or level in quantiles):
                rows.append((abs(value / truth - 1), ends[0] <= truth <= ends[1], np.ptp(ends) / 2 / truth))
    return *np.array(rows).T, not advice["equilibrium"]


def accuracy(make, seeds, allowed, quantiles=None):
    def row(name, market):
        errors, held, widths, alarms = zip(
            *(scored(market, make(market, seed), quantiles) for seed in range(seeds)), strict=True
        )
        worst = np.array([each.max() for each in errors])
        return (
            name,
            f"{np.mean([len(each) for each in errors]) / len(market.names):.1f}",
            f"{np.concatenate(errors).mean():.1%}",
            f"{np.median(worst):.1%}",
            share(worst <= allowed),
            f"{np.concatenate(held).mean():.1%}",
            f"±{np.median(np.concatenate(widths)):.1%}",
            share(alarms),
        )

    header = ["Market", "Quantiles a rival", "Mean error", "Worst error", f"All within {allowed:.0%}"]
    table([*header, "Ranges held", "Range", "False alarms"], (row(*each) for each in markets().items()))


def full_bids(seeds=20):
    accuracy(lambda market, seed: market.from_bids(np.random.default_rng(seed), 5000), seeds, 0.05, QUARTILES)


def winners(seeds=20):
    accuracy(lambda market, seed: market.from_winners(np.random.default_rng(seed), 100_000), seeds, 0.08)


def run(seeds=3):
    """The agent chooses the prices, and is stopped at 100,000 auctions."""

    def make(market, seed):
        prices = market.priced(market.bids[:, 1::4])
        bidders = [{"bids": {"prices": each.tolist()}} for each in prices]
        rules = {key.removeprefix("market."): value for key, value in market.settings.items()}
        return simulate(generated(bidders, rules, limits={"max_auctions": 100_000}), seed)[0]

    accuracy(make, seeds, 0.08)


def simple_fpa(bids):
    """Values at the quartiles, with the package's default smoothing. It needs no covariates here."""
    import pandas as pd
    from simple_fpa import Model

    frame = pd.DataFrame({"auctionid": np.repeat(np.arange(len(bids)), bids.shape[1]), "bid": bids.ravel()})
    model = Model(frame, ["auctionid"], "bid")
    model.data = model.data.assign(_resid=model.data["bid"], _fitted=1.0, _trimmed=0).sort_values("_resid")
    with contextlib.redirect_stdout(io.StringIO()):
        model.fit()
    return np.interp(QUARTILES, model.u_grid, model.hat_v)


def peer(seeds=20):
    def trial(market, seed):
        bids, truth = market.drawn(np.random.default_rng(seed), 5000), market.value("r0", QUARTILES)
        clock = [process_time()]
        result = fit_bids(bids, market.settings)
        clock.append(process_time())
        advice = result.values()
        clock.append(process_time())
        theirs = simple_fpa(bids)
        clock.append(process_time())
        places = [advice["quantiles"].index(each) for each in QUARTILES]
        pooled, *own = (
            np.take(each["value"], places).astype(float) for each in (advice["all"], *advice["bidders"].values())
        )
        return *(np.mean((np.array(each) / truth - 1) ** 2) for each in (pooled, own, theirs)), *np.diff(clock)

    def row(name):
        market = markets()[name]
        found = np.array([trial(market, seed) for seed in range(seeds)])
        errors, times = np.sqrt(found[:, :3].mean(axis=0)), np.median(found[:, 3:], axis=0)
        return name, *(f"{each:.2%}" for each in errors), *(f"{1000 * each:.0f}" for each in times)

    header = ["Market", "All bidders", "Each bidder", "simple-fpa", "`fit`, ms", "`values`, ms", "simple-fpa, ms"]
    table(header, map(row, SYMMETRIC))


def caltrans():
    if not SHARED.is_dir():
        return
    columns = {key: key for key in ("auction", "bidder", "bid")}
    result = fit(
        SHARED / "data" / "caltrans_bids.csv", {"market.winner": "lowest"}, columns=columns, relative_to="estimate"
    )
    advice = result.values()
    busiest = sorted(advice["bidders"], key=lambda name: -result.data["bidders"][name]["presence"])[:3]

    def cell(entry, level):
        bid, ends, markup = (entry[key][advice["quantiles"].index(level)] for key in ("bid", "value_range", "markup"))
        return "" if ends is None else f"bid {bid:.2f}, cost {ends[0]:.2f} to {ends[1]:.2f}, markup {markup:.0%}"

    entries = {"All firms": advice["all"]} | {f"Firm {name}": advice["bidders"][name] for name in busiest}
    rows = (
        (name, *(cell(entry, level) for level in QUARTILES), "yes" if entry["equilibrium"] else "no")
        for name, entry in entries.items()
    )
    table(["Bidder", "Lower quartile", "Median", "Upper quartile", "Equilibrium"], rows)
    print("\n".join(advice["notes"]))


if __name__ == "__main__":
    main(full_bids, winners, run, peer, caltrans)
