"""Runs of the real curves strategy on counts drawn from a market's exact rates, which is far quicker than bidding.

Each stage's outcomes at a price are one multinomial draw. The ledger, the guard and the order of auctions are left out.
"""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from bidlens import Context
from bidlens.auction.adapter import make_adapter
from bidlens.estimators.config import RunConfig
from bidlens.evidence.counts import FIRST_RIVAL, UNNAMED, WON, Counts
from bidlens.evidence.quota import QuotaSamples
from bidlens.evidence.rows import MARKET
from bidlens.goals.curves.goal import CurveStrategy
from support.runs import scenario_of

NODES, WEIGHTS = np.polynomial.legendre.leggauss(8)
STEPS = 8  # Into which a tick is cut, so that few continuous bids tie


@cache
def truth_of(name):
    """(subject, tick): each curve; and (tick, outcome): the chance that we win, then that each rival does."""
    scenario = scenario_of(name)
    exchange, market = make_adapter(Context(scenario, 0)), scenario.market
    steps = STEPS if market.top <= 10_000 else 1
    beyond = market.max_price * np.geomspace(1, 30, 400)[1:]
    found = exchange.truth(np.append(np.linspace(market.min_price, market.max_price, steps * market.top + 1), beyond))
    cdf = np.pad([found[rival] for rival in exchange.names], ((0, 0), (1, 1)), constant_values=(0, 1))
    ticks = steps * np.arange(market.top + 1) + 1
    return np.vstack([cdf.prod(axis=0), cdf])[:, ticks], rates_of(cdf, ticks)


def rates_of(cdf, places):
    """(place, outcome): the rates at these `places` of a grid on which the rivals' `cdf` runs from 0 to 1.

    Bids in one step of the grid tie, and the winner is drawn evenly among them. So these are the exact rates of a
    market of independent rivals with these curves at the places.
    """
    masses, best = np.diff(cdf).clip(0), 0
    for node, weight in zip((NODES + 1) / 2, WEIGHTS / 2, strict=True):
        under = (cdf[:, :-1] + node * masses).clip(1e-30)
        best += weight * masses * under.prod(axis=0) / under
    rates = np.vstack([cdf.prod(axis=0)[places], np.cumsum(best[:, ::-1], axis=1)[:, ::-1][:, places]]).T
    return rates / rates.sum(axis=1, keepdims=True)


@dataclass
class Counted:
    status: str
    auctions: int
    held: bool  # Every band contained the truth at every tick, at every look


def run(name, overrides, seed, then=None, kind=CurveStrategy):
    """One run of this `kind` of strategy to its end; with `then`, it goes on under those further overrides."""
    scenario, random = scenario_of(name, overrides), np.random.default_rng(seed)
    curves, rates = truth_of(name)
    named = "winner" in scenario.exchange.get("reveals", ["winner"])
    names = [bidder["name"] for bidder in scenario.exchange["bidders"]]
    reveals = frozenset(["winner"] * named)
    config = RunConfig(scenario.market, scenario.target, scenario.model, scenario.policy, reveals, seed, names)
    strategy, held = kind(config), True
    while True:
        analysis = strategy.analyse()
        band, auctions = analysis.views[MARKET].certified, strategy.strata[MARKET].auctions
        true = curves[: band.subjects, band.ticks]
        held &= bool(((band.lower <= true + 1e-9) & (true <= band.upper + 1e-9)).all())
        if analysis.verdict and then:
            strategy.adopt(analysis, strategy.plan(analysis), strategy.stage + 1)
            strategy.retarget(replace(config, target=scenario_of(name, overrides | then).target))
            then = None
        elif analysis.verdict or auctions >= (scenario.limits.max_auctions or np.inf):
            return Counted(str(analysis.verdict.status) if analysis.verdict else "limit_reached", auctions, held)
        else:
            plan = strategy.plan(analysis)
            strategy.adopt(analysis, plan, strategy.stage + 1)
            _hold(strategy, plan, rates, named, random)


def _hold(strategy, plan, rates, named, random):
    """Hold a stage's auctions: first those that each sample has room for, then the rest."""
    stratum, left = strategy.strata[MARKET], plan.auctions.round().astype(np.int64)
    held, samples = Counts.empty(), []
    for sample in stratum.samples.by_stage:
        if sample.shortfall.any():
            room = dict(zip(sample.counts.ticks, sample.shortfall, strict=True))
            taken = np.minimum([room.get(tick, 0) for tick in plan.ticks], left)
            part = drawn(plan.ticks, taken, rates, named, random)
            held, left = held + part, left - taken
            sample = replace(sample, counts=sample.counts + part.at(sample.counts.ticks))
        samples.append(sample)
    held += drawn(plan.ticks, left, rates, named, random)
    stages = {**stratum.stages, strategy.stage: held}
    stratum = replace(stratum, counts=stratum.counts + held, stages=stages, samples=QuotaSamples(tuple(samples)))
    strategy.strata = {MARKET: stratum}


def drawn(ticks, auctions, rates, named, random):
    outcomes = random.multinomial(auctions, rates[ticks])
    table = np.zeros((len(ticks), FIRST_RIVAL), np.int64)
    table[:, WON], table[:, UNNAMED] = outcomes[:, 0], 0 if named else auctions - outcomes[:, 0]
    return Counts(ticks, np.hstack([table, outcomes[:, 1:]]) if named else table)
