"""How a whole fleet stands, for `bidlens status`, the dashboard and the metrics, and what its operator should know."""

from collections.abc import Iterator
from typing import Any

from bidlens.auction.alerts import Alert
from bidlens.control.days import WHOLE_RUN
from bidlens.fleet.books import FleetBooks, ReplicaEntry, Terms
from bidlens.fleet.terms import described


def standing(books: FleetBooks, name: str, own: str, today: str) -> dict[str, Any]:
    """The fleet of this `name` by its `books`, as its replica with the id `own` sees it on the date `today`."""
    running, entries = books.running(), books.entries.values()

    def state(id_: str, entry: ReplicaEntry) -> str:
        states = {"retired": entry.retired, "running": id_ in running, "missing": id_ in books.missing}
        return next((word for word, holds in states.items() if holds), "stopped" if entry.stopped else "silent")

    def limit(period: str, cap_key: str, spend_key: str, left_key: str) -> dict[str, float | None]:
        cap, spend = books.cap(period), float(sum(each.spent.get(period, 0) for each in entries))
        left = None if cap is None else max(float(cap - books.taken(period)), 0)
        return {cap_key: None if cap is None else float(cap), spend_key: spend, left_key: left}

    replicas = [
        {
            "id": id_,
            "name": each.name,
            "state": state(id_, each),
            "learner": id_ == books.learner and id_ in running,
            "auctions": each.auctions,
            "spend": float(each.spent.get(WHOLE_RUN, 0)),
            "leased": float(each.leased.get(WHOLE_RUN, 0)),
            "earned": each.earned,
        }
        for id_, each in books.entries.items()
    ]
    return {
        "name": name,
        "replica": own,
        "running": len(running),
        "auctions": sum(each.auctions for each in entries),
        "earned": sum(each.earned for each in entries),
        **limit(WHOLE_RUN, "max_spend", "spend", "left"),
        **limit(today, "max_spend_per_day", "spend_today", "left_today"),
        "replicas": replicas,
    }


def alerts(books: FleetBooks, own: str, terms: Terms) -> Iterator[Alert]:
    """What stands between the replica with the id `own` and these `terms`, and its share of the `books`' money."""
    if difference := described(books, terms):
        yield Alert("fleet-terms", "Limits differ", f"{difference}. The fleet has those reloaded last; reload all.")
    if books.cap(WHOLE_RUN) is None and books.terms.get("limits.max_spend_per_day") is None:
        return
    if missing := ", ".join(f"{id_} ({books.entries[id_].name})" for id_ in books.missing):
        detail = (
            f"The server has restarted, and nothing is leased until these replicas say what they hold: {missing}. "
            "Start each again on its own folder, or if it is gone for good, use bidlens retire."
        )
        yield Alert("fleet-missing", "Replicas missing", detail)
    elif not books.entries[own].admitted:
        yield Alert("fleet-joining", "Joining", "This new replica leases nothing until a running one has noted it.")
