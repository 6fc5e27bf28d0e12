"""A result in Python: each bidder's curve and band, in SciPy's manner."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np

from bidlens.arrays import Array
from bidlens.errors import InputError
from bidlens.market import Market

FORMAT = 1
FILE_NAME = "result.json"
_KEYS = ("status", "reason", "guarantee", "auctions", "spend", "prices", "market", "bidders", "rules", "target")


@dataclass(frozen=True, repr=False)
class Distribution:
    """One bidder's bids, or the best rival bid. Methods take a number or an array."""

    _rules: Market
    _prices: Array
    _entry: Mapping[str, Any]

    @property
    def learned_range(self) -> tuple[float, float] | None:
        """The prices at which the band is within epsilon; None if there are none."""
        found = self._entry["learned_range"]
        return (found[0], found[1]) if found else None

    def cdf(self, price: Array) -> Array:
        """The estimate of P(bid <= price). A price between ticks reads as the tick below; NaN outside the range."""
        inside = (np.asarray(price) >= self._rules.min_price) & (np.asarray(price) <= self._rules.max_price)
        return np.where(inside, self._step("cdf", price, -1), np.nan)[()]

    def band(self, price: Array) -> tuple[Array, Array]:
        """Lower and upper bounds on P(bid <= price), at any price."""
        beyond = np.asarray(price) > self._rules.max_price
        lower = np.where(np.asarray(price) < self._rules.min_price, 0, self._step("lower", price, -1))
        return lower[()], np.where(beyond, 1, self._step("upper", price, 1))[()]

    def ppf(self, chance: Array) -> Array:
        """The lowest tick at which the estimate reaches this chance; infinity if none does."""
        return self._inverse("cdf", chance)

    def ppf_band(self, chance: Array) -> tuple[Array, Array]:
        """Bounds on that tick. The lower is `min_price` where the bids may lie anywhere below."""
        return np.minimum(self._inverse("upper", chance), self._rules.max_price), self._inverse("lower", chance)

    def _step(self, key: str, price: Array, rounding: int) -> Array:
        # Listed prices are ticks, so nudging by just under a tick rounds up, and by a hair, down.
        nudge = self._rules.tick * (1e-6 if rounding < 0 else 1 - 1e-6)
        index = np.searchsorted(self._prices, np.asarray(price, float) + nudge, "right") - 1
        return np.asarray(self._entry[key])[index.clip(0)]

    def _inverse(self, key: str, chance: Array) -> Array:
        chance = np.asarray(chance, float)
        found = np.append(self._prices, np.inf)[np.searchsorted(self._entry[key], chance)]
        return np.where((chance >= 0) & (chance <= 1), found, np.nan)[()]

    def __repr__(self) -> str:
        return f"Distribution(learned_range={self.learned_range})"


class Result:
    """What a run or a fit found. `data` is the whole of `result.json`."""

    def __init__(self, data: dict[str, Any]) -> None:
        self.data = data
        self.status: str = data["status"]
        self.reason: str = data["reason"]
        self.guarantee: str = data["guarantee"]
        self.auctions: int = data["auctions"]
        self.spend: float = data["spend"]
        self.prices: Array = np.array(data["prices"], float)

    @classmethod
    def load(cls, folder: str | Path) -> Self:
        """From a run's or fit's folder, or from the file itself."""
        path = Path(folder) / FILE_NAME if Path(folder).is_dir() else Path(folder)
        try:
            data = json.loads(path.read_bytes())
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}; give the --out folder of a run or a fit") from None
        except (ValueError, RecursionError) as error:
            raise InputError(f"{path}: not a bidlens result: {error}") from None
        if not isinstance(data, dict) or not isinstance(data.get("format"), int):
            raise InputError(f"{path}: not a bidlens result: it has no format number")
        if data["format"] > FORMAT:
            raise InputError(f"{path}: format {data['format']} is from a newer bidlens; upgrade to read it")
        try:
            result = cls({key: data[key] for key in _KEYS} | data)
            for entry in (data["market"], *data["bidders"].values()):
                np.array([result.prices, entry["cdf"], entry["lower"], entry["upper"]], float)
            result.market.cdf(result.rules.min_price)
        except (KeyError, ValueError, TypeError, AttributeError, IndexError) as error:
            raise InputError(f"{path}: damaged ({error!r:.80}); `bidlens replay` rebuilds a run's result") from None
        return result

    @cached_property
    def rules(self) -> Market:
        return Market.model_validate(self.data["rules"])

    @cached_property
    def market(self) -> Distribution:
        """The best rival bid."""
        return Distribution(self.rules, self.prices, self.data["market"])

    @cached_property
    def bidders(self) -> dict[str, Distribution]:
        return {name: Distribution(self.rules, self.prices, entry) for name, entry in self.data["bidders"].items()}

    def __repr__(self) -> str:
        return f"Result({self.status}, {self.guarantee}, {len(self.bidders)} rivals, {self.auctions:,} auctions)"
