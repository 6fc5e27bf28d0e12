"""What each day cost, where there is a daily limit."""

from msgspec import Struct

from bidlens.answers.estimates import Estimates
from bidlens.answers.figures import amount
from bidlens.answers.panels import Panel
from bidlens.answers.tabular import Table
from bidlens.control.controller import Controller
from bidlens.control.days import OFFERED, WHOLE_RUN
from bidlens.estimators.findings import Section

_LISTED, _SHOWN = 400, 7


class DaySpend(Struct, frozen=True):
    """One `date`'s auctions `offered`, their `spend`, and the money `reserved` for bills that may yet come."""

    date: str
    offered: int
    spend: float
    reserved: float


class Days(Section, frozen=True):
    """The latest `days` with auctions, the oldest first."""

    days: list[DaySpend]


def days_of(controller: Controller) -> list[Days]:
    """The section on the days of the `controller`'s run, unless its limits say nothing of days."""
    book, money = controller.ledger.totals.days, controller.scenario.market.money
    if not controller.guard.has_days and book.timezone == "UTC":
        return []
    dates = sorted(date for date, line in book.periods.items() if date != WHOLE_RUN and line[OFFERED])[-_LISTED:]
    lines = [(date, book.line(date)[OFFERED], book.spent(date), book.committed(date)) for date in dates]
    days = [
        DaySpend(date, count, float(money(spent)), float(money(both - spent))) for date, count, spent, both in lines
    ]
    return [Days(days)]


def days_panel(result: Estimates) -> Panel | None:
    """The `result`'s last week."""
    if not (found := result.section(Days)) or not found.days:
        return None
    rows = [[day.date, f"{day.offered:,}", amount(day.spend), amount(day.reserved)] for day in found.days[-_SHOWN:]]
    return Panel("Days", table=Table(["Day", "Offered", "Spent", "Held"], rows, len(found.days) - len(rows)))
