"""Bids that go together: errors and widths with a stated range of tau, beside independence and no assumption."""

import asyncio
import tempfile
from pathlib import Path

import numpy as np
import structlog

from bidlens import Context, Scenario
from bidlens.auction.adapter import make_adapter
from bidlens.daemon.process import open_session
from bidlens.evidence.rows import MARKET
from harness import in_parallel, main, share, table
from support.runs import SHARED, SYNTHETIC, scenario_of, simulate

TENDERS = {
    "Caltrans": (
        {"min_price": 0.3, "max_price": 2.0, "tick": 0.01},
        {"bids": "caltrans_bids.csv", "relative_to": "estimate"},
    ),
    "Ohio milk": (
        {"min_price": 0.08, "max_price": 0.22, "tick": 0.001},
        {"bids": "ohio_milk_bids.csv", "columns": {"auction": "contract_id", "bidder": "firm"}},
    ),
}


def measured(scenario, seed):
    """The status and auctions, and a row for each rival, the busiest first.

    It has the error, the mean half-width, whether the band held, and the mean half-width of the certified band on the
    same auctions. With a range of tau, that is the one which `independence = false` gives.
    """
    with tempfile.TemporaryDirectory() as folder:
        exchange = make_adapter(Context(scenario, seed, Path(folder)))
        session = open_session("dependence", exchange)
        asyncio.run(session.serve())
    result, controller, rules = session.latest, session.controller, scenario.market
    truth, entries = exchange.truth(result.prices), result.data["bidders"]
    needed = (truth[None] if rules.winner == "highest" else 1 - truth[None]) >= scenario.target.gamma
    ticks, rivals = np.rint(rules.positions(result.prices[needed])).astype(int), []
    views = controller.snapshot().outcome.views
    for name in sorted(entries, key=lambda name: -entries[name].get("presence", 1)):
        if not entries[name].get("too_rare"):
            (lower, upper), true = result.bidders[name].band(result.prices), truth[name]
            error = np.abs(result.bidders[name].cdf(result.prices) - true)[needed].max()
            held = ((lower <= true + 1e-9) & (true <= upper + 1e-9)).all()
            key = controller.rivals.numbers[name]
            view = views.get(key, views[MARKET])
            certified = view.certified.row(view.stratum.subjects.index(key))
            limit = controller.setup.file_limit
            margin = limit.margin(limit.bids[name], True) if limit else 0
            unassumed = (certified.upper_at(ticks) + margin).clip(max=1) - (certified.lower_at(ticks) - margin).clip(0)
            widths = (upper - lower)[needed], unassumed
            rivals.append((error, widths[0].mean() / 2, held, widths[1].mean() / 2))
    return result.status, result.auctions, np.array(rivals)


def gaussian(seeds=4):
    """A Gaussian copula with correlation 0.6, which is tau 0.41, and the range 0.3 to 0.5."""

    def row(name, reveals):
        overrides = {"exchange.copula": {"family": "gaussian", "correlation": 0.6}, "exchange.reveals": reveals}
        independent = measured(scenario_of(name, overrides), 0)[2][:, 0].max()
        stated = scenario_of(name, overrides | {"target.dependence": [0.3, 0.5]})
        statuses, auctions, rivals = zip(*in_parallel(measured, stated, seeds=range(seeds)), strict=True)
        errors, widths = [each[:, 0].max() for each in rivals], np.vstack(rivals).mean(axis=0)[[1, 3]]
        figures = (f"{each:.3f}" for each in (independent, np.median(errors), max(errors), *widths))
        ending = f"{', '.join(sorted(set(statuses)))} after {np.median(auctions):,.0f}"
        return name, ", ".join(reveals), ending, *figures, share(each[:, 2].all() for each in rivals)

    header = ["Market", "Reveals", "Ends as", "Error if taken as independent", "Median error", "Worst error"]
    cases = [(name, reveals) for reveals in (["winner"], ["winner", "price"]) for name in SYNTHETIC]
    table([*header, "Mean half-width", "With no assumption", "Bands held"], (row(*case) for case in cases))


def tenders():
    """Resampled, with participants revealed, against each file's own curves. The range is the one that is offered."""

    def row(name, reveals):
        rules, keys = TENDERS[name]
        exchange = keys | {"adapter": "recorded", "order": "resampled", "bids": str(SHARED / "data" / keys["bids"])}
        tables = {
            "market": rules | {"winner": "lowest", "payment": "none"},
            "model": {"min_presence": 0.04},
            "limits": {"max_auctions": 40_000 if "price" in reveals else 500_000},
            "exchange": exchange | {"reveals": reveals},
        }
        tau = [round(end, 2) for end in make_adapter(Context(Scenario(**tables))).provenance().tau]
        independent = simulate(Scenario(**tables), 0)
        _, auctions, rivals = measured(Scenario(**tables, target={"dependence": tau}), 0)
        errors = f"{busiest_error(*independent):.3f}", f"{rivals[:3, 0].mean():.3f}"
        widths = [f"{some[:, 1].mean():.2f} against {some[:, 3].mean():.2f}" for some in (rivals[:3], rivals)]
        return name, ", ".join(reveals[1:]), tau, f"{auctions:,}", *errors, *widths, share(rivals[:, 2])

    header = [
        "File",
        "Reveals",
        "Tau",
        "Auctions",
        "Three busiest firms: error if taken as independent",
        "With the range",
    ]
    header += ["Their half-width, against no assumption", "The same for all firms", "Bands held"]
    cases = [(name, ["participants", "winner", *more]) for more in (["price"], []) for name in TENDERS]
    table(header, (row(*case) for case in cases))


def busiest_error(result, exchange):
    truth, entries = exchange.truth(result.prices), result.data["bidders"]
    needed, busiest = 1 - truth[None] >= 0.1, sorted(entries, key=lambda name: -entries[name]["presence"])[:3]
    return np.mean([np.abs(result.bidders[name].cdf(result.prices) - truth[name])[needed].max() for name in busiest])


if __name__ == "__main__":
    structlog.configure(logger_factory=structlog.ReturnLoggerFactory())
    main(gaussian, tenders)
