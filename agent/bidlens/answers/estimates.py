"""A result's curves and bands, and those of its segments and windows."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from bidlens.answers.distribution import Distribution, shared_range
from bidlens.answers.schema import Books, WinChances
from bidlens.answers.sections import keys_of, section_in
from bidlens.auction.market import Market
from bidlens.auction.scenario import Goal, Target
from bidlens.auction.settings import Settings, suggestion
from bidlens.basics.arrays import Floats
from bidlens.errors import InputError
from bidlens.estimators.findings import Kind, Section
from bidlens.estimators.windows.series import Span

# What holds for a segment or window as for the whole. Every other key is about all the auctions together.
_SHARED_KEYS = (
    *("format", "status", "reason", "guarantee", "assumptions", "warnings"),
    *("rules", "target", "model", "goal", "resampled_from"),
)
_Table = TypeVar("_Table", bound=Settings)


class Estimates:
    """The curves of a run or a fit. Its segments and windows are of the same type.

    Args:
        data: The whole of `result.json`.

    Attributes:
        status: How the run ended, such as `target_met`.
        reason: Why, in plain words.
        guarantee: What the bands rest on; the weakest, where curves differ.
        auctions: How many the curves come from.
        wins: How many of them we won.
        spend: Money paid.
        prices: The listed prices, ascending.
        model: The scenario's `model.kind`.
        assumptions: What must be true for the bands to hold, in sentences.
        resampled_from: The size of the file that the auctions were drawn from again and again, if they were.
    """

    def __init__(self, data: dict[str, Any]) -> None:
        self.data = data
        self.status: str = data["status"]
        self.reason: str = data["reason"]
        self.guarantee: str = data["guarantee"]
        self.auctions: int = data["auctions"]
        self.wins: int = data["wins"]
        self.spend: float = data["spend"]
        self.prices: Floats = np.array(data["prices"], float)
        self.model: str = data["model"]
        self.assumptions: list[str] = list(data["assumptions"])
        self.resampled_from: int | None = data.get("resampled_from")

    def section(self, kind: type[Kind]) -> Kind | None:
        """Further keys of `result.json`, by their type.

        Args:
            kind: A subclass of `Section`, whose fields are the keys.

        Returns:
            None if the result has no such section.

        Raises:
            InputError: If the keys are damaged.
        """
        return section_in(self.data, kind)

    def with_sections(self, *sections: Section) -> Self:
        """A copy with further keys.

        Args:
            sections: Their fields become the keys.
        """
        return type(self)(self.data | keys_of(sections))

    @cached_property
    def target(self) -> Target:
        """What was asked of the curves."""
        return _settings(Target, self.data["target"])

    @cached_property
    def goal(self) -> Goal:
        """What the run was for."""
        return _settings(Goal, self.data.get("goal") or {})

    @property
    def earns(self) -> bool:
        """Whether the goal was surplus or revenue."""
        return self.goal.kind != "curves"

    @cached_property
    def books(self) -> Books | None:
        """A whole run's phase, money and history; None for a fit, a segment or a window."""
        return self.section(Books)

    @cached_property
    def span(self) -> Span | None:
        """A window's `first` and `last` auctions and any `change`; None for anything but a window."""
        return self.section(Span)

    @cached_property
    def rules(self) -> Market:
        """The auction's price range, direction and payment."""
        return Market.model_validate(self.data["rules"])

    @cached_property
    def market(self) -> Distribution:
        """The best rival bid."""
        return self._curve(self.data["market"])

    @cached_property
    def bidders(self) -> dict[str, Distribution]:
        """Each rival's bids, by name."""
        return {name: self._curve(keys) for name, keys in self.data["bidders"].items()}

    @property
    def warnings(self) -> list[str]:
        """What to know about the data before acting on the result, in sentences."""
        return list(self.data["warnings"])

    @cached_property
    def segments(self) -> dict[str, Self]:
        """Each segment as a result of its own, by label; empty if there are none."""
        return {label: self._part(entry) for label, entry in (self.data.get("segments") or {}).items()}

    @cached_property
    def windows(self) -> list[Self]:
        """Each window as a result of its own, the oldest first. Each has a `span`."""
        return [self._part(entry) for entry in self.data.get("windows") or ()]

    def segment(self, label: str | None) -> Self:
        """One segment as a result of its own.

        Args:
            label: The segment's label, or None for the whole result.

        Raises:
            InputError: If there is no such segment.
        """
        if label is None:
            return self
        if not self.segments:
            raise InputError(f"this result has no segments, so none is labelled '{label}'")
        if label not in self.segments:
            raise InputError(f"no segment is labelled '{label}'; {suggestion(label, list(self.segments))}")
        return self.segments[label]

    def _curve(self, keys: Mapping[str, Any]) -> Distribution:
        joined = round(self.auctions * keys.get("presence", 1))
        return Distribution(self.rules, self.prices, {"guarantee": self.guarantee, **keys}, joined)

    def _part(self, entry: Mapping[str, Any]) -> Self:
        shared = {key: self.data[key] for key in _SHARED_KEYS if key in self.data}
        blank = {"spend": 0.0, "wins": 0, "bidders": {}, "probes": {"prices": [], "auctions": [], "wins": []}}
        return type(self)({**blank, **shared, **entry})

    @property
    def banded(self) -> bool:
        """False for the models that give no bands."""
        if self.model not in ("private-vectors", "per-bidder"):
            return True
        return any(curve.entry.lower.any() for curve in (self.market, *self.bidders.values()))

    @property
    def targeted(self) -> list[Distribution]:
        """The curves of which the target is asked: those of rivals who are not too rare, or else the best bid's."""
        return [curve for curve in self.bidders.values() if not curve.entry.too_rare] or [self.market]

    @cached_property
    def rivals_range(self) -> tuple[float, float] | None:
        """The prices at which every rival who is not too rare is learned, or the best bid if there is none."""
        return shared_range(self.targeted)

    @cached_property
    def market_range(self) -> tuple[float, float] | None:
        """Where the best bid counts as learned. A target is asked of the rivals, so their range counts too."""
        ranges = [each for each in (self.rivals_range, self.market.learned_range) if each]
        return max(ranges, key=lambda ends: ends[1] - ends[0], default=None)

    def win_chance(self, price: ArrayLike) -> tuple[Floats, Floats, Floats]:
        """Our chance of winning.

        Args:
            price: Our bid, on a tick; a number or an array.

        Returns:
            The best estimate, then its lower and upper bounds.
        """
        rules, market = self.rules, self.market
        cdf, (lower, upper) = market.best_guess(price), market.band(price)
        if (rules.winner == "highest") != (rules.ties == "us"):  # What matters is P(bid < price).
            below = np.round(np.asarray(price, float) - rules.tick, rules.decimals)
            # Nothing is listed under min_price, so the bids at or under it are taken to lie under it.
            under = np.where(below < rules.min_price, cdf * (rules.min_price > 0), market.best_guess(below))[()]
            lower, most_under = market.band(below)
            cdf, upper = (under, most_under) if rules.rivals_on_ticks else ((cdf + under) / 2, upper)
        chances = (cdf, lower, upper) if rules.winner == "highest" else (1 - cdf, 1 - upper, 1 - lower)
        tried = market.entry.win_chances
        return self._narrowed(tried, np.asarray(price, float), *chances) if tried else chances

    def _narrowed(
        self, tried: WinChances, price: Floats, chance: Floats, lower: Floats, upper: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """A price wins no less often than a weaker one that was tried, and no more often than a stronger one."""
        direction, slack = self.rules.direction, self.rules.tick / 1000
        strengths = direction * tried.prices[::direction]
        guess, least, most = (
            np.array([0, *line[::direction], 1]) for line in (tried.estimate, tried.lower, tried.upper)
        )
        weaker, stronger = (
            strengths.searchsorted(direction * price + slack),
            strengths.searchsorted(direction * price - slack) + 1,
        )
        lower, upper = np.maximum(lower, least[weaker]), np.minimum(upper, most[stronger])
        return np.clip(chance, guess[weaker], guess[stronger]).clip(lower, upper), lower, upper


def _settings(table: type[_Table], keys: Mapping[str, Any]) -> _Table:
    """A later release may add keys within one format."""
    return table.model_validate({key: value for key, value in keys.items() if key in table.model_fields})
