"""The one table that says which strategy and which estimator serve a scenario.

Entries are import paths, so that a run loads only its own goal.
"""

from collections.abc import Callable
from dataclasses import dataclass
from pkgutil import resolve_name
from typing import Any

from bidlens.auction.abilities import Asked
from bidlens.auction.scenario import Scenario
from bidlens.auction.settings import suggestion
from bidlens.errors import InputError
from bidlens.estimators.config import RunConfig
from bidlens.estimators.findings import Findings
from bidlens.evidence.rows import Rows
from bidlens.goals.base import Strategy


@dataclass(frozen=True)
class ModelEntry:
    """A model of how rivals bid.

    Attributes:
        strategy: The `Strategy` that learns its curves in a run.
        estimator: The function that fits it to a log: it takes the config, the rows, and whether prices were rounded.
    """

    strategy: str
    estimator: str


MODELS = {
    "independent": ModelEntry("bidlens.goals.curves.goal:CurveStrategy", "bidlens.estimators.logged:fit_curves"),
    "private-vectors": ModelEntry(
        "bidlens.goals.features.vectors:VectorStrategy", "bidlens.estimators.features.vector_model:fit_vectors"
    ),
    "common-value": ModelEntry(
        "bidlens.goals.features.common:CommonStrategy", "bidlens.estimators.features.value_model:fit_common_value"
    ),
    "per-bidder": ModelEntry(
        "bidlens.goals.features.per_bidder:BidderStrategy", "bidlens.estimators.features.bidder_model:fit_per_bidder"
    ),
}
GOALS = {  # Besides "curves", which the model's entry serves
    "surplus": "bidlens.goals.surplus.goal:SurplusStrategy",
    "revenue": "bidlens.goals.revenue.goal:RevenueStrategy",
}
KEYED = {  # For independent bids, by whether there are segments and whether there are windows
    (True, False): "bidlens.goals.segments.goal:SegmentedStrategy",
    (False, True): "bidlens.goals.windows.goal:WindowStrategy",
    (True, True): "bidlens.goals.windows.goal:SegmentedWindowStrategy",
}


def strategy_class(config: RunConfig, segmented: bool = False) -> type[Strategy[Any]]:
    """The strategy for the `config`. If its auctions are `segmented`, curves are learned for each segment."""
    goal, model = config.goal.kind, config.model.kind
    if goal == "curves":
        path = MODELS[model].strategy
        if model == "independent":
            path = KEYED.get((segmented, bool(config.target.window)), path)
    elif goal in GOALS:
        path = GOALS[goal]
    else:
        raise InputError(f"goal.kind: '{goal}' is not a goal; {suggestion(goal, ['curves', *GOALS])}")
    found: type[Strategy[Any]] = resolve_name(path)
    return found


def estimator_for(config: RunConfig) -> Callable[[RunConfig, Rows, bool], Findings]:
    """The function that fits the `config`'s model to a log."""
    found: Callable[[RunConfig, Rows, bool], Findings] = resolve_name(MODELS[config.model.kind].estimator)
    return found


def check_scenario(scenario: Scenario, reveals: frozenset[str], segmented: bool = False) -> None:
    """Raise an `InputError` if no strategy serves the `scenario`, `segmented` or not, with what it `reveals`."""
    config = RunConfig(scenario.market, scenario.target, scenario.model, scenario.policy, reveals, 0, (), scenario.goal)
    try:
        strategy = strategy_class(config, segmented)
        Asked.of(vars(scenario).values(), reveals).check()
        strategy.check(scenario)
    except InputError as error:
        raise InputError(f"{scenario.origin}: {error}") from None
