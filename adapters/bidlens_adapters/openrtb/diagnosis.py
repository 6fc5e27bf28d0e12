"""Patterns in an exchange's notices that the user can put right."""

import time
from collections import Counter, deque

from bidlens import Desk, Fate, Scenario
from bidlens_adapters.openrtb.notices import VOID_CODES, News, Ticket

_RECENT, _RUN = 40, 20  # This many of the latest notices with one code is a run.
_LEAST_UNKNOWN = 5  # Fewer may be an accident.
_UNBILLED_WINS = 20  # Many wins are never displayed, but hardly this many in a row.
_DEAL_WON = 103
_NO_BILLS = (
    "Wins are notified but none is billed, so they show no spend and hold money. "
    'If the win notice is this exchange\'s bill, set exchange.billed_by = "nurl" and run again.'
)
_LATE_BILL = (
    "A bill came after its bid had stopped holding money, so such bills can pass max_spend. "
    "Set exchange.billing_window to the longest delay that "
    "the exchange allows; a request's own imp.exp comes first."
)


class Diagnosis:
    """Watches the notices, and warns once of each pattern.

    Args:
        desk: Takes the warnings.
        scenario: Its target says how many unknown outcomes are too many.
    """

    def __init__(self, desk: Desk, scenario: Scenario) -> None:
        self._desk, self._bearable = desk, scenario.target.epsilon * scenario.target.gamma
        self._recent: deque[News] = deque(maxlen=_RECENT)
        self._unknown: Counter[int | None] = Counter()
        self._notices = 0
        self._billed = False
        self._bills_due: list[float] = []
        self._warned: set[int | None] = set()

    def watch(self, ticket: Ticket, news: News) -> None:
        """Note one notice: its `ticket`, and the `news` in it."""
        self._notices += 1
        self._recent.append(news)
        if news.final or news.paid >= 0:
            self._billed = True
            if ticket.bill_due and time.time() > ticket.bill_due:
                self._desk.warn(_LATE_BILL)
        elif news.fate == Fate.WON and len(self._bills_due) < _UNBILLED_WINS:
            self._bills_due.append(ticket.bill_due)
        elif news.fate in (Fate.VOID, Fate.UNKNOWN) and news.code not in self._warned:
            self._watch_code(news)

    def check_bills(self) -> None:
        """Warn if many wins are past the time for their bills, and no bill has ever come."""
        if not self._billed and len(self._bills_due) == _UNBILLED_WINS and time.time() > max(self._bills_due):
            self._desk.warn(_NO_BILLS)

    def _watch_code(self, news: News) -> None:
        self._unknown[news.code] += news.fate == Fate.UNKNOWN
        blocks_target = self._unknown[news.code] >= max(_LEAST_UNKNOWN, self._bearable * self._notices)
        if blocks_target or sum((each.fate, each.code) == (news.fate, news.code) for each in self._recent) >= _RUN:
            self._warned.add(news.code)
            code = "(none)" if news.code is None else news.code
            self._desk.warn(f"Many bids ended with loss code {code}: {_remedy(news)}.")


def _remedy(news: News) -> str:
    if news.fate == Fate.VOID:
        return VOID_CODES.get(news.code or 0, "they never competed, as exchange.void_codes says")
    cost = "so those bids stay unknown, which holds their money and can keep the bands too wide for the target"
    if news.code is None:
        return f"the exchange does not fill ${{AUCTION_LOSS}}, {cost}"
    if news.code == _DEAL_WON:
        return (
            f"a deal took the impression, and may have bid less than we did, {cost}. Add 103 to exchange.lost_codes "
            "to count a deal as a rival, or to exchange.void_codes if deals win whatever we bid"
        )
    return (
        f"it does not say who bid more, {cost}. Add it to exchange.lost_codes if it means that we were outbid, "
        "or to exchange.void_codes if it means that they never competed"
    )
