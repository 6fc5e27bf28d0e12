"""What a run does next. It has no I/O and no clock.

Methods that decide return a record and change nothing; all changes go through `apply`. A caller that
stores each record before applying it can therefore rebuild the exact state at any time.
"""

from dataclasses import replace
from functools import partial

import msgspec
import numpy as np
from numpy.typing import ArrayLike

from bidlens.auction.abilities import HISTORY
from bidlens.auction.batches import Auctions, Bids, Outcomes
from bidlens.auction.states import Phase, Status
from bidlens.basics.arrays import Bools, Floats, Ints, exact_sum, padded
from bidlens.control.guard import Denial
from bidlens.control.history import observed_of
from bidlens.control.intake import settled_of
from bidlens.control.names import PendingNames
from bidlens.control.pricing import PASS_REASONS, OfferedBatch, items_of
from bidlens.control.records import (
    AnalysisBegun,
    AnyRecord,
    Configured,
    Observed,
    Placed,
    Relearned,
    Settled,
    Stopped,
)
from bidlens.control.shortcut import single_bid
from bidlens.control.state import RunState
from bidlens.errors import InputError
from bidlens.evidence.rows import Items
from bidlens.goals.base import Verdict
from bidlens.policy.rule import PriceRule, Prices
from bidlens.policy.split import Split

_LEAST_OVERRUN = 2000  # Auctions that may always be bid past a stage's end, so that short stages hold nothing up
_LARGEST_BATCH = 32_768


