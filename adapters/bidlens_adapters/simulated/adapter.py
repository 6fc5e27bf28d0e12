"""A market of rivals who draw their bids from given distributions."""

from functools import lru_cache
from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator
from scipy.special import ndtri

from bidlens import AdapterSettings, Context, InputError, Settings
from bidlens_adapters.offline import Lots, OfflineAdapter
from bidlens_adapters.simulated.laws import law_of

_BLOCK = 8192


class Shift(Settings):
    after: int = Field(ge=0)
    by: float


class Bidder(Settings):
    model_config = Settings.model_config | {"coerce_numbers_to_str": True}

    name: str = Field(min_length=1, max_length=200)
    bids: dict[str, Any] | None = None
    weights: list[float] | None = None
    presence: float = Field(1, gt=0, le=1)
    group: str | None = None
    shift: Shift | None = None

    @model_validator(mode="after")
    def _check_bids(self) -> Self:
        if self.bids is None and self.weights is None:
            raise ValueError('needs bids, such as bids = { dist = "uniform" }, or weights')
        if self.group and self.presence == 1:
            raise ValueError("group ties attendance together, so it needs a presence below 1")
        return self


class SimulatedSettings(AdapterSettings):
    bidders: list[Bidder] = Field(min_length=1, max_length=2000)
    features: list[dict[str, Any]] = Field([], max_length=500)
    common_weights: list[float] | None = None
    group_correlation: float = Field(0.7, ge=0, le=1)
    price_share: float = Field(1, gt=0, le=1)

    @model_validator(mode="after")
    def _check_market(self) -> Self:
        names = [bidder.name for bidder in self.bidders]
        for name in (name for name in names if names.count(name) > 1):
            raise ValueError(f"two bidders are named '{name}'; give each its own name")
        lists = {"common_weights": self.common_weights} | {
            f"weights of '{each.name}'": each.weights for each in self.bidders
        }
        for whose, weights in lists.items():
            if weights is not None and len(weights) != len(self.features):
                raise ValueError(f"{whose} has {len(weights)} entries for {len(self.features)} features")
        if self.price_share < 1 and "price" not in self.reveals:
            raise ValueError('price_share needs "price" in reveals')
        return self


class SimulatedAdapter(OfflineAdapter[SimulatedSettings]):
    settings_class = SimulatedSettings
    example = """\
reveals = ["winner"]       # Any of "winner", "price" and "participants"; [] is win or loss alone

[[exchange.bidders]]
name = "acme"
bids = { dist = "lognorm", s = 0.4, scale = 3 }  # A scipy.stats name and its own keywords

[[exchange.bidders]]
name = "globex"
bids = { dist = "uniform", loc = 1, scale = 5 }
# presence = 0.4           # The share of auctions that this bidder joins"""

    def __init__(self, settings: SimulatedSettings, context: Context) -> None:
        super().__init__(settings, context)
        folder, kind = context.scenario.folder, context.scenario.model.kind
        if kind != "independent" and not settings.features:
            raise InputError(f'exchange.features: is missing; model.kind = "{kind}" needs them')
        self.names = [bidder.name for bidder in settings.bidders]
        self._laws = [
            None if bidder.bids is None else law_of(bidder.bids, f"exchange.bidders[{number}].bids", folder)
            for number, bidder in enumerate(settings.bidders, 1)
        ]
        self._features = [
            law_of(each, f"exchange.features[{number}]", folder) for number, each in enumerate(settings.features, 1)
        ]
        none = np.zeros(len(self._features))
        self._weights = np.array([bidder.weights or none for bidder in settings.bidders]) + (
            settings.common_weights or none
        )
        self._block = lru_cache(maxsize=8)(self._draw_block)

    def identity(self) -> Any:
        # The curves' values cover the contents of any table that the scenario points to.
        market = self.context.scenario.market
        prices = np.linspace(market.min_price, market.max_price, 101)
        masses = [law.cdf(prices).round(6).tolist() for law in self._laws if law and law.has_masses]
        return [self.settings.model_dump(mode="json", exclude_defaults=True), masses]

    def lots(self, start: int, count: int) -> Lots:
        blocks = range(start // _BLOCK, (start + max(count, 1) - 1) // _BLOCK + 1)
        return Lots.joined([self._block(number) for number in blocks])[start % _BLOCK : start % _BLOCK + count]

    def _draw_block(self, number: int) -> Lots:
        random = np.random.default_rng([self.context.seed, 0, number])
        direction, bidders = self.context.scenario.market.direction, self.settings.bidders
        features = np.array([law.draw(random, _BLOCK) for law in self._features], np.float32).reshape(-1, _BLOCK)
        bids = np.array([law.draw(random, _BLOCK) if law else np.zeros(_BLOCK) for law in self._laws], float)
        if len(features):
            bids += self._weights @ features
        for row, bidder in enumerate(bidders):
            if bidder.shift:
                bids[row, max(bidder.shift.after - number * _BLOCK, 0) :] += bidder.shift.by
        present = self._attendance(random)
        strength = direction * bids if present.all() else np.where(present, direction * bids, -np.inf)
        best = strength.max(axis=0)
        tied = strength == best
        if any(law is None or law.has_masses for law in self._laws):
            tied = tied * (1 + random.random(tied.shape, np.float32))
        shown = random.random(_BLOCK) < self.settings.price_share
        return Lots(direction * best, tied.argmax(axis=0), features.T, present.T, shown)

    def _attendance(self, random: np.random.Generator) -> Any:
        """A group's members lean the same way in each auction (a Gaussian copula)."""
        present = np.ones((len(self.names), _BLOCK), bool)
        leanings: dict[str, Any] = {}
        shared = self.settings.group_correlation
        for row, bidder in enumerate(self.settings.bidders):
            if bidder.presence < 1:
                draw = random.standard_normal(_BLOCK)
                if bidder.group:
                    if bidder.group not in leanings:
                        leanings[bidder.group] = random.standard_normal(_BLOCK)
                    draw = np.sqrt(shared) * leanings[bidder.group] + np.sqrt(1 - shared) * draw
                present[row] = draw < ndtri(bidder.presence)
        return present

    def truth(self, prices: Any) -> dict[str | None, Any]:
        scenario, settings = self.context.scenario, self.settings
        hidden_value = settings.common_weights and scenario.model.kind != "common-value"
        if hidden_value or any(bidder.weights or bidder.shift for bidder in settings.bidders):
            return {}
        market, at = scenario.market, prices + scenario.market.tick * 1e-7
        highest = market.winner == "highest"
        joined = np.array([law.cdf(at) for law in self._laws if law])
        presence = np.array([[bidder.presence] for bidder in settings.bidders])
        overall = presence * joined + (1 - presence) * highest  # An absent rival is weaker than every price.
        curves: dict[str | None, Any] = dict(
            zip(self.names, joined if "participants" in settings.reveals else overall, strict=True)
        )
        if not any(bidder.group for bidder in settings.bidders):
            curves[None] = overall.prod(axis=0) if highest else 1 - (1 - overall).prod(axis=0)
        return curves
