"""The settings that a fleet's replicas must share, and how they may change."""

import json
from collections.abc import Iterable

from bidlens.auction.scenario import Scenario
from bidlens.errors import InputError
from bidlens.fleet.books import FleetBooks, Terms

_FIXED = ("goal.kind", "limits.timezone")
_CHANGEABLE = ("goal.value", "goal.horizon", "limits.max_spend", "limits.max_spend_per_day", "limits.max_payment")


def terms_of(scenario: Scenario, reveals: Iterable[str]) -> Terms:
    """Those of this `scenario`, on an exchange that `reveals` so much."""
    tables = scenario.model_dump(mode="json", include={"market", "goal", "limits"})
    keys = (*(f"market.{key}" for key in tables["market"]), *_FIXED, *_CHANGEABLE)
    terms = {key: tables[key.partition(".")[0]][key.partition(".")[2]] for key in keys}
    return terms | {"exchange.reveals": sorted(set(reveals))}


def may_change(books: FleetBooks, terms: Terms) -> bool:
    """Whether the fleet with these `books` could go on under these `terms`."""
    return set(books.differences(terms)) <= set(_CHANGEABLE)


def described(books: FleetBooks, terms: Terms) -> str:
    """How these `terms` differ from those in the `books`; empty if they do not."""

    def shown(value: object) -> str:
        return "not set" if value is None else json.dumps(value)[:60]

    keys = books.differences(terms)
    return "; ".join(f"{key} is {shown(terms[key])} here and {shown(books.terms[key])} in the fleet" for key in keys)


def refusal(books: FleetBooks, terms: Terms, name: str) -> InputError:
    """The error for a replica with these `terms`, which the fleet of this `name` and these `books` does not share."""
    remedy = (
        "To change the fleet's, send SIGHUP to its running replicas, or stop them all and start one with the change"
        if may_change(books, terms)
        else "Another market needs another fleet.name"
    )
    return InputError(f"this replica does not match the fleet '{name}': {described(books, terms)}. {remedy}")