class Controller(RunState):
    """One run's state, and the decisions that follow from it."""

    @property
    def wanted(self) -> int:
        """Auctions left in this stage, up to a batch."""
        left = self._stage_start + self._stage_length - self.ledger.offered
        if left <= 0 and self._awaits_details:
            left = self._stage_length
        return min(max(left, 0), _LARGEST_BATCH)

    @property
    def _awaits_details(self) -> bool:
        """Whether every result is in and only their prices or confirmations hold up the next analysis."""
        ledger = self.ledger
        behind = ledger.released < min(self._stage_start + self._stage_length, ledger.offered)
        return behind and not ledger.totals.in_flight and ledger.release_rule.confirmation

    def due(self) -> AnalysisBegun | Relearned | None:
        """The record that the run itself calls for next, if any."""
        if self.analysis or (self.verdict and self.ending):
            return None
        if self.stop:
            # The last auctions may have met the target. An interruption must not alter the run's path.
            news = self.ledger.released > self._analysed_at or self.unlearned
            return AnalysisBegun() if news and self.stop.status is not Status.INTERRUPTED else None
        if self.verdict and self.verdict.changed:
            return Relearned()
        progress = self.ledger.released + self.unlearned - self._stage_start
        stage_is_over = not self._stage_length or progress >= self._stage_length
        return AnalysisBegun() if stage_is_over else None

    def next_step(self) -> AnyRecord | None:
        """As `due`, but it also finishes an analysis that has begun, for callers that can wait for it."""
        return self.analysis.decide() if self.analysis else self.due()

    def catch_up(self) -> None:
        """Apply every analysis that is due, for callers that keep no records."""
        while record := self.next_step():
            self.apply(record)

    def segmenting(self, auctions: Auctions) -> Configured | None:
        """The record that makes this a run with segments, if these are its first `auctions` and they bring some."""
        if auctions.segments is None or self.ledger.offered or self.configured.segmented or self.analysis:
            return None
        return msgspec.structs.replace(self.configured, segmented=True)

    def place(self, auctions: Auctions, now: float, can_wait: bool = False) -> tuple[Placed | None, Denial | None]:
        """Bids for as many of these `auctions` as may go ahead `now`, from the first, and why no more.

        A strategy that answers every auction passes on the rest, unless they `can_wait` to be offered again.
        """
        drawn, count, strategy = self.ledger.offered - self._stage_start, len(auctions), self.strategy
        room = max(int(strategy.overrun * self._stage_length), _LEAST_OVERRUN) + self._stage_length - drawn
        if strategy.answers_all or (room < count and self._awaits_details):
            room = count
        if self.phase is Phase.STOPPED or not self._stage_length or room <= 0 or not count:
            return None, Denial("the run has stopped" if self.ending else "the next stage is being planned", False)
        if count == 1 and (record := self._single_bid(auctions, drawn, now)):
            return record, None
        offer = self._read(auctions, now)
        prices = offer.apply_constraints(strategy.choose(self._items(offer, now), drawn), self.config)
        allowed, denial = self._admit(offer, prices, now, passing=strategy.answers_all and not can_wait)
        taken = min(allowed, room)
        return offer.record(now, prices, taken) if taken else None, denial

    def quote(self, auctions: Auctions, now: float, rule: PriceRule | None = None) -> Floats:
        """The best prices for these `auctions` by the `rule`, or by that in force `now`; NaN is a pass.

        Raises:
            InputError: If the run has no price rule, or a column is malformed.
        """
        if not (rule := rule or self.strategy.rule):
            raise InputError('only goal.kind = "surplus" or "revenue" quotes prices; for curves, use Result.best_bid')
        if not len(auctions):
            return np.zeros(0)
        offer = self._read(auctions, now)
        ticks = rule.best(self._items(offer, now))
        prices = offer.apply_constraints(Prices(ticks, ticks < 0), self.config)
        return np.where(prices.passed, np.nan, self.scenario.market.prices(prices.ticks))

    def trials(self, auctions: Auctions, draws: int, now: float) -> tuple[Floats, float]:
        """As `Desk.trials`, by the rule in force `now`.

        Raises:
            InputError: If the run is not a seller's.
        """
        if self.scenario.goal.kind != "revenue" or not (rule := self.strategy.rule):
            raise InputError('only goal.kind = "revenue" has reserves to try')
        rule, share = (rule.treated, rule.share) if isinstance(rule, Split) else (rule, 0.0)
        items, drawn = self._items(self._read(auctions, now), now), self.ledger.offered - self._stage_start
        turns = (replace(items, first=items.first + draw * len(items)) for draw in range(draws))
        return self.scenario.market.prices(np.array([rule.prices(each, drawn).ticks for each in turns])), share

    def faults(self, auctions: Auctions, now: float) -> dict[int, str]:
        """By position, what is wrong with each of these `auctions` that has a bad entry, if it is read `now`."""
        return _reasons({why: each for why, each in self._read(auctions, now).barred.items() if why.startswith("bad-")})

    def cost_of(self, record: Placed) -> int:
        """The most that the bids of this `record` can cost, in quanta."""
        return exact_sum(self._worst(record.ticks, record.multipliers)[~record.passed])

    def prices_of(self, record: Placed | None, count: int) -> Floats:
        """The prices for `count` auctions, of which the `record` covers the first; NaN is a pass."""
        if record is None:
            return np.full(count, np.nan)
        if count == 1:
            return np.array([np.nan if record.passed.item() else self.scenario.market.price(record.ticks.item())])
        prices = self.scenario.market.prices(record.ticks)
        prices[record.passed] = np.nan
        return prices if len(prices) == count else np.append(prices, np.full(count - len(prices), np.nan))

    @staticmethod
    def control_of(record: Placed | None, count: int) -> Bools:
        """Which of `count` auctions kept their baseline; the `record` covers the first of them."""
        if record is None or record.control is None:
            return np.zeros(count, bool)
        return padded(record.control, count, 0)

    def numbered(self, first: int, prices: Floats, control: Bools) -> Bids:
        """These `prices` and `control` flags as bids numbered from `first`. Auctions that were not taken get -1."""
        numbers = np.arange(first, first + len(prices))
        if first + len(prices) > self.ledger.offered:
            numbers[self.ledger.offered - first :] = -1
        return Bids(numbers, prices, control=control)

    def settle(self, serials: Ints, outcomes: Outcomes, now: float) -> Settled | None:
        """The record, `now`, of those `outcomes` whose `serials` belong to open bids."""
        keep = self.ledger.is_open(serials)
        if not np.count_nonzero(keep):
            return None
        return settled_of(
            outcomes, serials, keep, self.scenario.market, self.config.reveals, PendingNames(self.rivals), now
        )

    def observe(
        self,
        auctions: Auctions,
        prices: ArrayLike | Bids,
        outcomes: Outcomes,
        now: float,
        source: str | None,
        propensities: ArrayLike | None = None,
        faults: dict[int, str] | None = None,
    ) -> Observed:
        """The record of `auctions` that someone else priced. The arguments are as in `history.observed_of`.

        `faults` is given the reason for each auction that is left out as unusable, by its position.

        Raises:
            InputError: If the goal does not earn, or a column is malformed.
        """
        self.setup.asked.check(HISTORY)
        market = self.scenario.market
        if auctions.values is None and self.config.goal.value is None and not market.selling:
            raise InputError("a buyer's history needs each auction's value: give the values, or set goal.value")
        offer = OfferedBatch(
            len(auctions), PendingNames(self.rivals), PendingNames(self.segments, self.strategy.most_segments + 1)
        )
        offer.read_history(auctions, self.config, self.vocabulary, now, lenient=source is None and self.configured.live)
        record = observed_of(offer, auctions.ids, prices, outcomes, market, now, source, propensities)
        if faults is not None and record.skipped:
            faults |= _reasons(offer.barred)
        return record

    def limit(self, denial: Denial | None) -> Stopped | None:
        """The end of the run, if this `denial` is one that nothing can lift."""
        if denial is None or self.guard.may_ease(denial):
            return None
        return Stopped(
            Verdict(Status.LIMIT_REACHED, f"Stopped because {denial.reason}. Raise it and run again to go on.")
        )

    def _single_bid(self, auction: Auctions, drawn: int, now: float) -> Placed | None:
        strategy = self.strategy
        if (
            not (strategy.earns and strategy.most_segments)
            or isinstance(strategy.rule, Split)
            or self.config.model.kind != "independent"
        ):
            return None
        standing = self.ledger.offered, self.guard.budgets(self._horizon, 1, now)
        choose = partial(strategy.choose, drawn=drawn)
        names = self.segments.numbers, self.vocabulary
        if not (record := single_bid(auction, self.config, names, choose, standing, now, self.configured.live)):
            return None
        worst = self._worst(record.ticks, None)
        if self.guard.past_their_day(worst, record.passed, now, None):
            return None
        allowed, denial = self.guard.admit(worst, record.passed, now)
        return record if allowed and not denial else None

    def _items(self, offer: OfferedBatch, now: float) -> Items:
        budgets = self.guard.budgets(self._horizon, offer.count, now, self._dated(offer)) if self.strategy.earns else ()
        return items_of(offer, offer.count, self.ledger.offered, now, budgets)

    def _admit(self, offer: OfferedBatch, prices: Prices, now: float, passing: bool) -> tuple[int, Denial | None]:
        """How many of the `offer`'s auctions are taken, and why not all. If `passing`, the rest become passes."""
        worst, passed, times = (
            self._worst(prices.ticks, self._guarded(offer.multipliers)),
            prices.passed,
            self._dated(offer),
        )
        over, daily = self.guard.past_their_day(worst, passed, now, times) or (None, None)
        if over is not None and (passing or times is not None):  # Waiting would not change an auction's own time.
            offer.barred["daily-limit"], first_over = over & ~passed, offer.count
            passed |= over
        else:
            first_over = offer.count if over is None else int(over.argmax())
        allowed, denial = self.guard.admit(worst[:first_over], passed[:first_over], now)
        if denial and passing and (not passed[:allowed].all() or not self.limit(denial)):
            passed[allowed:], allowed = True, offer.count
        return allowed, denial or daily

    def _read(self, auctions: Auctions, now: float) -> OfferedBatch:
        most = self.strategy.most_segments
        offer = OfferedBatch(len(auctions), PendingNames(self.rivals), PendingNames(self.segments, most + 1))
        offer.read(auctions, self.config, self.feature_count, self.configured.live)
        offer.read_times(auctions, now, self.configured.live)
        if self.strategy.earns:
            offer.read_values(auctions, self.config)
            offer.read_request(auctions, self.vocabulary, self.configured.live)
            offer.read_baselines(auctions, self.scenario.market)
            offer.read_terms(auctions, self.scenario.market)
        if most and auctions.segments is not None:
            offer.segments = offer.labels.segments(auctions.segments, offer.count)
        return offer

    def _guarded(self, multipliers: Floats | None) -> Floats | None:
        """The multipliers to ask the guard about.

        When money is short it would let only small auctions through, and a curve would describe those alone.
        So a run that learns asks for room for the largest so far.
        """
        if multipliers is None or self.strategy.earns:
            return multipliers
        return np.maximum.accumulate(np.maximum(multipliers, self._largest_multiplier))


def _reasons(barred: dict[str, Bools]) -> dict[int, str]:
    return {row: PASS_REASONS[why] for why, each in barred.items() for row in np.flatnonzero(each).tolist()}
