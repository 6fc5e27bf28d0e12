"""`bidlens plan`: what a run would cost, found by rehearsing it against a guess at the market."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from bidlens.answers.estimates import Estimates
from bidlens.auction.adapter import Context, make_adapter
from bidlens.auction.scenario import Limits, Scenario, Target
from bidlens.basics.arrays import Floats
from bidlens.daemon.rehearsal import rehearse
from bidlens.estimators.kaplan import theorem_auctions
from bidlens.estimators.mixture import Traffic
from bidlens.estimators.smooth.view import Shape
from bidlens.goals.curves.pace import usual_auctions

_LONGEST_REHEARSAL = {"certified": 2.5e6, "smooth": 2e5}  # Usual auctions; beyond this the cost is scaled up
_REHEARSALS = {"certified": 3, "smooth": 7}  # Smooth runs are short, and vary more
_NARROW_REHEARSALS = 3
_CONTESTED = (0.3, 0.7)  # The win rates of the prices that are offered as an example of asking for less
_FINEST = 0.002  # The epsilon at which the power law of the cost is read, free of the fixed costs
_ROUGHEST = 0.25  # The epsilon past which a rehearsal says little about a finer target
_MOST_AUCTIONS = 50_000_000  # In one rehearsal


@dataclass(frozen=True)
class Forecast:
    """What a run under one guarantee should cost.

    Attributes:
        status: How the median rehearsal ended, and its `reason`.
        auctions: The median.
        spend: The median, in money.
        epsilon: The target that these costs are for.
        power: Cost grows as epsilon to the minus this.
        busiest: The rival who won most often, if there were several.
        contested: The range of prices that won 30% to 70% of the time, if any did.
    """

    guarantee: str
    status: str
    reason: str
    auctions: int
    spend: float
    epsilon: float
    power: float
    busiest: str | None
    contested: tuple[float, float] | None

    def epsilon_for(self, spend: float | None, auctions: int | None) -> float:
        """The accuracy within reach of this `spend` and these `auctions`, of which one may be None; 0.5 means none."""
        ratios = [
            cost / max(limit, 1e-300)
            for cost, limit in ((self.spend, spend), (self.auctions, auctions))
            if limit is not None
        ]
        return float(min(self.epsilon * max(ratios) ** (1 / self.power), 0.5))


@dataclass(frozen=True)
class Narrowing:
    """What the target costs when it is asked of these `rivals` and `prices`, which are empty for all.

    Attributes:
        status: How the median rehearsal ended.
        auctions: The median.
        spend: The median, in money.
        auctions_saved: Against the whole target.
        spend_saved: Likewise.
    """

    rivals: tuple[str, ...]
    prices: tuple[float, float] | None
    status: str
    auctions: int
    spend: float
    auctions_saved: int
    spend_saved: float


def exchange_like(result: Estimates) -> dict[str, Any]:
    """A simulated exchange whose rivals bid as this `result`'s curves say.

    With segments, it has the same shares of them, and the busiest one's rivals in each.
    """
    if parts := {label: part for label, part in result.segments.items() if part.auctions}:
        traffic = [own.offered if (own := part.section(Traffic)) else part.auctions for part in parts.values()]
        busiest = list(parts.values())[int(np.argmax(traffic))]
        return exchange_like(busiest) | {"segments": {"count": len(parts), "shares": traffic}}
    curves, shape = result.bidders or {"market": result.market}, result.section(Shape)
    prices = [*result.prices.tolist(), result.rules.max_price + result.rules.tick]
    reach = 0 if shape and shape.point_masses else len(result.prices) // 100
    bidders = [
        {
            "name": name,
            "presence": curve.entry.presence or 1,
            "bids": {"prices": prices, "weights": _masses(curve.entry.best, reach).tolist()},
        }
        for name, curve in curves.items()
    ]
    return {"adapter": "simulated", "bidders": bidders}


def _masses(cdf: Floats, reach: int) -> Floats:
    """Eased over so many prices, since the small steps that a band leaves would be rehearsed as costly point masses."""
    eased = np.convolve(np.pad(cdf, reach, "edge"), np.full(2 * reach + 1, 1 / (2 * reach + 1)), "valid")
    return np.asarray(np.diff(eased, prepend=0, append=1).clip(0))


def even_exchange(scenario: Scenario) -> dict[str, Any]:
    """A simulated exchange with three rivals, or all that the `scenario` names, who bid evenly over its prices."""
    market, named = scenario.market, scenario.target.rivals
    names = list(dict.fromkeys([*named, *"abc"]))[: max(len(named), 3)]
    bids = {"dist": "uniform", "loc": market.min_price, "scale": market.max_price - market.min_price}
    return {"adapter": "simulated", "bidders": [{"name": name, "bids": bids} for name in names]}


def forecasts(scenario: Scenario) -> list[Forecast]:
    """One for each guarantee that applies. The `scenario`'s adapter must not be live."""
    target = scenario.target
    both = scenario.model.kind in ("independent", "common-value") and target.independent and not target.lipschitz
    guarantees = ["certified", "smooth"] if both else [target.guarantee]
    return [
        _forecast(scenario, target.model_copy(update={"guarantee": each}), _REHEARSALS[each]) for each in guarantees
    ]


