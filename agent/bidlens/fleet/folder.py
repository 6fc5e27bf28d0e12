"""`fleet.json`: what makes a run's folder one of a fleet's replicas."""

import os
import time
from contextlib import closing
from pathlib import Path
from typing import Any

import msgspec

from bidlens.auction.adapter import Adapter
from bidlens.basics.files import write_atomically
from bidlens.errors import InputError
from bidlens.fleet.member import Membership, agree_terms
from bidlens.fleet.server import Server, ServerError
from bidlens.fleet.terms import terms_of
from bidlens.goals.catalogue import check_scenario

FILE_NAME = "fleet.json"
_PATIENCE, _PAUSE = 5.0, 0.25  # Seconds for which a new replica tries to reach the server, and between tries


def stored_membership(folder: Path) -> Membership | None:
    """That of the replica in this `folder`, if it holds one."""
    try:
        return msgspec.json.decode((folder / FILE_NAME).read_bytes(), type=Membership)
    except (FileNotFoundError, NotADirectoryError):
        return None
    except (OSError, msgspec.DecodeError) as error:
        raise InputError(
            f"{folder / FILE_NAME}: cannot be read ({error}). Without it the run would join as a new replica, "
            "and its spend would count twice until the old one is retired with bidlens retire"
        ) from None


def store_membership(folder: Path, membership: Membership) -> None:
    """Keep the `membership` in this `folder`, through a power cut too."""
    write_atomically(folder / FILE_NAME, msgspec.json.encode(membership))
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def admission(adapter: Adapter[Any]) -> Membership | None:
    """The membership of this `adapter`'s run, if it is in a fleet. Nothing is written, so a refusal leaves no trace.

    Raises:
        InputError: If the folder belongs to another fleet, or the fleet has other terms.
        ServerError: If the replica is new and the server cannot be reached.
    """
    scenario, folder = adapter.context.scenario, adapter.context.folder
    settings, stored = scenario.fleet, stored_membership(folder)
    if stored and stored.fleet != (settings and settings.name):
        raise InputError(
            f"{folder}: is a replica of the fleet '{stored.fleet}', and would spend that fleet's money again outside "
            "it. Give it that [fleet] table, or use a new --out folder"
        )
    if not settings:
        return None
    check_scenario(scenario, frozenset(adapter.settings.reveals), adapter.segmented)
    terms = terms_of(scenario, adapter.settings.reveals)
    membership, deadline = stored or Membership(settings.name, terms), time.monotonic() + _PATIENCE
    with closing(Server(settings)) as server:
        while True:
            try:
                found, server_id, now = server.read()
                break
            except ServerError as error:
                if stored:  # It still has outcomes to take, and passes until the server is back.
                    return stored
                if time.monotonic() > deadline:
                    raise ServerError(f"the fleet's server cannot be used: {error}") from None
                time.sleep(_PAUSE)
    agree_terms(found.reconciled(membership.books, server_id, now), membership, terms, running=False)
    return membership
