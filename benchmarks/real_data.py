"""Backtests on the public data sets in ../shared/data, which the project does not ship."""

import numpy as np

from bidlens import Agent, Auctions, Fate, Market, Outcomes, Scenario, Target, fit, read_table
from harness import in_parallel, main, share, table
from support.following import AD_PRICES, DATA, followed, ipinyou_scenario, scored
from support.runs import score, simulate

BLOCK_PRICES = {"min_price": 0, "max_price": 1, "tick": 0.0001}


def ipinyou(seeds=60):
    runs = in_parallel(followed, ipinyou_scenario(), seeds=range(seeds))
    table(
        ["Last auction", "Bands held", "Half-width, median", "Largest", "Error", "Median price", "Change found"],
        (
            (
                f"{same[0].last:,}",
                share(each.held for each in same),
                *(f"{pick([each.width for each in same]):.3f}" for pick in (np.median, max)),
                f"{np.median([each.error for each in same]):.3f}",
                f"{np.median([each.median for each in same]):.0f}",
                share(each.change for each in same),
            )
            for same in zip(*runs, strict=True)
        ),
    )
    print("Within 0.10 from the third window on:", share(max(each.width for each in run[2:]) <= 0.1 for run in runs))
    for order in ("once", "shuffled"):
        result, market = simulate(ipinyou_scenario(None, order), 0)
        found = score(result, market)
        print(
            f"No window, {order}: {found.auctions:,} auctions, error {found.error:.3f}, held {found.held}.",
            result.reason,
        )


def blocks():
    path, target = DATA / "mev_boost_blocks.csv", {"window": 2000}
    best, prices = read_table(path, prices=["eth"])["eth"], np.arange(10_001) / 10_000

    def run(reveals):
        exchange = {"adapter": "recorded", "bids": str(path), "reveals": reveals}
        return simulate(Scenario(market=BLOCK_PRICES, target=target, exchange=exchange), 0)[0]

    settings = {f"market.{key}": value for key, value in BLOCK_PRICES.items()} | {"target.window": 2000}
    results = {
        "Run, winner and price": run(["winner", "price"]),
        "Run, win or loss": run([]),
        "Fit": fit(path, settings, columns={"time": "time"}),
    }

    def row(name, result):
        windows = [scored(each, best, prices) for each in result.data["windows"]]
        return (
            name,
            share(each.held for each in windows),
            f"{np.median([each.width for each in windows]):.3f}",
            f"{np.median([each.error for each in windows]):.3f}",
            f"{min(each.median for each in windows):g} to {max(each.median for each in windows):g}",
            sum(bool(each.change) for each in windows),
            f"{result.spend:,.1f}",
        )

    table(
        ["How", "Bands held", "Half-width", "Error", "Median bid", "Changes", "Spend"],
        map(row, *zip(*results.items(), strict=True)),
    )


def floors():
    data = read_table(DATA / "ipinyou_2259_context.csv", prices=["floor", "price"])
    order, prices = np.random.default_rng(0).permutation(len(data["price"])), np.arange(301)
    best, floor = data["price"][order], data["floor"][order]

    def rows(name, labels):
        agent, start = Agent(Market(**AD_PRICES), Target(epsilon=0.1), reveals=["price"]), 0
        while not agent.done and start < len(best):
            batch = slice(start, start + 500)
            segments = None if labels is None else labels[batch].tolist()
            ours = agent.ask(Auctions(len(best[batch]), floors=floor[batch], segments=segments))
            rival = best[batch][ours.placed]
            fates = np.where(ours.prices[ours.placed] >= rival, Fate.WON, Fate.LOST)
            agent.tell(Outcomes(ours.ids[ours.placed], fates, prices=rival))
            start += np.count_nonzero(ours.ids >= 0)
        result = agent.result().data
        for label, entry in {"all": result, **result.get("segments", {})}.items():
            own = best if label == "all" else best[labels == label]
            found = scored({**entry, "first": 1, "last": len(own), "change": None}, own, prices)
            yield name, label, len(own), entry["status"], found.held, f"{found.width:.3f}"

    found = [*rows("Plain", None), *rows("Segments", np.char.add("floor ", floor.astype(int).astype(str)))]
    header = ["Run", "Traffic", "Auctions in the file", "Status", "Band held", "Half-width"]
    table(header, (row for row in found if row[2] >= 1000))
    print("Bands held, with the smaller segments:", share(row[4] for row in found))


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
    main(ipinyou, blocks, floors, menopause)
