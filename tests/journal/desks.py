"""A run with string ids that a test drives by hand, in its own process."""

import numpy as np

from bidlens import Adapter, AdapterSettings, Auctions, Context, Fate, Outcomes, Scenario
from bidlens.daemon.desk import RunDesk
from bidlens.daemon.run import Run

BUYER = {"market": {"min_price": 0, "max_price": 10, "tick": 0.1}, "goal": {"kind": "surplus", "value": 8}}


class ByHand(Adapter):
    live = False

    async def run(self, desk):
        raise NotImplementedError


def opened(folder, tables=BUYER, reveals=(), **more):
    scenario = Scenario.model_validate(tables | more | {"exchange": {"adapter": "by-hand"}})
    desk = RunDesk(Run(ByHand(AdapterSettings(reveals=reveals), Context(scenario, 0, folder))), "test")
    analyse(desk)
    return desk


def analyse(desk):
    while record := desk.controller.next_step():
        desk.commit(record)


def kill(desk):
    """Leave the folder as a kill between two transactions would."""
    desk.run.in_step = False
    desk.run.close()


def play(desk, batches, size=100):
    """Offer so many batches, and return the outcomes that were reported."""
    told = []
    for _ in range(batches):
        random = np.random.default_rng(first := desk.offered)
        rivals, values = np.sort(random.uniform(0, 7, (size, 2))), random.uniform(4, 9, size)
        selling = desk.controller.scenario.market.payment == "none"
        ids = [f"lot-{number}" for number in range(first, first + size)]
        prices = desk.bid(Auctions(ids, values=None if selling else values)).prices
        fates = np.where(prices >= rivals[:, 1], Fate.WON, Fate.LOST)
        told.append(Outcomes(ids, fates, paid=prices, revenue=np.fmax(rivals[:, 0], prices)))
        desk.report(told[-1])
        analyse(desk)
    return told
