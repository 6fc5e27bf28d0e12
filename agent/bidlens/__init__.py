"""Learn how each rival bids in a repeated sealed-bid auction while seeing only who won.

Names load on first use, so that the command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bidlens.adapter import Adapter, AdapterSettings, Context, Desk
    from bidlens.agent import Agent
    from bidlens.answers.result import Distribution, Result
    from bidlens.errors import BidlensError, ExchangeError, InputError
    from bidlens.events import Auctions, Bids, Fate, Named, Outcomes
    from bidlens.market import Market
    from bidlens.scenario import Limits, Model, Policy, Scenario, Target
    from bidlens.scenario_file import load_scenario
    from bidlens.settings import Settings

__all__ = [
    "Adapter",
    "AdapterSettings",
    "Agent",
    "Auctions",
    "BidlensError",
    "Bids",
    "Context",
    "Desk",
    "Distribution",
    "ExchangeError",
    "Fate",
    "InputError",
    "Limits",
    "Market",
    "Model",
    "Named",
    "Outcomes",
    "Policy",
    "Result",
    "Scenario",
    "Settings",
    "Target",
    "load_scenario",
]

# Lightest first: a name costs only the modules up to its own.
_HOMES = ["errors", "events", "settings", "market", "scenario", "scenario_file", "adapter", "answers.result", "agent"]


def __getattr__(name: str) -> Any:
    if name in __all__:
        for home in _HOMES:
            if hasattr(module := import_module(f"bidlens.{home}"), name):
                globals()[name] = getattr(module, name)
                return globals()[name]
    raise AttributeError(f"module 'bidlens' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
