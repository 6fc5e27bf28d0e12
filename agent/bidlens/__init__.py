"""Learn how each rival bids in a repeated sealed-bid auction while seeing only who won.

Names load on first use, so that the command line starts quickly.
"""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from bidlens.basics.moved import MovedModules

if TYPE_CHECKING:
    from bidlens.agent import Agent
    from bidlens.answers.distribution import Distribution
    from bidlens.answers.result import Result
    from bidlens.auction.adapter import Adapter, AdapterSettings, Context, Desk, Provenance
    from bidlens.auction.batches import Auctions, Bids, Fate, Named, Outcomes, Served
    from bidlens.auction.market import Market
    from bidlens.auction.scenario import Goal, Limits, Model, Policy, Scenario, Target
    from bidlens.auction.scenario_file import load_scenario
    from bidlens.auction.settings import Settings, suggestion, validated
    from bidlens.basics.arrays import Bools, Floats, Ints
    from bidlens.basics.files import write_atomically
    from bidlens.basics.listening import serving
    from bidlens.basics.numbers import number_or_nan
    from bidlens.errors import BidlensError, DataWarning, ExchangeError, InputError
    from bidlens.evaluate.backtest import backtest
    from bidlens.tables.logs.fitting import fit
    from bidlens.tables.logs.options import LayoutOptions
    from bidlens.tables.logs.playing import BidTable, read_bids
    from bidlens.tables.options import TableOptions
    from bidlens.tables.reader import read_table

__all__ = [
    "Adapter",
    "AdapterSettings",
    "Agent",
    "Auctions",
    "BidTable",
    "BidlensError",
    "Bids",
    "Bools",
    "Context",
    "DataWarning",
    "Desk",
    "Distribution",
    "ExchangeError",
    "Fate",
    "Floats",
    "Goal",
    "InputError",
    "Ints",
    "LayoutOptions",
    "Limits",
    "Market",
    "Model",
    "Named",
    "Outcomes",
    "Policy",
    "Provenance",
    "Result",
    "Scenario",
    "Served",
    "Settings",
    "TableOptions",
    "Target",
    "backtest",
    "fit",
    "load_scenario",
    "number_or_nan",
    "read_bids",
    "read_table",
    "serving",
    "suggestion",
    "validated",
    "write_atomically",
]

_HOMES = {
    "auction.adapter": ["Adapter", "AdapterSettings", "Context", "Desk", "Provenance"],
    "agent": ["Agent"],
    "answers.distribution": ["Distribution"],
    "answers.result": ["Result"],
    "errors": ["BidlensError", "DataWarning", "ExchangeError", "InputError"],
    "auction.batches": ["Auctions", "Bids", "Fate", "Named", "Outcomes", "Served"],
    "basics.numbers": ["number_or_nan"],
    "basics.listening": ["serving"],
    "evaluate.backtest": ["backtest"],
    "tables.logs.fitting": ["fit"],
    "auction.market": ["Market"],
    "auction.scenario": ["Goal", "Limits", "Model", "Policy", "Scenario", "Target"],
    "auction.scenario_file": ["load_scenario"],
    "auction.settings": ["Settings", "suggestion", "validated"],
    "basics.arrays": ["Bools", "Floats", "Ints"],
    "tables.logs.options": ["LayoutOptions"],
    "tables.logs.playing": ["BidTable", "read_bids"],
    "basics.files": ["write_atomically"],
    "tables.options": ["TableOptions"],
    "tables.reader": ["read_table"],
}

sys.meta_path.insert(0, MovedModules())


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"bidlens.{home}"), name)
    raise AttributeError(f"module 'bidlens' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
