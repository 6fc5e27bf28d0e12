"""Every bid whose fate or cost can still change."""

import numpy as np

from bidlens.auction.market import Market
from bidlens.basics.arrays import Bools, Floats, Ints, Singles, padded
from bidlens.control import totals as line
from bidlens.control.records import Placed, Settled, WrittenOff
from bidlens.control.release import ReleaseRule
from bidlens.control.totals import PENDING, PRESUMED_LOST, UNKNOWN, VOID, WON, Totals
from bidlens.evidence import counts
from bidlens.evidence.rows import PRICE_AWAITED, Rows

LATE_BILL_GRACE = 3600  # Seconds after its billing window in which a bill is still booked
_LEAST_CAPACITY = 4096
_SPARE_BATCHES, _MOST_SPARE = 8, 100_000  # Room for further batches, so that each does not copy the book
_COLUMNS = np.array([counts.UNKNOWN, counts.UNKNOWN, counts.UNNAMED, counts.VOID, counts.UNNAMED, counts.WON])
_Columns = slice | Ints


class Ledger:
    """The book of open bids, and the run's totals.

    Args:
        market: For converting money.
        release_rule: When outcomes are released.
        earning: Whether to total values and revenue as well as spend.
    """

    def __init__(self, market: Market, release_rule: ReleaseRule, earning: bool = False) -> None:
        self.totals = Totals()
        self.control_totals: Totals | None = None  # Those of the auctions that kept their baseline, once any has
        self.offered = 0
        self.written_off = 0
        self.release_rule = release_rule
        self.next_expiry = np.inf  # When `lapse` next has something to do
        self.last_expiry = 0.0  # When the last billing window ends
        self._market, self._earning = market, earning
        self._selling = earning and market.selling  # Silence, where it has a meaning, then means unsold.
        self._book: Ints = np.zeros((len(line.LINES), 0), np.int64)
        self._amounts: Floats = np.zeros((4, 0))  # Values, multipliers, times and propensities
        self._request: Singles = np.zeros((0, 0), np.float32)
        self._features: Floats = np.zeros((0, 0))
        self._present: Bools = np.zeros((0, 0), bool)
        self._size = self._released = self._taken = 0  # Columns in use, released, and handed over by `take`
        self._corrections: list[Rows] = []

    def __getstate__(self) -> dict[str, object]:
        """A snapshot holds the bids that can still change, and no spare room."""
        self._compact(0, 0)
        return vars(self)

    @property
    def released(self) -> int:
        """Auctions numbered below this have an outcome that the strategy may see."""
        return int(self._book[line.SERIAL, self._released]) if self._released < self._size else self.offered

    @property
    def held_up(self) -> int:
        """How many decided auctions wait behind a bid that is not."""
        return self._size - self._released - self.totals.undecided

    @property
    def untaken(self) -> int:
        """About how much `take` has to hand over; a correction weighs as much as a hundred rows."""
        return self._released - self._taken + 100 * len(self._corrections)

    def place(self, record: Placed, stage: int, worst: Ints, times: Floats | None = None) -> None:
        """Enter the `record`'s auctions under this `stage`, each holding its `worst` cost.

        They belong to the days of their `times`, or else to the day of the record.
        """
        count, passed = len(record.ticks), record.passed
        self._make_room(record)
        slots = self.totals.days.offer(record.time, times, count)
        if count == 1 and self._place_plain(record, stage, worst.item(), int(slots)):
            return
        new = slice(self._size, self._size + count)
        book = self._book[:, new]  # Spare columns are blank, so only what differs is written.
        book[line.SERIAL] = np.arange(self.offered, self.offered + count)
        book[line.STAGE], book[line.TICK], book[line.WORST], book[line.SLOT] = stage, record.ticks, worst, slots
        self._enter_context(record, new)
        placed = count - int(np.count_nonzero(passed))
        if placed < count:
            book[line.STATE], book[line.FINAL], worst = passed * VOID, passed, worst * ~passed
        self._advance(count, placed)
        self.totals.charge(2 * slots if record.control is None else 2 * slots + record.control, 1, 0, worst)
        if record.billing_windows is not None:
            self._enter_terms(record.time + record.billing_windows, passed, book)
        if record.control is not None:
            self.control_totals = self.control_totals or Totals()
            self._add_control(book, 1)
        if placed < count:
            self._release()

    def is_open(self, serials: Ints) -> Bools:
        """Whether each auction with one of these `serials` holds a bid that an outcome can still change."""
        if not self._size:
            return np.zeros(len(serials), bool)
        index = self._find(serials)
        found: Bools = (self._book[line.SERIAL][index] == serials) & (self._book[line.FINAL][index] == 0)
        return found

    def open_serials(self, before: int) -> Ints:
        """The numbers below `before` of the bids that an outcome can still change, ascending."""
        book = self._book[:, self._between(0, before)]
        return np.asarray(book[line.SERIAL, book[line.FINAL] == 0])

    def awaits_any(self, before: int) -> bool:
        """Whether some bid numbered below `before` is neither final nor written off."""
        return not self._book[line.FINAL, self._between(self.written_off, before)].all()

    def ticks(self, serials: Ints) -> Ints:
        """Our prices in the auctions with these `serials`, which must be open."""
        return np.asarray(self._book[line.TICK, self._find(serials)])

    def unanswered(self) -> tuple[Ints, Ints]:
        """The numbers and ticks of the bids that have no outcome."""
        index = np.flatnonzero(self._book[line.STATE, : self._size] <= UNKNOWN)
        return self._book[line.SERIAL, index], self._book[line.TICK, index]

    def unreleased(self) -> Rows:
        """The bids that are not released yet, as they stand."""
        return self._rows(slice(self._released, self._size))

    def peek(self) -> Rows | None:
        """What `take` would hand over."""
        fresh = [self._rows(slice(self._taken, self._released))] if self._taken < self._released else []
        return Rows.joined(self._corrections + fresh) if self._corrections or fresh else None

    def take(self) -> Rows | None:
        """The rows released since the last call, after any corrections to earlier ones."""
        rows, self._taken, self._corrections = self.peek(), self._released, []
        return rows

    def settle(self, record: Settled) -> None:
        """Enter the `record`'s outcomes.

        A final report overrules provisional ones; among equals the greater stands, in any order.
        """
        index = self._find(record.steps.cumsum())
        distinct = len(index) == 1 or np.count_nonzero(record.steps[1:] > 0) == len(index) - 1
        chosen = index if distinct else np.unique(index)
        columns = slice(chosen[0], chosen[-1] + 1) if chosen[-1] - chosen[0] == len(chosen) - 1 else chosen
        untouched = not np.count_nonzero(self._book[line.STATE : line.WINNER, columns]) and not self._hinted(columns)
        before = self._before(columns)
        news = (record.fates, record.final, record.winners, record.levels, record.to_win, record.paid, record.revenue)
        for entries, values in zip(self._book[line.STATE :], news, strict=True):
            if values is not None and distinct and untouched:
                entries[columns] = values
            elif values is not None:
                confirmed = record.final & (values >= 0)
                np.maximum.at(entries, index[~confirmed], values[~confirmed])
                entries[index[confirmed]] = -1
                np.maximum.at(entries, index[confirmed], values[confirmed])
        self._after(columns, before)

    def write_off(self, record: WrittenOff) -> None:
        """Stop waiting for the outcomes of the bids that the `record` covers."""
        columns = self._between(0 if record.again else self.written_off, record.before)
        before, states = self._before(columns), self._book[line.STATE]
        states[columns] = np.maximum(states[columns], PRESUMED_LOST if record.as_lost else UNKNOWN)
        self.written_off = record.before
        self._after(columns, before)

    def lapse(self, time: float) -> None:
        """Free the money of bids whose billing window ended by `time`, and close those long past it."""
        expiry, now = self._book[line.EXPIRY, : self._size], int(1000 * time)
        due = np.flatnonzero((expiry > 0) & (expiry <= now))
        before = self._before(due)
        expiry[due] *= -1
        self._after(due, before)
        # Closing changes no total: such a bid is merely forgotten, as it stands.
        old = (expiry < 0) & (-expiry < now - 1000 * LATE_BILL_GRACE)
        old[self._taken :] = False
        self._book[line.FINAL, : self._size][old & (self._book[line.SERIAL, : self._size] < self.written_off)] = 1
        running = expiry[(expiry > 0) & (self._book[line.FINAL, : self._size] == 0)]
        self.next_expiry = int(running.min()) / 1000 if len(running) else np.inf

    def _place_plain(self, record: Placed, stage: int, worst: int, slot: int) -> bool:
        """Enter one bid in one write, if it brings no more than a value, a segment, a floor and a request."""
        market, extras = self._market, (record.features, record.present, record.multipliers, record.billing_windows)
        if record.passed.item() or any(each is not None for each in (*extras, record.baselines, record.control)):
            return False
        self._amounts[2, self._size] = record.time if record.times is None else record.times.item()
        if record.request is not None:
            self._request[self._size, : record.request.shape[1]] = record.request
        tick, offer, worth = record.ticks.item(), 0, 0
        if record.values is not None:
            self._amounts[0, self._size] = value = record.values.item()
            offer, worth = round(market.price(tick) * market.quanta_per_price), round(value * market.quanta_per_price)
        segment = 0 if record.segments is None else record.segments.item()
        floor = 0 if record.floors is None else record.floors.item()
        self._book[: line.EXPIRY, self._size] = (self.offered, stage, tick, segment, floor, worst, offer, worth, slot)
        self._advance(1, 1)
        self.totals.charge(2 * slot, 1, 0, worst)
        return True

    def _advance(self, offered: int, placed: int) -> None:
        self._size, self.offered, totals = self._size + offered, self.offered + offered, self.totals
        totals.auctions, totals.unknown = totals.auctions + placed, totals.unknown + placed
        totals.in_flight, totals.undecided = totals.in_flight + placed, totals.undecided + placed

    def _enter_context(self, record: Placed, new: slice) -> None:
        book, market = self._book[:, new], self._market
        for entries, values in (
            (line.SEGMENT, record.segments),
            (line.FLOOR, record.floors),
            (line.CONTROL, record.control),
        ):
            if values is not None:
                book[entries] = values
        if record.baselines is not None:
            book[line.BASELINE] = record.baselines + 1
        if record.shadow is not None:
            book[line.SHADOW] = record.shadow + 1
        self._amounts[2, new] = record.time if record.times is None else record.times
        if record.propensities is not None:
            self._amounts[3, new] = record.propensities
        tables = (self._features, record.features), (self._present, record.present), (self._request, record.request)
        for table, given in tables:
            if given is not None:
                table[new, : given.shape[1]] = given
        units = record.multipliers
        if units is not None:
            self._amounts[1, new] = units
        if record.values is not None:
            self._amounts[0, new] = record.values
            book[line.WORTH] = market.quanta(record.values if units is None else record.values * units)
            if market.selling or market.pays_past_bid:
                prices = market.prices(record.ticks.clip(0, market.top))
                book[line.OFFER] = market.quanta(prices if units is None else prices * units)
            else:
                book[line.OFFER] = book[line.WORST]

    def _enter_terms(self, ends: Floats, passed: Bools, book: Ints) -> None:
        stated = np.isfinite(ends) & ~passed
        if count := int(np.count_nonzero(stated)):
            book[line.EXPIRY] = np.where(stated, np.ceil(1000 * ends), 0)
            self.totals.billable += count
            self.next_expiry = min(self.next_expiry, float(ends[stated].min()))
            self.last_expiry = max(self.last_expiry, float(ends[stated].max()))

    def _find(self, serials: Ints) -> Ints:
        known = self._book[line.SERIAL, : self._size]
        if len(serials) > 500:  # Recent bids lie at a fixed distance from the end, which beats a search.
            guess: Ints = (serials - known[-1] + self._size - 1).clip(0, self._size - 1)
            if (known[guess] == serials).all():
                return guess
        return np.minimum(known.searchsorted(serials), self._size - 1)

    def _between(self, first: int, before: int) -> slice:
        return slice(*self._book[line.SERIAL, : self._size].searchsorted([first, before]))

    def _hinted(self, columns: _Columns) -> bool:
        """Whether an outcome without a result has already said something about one of these bids."""
        return bool(np.count_nonzero(self._book[line.WINNER : line.PAID, columns] >= 0))

    def _add_control(self, book: Ints, sign: int) -> None:
        if self.control_totals and (kept := np.flatnonzero(book[line.CONTROL])).size:
            self.control_totals.add(book[:, kept], sign, self.written_off, self._earning, self._selling)

    def _before(self, columns: _Columns) -> Ints | None:
        """Take these bids out of the totals. If some were released, also return a copy of them all."""
        book = self._book[:, columns]
        self.totals.add(book, -1, self.written_off, self._earning, self._selling)
        self._add_control(book, -1)
        return book.copy() if book.shape[1] and book[line.SERIAL, 0] < self.released else None

    def _after(self, columns: _Columns, before: Ints | None) -> None:
        """Put these bids back into the totals, and correct what the strategy was told about them."""
        after = self._book[:, columns]
        self.totals.add(after, 1, self.written_off, self._earning, self._selling)
        self._add_control(after, 1)
        if before is not None:
            index = np.arange(columns.start, columns.stop) if isinstance(columns, slice) else columns
            was, now = self._outcomes(before), self._outcomes(after)
            renamed = (before[line.WINNER] >= 0) & (before[line.WINNER] != after[line.WINNER])
            repriced = (before[line.LEVEL] >= 0) & (before[line.LEVEL] != after[line.LEVEL])
            contradicted = ((was != now) & (was != counts.UNKNOWN)) | ((was == counts.UNNAMED) & (renamed | repriced))
            self.totals.overruled += int(np.count_nonzero(contradicted & (index < self._released)))
            if (taken := index < self._taken).any():
                old, new = self._rows(index[taken], before[:, taken], -1), self._rows(index[taken])
                if (differs := old.differs(new)).any():
                    self._corrections += [old[differs], new[differs]]
        self._release()

    def _release(self) -> None:
        book = self._book[:, self._released : self._size]
        if not book.shape[1] or book[line.STATE, 0] == PENDING:
            return
        ready = self.release_rule.ready(book, self.offered, self.written_off, self.totals.overruled)
        first = int(ready.argmin())
        self._released += len(ready) if ready[first] else first

    def _rows(self, columns: _Columns, book: Ints | None = None, weight: int = 1) -> Rows:
        book = self._book[:, columns].copy() if book is None else book
        outcomes = self._outcomes(book)
        lost = outcomes == counts.UNNAMED
        levels = np.where(lost, book[line.LEVEL], -1)
        if self.release_rule.price:
            levels[lost & (levels < 0) & (book[line.FINAL] == 0)] = PRICE_AWAITED
        values, multipliers, times, propensities = self._amounts[:, columns].copy()
        return Rows(
            stage=book[line.STAGE],
            ticks=book[line.TICK],
            outcomes=np.where(lost & (book[line.WINNER] >= 0), counts.FIRST_RIVAL + book[line.WINNER], outcomes),
            winning_bid_ticks=levels,
            weights=np.full(len(lost), weight),
            features=self._features[columns].copy(),
            present=self._present[columns].copy(),
            values=values,
            segments=book[line.SEGMENT],
            floors=book[line.FLOOR],
            multipliers=multipliers,
            serials=book[line.SERIAL],
            to_win=book[line.TO_WIN],
            paid=self._unit_prices(book[line.PAID], book[line.STATE] == WON, multipliers),
            revenue=self._unit_prices(book[line.REVENUE], lost, multipliers),
            request=self._request[columns].copy(),
            baselines=book[line.BASELINE] - 1,
            times=times,
            control=book[line.CONTROL] > 0,
            propensities=propensities,
            shadow=book[line.SHADOW] - 1,
        )

    def _outcomes(self, book: Ints) -> Ints:
        states = book[line.STATE]
        outcomes: Ints = _COLUMNS[np.where(states == PRESUMED_LOST, WON, states) if self._selling else states]
        return outcomes

    def _unit_prices(self, quanta: Ints, applies: Bools, multipliers: Floats) -> Floats:
        prices = np.full(len(quanta), np.nan)
        if (known := np.flatnonzero(applies & (quanta >= 0) & (multipliers > 0))).size:
            prices[known] = quanta[known] / self._market.quanta_per_price / multipliers[known]
        return prices

    def _make_room(self, record: Placed) -> None:
        if record.features is not None:
            self._features = padded(self._features, record.features.shape[1])
        if record.present is not None:
            self._present = padded(self._present, record.present.shape[1])
        if record.request is not None:
            self._request = padded(self._request, record.request.shape[1], fill=np.nan)
        if self._size + len(record.ticks) > self._book.shape[1]:
            self._compact(len(record.ticks), _LEAST_CAPACITY)

    def _compact(self, wanted: int, least: int) -> None:
        """Drop the bids that can no longer change, so that memory follows the open bids and not the run."""
        still_open = np.flatnonzero(self._book[line.FINAL, : self._taken] == 0)
        kept = np.append(still_open, np.arange(self._taken, self._size))
        spare = len(kept) // 2 + min(_SPARE_BATCHES * wanted, _MOST_SPARE)
        capacity = max(len(kept) + wanted + spare, least) if wanted else len(kept)
        book, amounts = np.zeros((len(line.LINES), capacity), np.int64), np.zeros((4, capacity))
        book[line.WINNER :], amounts[1::2] = -1, 1
        for old, new in ((self._book, book), (self._amounts, amounts)):  # A slice copies far faster than an index.
            new[:, : len(still_open)] = old[:, still_open]
            new[:, len(still_open) : len(kept)] = old[:, self._taken : self._size]
        self._book, self._amounts = book, amounts
        self._features = padded(self._features[kept], capacity, 0)
        self._present = padded(self._present[kept], capacity, 0)
        self._request = padded(self._request[kept], capacity, 0, np.nan)
        dropped = self._taken - len(still_open)
        self._size, self._released, self._taken = len(kept), self._released - dropped, len(still_open)
