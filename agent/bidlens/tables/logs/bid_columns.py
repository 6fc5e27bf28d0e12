"""Recognising a table with one row a bid, with or without the bidders' names, and finding its columns."""

from typing import NoReturn

from bidlens.tables.logs import headers
from bidlens.tables.logs.grouping import (
    Groups,
    likely_auction,
    name_columns,
    price_columns,
    proven_auction,
    winner_marks,
)
from bidlens.tables.logs.questions import Question, UndecidedError
from bidlens.tables.logs.roles import Roles
from bidlens.tables.logs.sample import FEWEST_ROWS, REPEATING, Sample
from bidlens.tables.sheets import plain

_OUTCOMES = {"winner": headers.WINNER, "result": headers.RESULT, "to_win": headers.TO_WIN}
# Columns that describe a whole auction, or many, and so have no place beside a single bid
_OF_AUCTIONS = {
    "to_win": headers.TO_WIN,
    "wins": headers.WINS,
    "wide": headers.WE_WON,
    "revenue": headers.REVENUE,
    "winner": headers.WINNER,
    "result": headers.RESULT,
}


class BidColumns:
    """Gives out the roles `auction`, `bidder` and `bid`.

    Args:
        roles: The sheet's roles, which it completes.
        sample: Some of the sheet's rows.
        notes: Gains a sentence for each guess.
    """

    def __init__(self, roles: Roles, sample: Sample, notes: list[str]) -> None:
        self._roles, self._sample, self._notes, self._option = roles, sample, notes, roles.options.option

    def has_a_row_a_bid(self) -> bool:
        """Whether a row is one bid among several of an auction.

        Raises:
            InputError: That cannot be told.
        """
        roles, sample = self._roles, self._sample
        auction, bidder = roles.peek("auction", headers.AUCTION), roles.peek("bidder", headers.BIDDER)
        if not roles.given("bidder") and any(map(roles.given, ("price", "to_win", "wins", "count"))):
            return False
        if auction is not None and bidder is not None:
            if roles.given("bidder") or not any(map(roles.given, ("winner", "result"))):
                return self._named_bids(auction, bidder)
        elif auction is not None and self._nameless_bids(auction):
            return True
        if roles.given("auction"):
            marks = winner_marks(roles, sample)
            return bool(marks and Groups(sample, roles.places["auction"]).have_one_each(marks[1]))
        if (proven := proven_auction(roles, sample)) is not None:
            roles.places["auction"] = proven
            why = "one winner in each group" if winner_marks(roles, sample) else "another column gives their number"
            self._notes.append(f"'{roles.heading('auction')}' was read as the auction: it groups the rows, and {why}.")
            return True
        if roles.given("bidder"):
            self.offer_auction()
            roles.missing("auction", f"Say which auction a bid is in with {self._option('column', 'auction=NAME')}")
        return False

    def offer_auction(self) -> None:
        """Stop and ask, if some column looks like an auction's id. It is for a table that has no other reading."""
        if (place := likely_auction(self._roles, self._sample)) is not None:
            heading = self._roles.sheet.header[place]
            self._ask(
                f"'{heading}' groups the rows, so each may be one bid in an auction.",
                {f"If '{heading}' is the auction": self._option("column", f"auction={heading}")},
            )

    def assign(self) -> str | None:
        """Give out the roles, and return "highest" or "lowest" if marked winners show which bid wins."""
        roles, sample = self._roles, self._sample
        roles.pick("auction", headers.AUCTION)
        roles.pick("bidder", headers.BIDDER)
        if "price" in roles and "bid" not in roles:
            roles.places["bid"] = roles.places.pop("price")
        groups = Groups(sample, roles.places["auction"])
        if "bidder" not in roles and "bidder" not in roles.options.columns:
            self._find_bidder(groups)
        if not self._pick_bid(groups):
            roles.missing("bid", f"Name the column of the bids with {self._option('column', 'bid=NAME')}")
        marks = winner_marks(roles, sample)
        return marks and groups.winning_side(sample.numbers(roles.places["bid"]), marks[1])

    def _named_bids(self, auction: int, bidder: int) -> bool:
        roles, sample = self._roles, self._sample
        sample.gather(auction)
        if roles.given("bidder") or sample.distinct_share(auction) < REPEATING:
            return True
        if any(roles.peek(role, headings) is not None for role, headings in _OUTCOMES.items()):
            return False
        several = sample.size >= FEWEST_ROWS and len(set(sample.texts(bidder))) > 1
        if several and sample.distinct_share(auction) == 1 and self._pick_bid(Groups(sample, auction)):
            who, amount = roles.sheet.header[bidder], roles.heading("bid")
            winners = f"{self._option('column', f'winner={who}')} {self._option('column', f'price={amount}')}"
            self._ask(
                "every auction has one row, which may be its winner or its only bid.",
                {
                    "If only winners are listed": winners,
                    "If it is the only bid": self._option("column", f"bidder={who}"),
                },
            )
        return True

    def _nameless_bids(self, auction: int) -> bool:
        """Whether the ids repeat, and nothing suggests that a row is more than a bid."""
        roles, sample = self._roles, self._sample
        if roles.options.us or any(roles.peek(role, headings) is not None for role, headings in _OF_AUCTIONS.items()):
            return False
        sample.gather(auction)
        groups = Groups(sample, auction)
        # A sale's own figures may stand on each of its bids, but then they are the same on all.
        totals = (roles.peek("total", [heading]) for heading in (*headers.OFFERED, *headers.WINNING_BID, *headers.PAID))
        varying = any(place is not None and groups.variety(place) > 0 for place in totals)
        return sample.distinct_share(auction) < (1 if roles.given("auction") else REPEATING) and not varying

    def _find_bidder(self, groups: Groups) -> None:
        roles = self._roles
        if len(places := name_columns(roles, self._sample, groups)) == 1:
            roles.places["bidder"] = places[0]
            self._notes.append(
                f"'{roles.heading('bidder')}' was read as the bidder, since it names each row of an auction apart. "
                f"To pool the bids instead, use {self._option('column', 'bidder=')}."
            )
        else:
            self._notes.append(
                "No column was found to name the bidders, so each row was taken for another bidder's, and all bids "
                f"share one curve. If a column names them, use {self._option('column', 'bidder=NAME')}."
            )

    def _pick_bid(self, groups: Groups) -> bool:
        """The column of everyone's bids: by its heading, unless it only numbers them; or else by its cells."""
        roles, sample, header = self._roles, self._sample, self._roles.sheet.header
        if "bid" in roles or "bid" in roles.options.columns:
            return "bid" in roles
        found = (roles.peek("bid", [name]) for name in ("bid", "bid_price", *headers.BID, *headers.AMOUNT, "price"))
        usual = list(dict.fromkeys(place for place in found if place is not None))
        serials = [place for place in usual if sample.numbers_rows(place) or groups.are_numbered_by(place)]
        places = [place for place in usual if place not in serials]
        if places and places[0] in (roles.peek("bid", [name]) for name in ("bid", "bid_price")):
            places = places[:1]
        elif not places and (places := self._by_cells(groups)):
            self._notes += [f"'{header[places[0]]}' was read as the bid, by its cells."] * (len(places) == 1)
        if places and serials:
            self._notes.append(f"'{header[serials[0]]}' only numbers the rows, so it is no price.")
        if len(places := sorted(places or serials)) > 1:
            answers = {f"If it is '{header[at]}'": self._option("column", f"bid={header[at]}") for at in places}
            self._ask("several columns may hold the bid.", answers)
        if places:
            roles.places["bid"] = places[0]
        return bool(places)

    def _by_cells(self, groups: Groups) -> list[int]:
        """The columns that could hold the bids, narrowed by the marked winners and then by a word in the heading."""
        roles, sample = self._roles, self._sample
        places = price_columns(roles, sample, groups)
        if marks := winner_marks(roles, sample):
            places = [place for place in places if groups.winning_side(sample.numbers(place), marks[1])] or places
        worded = [at for at in places if not set(plain(roles.sheet.header[at]).split("_")).isdisjoint(headers.MONEY)]
        return worded or places

    def _ask(self, problem: str, answers: dict[str, str]) -> NoReturn:
        raise UndecidedError(self._roles.sheet.name, [Question(problem, answers)])
