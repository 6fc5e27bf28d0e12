"""Starting a run from a log of past auctions, once, however often the run is stopped and resumed."""

import time
from collections import Counter
from collections.abc import Callable
from itertools import pairwise

from bidlens.basics.text import counted
from bidlens.control.pricing import PASS_REASONS
from bidlens.control.records import Warned
from bidlens.daemon.run import Run
from bidlens.tables.logs.ordered import OrderedLog

_BATCH = 20_480  # Auctions in one record
_ANOTHER = (
    "This run has started from another history already, so the one now given was not read: the two may overlap. "
    "To start from it, choose another --out folder."
)


def observe_history(run: Run, log: OrderedLog, stopped: Callable[[], bool], features: object = None) -> int:
    """Show the `run` those auctions of the `log` that it has not seen, until it is `stopped`. Returns how many.

    `features` is the scenario's `exchange.features`.
    """
    controller, source = run.controller, log.fingerprint()
    start, skipped = controller.observed[source], Counter[str]()
    if not start and any(controller.observed):
        _warn(run, [_ANOTHER])
        return 0
    if start == log.size:
        return 0
    done = 0
    for part in log.parts():  # Those that were observed before a stop are read again, so that their faults count.
        resumed = min(max(start - done, 0), len(part))
        for first, end in pairwise(sorted({*range(0, len(part), _BATCH), len(part), resumed})):
            if stopped():
                return controller.observed[source] - start
            _catch_up(run)
            batch = part[first:end].as_held(log.market)
            outcomes = batch.outcomes(log.market.selling)
            record = controller.observe(batch.offer(), batch.prices, outcomes, time.time(), source)
            if (done := done + len(batch)) > start:
                run.commit(record)
            skipped.update(record.skipped)
    left_out = [f"Left out {counted(count, 'auction')} because {PASS_REASONS[why]}." for why, count in skipped.items()]
    notes = *log.remarks(), *left_out, *log.opened.notes, *_unmatched(log, features)
    _warn(run, [f"History: {note}" for note in notes])
    return controller.observed[source] - start


def _unmatched(log: OrderedLog, live: object) -> list[str]:
    """A note on the `log`'s features that are not among the names, if any, that the scenario gives for `live` ones."""
    names = [each for each in live if isinstance(each, str)] if isinstance(live, list) else []
    strange = [name for name in log.feature_names if name not in names]
    if not (names and strange):
        return []
    return [
        f"What was learned from {', '.join(strange)} cannot be used, since exchange.features has only "
        f"{', '.join(names)}. A feature needs the same name in both."
    ]


def _catch_up(run: Run) -> None:
    """Learn from what has been observed, so that it need not all be held in memory."""
    while run.controller.unlearned and (record := run.controller.next_step()):
        run.commit(record)
    run.checkpoint_if_due()


def _warn(run: Run, notes: list[str]) -> None:
    for note in notes:
        if note not in run.controller.warnings:
            run.commit(Warned(note))
