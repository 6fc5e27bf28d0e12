"""Runs whose target is asked of some rivals, or some prices, only. Every band must hold all the same."""

import numpy as np

from bidlens import Agent, Limits, Target
from claims import Claim
from claims.lattice import LatticeMarket
from claims.runs import Exchange

SLICE, SEEDS = 10, 300
DELTA = 0.2
_REVEALS = [["winner"], ["winner", "participants"], ["winner"], [], ["winner", "price"]]
_FAULTS = ["none", "late losses", "none", "missing wins", "none", "overruled winners"]


def claims(seed):
    random = np.random.default_rng([16, seed])
    market, reveals = LatticeMarket.drawn(random), _REVEALS[seed % len(_REVEALS)]
    rivals = [name for name in market.names if reveals and random.random() < 0.4]
    prices = sorted(random.choice(market.prices, 2).tolist()) if not rivals or random.random() < 0.7 else None
    guarantee = "smooth" if seed % 7 == 6 else "certified"
    epsilon = random.choice([0.12, 0.25])
    target = Target(epsilon=epsilon, gamma=0.2, delta=DELTA, guarantee=guarantee, rivals=rivals, prices=prices)
    agent = Agent(market.rules, target, limits=Limits(max_auctions=20_000), reveals=reveals, seed=seed, saveable=False)
    exchange = Exchange(market, agent, _FAULTS[seed % len(_FAULTS)], random)
    while not agent.done:
        exchange.play(max(agent.wanted, 300))
    exchange.deliver(np.inf)
    result, truth = agent.result(), market.truth("participants" in reveals)
    yield Claim("bands", market.covered(result, truth), DELTA)
    if result.status == "target_met":
        yield Claim("target_met", market.meets_target(result, truth), DELTA)
