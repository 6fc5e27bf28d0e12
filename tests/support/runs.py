"""Markets, in-memory runs, and scores against the truth."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bidlens import Context, Scenario, load_scenario
from bidlens.auction.adapter import make_adapter
from bidlens.daemon.rehearsal import rehearse

SHARED = Path(__file__).resolve().parents[3] / "shared"
SYNTHETIC = ["uniform3", "skewed4", "bimodal3", "crowd10"]
STANDARD = SYNTHETIC + (["ipinyou5"] if SHARED.is_dir() else [])
HOSTILE = sorted(path.stem for path in (Path(__file__).parent / "markets").glob("*.toml"))


def scenario_of(name, overrides=None):
    for path in (Path(__file__).parent / "markets" / f"{name}.toml", SHARED / "markets" / f"{name}.toml"):
        if path.is_file() and name not in SYNTHETIC:
            return load_scenario(path, overrides)
    return load_scenario(name, overrides)


def simulate(scenario, seed):
    """Run to the end without a journal. Returns the result and the simulator."""
    exchange = make_adapter(Context(scenario, seed))
    return rehearse(exchange).result(), exchange


@dataclass
class Score:
    status: str
    auctions: int
    offered: int
    spend: float
    held: bool  # Every band contains the truth at every tick
    error: float  # The largest, over the ticks that win at least gamma of the time
    guess_error: float  # The same for `best_guess`


def score(result, exchange):
    rules = result.rules
    prices = np.sort(rules.prices(np.arange(rules.top + 1)))
    truth = exchange.truth(prices)
    held, errors = True, np.zeros(2)
    for name, curve in {None: result.market, **result.bidders}.items():
        if name not in truth:
            continue
        lower, upper = curve.band(prices)
        held &= bool(((lower <= truth[name] + 1e-9) & (truth[name] <= upper + 1e-9)).all())
        if None in truth and (name is not None or not result.bidders):
            needed = (truth[None] if rules.winner == "highest" else 1 - truth[None]) >= result.data["target"]["gamma"]
            gaps = np.abs(np.array([curve.cdf(prices), curve.best_guess(prices)]) - truth[name])
            errors = np.maximum(errors, gaps[:, needed].max(axis=1, initial=0))
    return Score(result.status, result.auctions, result.data["offered"], result.spend, held, *errors.tolist())


def generated(bidders, market=None, **tables):
    """A simulated scenario on prices from 0 to 1. Each bidder is its keys, without a name."""
    exchange = {"adapter": "simulated", **tables.pop("exchange", {})}
    exchange["bidders"] = [{"name": f"r{number}", **keys} for number, keys in enumerate(bidders)]
    return Scenario(
        market={"min_price": 0, "max_price": 1, "tick": 0.001, **(market or {})}, exchange=exchange, **tables
    )
