"""The agent as a library: ask for bids, tell outcomes."""

import os
import tempfile
import time
import warnings
from collections.abc import Iterable, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from bidlens.answers.document import run_document
from bidlens.answers.folder import save_result
from bidlens.answers.result import Result
from bidlens.auction.adapter import AdapterSettings
from bidlens.auction.batches import Auctions, Bids, Fate, Outcomes
from bidlens.auction.market import Market
from bidlens.auction.scenario import Goal, Limits, Model, Policy, Reveal, Scenario, Target
from bidlens.auction.settings import validated
from bidlens.basics.arrays import Floats, Ints
from bidlens.basics.files import make_folder
from bidlens.basics.text import counted
from bidlens.control.columns import as_meant
from bidlens.control.controller import Controller
from bidlens.control.history import rows_of
from bidlens.control.pricing import PASS_REASONS, pass_sentence
from bidlens.control.records import AnyRecord, Lapsed, Warned, WrittenOff
from bidlens.control.setup import configured
from bidlens.errors import DataWarning, InputError, StorageError
from bidlens.evidence.earnings import contradictions
from bidlens.journal import codec, store
from bidlens.journal.spool import Spool
from bidlens.journal.store import Journal
from bidlens.policy.rule import PriceRule

_ADAPTER = "python"  # In place of an adapter's name
_MOST_UNLEARNED = 100_000  # Observed auctions that may wait in memory for the next analysis
_MOST_HELD_UP = 10_000  # Outcomes
_HELD_UP = (
    f"Over {_MOST_HELD_UP:,} outcomes cannot be learned, because an earlier bid still has none and they are learned in "
    "order. If some outcomes will never come, call write_off()."
)


