"""`retire`."""

from contextlib import closing
from functools import partial

from bidlens.answers.figures import amount
from bidlens.auction.market import exact
from bidlens.auction.scenario_file import load_scenario, parse_overrides
from bidlens.cli.display import say
from bidlens.control.days import WHOLE_RUN
from bidlens.errors import InputError
from bidlens.fleet.member import retired
from bidlens.fleet.server import Server


def retire(source: str, sets: list[str], replica: str, spent: float | None) -> None:
    """Tell the fleet of the `source` scenario, with its `sets`, that this `replica` is gone, and what it `spent`."""
    if not (settings := load_scenario(source, parse_overrides(sets)).fleet):
        raise InputError(f"{source}: has no [fleet] table")
    with closing(Server(settings)) as server:
        books = server.revise(partial(retired, id_=replica, spent=None if spent is None else exact(spent)))
    kept = float(books.entries[replica].leased.get(WHOLE_RUN, 0))
    say(f"The replica {replica} is retired, and counts as having spent {amount(kept)}. Never start its folder again.")
