"""`backtest`: what the agent would have earned on a log, beside what the log's own prices did."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any, Literal

import numpy as np
from msgspec import structs
from pydantic import Field
from threadpoolctl import threadpool_limits

from bidlens.agent import Agent
from bidlens.answers import folder as files
from bidlens.answers.result import Result
from bidlens.answers.schema import FromTable, TableReading
from bidlens.auction.batches import Fate
from bidlens.auction.scenario import Goal, Limits, Reveal
from bidlens.auction.scenario_file import overridden
from bidlens.auction.settings import Settings, validated
from bidlens.basics.text import counted
from bidlens.errors import DataWarning, InputError
from bidlens.estimators.backtest import Backtest, FaultyRows
from bidlens.evaluate.calibration import calibration
from bidlens.evaluate.price_file import PriceFile
from bidlens.evaluate.replaying import LogReplay, can_be_held_again, usual_reveals
from bidlens.evaluate.scoring import BacktestScores
from bidlens.evidence.counterfactual import AUCTIONS
from bidlens.tables.logs.options import HistoryOptions
from bidlens.tables.logs.ordered import OrderedLog, open_ordered

_SHARES = {"highest": 0.5, "lowest": 1.1}  # Of a buyer's value, or a tenderer's cost. A seller asks all of it.
_UNCHANGED = "The rivals would have bid as they did, whatever we asked, and the log has all the auctions on offer."
_HELD_AGAIN = (
    "The log shows the rivals' bids, so its {:,} auctions were held again, with the agent exploring as it would."
)
_SHADOWED = "The agent priced each of the log's {:,} auctions, and then learned from the log's own price and outcome."
_WINS_ALONE = (
    "Every auction in the log is a win, so those that were lost seem to be missing. The figures are for the listed "
    "auctions alone, and the agent took the market for cheaper than it is."
)
_LIMITED = "The limits held only the agent, which spent {:,.2f}. The log's prices and the fixed share had none."
_FEWEST_WINS = 30


class _Goal(Settings):
    kind: Literal["surplus", "revenue"] | None = None
    value: float | None = Field(None, ge=0, le=1e15)
    horizon: int | None = Field(None, ge=1)


class _Exchange(Settings):
    reveals: list[Reveal] | None = None


class BacktestSettings(Settings):
    """The scenario's keys that a backtest takes. The table implies whatever they leave open."""

    market: dict[str, Any] = {}
    goal: _Goal = _Goal()
    limits: Limits = Limits()
    exchange: _Exchange = _Exchange()

    @property
    def rules(self) -> dict[str, Any]:
        """The market's keys, with the payment that a seller's goal implies."""
        return {"payment": "none", **self.market} if self.goal.kind == "revenue" else self.market


def backtest(
    log: Any,
    settings: Mapping[str, Any] | None = None,
    *,
    out: str | Path | None = None,
    seed: int = 0,
    share: float | None = None,
    **options: Any,
) -> Result:
    """Play a log in order, and compare the agent's prices with the log's own.

    Args:
        log: A path, a pandas or Polars frame, a mapping of columns, or a list of these in one layout.
        settings: Dotted keys of `market` and `limits`, and `goal.kind`, `goal.value`, `goal.horizon` and
            `exchange.reveals`.
        out: A folder for `result.json`, `report.html` and `prices.csv`.
        seed: For the agent's exploring.
        share: The share of the value that the fixed rule asks, for comparison: by default a half; 1.1 of the cost
            where the lowest bid wins; and for a seller, all of it.
        **options: As for `fit`. `columns` also takes the roles "value", "floor" and "baseline". `features` names the
            columns to price from, and `categories` further ones whose numbers are labels.

    Returns:
        `data["backtest"]` has `logged`, `range`, `estimate` and `undecided`, and `summary()` puts them in words.

    Raises:
        InputError: The table cannot be read, or does not say what a win is worth.

    Warns:
        DataWarning: For each guess, and each kind of row that is amiss.

    Example:
        >>> log = {"value": [10] * 400, "bid": [8] * 400, "min_to_win": [3, 9] * 200}
        >>> found = backtest(log).data["backtest"]
        >>> found["logged"], found["range"][0] > 800, found["undecided"]
        (400.0, True, 0.0)
    """
    sources, chosen = log if isinstance(log, list | tuple) else [log], validated(HistoryOptions, options, "backtest")
    result = run_backtest(sources, settings or {}, chosen, None if out is None else Path(out), seed, share)
    for note in result.warnings:
        warnings.warn(note, DataWarning, stacklevel=2)
    return result


