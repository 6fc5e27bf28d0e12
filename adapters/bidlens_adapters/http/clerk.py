"""Takes the items of several requests to the desk at once, and gives each request its own answer."""

import math
from collections.abc import Callable, Collection, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from bidlens import Bids, Desk, InputError, Scenario
from bidlens_adapters.http.messages import Observation, Priced, Receipt
from bidlens_adapters.messages import BadItem, Bid, Outcome, auctions_of, outcomes_of

_REMEMBERED = 100_000  # Auctions, at the least
_UNKNOWN = "this run never priced it, or has settled and dropped it"
_NOT_BOOKED = "it was passed, or reported lost or void before, so this win is not booked"
_CONTRADICTED = (
    "Some wins were reported for auctions that had no price, or had been reported lost or void. They are not booked, "
    "so the totals and the limits leave them out. Report an outcome only once it is final."
)


class Job(NamedTuple):
    """One request's `items`, and those that were too `bad` to decode."""

    items: list[Any]
    bad: list[BadItem]


class _Recent:
    """A number for each of the latest auctions, by id."""

    def __init__(self) -> None:
        self._new: dict[str, float] = {}
        self._old: dict[str, float] = {}

    def keep(self, prices: Iterable[tuple[str, float]]) -> None:
        if len(self._new) >= _REMEMBERED:
            self._new, self._old = {}, self._new
        self._new.update(prices)

    def get(self, id_: str) -> float | None:
        return self._new.get(id_, self._old.get(id_))


class Clerk:
    """Each method takes the jobs of one route, and returns an answer or an error for each.

    Args:
        desk: The agent.
        scenario: The run's.
        reveals: What outcomes hold.
    """

    def __init__(self, desk: Desk, scenario: Scenario, reveals: Collection[str]) -> None:
        self._desk, self._scenario, self._reveals = desk, scenario, reveals
        # The desk repeats a price until its outcome comes, and a retry can come later than that.
        self._priced, self._observed = _Recent(), _Recent()
        self._won = _Recent()  # By each auction's first outcome

    def prices(self, jobs: list[Job]) -> Sequence[Receipt | InputError]:
        """Price the auctions of these `jobs`."""
        return _together(self._prices, jobs)

    def outcomes(self, jobs: list[Job]) -> Sequence[Receipt | InputError]:
        """Store the outcomes of these `jobs`."""
        return _together(self._outcomes, jobs)

    def observations(self, jobs: list[Job]) -> Sequence[Receipt | InputError]:
        """Learn from the auctions of these `jobs`."""
        return _together(self._observations, jobs)

    def _prices(self, jobs: list[Job]) -> list[Priced]:
        items, bad = [item for job in jobs for item in job.items], list[BadItem]()
        bids = self._desk.bid(auctions_of(items, self._scenario, self._reveals, self._desk.skip, bad))
        ids: Any = bids.ids
        prices, faults = bids.prices.tolist(), _by_id(bad) | {ids[row]: why for row, why in (bids.faults or {}).items()}
        if bids.repeated is None and len(ids) == len(items):
            self._priced.keep(zip(ids, prices, strict=True))
            placed = [Bid(id_, price) if price == price else None for id_, price in zip(ids, prices, strict=True)]
            answers, end = [], 0
            for job in jobs:
                start, end = end, end + len(job.items)
                answers.append(Priced(list(filter(None, placed[start:end])), errors=_errors(job, faults)))
            return answers
        self._priced.keep((id_, price) for id_, price in zip(ids, prices, strict=True) if price == price)
        return [Priced(self._known_bids(job), errors=_errors(job, faults)) for job in jobs]

    def _known_bids(self, job: Job) -> list[Bid]:
        prices = {item.id: self._priced.get(item.id) for item in job.items}
        return [Bid(id_, price) for id_, price in prices.items() if price is not None and price == price]

    def _outcomes(self, jobs: list[Job]) -> list[Receipt]:
        items: list[Outcome] = [item for job in jobs for item in job.items if "\0" not in item.auction]
        strangers = self._desk.report(outcomes_of(items)) or ()
        unknown = {items[row].auction for row in strangers}
        wins = {each.auction for each in items if each.result == "won"} - unknown
        faults = dict.fromkeys(filter(self._cannot_win, wins), _NOT_BOOKED)
        if faults:
            self._desk.warn(_CONTRADICTED)
        faults |= dict.fromkeys(unknown, _UNKNOWN)
        self._won.keep(
            (id_, id_ in wins) for each in items if self._won.get(id_ := each.auction) is None and id_ not in faults
        )
        # No money is held for a void bid any longer, so its price must not be given out again.
        self._priced.keep((each.auction, math.nan) for each in items if each.result == "void")
        return [
            Receipt(
                errors=job.bad
                + [
                    BadItem(faults.get(each.auction, _UNKNOWN), each.auction)
                    for each in job.items
                    if each.auction in faults or "\0" in each.auction
                ]
            )
            for job in jobs
        ]

    def _cannot_win(self, id_: str) -> bool:
        """Whether this auction's first outcome was no win, or it had no price."""
        won = self._won.get(id_)
        return math.isnan(self._priced.get(id_) or 0) if won is None else not won

    def _observations(self, jobs: list[Job]) -> list[Receipt]:
        fresh: dict[str, Observation] = {}
        bad: list[BadItem] = []
        for item in (item for job in jobs for item in job.items if self._observed.get(item.id) is None):
            if (price := self._priced.get(item.id)) is not None and price == price:
                bad.append(BadItem("it was priced here, so post it to /v1/outcomes", item.id))
            else:
                fresh.setdefault(item.id, item)
        auctions = auctions_of([*fresh.values()], self._scenario, (), self._desk.skip, bad)
        ids: Any = auctions.ids
        items, faults = [fresh[id_] for id_ in ids], _by_id(bad)
        if items:
            bids = Bids(ids, np.array([each.bid for each in items]), control=np.array([each.control for each in items]))
            told = [Outcome(x.id, x.result, None, x.price, x.paid, x.to_win, x.revenue) for x in items]
            left_out = self._desk.observe(auctions, bids, outcomes_of(told), [x.propensity for x in items]) or {}
            faults |= {ids[row]: why for row, why in left_out.items()}
            self._observed.keep((each.id, each.bid) for row, each in enumerate(items) if row not in left_out)
        return [Receipt(errors=_errors(job, faults)) for job in jobs]


def _together(work: Callable[[list[Job]], Sequence[Receipt]], jobs: list[Job]) -> Sequence[Receipt | InputError]:
    """One request that the desk refuses must not cost the others their answers."""
    try:
        return work(jobs)
    except InputError as error:
        return [error] if len(jobs) == 1 else [_together(work, [job])[0] for job in jobs]


def _by_id(bad: list[BadItem]) -> dict[str | None, str]:
    return {each.auction: each.error for each in bad}


def _errors(job: Job, faults: dict[str | None, str]) -> list[BadItem]:
    if not faults:
        return job.bad
    return job.bad + [BadItem(faults[item.id], item.id) for item in job.items if item.id in faults]
