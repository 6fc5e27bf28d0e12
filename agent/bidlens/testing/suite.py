"""The tests that every adapter must pass."""

import asyncio
import json
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path

import numpy as np
import pytest

from bidlens.answers.result import Result
from bidlens.auction.adapter import Context, make_adapter
from bidlens.auction.batches import Fate
from bidlens.auction.scenario import Scenario
from bidlens.control.pricing import PASS_REASONS
from bidlens.daemon.run import Run, replayed
from bidlens.daemon.session import Session
from bidlens.errors import InputError
from bidlens.testing.auctioneer import Auctioneer
from bidlens.testing.checks import check_amounts, check_rulings, check_shares, true_curves
from bidlens.testing.witness import Witness

_POLL = 0.02  # Seconds
_OFFLINE_AUCTIONS = 20_000  # They cost little, and show a share of wins that is off by 0.03.


class AdapterConformance:
    """Subclass it, and provide a `scenario` fixture. If the adapter needs a running exchange, override `exchange` too.

    Each test takes that fixture as `scenario`, and pytest's `tmp_path` for the run's folder. The suite places bids,
    so point it at a mock. Outcomes are checked against the `auctioneer`'s rulings if it decides the mock's auctions,
    and otherwise against the adapter's `truth`, for plain auctions under the curves' goal. With neither, that test is
    skipped, and swapped names would go unnoticed.

    Attributes:
        auctions: In each run. The market must let the agent both win and lose within this many.
        seconds: Before a run counts as stuck.
        auctioneer: A fresh one for each run. Let it decide your mock's auctions, and every outcome is checked.
    """

    auctions = 300
    seconds = 30.0
    auctioneer: Auctioneer

    @asynccontextmanager
    async def exchange(self, scenario: Scenario) -> AsyncIterator[None]:
        """Run a mock of the `scenario`'s exchange while the block runs. By default there is none."""
        yield

    def _serve(self, scenario: Scenario, folder: Path, auctions: int, passing: bool = False) -> tuple[Witness, Result]:
        limited = scenario.model_copy(update={"limits": scenario.limits.model_copy(update={"max_auctions": auctions})})
        self.auctioneer = Auctioneer(scenario.market)

        async def serve() -> tuple[Witness, Result]:
            session = Session("conformance", Run(make_adapter(Context(limited, 0, folder))))
            session.desk = desk = Witness(session.run, passing)
            async with self.exchange(scenario):
                serving = asyncio.create_task(session.serve())
                for _ in range(int(self.seconds / _POLL)):
                    if desk.passes >= auctions:
                        session.interrupt()
                    if (await asyncio.wait([serving], timeout=_POLL))[0]:
                        break
                else:
                    pytest.fail(
                        f"the run did not end in {self.seconds:g} s: "
                        "the adapter must offer auctions, report outcomes and let itself be cancelled"
                    )
            await serving
            assert session.error is None, f"the run failed: {session.error}"
            assert session.latest
            return desk, session.latest

        return asyncio.run(serve())

    def test_an_unknown_key_is_refused(self, scenario: Scenario) -> None:
        """A mistyped key of `[exchange]` is an error that names it."""
        with pytest.raises(InputError, match="no_such_key"):
            make_adapter(Context(scenario.model_copy(update={"exchange": {**scenario.exchange, "no_such_key": 1}})))

    def test_identity_is_steady_json(self, scenario: Scenario) -> None:
        """The same scenario names the same market."""
        first, second = (json.dumps(make_adapter(Context(scenario)).identity()) for _ in range(2))
        assert first == second, "identity() must not change between starts, or no run can resume"

    def test_every_bid_gets_one_outcome(self, scenario: Scenario, tmp_path: Path) -> None:
        """Each bid is won or lost, under its own id, at a charge that the rules allow."""
        desk, result = self._serve(scenario, tmp_path, self.auctions)
        check_amounts(desk.bids.values(), scenario)
        assert result.auctions == self.auctions, f"the run ended early: {result.reason}"
        assert result.books and not result.books.unknown, "some bids never got an outcome"
        assert not desk.strays, "outcomes must use the ids that `bid` returned"
        assert all(len(each.fates) <= 1 for each in desk.bids.values()), "an auction was reported as both won and lost"
        assert all(len(each.winners) <= 1 for each in desk.bids.values()), "an auction was given two winners"
        assert not desk.ledger.totals.overcharged, "`paid` was above our bid; it is in price units"

    def test_requests_are_readable(self, scenario: Scenario, tmp_path: Path) -> None:
        """Features keep their types, and times and baselines are in the agent's units."""
        desk, _ = self._serve(scenario, tmp_path, self.auctions)
        for reason in ("bad-feature", "bad-time", "bad-baseline", "bad-served"):
            count = desk.controller.passes[reason]
            assert not count, f"in {count} of {desk.offered} auctions, {PASS_REASONS[reason]}"

    def test_outcomes_are_true(self, scenario: Scenario, tmp_path: Path) -> None:
        """Reports match the auctioneer's rulings, or else the adapter's own `truth`. With neither, it is skipped."""
        adapter = make_adapter(Context(scenario, 0, tmp_path))
        desk, _ = self._serve(scenario, tmp_path, self.auctions)
        if self.auctioneer.rulings:
            return check_rulings(desk.bids.values(), self.auctioneer, adapter.settings.reveals, scenario.market.tick)
        prices, curves = true_curves(adapter)
        file = adapter.provenance()
        # Otherwise an auction's curve may go with its price, or with its place in a file.
        alike = desk.plain and scenario.goal.kind == "curves" and (file is None or file.resampled)
        if None not in curves or not alike:
            pytest.skip("outcomes are NOT checked against a truth; let the mock exchange call self.auctioneer.decide")
        if not adapter.live:
            desk, _ = self._serve(scenario, tmp_path / "longer", max(self.auctions, _OFFLINE_AUCTIONS))
        return check_shares(desk.bids.values(), scenario.market, prices, curves)

    def test_stronger_bids_win_more(self, scenario: Scenario, tmp_path: Path) -> None:
        """Wins and losses are not swapped."""
        desk, _ = self._serve(scenario, tmp_path, self.auctions)
        won, lost = ([each.bid for each in desk.bids.values() if fate in each.fates] for fate in (Fate.WON, Fate.LOST))
        assert won and lost, "the agent must both win and lose"
        assert scenario.market.direction * (np.mean(won) - np.mean(lost)) > 0, "wins and losses seem to be swapped"

    def test_promised_winners_are_named(self, scenario: Scenario, tmp_path: Path) -> None:
        """Names come if `reveals` says so."""
        desk, _ = self._serve(scenario, tmp_path, self.auctions)
        named = any(each.winners for each in desk.bids.values())
        assert named or "winner" not in desk.run.adapter.settings.reveals, '"winner" in reveals promises names'

    def test_a_pass_is_not_a_bid(self, scenario: Scenario, tmp_path: Path) -> None:
        """A pass reaches the exchange as no bid at all."""
        desk, _ = self._serve(scenario, tmp_path, self.auctions, passing=True)
        assert not desk.strays and not self.auctioneer.rulings, "a price of NaN must not be sent, and has no outcome"

    def test_a_run_resumes_and_replays(self, scenario: Scenario, tmp_path: Path) -> None:
        """A second start goes on from the first, and the journal alone gives the same result."""
        self._serve(scenario, tmp_path, self.auctions // 2)
        _, result = self._serve(scenario, tmp_path, self.auctions)
        assert result.auctions == self.auctions, "after a restart, the adapter must offer auctions with new ids"
        assert replayed(tmp_path) == result.data