def run_backtest(
    sources: Sequence[Any],
    overrides: Mapping[str, Any],
    options: HistoryOptions,
    out: Path | None,
    seed: int,
    share: float | None,
    progress: Callable[[int, int], None] = lambda done, size: None,
) -> Result:
    """As `backtest`, for these `sources`, `overrides`, `options`, `out`, `seed` and `share`, but with no warnings.

    `progress` is told now and then how many auctions are done, and how many there are.
    """
    settings = validated(BacktestSettings, overridden({}, overrides), "--set")
    if share is not None and not 0 <= share <= 1000:
        raise InputError("--share: must be a share of the value, such as 0.5")
    with open_ordered(sources, options, settings.rules, settings.goal.value) as log, threadpool_limits(1):
        market, parts = log.market, log.parts()
        first = next(parts)
        if settings.limits.max_spend_per_day and np.isnan(first.times).all():
            raise InputError(
                f"{log.opened.tables.name}: limits.max_spend_per_day needs each auction's date, none of them in the "
                f"future; name the column with {options.option('column', 'time=NAME')}"
            )
        agent, reveals = _agent(log, settings, can_be_held_again(log, first), seed)
        if out:
            files.claim(out)
        usual = 1.0 if market.selling else _SHARES[market.winner]
        replay, scores = (
            LogReplay(agent, market, reveals),
            BacktestScores(market, log.size, usual if share is None else share),
        )
        prices, done, wins = PriceFile(log), 0, 0
        has_baselines = log.opened.layout.has("baseline") and log.opened.layout.has("bid")
        with warnings.catch_warnings(action="ignore", category=DataWarning):  # The log's problems say the same.
            for part in chain([first], parts):
                # Left to itself the agent would take the clock's time, and two backtests would differ.
                ours = replay.prices(replace(part, times=np.nan_to_num(part.times)))
                scores.add(part, ours, has_baselines)
                if out:
                    prices.add(part, ours)
                done, wins = done + len(part), wins + int((part.fates == Fate.WON).sum())
                progress(done, log.size)
        notes = [_WINS_ALONE] * (wins == log.size >= _FEWEST_WINS and not market.selling)
        learned = agent.result()
        if settings.limits != Limits():
            notes.append(_LIMITED.format(learned.spend))
        result = _result(log, learned, scores, reveals is not None, notes)
        if out:
            prices.write(out)
            files.save(out, result)
        return result


def _agent(log: OrderedLog, settings: BacktestSettings, held: bool, seed: int) -> tuple[Agent, list[Reveal] | None]:
    """The agent, and what it is told if the auctions are `held` again."""
    stated, selling = settings.goal, log.market.selling
    bidding = {"limits": settings.limits != Limits(), "exchange.reveals": settings.exchange.reveals is not None}
    for key in (key for key, given in bidding.items() if given and not held):
        raise InputError(
            f"--set {key}: needs a log that shows the best rival bid in every auction, in which the agent can bid "
            "for itself; remove it"
        )
    for key in (key for key in ("max_spend_per_hour", "max_bids_per_second") if getattr(settings.limits, key)):
        raise InputError(f"--set limits.{key}: follows the clock, and a backtest takes no time; remove it")
    keys = {
        "kind": stated.kind or ("revenue" if selling else "surplus"),
        "value": stated.value,
        "horizon": stated.horizon,
    }
    goal = Goal(**{key: each for key, each in keys.items() if each is not None}, **{"control": 0.0} if selling else {})
    reveals = usual_reveals(log) if settings.exchange.reveals is None else settings.exchange.reveals
    agent = Agent(log.market, goal=goal, limits=settings.limits, reveals=reveals, seed=seed, saveable=False)
    return agent, reveals if held else None


def _result(log: OrderedLog, learned: Result, scores: BacktestScores, held: bool, notes: list[str]) -> Result:
    opened, compared = log.opened, int(scores.total.sums[AUCTIONS])
    if not compared:
        raise InputError(f"{opened.tables.name}: no auction can be compared. {' '.join(log.remarks())}")
    if unbounded := log.size - log.problems.counts["no_value"] - compared:
        notes.append(f"Left out {counted(unbounded, 'auction')} whose earnings nothing in the log limits.")
    if learned.status == "limit_reached":
        notes.append("The agent reached a limit, and passed from then on.")
    problems = {
        problem: FaultyRows(count, log.rows(np.array(log.problems.lines[problem])).tolist())
        for problem, count in log.problems.counts.items()
    }
    data = {key: each for key, each in learned.data.items() if held or key != "earned"} | {
        "status": "fitted",
        "phase": "stopped",
        "reason": (_HELD_AGAIN if held else _SHADOWED).format(log.size),
        "auctions": learned.auctions if held else compared,
        "assumptions": [_UNCHANGED],
        "warnings": list(dict.fromkeys([*notes, *log.remarks(), *opened.notes])),
    }
    calibrated = None
    if log.market.payment == "first-price" and (tenders := log.tenders()):
        bids, auctions = tenders
        calibrated = calibration(bids, log.market.direction, auctions.values, auctions.units, bool(opened.options.us))
    found = Backtest(structs.replace(scores.evaluation(), problems=problems, calibration=calibrated))
    return Result(data).with_sections(found, FromTable(TableReading(opened.layout.kind, opened.reading)))
