"""What a row of a sheet is, judged from its headings and a sample of its cells."""

from collections.abc import Mapping
from typing import Any, Literal, NoReturn

import numpy as np

from bidlens.tables.logs import headers
from bidlens.tables.logs.bid_columns import BidColumns
from bidlens.tables.logs.clearing import settle_prices
from bidlens.tables.logs.questions import Question, UndecidedError
from bidlens.tables.logs.roles import Roles
from bidlens.tables.logs.sample import Sample
from bidlens.tables.sheets import plain, stem

Kind = Literal["log", "wide", "landscape", "floors", "bids", "winners", "prices"]
OUTCOME_OPTIONS = "--column winner=NAME for winners' names, or --column result=NAME for won or lost"
_NAMELESS = 0.05  # The share of rows without a winner from which they look like our own wins


class Recognition:
    """Works out a sheet's layout, and gives out its roles.

    Args:
        roles: The sheet's roles, which it completes.
        sample: Some of the sheet's rows.
        market: The market's keys that the user has set.

    Attributes:
        rules: The market's keys that the table implies, and that the user has not set.
        notes: What was guessed, in sentences.
    """

    def __init__(self, roles: Roles, sample: Sample, market: Mapping[str, Any]) -> None:
        self.roles, self.sample, self.market = roles, sample, market
        self.rules: dict[str, str] = {}
        self.notes: list[str] = []
        self._option, self._bid_columns = roles.options.option, BidColumns(roles, sample, self.notes)

    def for_fit(self) -> Kind:
        """The layout, of all that `fit` reads."""
        if self._bid_columns.has_a_row_a_bid():
            return self._bids()
        self._buckets()
        return self._ours() if self._pick_our_price() else self._watched()

    def for_history(self) -> Kind:
        """As `for_fit`, with the columns that say what each auction was worth, and which prices were allowed."""
        roles = self.roles
        ours = roles.peek("bid", (*headers.OWN["bid"], *headers.BID))
        selling = self.market.get("payment") == "none" or roles.peek("revenue", headers.REVENUE) is not None
        if selling and ours is None and roles.given("floor") and roles.peek("bidder", headers.BIDDER) is None:
            roles.places["bid"] = roles.places.pop("floor")  # A seller's floor is its price.
        if selling:
            roles.pick("revenue", headers.REVENUE if self.market.get("payment") == "none" else ())
        if ours is not None:  # Beside no bid, "value" may be the winning one.
            roles.pick("value", headers.VALUE)
        kind = self.for_fit()
        lowest = {**self.rules, **self.market}.get("winner") == "lowest"
        roles.pick("value", (*headers.VALUE, *headers.COST * lowest))
        roles.pick("baseline", ["baseline"])
        if not roles.is_named("bid", headers.FLOOR):
            roles.pick("floor", headers.FLOOR)
        if kind == "bids":
            roles.places.pop("revenue", None)
        if {**self.rules, **self.market}.get("payment") == "none":
            self._infer("ties", "rival")
        return kind

    def for_features(self) -> Kind:
        """A log, for a model with features. Any column may be a feature, so only the plainest headings get roles."""
        for role, headings in headers.OWN.items():
            self.roles.pick(role, headings)
        self._need_bid()
        self.notes += settle_prices(self.roles, self.sample, self.market, buying=False)
        return "log" if "winner" in self.roles or "result" in self.roles else "wide"

    def for_playing(self) -> Kind:
        """A layout in which every auction's best bid is known."""
        roles = self.roles
        named = roles.peek("auction", headers.AUCTION) is not None and roles.peek("bidder", headers.BIDDER) is not None
        if named or (not roles.given("bidder") and self._bid_columns.has_a_row_a_bid()):
            return self._bids()
        for role in ("bid", "to_win"):
            if role in roles:
                roles.places["price"] = roles.places.pop(role)
        if "bidder" in roles:
            roles.places["winner"] = roles.places.pop("bidder")
        if not roles.pick("price", ("price", *headers.WINNING_BID, *headers.TO_WIN, *headers.PAID, *headers.AMOUNT)):
            missing = "auction" if roles.peek("auction", headers.AUCTION) is None else "bidder"
            remedy = f"{self._option('column', f'{missing}=NAME')}, or {self._option('column', 'price=NAME')}"
            self.roles.missing(missing, f"Name it with {remedy} if a row is one auction's best bid")
        return "winners" if roles.pick("winner", (*headers.WINNER, *headers.BIDDER)) else "prices"

    def _buckets(self) -> None:
        roles, last = self.roles, self.roles.sheet.header[-1]
        if last.endswith(headers.RANGE_END):
            place = roles.sheet.header.index(last.removesuffix(headers.RANGE_END))
            roles.places |= {"bid": place, "bid_to": len(roles.sheet.header) - 1}
        for start, end in headers.BUCKETS:
            # Beside a column of our bids, "from" and "to" are something else.
            ours = roles.peek("bid", (*headers.OWN["bid"], *headers.BID, start))
            if ours is not None and stem(roles.sheet.header[ours]) == stem(start) and roles.pick("bid_to", [end]):
                roles.places["bid"] = ours

    def _pick_our_price(self) -> bool:
        """A column that only numbers the rows gives way to another with a price's heading."""
        roles, usual = self.roles, (*headers.OWN["bid"], *headers.BID, *headers.FLOOR)
        if "bid" not in roles and (first := roles.peek("bid", usual)) is not None and self.sample.numbers_rows(first):
            for other in (roles.peek("bid", [heading]) for heading in (*headers.OWN["bid"], *headers.BID)):
                if other not in (None, first):
                    self.notes.append(f"'{roles.sheet.header[first]}' only numbers the rows, so it is no price.")
                    return roles.pick("bid", [roles.sheet.header[other]])
        return roles.pick("bid", usual)

    def _bids(self) -> Kind:
        if side := self._bid_columns.assign():
            self._infer("winner", side)
        else:
            self._infer_direction("auction", "bidder")
        return "bids"

    def _watched(self) -> Kind:
        """No column holds a price of ours."""
        roles = self.roles
        roles.pick("count", headers.OWN["count"])
        if roles.peek("result", headers.RESULT) is not None or roles.peek("wins", headers.WINS) is not None:
            self._need_bid()
        if not roles.pick("winner", headers.WINNER):
            # Beside bidders or columns of counts, a bare "price" may be anything.
            counted = [place for place in roles.spare() if place != roles.peek("price", ["price"])]
            bare = roles.peek("bidder", headers.BIDDER) is None and not any(map(self.sample.holds_counts, counted))
            if roles.pick("to_win", headers.TO_WIN):
                roles.places["price"] = roles.places.pop("to_win")
            if not roles.pick("price", (*headers.WINNING_BID, *["price"] * bare)):
                self._need_bid()
            return "prices"
        if not roles.pick("price", ("price", *headers.WINNING_BID, *headers.AMOUNT)):
            self._need_bid()
        price = roles.heading("price")
        if not roles.given("price"):
            answers = {"If it is the winning bid": self._option("column", f"price={price}")}
            nameless = (self.sample.texts(roles.places["winner"]) == "") & (
                self.sample.texts(roles.places["price"]) != ""
            )
            if roles.options.us or nameless.sum() > _NAMELESS * self.sample.size:
                answers["If it is our own price"] = self._option("column", f"bid={price}")
                self._ask(f"'{price}' may be the winning bid, or our own price.", answers)
            if self.market.get("payment") == "second-price":
                self._ask(
                    f"in a second-price auction '{price}' may be a clearing price, which is no winner's bid.", answers
                )
        roles.pick("participants", headers.OWN["participants"])
        roles.pick("auction", headers.AUCTION)
        self._infer_direction("auction", "winner")
        return "winners"

    def _ours(self) -> Kind:
        """A row has a price of ours, or a floor that we set."""
        roles = self.roles
        selling = roles.is_named("bid", headers.FLOOR)
        if selling:
            roles.pick("revenue", headers.REVENUE)
        named = roles.pick("winner", headers.WINNER)
        if not named and self._counts_outcomes(selling or "revenue" in roles):
            floors = "revenue" in roles or (selling and not roles.is_named("wins", headers.WINS))
            kind: Kind = "floors" if floors else "landscape"
        else:
            if named or not self._is_count_of_wins():
                roles.pick("result", headers.OWN["result"] if named else headers.RESULT)
            roles.pick("count", headers.OWN["count"])
            roles.pick("to_win", headers.TO_WIN)
            roles.pick("participants", headers.OWN["participants"])
            roles.pick("price", ("price", *headers.WINNING_BID))
            self.notes += settle_prices(roles, self.sample, self.market, buying=not selling)
            if "paid" in roles:
                self._infer("payment", "second-price")
            if not any(role in roles for role in ("winner", "result", "to_win", "paid", "revenue")):
                roles.places.pop("count", None)
                if not roles.pick("count", headers.TOTAL) and roles.peek("wide", headers.WE_WON) is None:
                    self._bid_columns.offer_auction()
                return "wide"
            kind = "log"
        if kind == "floors" and self._infer("ties", "rival"):
            self.notes.append(
                "A bid that equals the floor was taken to buy, so the band at each floor reaches to the next. "
                f"If bids do not pile up on floors, {self._option('market.ties', 'us')} narrows it."
            )
        if kind == "floors" or "revenue" in roles:
            self._infer("payment", "none")
        return kind

    def _is_count_of_wins(self) -> bool:
        """Whether a column named "won" or "win" holds counts, not flags."""
        roles = self.roles
        if roles.given("result") or (place := roles.peek("wins", headers.WINS)) is None:
            return False
        if roles.peek("losses", headers.LOSSES) is not None or plain(roles.sheet.header[place]) not in headers.RESULT:
            return roles.peek("result", headers.RESULT) in (None, place)
        return self.sample.holds_counts(place) and bool((self.sample.numbers(place) > 1).any())

    def _counts_outcomes(self, selling: bool) -> bool:
        """Give out the roles of a table with counts of wins and losses, if it is one."""
        roles, before = self.roles, dict(self.roles.places)
        if selling:
            roles.pick("wins", headers.UNFILLED)
            roles.pick("losses", headers.FILLED)
        if self._is_count_of_wins():
            roles.pick("wins", headers.WINS)
            roles.pick("losses", headers.LOSSES)
        flagged = roles.peek("result", headers.RESULT) is not None
        if roles.pick("count", headers.OFFERED) and not selling and not flagged:
            roles.pick("wins", ["impressions"])
        found = {"count", "wins", "losses"} & roles.places.keys()
        if roles.given("wins") or roles.given("losses"):
            if len(found) < 2:
                self.roles.missing(
                    "count", f"Name the auctions at each price with {self._option('column', 'count=NAME')}"
                )
            return True
        enough = len(found) > 1 or (found == {"count"} and "revenue" in roles)
        if enough and not flagged and not self._has_winners_columns():
            return True
        roles.places = before
        return False

    def _has_winners_columns(self) -> bool:
        """Whether further columns count the wins of named rivals, as in a wide table."""
        roles, numbers = self.roles, self.sample.numbers
        others = [place for place in roles.spare() if self.sample.holds_counts(place)]
        if not others or not roles.is_named("wins", headers.WE_WON):
            return False
        if "count" not in roles:
            return True
        others += [roles.places[role] for role in ("wins", "losses") if role in roles]
        return bool((np.nansum([numbers(place) for place in others], axis=0) == numbers(roles.places["count"])).all())

    def _infer_direction(self, *telling: str) -> None:
        tenders = [role for role in telling if self.roles.is_named(role, (*headers.TENDER, *headers.FIRM))]
        estimated = not set(map(stem, self.roles.sheet.header)).isdisjoint(map(stem, headers.ESTIMATE))
        if (tenders or estimated) and self._infer("winner", "lowest"):
            self.notes.append(
                "The table looks like one of tenders, so the lowest bid was taken to win. "
                f"If the highest wins, use {self._option('market.winner', 'highest')}."
            )

    def _infer(self, key: str, value: str) -> bool:
        if key not in self.market:
            self.rules[key] = value
        return key not in self.market

    def _need_bid(self) -> None:
        if "bid" not in self.roles:
            self._bid_columns.offer_auction()
            self.roles.missing(
                "bid",
                "Name the column of our prices with --column bid=NAME. For other layouts, see `bidlens fit --help`",
            )

    def _ask(self, problem: str, answers: dict[str, str]) -> NoReturn:
        raise UndecidedError(self.roles.sheet.name, [Question(problem, answers)])
