"""The certified mode: how often its bands hold, and what they cost."""

from harness import HOSTILE, STANDARD, SYNTHETIC, main, median, share, table, trials


def _coverage(names, overrides, seeds):
    def row(name):
        scores = trials(name, overrides, seeds)
        longest = max(each.auctions for each in scores) / median(scores)
        met = share(each.status == "target_met" for each in scores)
        return (
            name,
            share(each.held for each in scores),
            met,
            f"{median(scores):,.0f}",
            f"{longest:.2f}",
            *(f"{median(scores, key):.3f}" for key in ("error", "guess_error")),
        )

    header = ["Bands held", "Target met", "Median auctions", "Longest / median", "Median error", "Of `best_guess`"]
    table(["Market", *header], map(row, names))


def fine(seeds=200):
    _coverage(STANDARD, {}, seeds)


def coarse(seeds=200):
    _coverage(STANDARD, {"target.epsilon": 0.1}, seeds)


def hostile(seeds=200):
    """Bands hold at every moment, so the slow markets are cut off to save time."""
    _coverage(HOSTILE, {"limits.max_auctions": 2_000_000}, seeds)


def _against_default(cases, seeds):
    def row(case):
        name, guarantee, overrides = case
        plain, changed = (trials(name, {"target.guarantee": guarantee} | each, seeds) for each in ({}, overrides))
        ratios = (f"{median(changed, key) / median(plain, key):.2f}" for key in ("auctions", "spend"))
        return name, guarantee, *overrides.values(), *ratios, share(each.held for each in changed)

    table(["Market", "Guarantee", "Setting", "Auctions / default", "Spend / default", "Bands held"], map(row, cases))


def lipschitz(seeds=10):
    """Each constant is the steepest rival's density, rounded up."""
    constants = {"uniform3": 1, "skewed4": 2.2}
    _against_default([(name, "certified", {"target.lipschitz": each}) for name, each in constants.items()], seeds)


def spend(seeds=30):
    cases = [(name, "smooth") for name in SYNTHETIC] + [(name, "certified") for name in STANDARD]
    _against_default([(*case, {"policy.minimise": "spend"}) for case in cases], seeds)


if __name__ == "__main__":
    main(fine, coarse, hostile, lipschitz, spend)
