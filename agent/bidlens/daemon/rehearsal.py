"""A run in memory against an adapter that is not live: no journal, no clock and no money."""

import asyncio
from typing import Any, cast

import numpy as np

from bidlens.agent import Agent
from bidlens.auction.adapter import Adapter, Desk
from bidlens.auction.batches import Auctions, Bids, Outcomes
from bidlens.daemon.base_desk import BaseDesk


class _AgentDesk(BaseDesk):
    def __init__(self, agent: Agent) -> None:
        super().__init__("rehearsal")
        self.agent, self.offered = agent, 0

    async def demand(self) -> int:
        return 0 if self.agent.done else self.agent.wanted

    def bid(self, auctions: Auctions) -> Bids:
        bids = self.agent.ask(auctions)
        self.offered += int(np.count_nonzero(np.asarray(bids.ids) >= 0))
        return bids

    def report(self, outcomes: Outcomes) -> None:
        self.agent.tell(outcomes)

    def warn(self, message: str) -> None:
        """A rehearsal's remarks are not the user's concern."""


def rehearse(adapter: Adapter[Any]) -> Agent:
    """The agent after a whole run against this `adapter`, under the scenario and seed of its context."""
    scenario = adapter.context.scenario
    agent = Agent(
        scenario.market,
        scenario.target,
        limits=scenario.limits.model_copy(update={"max_spend_per_day": None}),  # No day would ever end.
        model=scenario.model,
        policy=scenario.policy,
        reveals=adapter.settings.reveals,
        seed=adapter.context.seed,
        goal=scenario.goal,
        segmented=adapter.segmented,
        saveable=False,
    )
    asyncio.run(adapter.run(cast("Desk", _AgentDesk(agent))))  # It has all that an offline adapter calls.
    return agent