class Agent:
    """Chooses bids and learns from their outcomes, with the same guard and guarantees as `bidlens run`.

    Args:
        market: The rules of the auction.
        target: How well the curves must be known.
        goal: What to bid for: the curves, which is the default, a buyer's surplus or a seller's revenue.
        limits: Caps on money and auctions.
        model: How rivals form their bids.
        policy: How prices are chosen when learning curves.
        reveals: What outcomes show besides win or loss: "winner", "price", "participants", "to_win" or "revenue".
        seed: The same seed and outcomes give the same bids.
        segmented: Learn curves for each segment. It is implied if the first auctions bring segments.
        saveable: Keep the run's records for `save`. They go to a temporary file, at some 20 to 150 bytes an auction.
        silence_is_loss: The exchange reports only trades. `write_off` then takes a bid with no outcome as lost, and
            such an item as unsold.

    Raises:
        InputError: If the settings do not go together.

    Example:
        >>> import numpy as np
        >>> agent = Agent(Market(min_price=0, max_price=10, tick=0.1), Target(epsilon=0.2), reveals=[])
        >>> random = np.random.default_rng(1)
        >>> while not agent.done:
        ...     bids = agent.ask()
        ...     won = bids.prices >= random.uniform(0, 10, len(bids))
        ...     agent.tell(Outcomes(bids.ids, np.where(won, Fate.WON, Fate.LOST)))
        >>> agent.result().status
        'target_met'
    """

    _preview: PriceRule | None = None  # The rule of the analysis that is due
    _held_up = False  # Whether that has been warned of

    def __init__(
        self,
        market: Market,
        target: Target | None = None,
        *,
        goal: Goal | None = None,
        limits: Limits | None = None,
        model: Model | None = None,
        policy: Policy | None = None,
        reveals: Iterable[Reveal] = ("winner",),
        seed: int = 0,
        segmented: bool = False,
        saveable: bool = True,
        silence_is_loss: bool = False,
    ) -> None:
        parts = {"market": market, "goal": goal, "target": target, "limits": limits, "model": model, "policy": policy}
        table = {key: part for key, part in parts.items() if part} | {"exchange": {"adapter": _ADAPTER}}
        scenario = validated(Scenario, table, "Agent").located("Agent", Path())
        shown = validated(AdapterSettings, {"reveals": reveals if isinstance(reveals, str) else [*reveals]}, "Agent")
        first = configured(scenario, seed, shown.reveals, segmented=segmented, silence_is_loss=silence_is_loss)
        self._controller, self._spool = Controller(first), Spool() if saveable else None
        self._keep(first)
        for message in self._controller.setup.warnings:
            warnings.warn(message, DataWarning, stacklevel=2)

    @property
    def done(self) -> bool:
        """Whether the run has ended; `result().reason` says why."""
        self._catch_up()
        return self._controller.ending is not None

    @property
    def wanted(self) -> int:
        """How many auctions to offer next, so that none is spent before the next interim analysis."""
        self._catch_up()
        return self._controller.wanted

    def ask(self, auctions: Auctions | int | None = None) -> Bids:
        """Bids for the next auctions.

        Args:
            auctions: Those on offer, each of which gets a price or NaN for a pass. Or a number, for at most that many
                bids; or nothing, for as many as are `wanted`.

        Returns:
            Prices in the market's units. The `ids` are the agent's own numbers, which `tell` expects back.

        Raises:
            InputError: If a column of the auctions is malformed, or one that the model needs is missing.
        """
        controller, now = self._controller, time.time()
        offer = auctions if isinstance(auctions, Auctions) else Auctions(self.wanted if auctions is None else auctions)
        if not controller.strategy.most_segments and (segmenting := controller.segmenting(offer)):
            self._commit(segmenting)
        self._warn_of_unused(offer)
        if now >= controller.ledger.next_expiry:
            self._commit(Lapsed(now))
        self._catch_up()
        first = controller.ledger.offered
        record, denial = controller.place(offer, now)
        if step := record or controller.limit(denial):
            self._commit(step)
        for reason in record.passes if record else ():
            if reason.startswith("bad-"):
                message = pass_sentence(reason, controller.scenario.market, "some auctions")
                warnings.warn(message, DataWarning, stacklevel=2)
        count = len(offer) if offer is auctions else controller.ledger.offered - first
        return controller.numbered(first, controller.prices_of(record, count), controller.control_of(record, count))

    def quote(self, auctions: Auctions) -> Floats:
        """The best prices now, with no exploring. No money is held and nothing is recorded.

        Args:
            auctions: Those to price, as for `ask`.

        Returns:
            Prices in the market's units, with NaN for a pass.

        Raises:
            InputError: If the goal is not "surplus" or "revenue", or a column is malformed.
        """
        controller, rule = self._controller, None
        if controller.strategy.earns and controller.due():  # Taking the analysis early would change the run's path.
            if not self._preview:
                self._preview = getattr(controller.snapshot().outcome, "rule", None)
            rule = self._preview
        if auctions.floors is not None:
            auctions = replace(auctions, floors=as_meant(controller.scenario.market, auctions.floors, len(auctions)))
        return controller.quote(auctions, time.time(), rule)

    def tell(self, outcomes: Outcomes | Bids, winners: Sequence[str | None] | None = None) -> None:
        """Take outcomes, in any order and any number of times.

        Args:
            outcomes: `Outcomes`; or, for short, the `Bids` that `ask` returned, at the prices that it chose.
            winners: With `Bids`: each auction's winning rival, or None where we won.

        Raises:
            InputError: If the ids or prices are not those that `ask` returned, or a column is malformed.
        """
        serials = np.asarray(outcomes.ids)
        if serials.ndim != 1 or (len(serials) and serials.dtype.kind not in "iu"):
            raise InputError("the outcomes' ids must be the numbers that ask returned")
        serials = serials.astype(np.int64, copy=False)
        if isinstance(outcomes, Bids):
            outcomes = self._outcomes_of(outcomes, serials, winners)
        elif winners is not None:
            raise InputError("tell takes winners only with Bids; with Outcomes, give them as Outcomes(winners=...)")
        self._warn_of_unused(outcomes)
        if record := self._controller.settle(serials, outcomes, time.time()):
            self._commit(record)
        self._warn_if_held_up()

    def observe(self, auctions: Auctions, prices: ArrayLike, outcomes: Outcomes, *, live: bool = False) -> None:
        """Learn from auctions that this agent did not price. They cost no budget, and enter no total or band.

        Args:
            auctions: As for `ask`.
            prices: The bid or reserve in each; NaN is a pass.
            outcomes: Their ids are the auctions' own, or 0 to n - 1. All that they show is used, whatever `reveals`
                says. An auction without one counts as no trade.
            live: True if they have just been priced by this agent's `quote` or exported rule. Otherwise they are an
                old log, which is trusted only as far as it predicts live outcomes.

        Raises:
            InputError: If the goal is not "surplus" or "revenue", or a column is malformed.
        """
        record = self._controller.observe(auctions, prices, outcomes, time.time(), None if live else _ADAPTER)
        self._commit(record)
        for reason, count in record.skipped.items():
            warnings.warn(
                f"left out {counted(count, 'auction')} because {PASS_REASONS[reason]}", DataWarning, stacklevel=2
            )
        if wrong := int(contradictions(rows_of(record), self._controller.scenario.market).sum()):
            warnings.warn(f"{wrong:,} outcomes contradict their prices; check the units", DataWarning, stacklevel=2)
        if self._controller.unlearned > _MOST_UNLEARNED or live:
            self._catch_up()

    def write_off(self) -> None:
        """Stop waiting for the bids in flight.

        Those without any outcome widen the bands, and keep their money until told, unless `silence_is_loss`. A
        provisional loss is taken as it stands and frees its money, unless its billing window is still open.
        """
        self._commit(WrittenOff(self._controller.ledger.offered, self._controller.configured.silence_is_loss))

    def result(self) -> Result:
        """What has been learned and earned so far."""
        self._catch_up()
        return Result(run_document(self._controller))

    def save(self, folder: str | Path) -> None:
        """Store the agent, bids in flight included, as a run's folder that `load` and the command line can open.

        Args:
            folder: Made if need be. An agent that was saved there before is replaced, all at once.

        Raises:
            InputError: If the agent is not `saveable`, or the folder holds a run of `bidlens run`.
            StorageError: If it cannot be written.
        """
        if self._spool is None:
            raise InputError("this agent was made with saveable=False, so it has no records to save")
        folder, result = Path(folder), self.result()
        make_folder(folder)
        if (folder / store.FILE_NAME).exists():
            with closing(Journal.reading(folder)) as journal:
                _check_saved_by_agent(folder, journal.earliest())
        try:
            with tempfile.TemporaryDirectory(dir=folder, prefix=".saving-") as draft:
                with closing(Journal.writing(Path(draft))) as journal:
                    journal.start()
                    journal.extend(map(codec.deflated, self._spool))
                    journal.keep_rule(self._controller)
                    journal.checkpoint(self._controller)
                os.replace(Path(draft) / store.FILE_NAME, folder / store.FILE_NAME)
        except OSError as error:
            raise StorageError(f"{folder}: cannot be written: {error.strerror}. Earlier files are intact") from None
        save_result(folder, result)

    @classmethod
    def load(cls, folder: str | Path) -> Self:
        """Pick up an agent where `save` left it.

        Args:
            folder: As given to `save`.

        Raises:
            InputError: If it holds no saved agent, or a damaged one.
        """
        agent, spool = cls.__new__(cls), Spool()
        with closing(Journal.reading(Path(folder))) as journal:
            controller = journal.rebuilt()
        if controller is None:
            raise InputError(f"{folder}: nothing was saved there")
        _check_saved_by_agent(Path(folder), controller)
        with closing(Journal.reading(Path(folder))) as journal:
            spool.extend(journal.bodies())
        agent._controller, agent._spool = controller, spool
        return agent

    def _outcomes_of(self, bids: Bids, serials: Ints, winners: Sequence[str | None] | None) -> Outcomes:
        if winners is None or isinstance(winners, str) or not len(winners) == len(bids) == len(serials):
            raise InputError(f"tell needs a winner, or None, for each of the {len(bids)} bids")
        if strange := [kind for kind in set(map(type, winners)) if not issubclass(kind, str | None)]:
            raise InputError(
                f"winners must be rivals' names, with None where we won, not {strange[0].__name__}. For wins and "
                "losses alone, use tell(Outcomes(bids.ids, np.where(won, Fate.WON, Fate.LOST)))"
            )
        ledger, market = self._controller.ledger, self._controller.scenario.market
        rows = np.flatnonzero(ledger.is_open(serials))
        asked, told = market.prices(ledger.ticks(serials[rows])), np.asarray(bids.prices, float)[rows]
        for row in np.flatnonzero(~(np.abs(told - asked) <= 1e-6 * market.tick))[:1]:
            raise InputError(
                f"auction {serials[rows[row]]} was asked at {asked[row]:g} and is told at {told[row]:g}. "
                "The bands hold only for the prices that ask chose: report other bids as Fate.VOID, "
                "or give their log to bidlens.fit"
            )
        return Outcomes(bids.ids, np.where([winner is None for winner in winners], Fate.WON, Fate.LOST), winners)

    def _warn_of_unused(self, batch: Auctions | Outcomes) -> None:
        for message in self._controller.setup.unused(batch, self._controller.warnings):
            self._commit(Warned(message))
            warnings.warn(message, DataWarning, stacklevel=3)

    def _warn_if_held_up(self) -> None:
        if self._controller.ledger.held_up > _MOST_HELD_UP and not self._held_up:
            self._held_up = True
            warnings.warn(_HELD_UP, DataWarning, stacklevel=3)

    def _catch_up(self) -> None:
        while record := self._controller.next_step():
            self._commit(record)

    def _commit(self, record: AnyRecord) -> None:
        self._controller.apply(record)
        self._preview = None
        self._keep(record)

    def _keep(self, record: AnyRecord) -> None:
        if self._spool is not None:
            self._spool.append(codec.encode(record, deflate=False))


def _check_saved_by_agent(folder: Path, controller: Controller | None) -> None:
    adapter = controller.scenario.exchange["adapter"] if controller else _ADAPTER
    if adapter != _ADAPTER:
        raise InputError(f"{folder}: holds a run on the {adapter} adapter, which only `bidlens run` goes on with")
