"""A small exchange that can show every column, and whose outcomes may be missing, late, repeated or void."""

import warnings
from dataclasses import dataclass
from types import SimpleNamespace
from unittest.mock import patch

import numpy as np

from battery.cases import SILENT
from bidlens import Agent, Auctions, DataWarning, Fate, Outcomes, Result
from bidlens.auction.abilities import HISTORY

RIVALS = np.array(["acme", "globex", "initech"])
BATCH, START = 100, 1_700_000_000
PROMPT, MISSING, LATE, VOID = range(4)
_WEIGHTS = np.array([[4.0, 3], [2, 5], [6, 1]])


@dataclass
class Played:
    """The `agent` at the end, its `result`, all its `prices`, and what the exchange `billed`, reported or not."""

    agent: Agent
    result: Result
    prices: np.ndarray
    billed: float


class Exchange:
    """The auctions of a `case`. They are the same whatever it shows of them."""

    def __init__(self, case, count):
        random, self.given, self.market = np.random.default_rng(1), set(case.given), case.scenario().market
        self.faults = random.choice(4, count, p=[0.88, 0.02, 0.07, 0.03])
        features, self.present = random.random((count, 2)), random.random((count, 3)) < [1, 0.9, 0.4]
        noise = random.random((count, 3)) * (case.run != "private-vectors")
        shared = _WEIGHTS[[0, 0, 0]] if case.run == "common-value" else _WEIGHTS
        self.bids = features @ shared.T + 3 * noise
        if "Auctions.participants" not in self.given and 'exchange.reveals = "participants"' not in self.given:
            self.present[:] = True
        named = {"size": np.where(features[:, 0] < 0.5, "small", "large"), "quality": features[:, 1]}
        self.columns = {
            "features": named if case.run in ("surplus", "revenue") else features,
            "participants": np.array([RIVALS[row].tolist() for row in self.present] + [[]], object)[:-1],
            "floors": np.where(random.random(count) < 0.3, 3.0, np.nan),
            "multipliers": random.choice([1.0, 2.0], count),
            "values": random.uniform(0, 2, count) if case.run == "revenue" else random.uniform(3, 9, count),
            "segments": random.choice(["web", "app", "tv"], count, p=[0.6, 0.35, 0.05]),
            "billing_windows": np.where(random.random(count) < 0.5, 250.0, np.nan),
            "times": START - 3 * 86_400 + np.linspace(0, 3 * 86_400, count),
            "baselines": random.choice([2.0, 4.0], count),
            "fixed": random.random(count) < 0.2,
            "served": np.column_stack([random.choice([2.0, 4.0, 6.0], count), np.zeros(count), np.ones(count)]),
        }
        if 'exchange.reveals = "participants"' in self.given:
            self.given.add("Auctions.participants")

    def auctions(self, rows):
        def part(column):
            return {name: each[rows] for name, each in column.items()} if isinstance(column, dict) else column[rows]

        shown = {name: part(column) for name, column in self.columns.items() if f"Auctions.{name}" in self.given}
        return Auctions(len(rows), **shown)

    def settle(self, rows, prices):
        """The columns of the outcomes of our `prices` in these `rows`."""
        market = self.market
        strengths = np.sort(np.where(self.present[rows], market.direction * self.bids[rows], -np.inf))
        best, second = market.direction * strengths[:, -1], strengths[:, -2]
        won = market.direction * prices >= strengths[:, -1]
        winners = RIVALS[(self.bids[rows] == best[:, None]).argmax(axis=1)]
        units = self.columns["multipliers"][rows] if "Auctions.multipliers" in self.given else 1
        # A first-price bill is a little under the bid, as where an exchange gives a rebate.
        paid = best.clip(0, market.max_price) if market.payment == "second-price" else 0.99 * prices
        fetched = market.direction * np.maximum(second, market.direction * prices)
        return {
            "fates": np.where(self.faults[rows] == VOID, Fate.VOID, np.where(won, Fate.WON, Fate.LOST)),
            "winners": np.where(won, None, winners),
            "prices": np.where(won, np.nan, best),
            "paid": np.where(won, paid * units, np.nan),
            "to_win": best,
            "revenue": np.where(won, np.nan, fetched * units),
            "final": rows % 5 > 0,
        }

    def history(self):
        """Auctions, prices and outcomes for `Agent.observe`."""
        rows = np.arange(3 * BATCH)[: len(self.faults)]
        prices = 2.0 + rows % 5
        told = self.faults[rows] != MISSING
        return self.auctions(rows), prices, self.outcomes(rows, self.settle(rows, prices), told, final=True)

    def outcomes(self, ids, columns, chosen, final=False):
        shown = {name: column[chosen] for name, column in columns.items() if f"Outcomes.{name}" in self.given}
        return Outcomes(ids[chosen], **shown | ({"final": True} if final else {}))


def play(case, count, reopen_in=None):
    """Offer `count` auctions. With a folder to `reopen_in`, the agent is saved and loaded while bids are in flight."""
    exchange, clock = Exchange(case, count), SimpleNamespace(time=lambda: START)
    with patch("bidlens.agent.time", clock), warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        agent, prices, billed, late = case.agent(), np.full(count, np.nan), 0.0, []
        if HISTORY in case.inputs:
            agent.observe(*exchange.history())
        for step, rows in enumerate(np.arange(count).reshape(-1, BATCH)):
            clock.time = lambda step=step: START + BATCH * step
            bids = agent.ask(exchange.auctions(rows))
            prices[rows], ids, rows = bids.prices, np.asarray(bids.ids)[bids.placed], rows[bids.placed]
            if reopen_in and step in (1, 4):
                agent.save(reopen_in)
                agent = Agent.load(reopen_in)
            if reopen_in and case.run in ("surplus", "revenue"):
                agent.quote(exchange.auctions(rows))  # It must leave no trace.
            columns, faults = exchange.settle(rows, prices[rows]), exchange.faults[rows]
            if SILENT in case.given:  # Such an exchange reports every trade in time.
                faults[columns["fates"] == (Fate.LOST if exchange.market.payment == "none" else Fate.WON)] = PROMPT
            billed += columns["paid"][columns["fates"] == Fate.WON].sum() * (exchange.market.payment != "none")
            agent.tell(exchange.outcomes(ids, columns, (faults == PROMPT) | (faults == VOID)))
            for outcomes in late:
                agent.tell(outcomes)
            late = [exchange.outcomes(ids, columns, (faults != MISSING) & (rows % 10 > 0), final=True)]
            if step % 2:
                agent.write_off()
        return Played(agent, agent.result(), prices, billed)
