"""The controller and the store under repeats, reordering, late bills, kills and pruning, against plain books."""

import tempfile
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from unittest import mock

import numpy as np
from desks import analyse, kill, opened
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule

from bidlens import Auctions, Fate, Outcomes
from bidlens.control.records import Lapsed, WrittenOff
from bidlens.journal import retention
from bidlens.journal.store import Journal

CAP, WINDOW = 150, 60
TABLES = {
    "market": {"min_price": 1, "max_price": 9, "tick": 1, "payment": "second-price"},
    "target": {"window": 100},
    "limits": {"max_spend": CAP},
}


@dataclass
class Bid:
    price: int
    fate: Fate
    billable_until: float | None
    told: str = "nothing"  # Or "provisional" or "final"
    awaited: bool = True
    lapsed: bool = False

    @property
    def bill(self):
        return (self.price + 1) // 2 * (self.fate is Fate.WON)

    @property
    def held(self):
        if self.told == "final":
            return 0
        if self.billable_until:
            return self.price * (self.awaited or not self.lapsed)
        return self.price * (self.awaited or self.told == "nothing" or self.fate is Fate.WON)


class Books(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.scratch, self.now, self.bids, self.named = tempfile.TemporaryDirectory(), 1.8e9, {}, 0
        self.patches = [mock.patch("time.time", lambda: self.now), mock.patch.object(retention, "_SLICE_IDS", 4)]
        for patch in self.patches:
            patch.start()
        self.open()

    def open(self):
        self.desk = opened(Path(self.scratch.name), TABLES, journal={"keep_days": 1e-4})
        self.desk.run._upkeep._prune()

    @initialize()
    def begin(self):
        self.offer([Fate.WON, Fate.LOST, Fate.WON], windowed=True)

    @rule(
        fates=st.lists(st.sampled_from([Fate.WON, Fate.LOST, Fate.VOID]), min_size=1, max_size=6),
        windowed=st.booleans(),
    )
    def offer(self, fates, windowed):
        ids, self.named = [f"lot-{self.named + row}" for row in range(len(fates))], self.named + len(fates)
        prices = self.desk.bid(Auctions(ids, billing_windows=[WINDOW] * len(ids) if windowed else None)).prices
        for id_, fate, price in zip(ids, fates, prices, strict=True):
            if not np.isnan(price):
                self.bids[id_] = Bid(int(price), fate, self.now + WINDOW if windowed else None)
        analyse(self.desk)

    @precondition(lambda self: any(bid.told == "nothing" for bid in self.bids.values()))
    @rule()
    def offer_the_unanswered_again(self):
        silent = {id_: bid.price for id_, bid in self.bids.items() if bid.told == "nothing" and bid.awaited}
        again = self.desk.bid(Auctions(list(silent)))
        assert self.desk.controller.ending or again.prices.tolist() == list(silent.values())

    @rule(picks=st.lists(st.integers(0, 99), min_size=1, max_size=8), final=st.booleans())
    def report(self, picks, final):
        ids = [list(self.bids)[pick % len(self.bids)] for pick in picks]
        bids = [self.bids[id_] for id_ in ids]
        paid = [bid.bill for bid in bids] if final else None
        self.desk.report(Outcomes(ids, [bid.fate for bid in bids], paid=paid, final=final))
        for bid in bids:
            bid.told = "final" if final or bid.told == "final" else "provisional"

    @rule()
    def write_off(self):
        self.desk.commit(WrittenOff(self.desk.offered))
        for bid in self.bids.values():
            bid.awaited = False

    @rule(slices=st.integers(0, 12))
    def wait_snapshot_and_prune(self, slices):
        self.now += 40
        self.desk.commit(Lapsed(self.now))
        for bid in self.bids.values():
            bid.lapsed = bool(bid.billable_until and bid.billable_until <= self.now)
        self.desk.run.journal.checkpoint(self.desk.controller)
        for _ in range(slices):
            self.desk.run._upkeep._prune()

    @rule(killed=st.booleans())
    def restart(self, killed):
        kill(self.desk) if killed else self.desk.run.close()
        self.open()

    def check(self, controller):
        totals, money, bids = controller.ledger.totals, controller.scenario.market.money, self.bids.values()
        told = [bid.fate for bid in bids if bid.told != "nothing"]
        assert (totals.wins, totals.auctions) == (told.count(Fate.WON), len(bids) - told.count(Fate.VOID))
        assert money(totals.spend) == sum(bid.bill for bid in bids if bid.told == "final")
        assert money(totals.reserved) == sum(bid.held for bid in bids)

    @invariant()
    def the_books_agree_and_open_bids_keep_their_ids(self):
        self.check(self.desk.controller)
        still_open = [id_ for id_, bid in self.bids.items() if bid.told != "final"]
        assert self.desk.run.journal.serials(still_open).keys() == set(still_open)

    def teardown(self):
        try:
            kill(self.desk)
            with closing(Journal.reading(Path(self.scratch.name))) as journal:
                self.check(journal.rebuilt(from_checkpoint=False))
        finally:
            for patch in self.patches:
                patch.stop()
            self.scratch.cleanup()


TestBooks = Books.TestCase
TestBooks.settings = settings(max_examples=25, stateful_step_count=40)
