"""Money that a run shares with others: in this process under `--max-spend`, or in a fleet."""

from dataclasses import dataclass, field
from decimal import Decimal
from typing import TYPE_CHECKING, Protocol

from bidlens.auction.market import exact
from bidlens.control.days import WHOLE_RUN

if TYPE_CHECKING:
    from bidlens.control.guard import Guard


class Pool(Protocol):
    """One run's claim on shared money. Every bid asks, so no method may wait.

    A period is `WHOLE_RUN` or an ISO date.
    To lease is to raise what is `granted`, and to release is to lower it, but never under `Guard.committed_in`.
    """

    @property
    def name(self) -> str:
        """The limit, in words that follow "could have passed"."""

    @property
    def elsewhere(self) -> int:
        """How many of `goal.horizon`'s auctions other runs have had, or can expect."""

    def granted(self, period: str) -> Decimal | None:
        """The most that this run may have spent and held in the `period`; None if the pool does not limit that."""

    def expected(self, period: str) -> Decimal | None:
        """What the run can expect to be granted by the end of the `period`, which is the money that it paces."""

    def may_grow(self) -> bool:
        """Whether more may yet be granted for the whole run. If not, a run that has used its grant ends."""


@dataclass
class SharedBudget:
    """A cap that several runs in one process share."""

    cap: float
    guards: list["Guard"] = field(default_factory=list)

    def join(self, guard: "Guard") -> None:
        """Hold this `guard`'s run to the cap."""
        self.guards.append(guard)
        guard.pools.append(_Share(self, guard))


@dataclass(frozen=True)
class _Share:
    """Whatever the other runs leave."""

    budget: SharedBudget
    guard: "Guard"
    elsewhere: int = 0

    @property
    def name(self) -> str:
        return f"the overall cap ({self.budget.cap:,.10g})"

    def granted(self, period: str) -> Decimal | None:
        others = (each.committed_in(period) for each in self.budget.guards if each is not self.guard)
        return exact(self.budget.cap) - sum(others) if period == WHOLE_RUN else None

    def expected(self, period: str) -> Decimal | None:
        return self.granted(period)

    def may_grow(self) -> bool:
        return any(each.may_free_money for each in self.budget.guards)
