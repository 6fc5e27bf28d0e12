"""Starting a run from a log of past auctions, once, however often the run is stopped and resumed."""

import time
from collections import Counter
from collections.abc import Callable

from bidlens.control.pricing import PASS_REASONS
from bidlens.control.records import Warned
from bidlens.daemon.run import Run
from bidlens.tables.logs.ordered import OrderedLog

_BATCH = 20_480  # Auctions in one record
_ANOTHER = (
    "This run has started from another history already, so the one now given was not read: the two may overlap. "
    "To start from it, choose another --out folder."
)


def observe_history(run: Run, log: OrderedLog, stopped: Callable[[], bool]) -> int:
    """Show the `run` those auctions of the `log` that it has not seen, until it is `stopped`. Returns how many."""
    controller, source = run.controller, log.fingerprint()
    start, skipped = controller.observed[source], Counter[str]()
    if not start and any(controller.observed):
        _warn(run, [_ANOTHER])
        return 0
    for part in log.parts(start):
        for first in range(0, len(part), _BATCH):
            if stopped():
                return controller.observed[source] - start
            _catch_up(run)
            batch = part[first : first + _BATCH].as_held(log.market)
            outcomes = batch.outcomes(log.market.payment == "none")
            run.commit(record := controller.observe(batch.offer(), batch.prices, outcomes, time.time(), source))
            skipped.update(record.skipped)
    if start < log.size:
        left_out = [f"{count:,} auctions were left out because {PASS_REASONS[why]}." for why, count in skipped.items()]
        _warn(run, [f"History: {note}" for note in (*log.remarks(), *left_out, *log.opened.notes)])
    return controller.observed[source] - start


def _catch_up(run: Run) -> None:
    """Learn from what has been observed, so that it need not all be held in memory."""
    while run.controller.unlearned and (record := run.controller.next_step()):
        run.commit(record)
    run.checkpoint_if_due()


def _warn(run: Run, notes: list[str]) -> None:
    for note in notes:
        if note not in run.controller.warnings:
            run.commit(Warned(note))