def narrowings(scenario: Scenario, own: Forecast) -> list[Narrowing]:
    """The whole target, then fewer rivals, fewer prices and both, given the forecast for the `scenario`'s `own` target.

    Where the scenario names no rivals, or no prices, the forecast's `busiest` and `contested` are the example.
    """
    target = scenario.target
    if scenario.model.kind != "independent":
        return []
    rivals, prices = target.rivals or tuple(filter(None, [own.busiest])), target.prices or own.contested
    costs = {}
    for asked in dict.fromkeys([((), None), (rivals, None), ((), prices), (rivals, prices)]):
        narrowed = target.model_copy(update={"rivals": asked[0], "prices": asked[1]})
        costs[asked] = own if narrowed == target else _forecast(scenario, narrowed, _NARROW_REHEARSALS)
    whole = costs[(), None]
    return [
        Narrowing(
            *asked, cost.status, cost.auctions, cost.spend, whole.auctions - cost.auctions, whole.spend - cost.spend
        )
        for asked, cost in costs.items()
    ]


def _forecast(scenario: Scenario, target: Target, rehearsals: int) -> Forecast:
    reveals = set(scenario.exchange.get("reveals", ["winner"]))
    usual = partial(usual_auctions, listening=bool(reveals & {"price", "to_win"}), rivals="winner" in reveals)
    finest, twice = (usual(Target(epsilon=each * _FINEST, guarantee=target.guarantee)) for each in (1, 2))
    power, excess = math.log2(finest / twice), usual(target) / _LONGEST_REHEARSAL[target.guarantee]
    coarser = min(max(excess, 1) ** (1 / power), max(_ROUGHEST / target.epsilon, 1))
    update = {
        "target": target.model_copy(update={"epsilon": target.epsilon * coarser}),
        "limits": Limits(max_auctions=_MOST_AUCTIONS),
    }
    # Its own seeds: a rehearsal should not look better for meeting the very auctions that a run will.
    runs = [
        rehearse(make_adapter(Context(scenario.model_copy(update=update), 1000 + seed))).result()
        for seed in range(rehearsals)
    ]
    middle = sorted(runs, key=lambda run: run.auctions)[len(runs) // 2]
    scale, win = coarser**power, middle.win_chance(middle.prices)[0]
    wins = {name: curve.entry.wins or 0 for name, curve in middle.bidders.items()}
    contested = middle.prices[(win >= max(_CONTESTED[0], target.gamma)) & (win <= _CONTESTED[1])].tolist()
    return Forecast(
        middle.guarantee if scenario.model.kind != "independent" else target.guarantee,
        middle.status,
        middle.reason,
        round(middle.auctions * scale),
        float(np.median([run.spend for run in runs])) * scale,
        target.epsilon,
        power,
        max(wins, key=wins.__getitem__) if len(wins) > 1 else None,
        (contested[0], contested[-1]) if contested else None,
    )


def paper_auctions(scenario: Scenario) -> float:
    """The theorem's count for the `scenario`, with the least possible Lipschitz constant unless one is given."""
    market, target = scenario.market, scenario.target
    lipschitz = max((target.lipschitz or 0) * (market.max_price - market.min_price), 1)
    return theorem_auctions(
        len(scenario.exchange.get("bidders", "abc")), lipschitz, target.epsilon, target.gamma, target.delta
    )
