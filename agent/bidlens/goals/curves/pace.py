"""What a run usually costs, which sets the pace of its stages, and what one auction costs at each price."""

import numpy as np

from bidlens.auction.scenario import Target
from bidlens.basics.arrays import Floats, Ints
from bidlens.estimators.config import RunConfig
from bidlens.goals.curves.informative import usual_smooth_auctions

_EPSILON, _GAMMA = 0.05, 0.1  # The target at which the costs below were measured (docs/benchmarks/certified.md)
_EACH_RIVAL, _DEPENDENT, _BEST_BID, _LISTENING = 7e5, 1.2e6, 1e5, 3e4
_SEARCH = 5000  # Auctions that even the roughest target takes
_CHEAPEST = 0.02  # Of the dearest auction: no price counts as free, or all auctions would go there


def usual_auctions(target: Target, listening: bool = False, rivals: bool = True) -> float:
    """The order of a run's cost.

    Args:
        target: What it must reach.
        listening: Whether winning bids are revealed.
        rivals: Whether each rival's curve is wanted, or only the best bid's.
    """
    finer, deeper = _EPSILON / target.epsilon, _GAMMA / target.gamma
    if listening:
        return _LISTENING * finer**2 * deeper + _SEARCH
    if target.guarantee == "smooth":
        return usual_smooth_auctions(target)
    if not rivals:
        return _BEST_BID * finer**3 + _SEARCH
    return (_EACH_RIVAL if target.independent else _DEPENDENT) * finer**3 * deeper**2 + 2 * _SEARCH


def auction_costs(config: RunConfig, ticks: Ints, win: Floats) -> Floats:
    """An auction's relative cost, in what the `config` minimises, at these `ticks`, where we `win` so often."""
    market = config.market
    if config.policy.minimise == "auctions" or market.selling:
        return np.ones(len(ticks))
    prices = market.prices(ticks)
    spend = prices * win if market.payment == "first-price" else np.cumsum(prices * np.diff(win, prepend=0))
    costs: Floats = spend.clip(_CHEAPEST * spend.max() + 1e-12) / (spend.max() + 1e-12)
    return costs
