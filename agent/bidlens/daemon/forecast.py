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
    """

    guarantee: str
    status: str
    reason: str
    auctions: int
    spend: float
    epsilon: float
    power: float

    def epsilon_for(self, spend: float | None, auctions: int | None) -> float:
        """The accuracy within reach of this `spend` and these `auctions`, of which one may be None; 0.5 means none."""
        ratios = [
            cost / max(limit, 1e-300)
            for cost, limit in ((self.spend, spend), (self.auctions, auctions))
            if limit is not None
        ]
        return float(min(self.epsilon * max(ratios) ** (1 / self.power), 0.5))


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
    """A simulated exchange with three rivals who bid evenly over the `scenario`'s price range."""
    market = scenario.market
    bids = {"dist": "uniform", "loc": market.min_price, "scale": market.max_price - market.min_price}
    return {"adapter": "simulated", "bidders": [{"name": name, "bids": bids} for name in "abc"]}


def forecasts(scenario: Scenario) -> list[Forecast]:
    """One for each guarantee that applies. The `scenario`'s adapter must not be live."""
    target = scenario.target
    both = scenario.model.kind in ("independent", "common-value") and target.independent and not target.lipschitz
    guarantees = ["certified", "smooth"] if both else [target.guarantee]
    return [_forecast(scenario, target.model_copy(update={"guarantee": each})) for each in guarantees]


def _forecast(scenario: Scenario, target: Target) -> Forecast:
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
        for seed in range(_REHEARSALS[target.guarantee])
    ]
    middle = sorted(runs, key=lambda run: run.auctions)[len(runs) // 2]
    scale = coarser**power
    return Forecast(
        middle.guarantee if scenario.model.kind != "independent" else target.guarantee,
        middle.status,
        middle.reason,
        round(middle.auctions * scale),
        float(np.median([run.spend for run in runs])) * scale,
        target.epsilon,
        power,
    )


def paper_auctions(scenario: Scenario) -> float:
    """The theorem's count for the `scenario`, with the least possible Lipschitz constant unless one is given."""
    market, target = scenario.market, scenario.target
    lipschitz = max((target.lipschitz or 0) * (market.max_price - market.min_price), 1)
    return theorem_auctions(
        len(scenario.exchange.get("bidders", "abc")), lipschitz, target.epsilon, target.gamma, target.delta
    )
