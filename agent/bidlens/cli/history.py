"""`run --history`: read the log, and show it to the run before the first auction."""

import sys
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from bidlens.auction.scenario import Scenario
from bidlens.cli.table_reading import say_reading, table_options
from bidlens.daemon.history import observe_history
from bidlens.daemon.session import Session
from bidlens.errors import InputError
from bidlens.tables.logs.options import HistoryOptions
from bidlens.tables.logs.ordered import open_ordered


def after_history(
    opening: Callable[[], Session],
    scenario: Scenario,
    logs: Sequence[str],
    flags: Mapping[str, Any],
    signals: Sequence[int],
) -> Session:
    """Open a session whose run has observed some logs. A table that cannot be read leaves the folder as it was.

    Args:
        opening: Opens the session.
        scenario: Its scenario, whose market the logs are from.
        logs: Their paths.
        flags: The options for reading them, by name.
        signals: Gains an entry if the process is told to stop.
    """
    if scenario.goal.kind == "curves":
        raise InputError('--history: needs goal.kind = "surplus" or "revenue"; for curves from a log, use bidlens fit')
    options = table_options(HistoryOptions, flags, "run")
    with open_ordered(logs, options, scenario.market.model_dump(), scenario.goal.value) as log:
        session = opening()
        try:
            observed = observe_history(session.run, log, lambda: bool(signals), scenario.exchange.get("features"))
        except BaseException:
            session.run.close()
            raise
        if observed:
            say_reading(logs, [*log.opened.reading, f"{observed:,} of its {log.size:,} auctions were observed now."])
            sys.stdout.flush()
    return session
