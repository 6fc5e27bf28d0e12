"""Changing participants, revealed prices and the three feature models."""

import time

import numpy as np
from scipy.special import ndtr

from bidlens import Context, fit
from bidlens.auction.adapter import make_adapter
from bidlens.daemon.rehearsal import rehearse
from bidlens.estimators.features.vectors import linear_program
from harness import in_parallel, main, median, share, table, trials
from support.runs import STANDARD, generated, scenario_of, score, simulate
from support.vectors import accuracy, vector_market

REVEALING = {"exchange.reveals": ["winner", "price"]}


def attendance_trial(presence, seed):
    bidders = [{"bids": {"dist": "uniform"}, "presence": presence if number == 0 else 1} for number in range(4)]
    return score(
        *simulate(generated(bidders, target={"epsilon": 0.1}, exchange={"reveals": ["winner", "participants"]}), seed)
    )


def subsets(seeds=10):
    scores = trials("subsets", {}, seeds)
    met = share(each.status == "target_met" for each in scores)
    table(
        ["Bands held", "Target met", "Median bids", "Median offered"],
        [[share(each.held for each in scores), met, median(scores), median(scores, "offered")]],
    )
    rows = ((q, median(in_parallel(attendance_trial, q, seeds=range(4)), "offered")) for q in (0.8, 0.4, 0.2, 0.1))
    table(
        ["Presence q", "Auctions offered", "Times q"],
        ((q, f"{offered:,.0f}", f"{offered * q:,.0f}") for q, offered in rows),
    )


def revealed(seeds=30):
    cases = [(name, 1) for name in STANDARD] + [("uniform3", 0.3)]
    runs = ((case, trials(case[0], REVEALING | {"exchange.price_share": case[1]}, seeds)) for case in cases)
    rows = (
        (
            *case,
            f"{median(s):,.0f}",
            f"{max(each.auctions for each in s):,}",
            median(s, "spend"),
            share(each.held for each in s),
        )
        for case, s in runs
    )
    table(["Market", "Share revealed", "Median auctions", "Most", "Median spend", "Bands held"], rows)


def vector_trial(schedule, seed):
    result, exchange = simulate(vector_market(seed, policy={"schedule": schedule}), seed)
    for auctions in np.geomspace(250, 4000, 17).astype(int).tolist():
        # A tighter target keeps the learner from spending these auctions on its test.
        early = vector_market(
            seed, policy={"schedule": schedule}, limits={"max_auctions": auctions}, target={"epsilon": 0.01}
        )
        if accuracy(*simulate(early, seed)) >= 0.95:
            break
    return auctions, result.auctions, accuracy(result, exchange)


def vectors(seeds=8):
    runs = (
        (schedule, np.array(in_parallel(vector_trial, schedule, seeds=range(seeds))))
        for schedule in ("adaptive", "random")
    )
    rows = ((schedule, *np.median(found[:, :2], axis=0), f"{found[:, 2].min():.3f}") for schedule, found in runs)
    table(["Schedule", "Auctions to 95% accuracy", "Auctions to pass the test", "Worst accuracy at the stop"], rows)


def large_vectors():
    """20 rivals and 50 features: a log with prices near the winning bids, and the program on a shorter run."""
    exchange = make_adapter(Context(vector_market(0, 20, 50, limits={"max_auctions": 5000})))
    lots, bids = exchange.lots(0, 20_000), np.random.default_rng(0).uniform(0.45, 0.7, 20_000).round(3)
    log = {"bid": bids, "winner": np.where(bids >= lots.best, "", np.array(exchange.names)[lots.winner])}
    log |= {f"f{place}": column for place, column in enumerate(lots.features.T)}
    settings = {"model.kind": "private-vectors", "market.min_price": 0, "market.max_price": 1, "market.tick": 0.001}

    def timed(work, *arguments):
        began = time.process_time()
        return work(*arguments), f"{time.process_time() - began:.0f}"

    fitted, fitting = timed(fit, log, settings)
    agent, running = timed(rehearse, exchange)
    model = agent._controller.snapshot().analysis.fit
    (_, consistent), solving = timed(linear_program, model.choices, model.centre.weights)
    rows = [
        ("`fit` on 20,000 auctions", fitting, f"accuracy {accuracy(fitted, exchange):.2f}"),
        ("A run of 5,000 auctions, with all its refits", running, f"accuracy {accuracy(agent.result(), exchange):.2f}"),
        ("The linear program on that run", solving, "consistent" if consistent else "inconsistent"),
    ]
    table(["Task", "Processor seconds", "Outcome"], rows)


def _within(truths, ranges):
    return all(low <= true <= high for true, (low, high) in zip(truths, ranges, strict=True))


def common_trial(seed):
    result, exchange = simulate(scenario_of("common-value", {"limits.max_auctions": 2_500_000}), seed)
    error = exchange.lots(10**7, 8000).features @ (
        np.array(result.data["common_weights"]) - exchange.settings.common_weights
    )
    first_phase = max(auctions for auctions, _, widest in result.data["history"] if widest == 0.5)
    ranges = _within(exchange.settings.common_weights, result.data["common_weight_ranges"])
    return score(result, exchange), float((np.abs(error) <= 0.01).mean()), first_phase, ranges


def common(seeds=10):
    scores, close, first_phase, ranges = zip(*in_parallel(common_trial, seeds=range(seeds)), strict=True)
    row = (
        share(each >= 0.95 for each in close),
        np.median(first_phase),
        median(scores),
        share(each.held for each in scores),
        share(ranges),
    )
    table(
        ["Value within 0.01 on 95% of items", "Auctions for the weights", "In all", "Bands held", "Ranges held"], [row]
    )


def bidder_trial(seed):
    result, exchange = simulate(scenario_of("per-bidder"), seed)
    error = max(
        np.abs(np.array(result.data["bidders"][each.name]["weights"]) - each.weights).max()
        for each in exchange.settings.bidders
    )
    features = exchange.lots(10**7, 20_000).features
    bands, ranges = True, True
    for each in exchange.settings.bidders:
        entry, noise = result.data["bidders"][each.name], (each.bids["loc"], each.bids["scale"])
        prices = result.prices[::20]
        truth = ndtr((prices[:, None] - features @ each.weights - noise[0]) / noise[1]).mean(axis=1)
        lower, upper = result.bidders[each.name].band(prices)
        bands &= bool(((lower <= truth) & (truth <= upper)).all())
        given = [*entry["weight_ranges"], entry["noise_mean_range"], entry["noise_sd_range"]]
        ranges &= _within([*each.weights, *noise], given)
    return result.auctions, error, *result.data["log_loss"].values(), bands, ranges


def per_bidder(seeds=20):
    found, held = np.split(np.array(in_parallel(bidder_trial, seeds=range(seeds))), [-2], axis=1)
    header = ["Auctions", "Largest weight error", "Log-loss", "common-value", "private-vectors", "Beat both"]
    row = [*np.median(found, axis=0).round(3), share(found[:, 2] < found[:, 3:].min(axis=1))]
    table(
        [*header, "Worst weight error", "Bands held", "Ranges held"],
        [[*row, f"{found[:, 1].max():.3f}", *map(share, held.T)]],
    )


if __name__ == "__main__":
    main(subsets, revealed, vectors, large_vectors, common, per_bidder)
