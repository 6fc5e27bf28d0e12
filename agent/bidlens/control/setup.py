"""From a scenario to the record that starts a run, and from that record to the settings that a strategy sees."""

from collections.abc import Container, Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

from msgspec.structs import replace

from bidlens.auction.abilities import SEGMENTED, WATCH, Asked
from bidlens.auction.batches import Auctions, Outcomes
from bidlens.auction.scenario import MOST_TAU, Scenario, Target
from bidlens.control.columns import has_content
from bidlens.control.records import Configured
from bidlens.control.release import ReleaseRule
from bidlens.estimators.config import Feature, RunConfig
from bidlens.estimators.resampled import FileLimit
from bidlens.goals.catalogue import check_scenario

_MOVES = "The bids, the bidders or the mix of segments change over the file in the order in which it is played"
_SHUFFLE = 'If that order is not that of time, set exchange.order = "shuffled".'


def configured(scenario: Scenario, seed: int, reveals: Iterable[str], **rest: Any) -> Configured:
    """The record that starts a run of the `scenario`. `seed`, `reveals` and the rest are fields of `Configured`.

    Raises:
        InputError: If no strategy can serve the scenario.
    """
    record = Configured(scenario.recordable(), seed, sorted(set(reveals)), patient=True, **rest)
    check_scenario(scenario, frozenset(record.reveals), record.segmented)
    return record


def same_settings(old: Configured, new: Configured) -> bool:
    """Whether the user asks for the same in `old` and `new`. Keys that an older record lacks have their defaults."""
    if _scenario_of(old) != _scenario_of(new):
        return False
    return replace(old, scenario=new.scenario, live=new.live, patient=new.patient) == new


@dataclass(frozen=True)
class Setup:
    """What follows from a `Configured` record.

    Attributes:
        scenario: As the user gave it.
        config: As the strategy sees it: where the adapter has evidence against an assumption, it is dropped.
        release_rule: When the ledger releases outcomes.
        file_limit: Set where the auctions are drawn from a file with replacement.
        warnings: About any setting that has no effect, and any assumption that was dropped.
        unsteady: Why the bands are withdrawn, if they take the market as steady and the adapter knows that it is not.
        asked: The settings as the table of abilities names them.
    """

    scenario: Scenario
    config: RunConfig
    release_rule: ReleaseRule
    file_limit: FileLimit | None
    warnings: tuple[str, ...]
    unsteady: str | None
    asked: Asked

    @classmethod
    def of(
        cls, record: Configured, names: Sequence[str], segments: Sequence[str], features: Sequence[Feature] = ()
    ) -> "Setup":
        """For this `record`, in a run whose rivals' `names`, `segments` and `features` are these growing lists."""
        scenario, source, reveals = _scenario_of(record), record.provenance, set(record.reveals)
        warnings: tuple[str, ...] = ()
        target, limit = scenario.target, None
        if source and source.tau and "winner" in reveals and scenario.model.kind == "independent":
            target, warnings = _against_dependence(target, source.tau, source.unlike)
        if source and source.resampled:
            limit = FileLimit(target, source.resampled, source.bids, scenario.model.min_presence, source.segments)
            target = limit.run_target
            warnings += (limit.caveat,) * (scenario.goal.kind != "curves")
        if "to_win" in reveals:  # On a loss it is the winning bid.
            reveals.add("price")
        config = RunConfig(
            scenario.market,
            target,
            scenario.model,
            scenario.policy,
            frozenset(reveals),
            record.seed,
            names,
            scenario.goal,
            scenario.limits,
            segments,
            features=features,
        )
        curves = record.patient and scenario.goal.kind == "curves"
        release_rule = ReleaseRule("winner" in reveals, price=curves and "price" in reveals, confirmation=curves)
        unsteady = None
        if source and source.moving and not target.window:
            warning, withdrawn = _against_steadiness(scenario.goal.kind, record.watch)
            warnings, unsteady = (*warnings, warning), warning if withdrawn else None
        asked = Asked.of(
            vars(scenario).values(), record.reveals, *[SEGMENTED] * record.segmented, *[WATCH] * record.watch
        )
        return cls(scenario, config, release_rule, limit, (*asked.warnings, *warnings), unsteady, asked)

    def unused(self, batch: Auctions | Outcomes, given: Container[str]) -> list[str]:
        """A warning for each column of the `batch` that holds something and has no effect, unless already `given`."""
        return [
            warning
            for name, warning in _unused_columns(self.asked, "Auctions" if isinstance(batch, Auctions) else "Outcomes")
            if (column := getattr(batch, name)) is not None and warning not in given and has_content(column)
        ]

    @property
    def target(self) -> Target:
        """The target as the result states it."""
        return self.file_limit.target if self.file_limit else self.config.target


@cache
def _unused_columns(asked: Asked, batch: str) -> tuple[tuple[str, str], ...]:
    return tuple(asked.unused_columns(batch).items())


def _scenario_of(record: Configured) -> Scenario:
    goal = record.scenario.get("goal", {})
    if goal.get("kind") == "surplus" and "shadow" not in goal:  # 812fc20 stored a control share that no buyer had.
        return Scenario.model_validate(record.scenario | {"goal": goal | {"control": 0.0}})
    return Scenario.model_validate(record.scenario)


def _against_steadiness(goal: str, watch: bool) -> tuple[str, bool]:
    """The warning for a file that changes, and whether the bands go. A buyer's bands hold in any market."""
    if goal == "surplus":
        return f"{_MOVES}. The bids to use now are for the auctions played last, and may not suit the rest.", False
    if watch:
        proviso = "hold only if nothing has changed since learning last began"
        return f"{_MOVES}. The bands are not those of the whole file, and {proviso}.", False
    follow = " If it is, target.window follows the change." * (goal == "curves")
    return f"{_MOVES}, so the bands have no guarantee. {_SHUFFLE}{follow}", True


def _against_dependence(
    target: Target, tau: tuple[float, float], unlike: Sequence[tuple[float, float]]
) -> tuple[Target, tuple[str, ...]]:
    (low, high), (least, most) = tau, target.dependence
    if not target.independence or all(start <= most and end >= least for start, end in (tau, *unlike)):
        return target, ()
    stated = "independent bids" if target.dependence == (0, 0) else f"target.dependence = [{least:g}, {most:g}]"
    offered = ", ".join(f"{min(max(end, 0), MOST_TAU):.2f}" for end in tau)
    remedy = f" For narrower ones, set target.dependence = [{offered}]." if high > max(low, 0) else ""
    uneven = ", and differs between its segments or windows" * bool(unlike)
    warning = (
        f"Kendall's tau between rivals' bids is {low:.2f} to {high:.2f} in this file{uneven}, which rules out "
        f"{stated}. Rivals' bands are therefore those that hold for any dependence.{remedy}"
    )
    return target.under_any_dependence(), (warning,)
