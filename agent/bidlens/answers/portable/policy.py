"""`Controller.quote` as an ONNX file. docs/serving.md describes its inputs."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from importlib.metadata import version
from importlib.util import find_spec

import numpy as np

from bidlens.answers.portable.auctions import Requests, affordable_ticks, positions, prices, widened
from bidlens.answers.portable.graph import FLOAT, STRING, Tensor, column, given, model_of, numbered, where
from bidlens.answers.portable.rules import best
from bidlens.control.controller import Controller
from bidlens.control.request import LARGEST_QUANTITY, MOST_LEVELS, MOST_LEVELS_IN_ALL
from bidlens.errors import InputError
from bidlens.estimators.config import RunConfig
from bidlens.evidence.rows import POOLED_LABEL, Items
from bidlens.policy.renumbered import Renumbered
from bidlens.policy.rule import PriceRule
from bidlens.policy.split import Split, baseline_tick

_OUTPUT = "price"
_SAME_SHADING = 0.002


@dataclass(frozen=True)
class PortablePolicy:
    """A run's rule at one moment. Taking it is quick, and `onnx` is safe in another thread.

    Attributes:
        rule: The one in force.
        config: With the names that the run has met.
        shading: What pacing multiplies values by at that moment.
        live: Whether bids go to an exchange, which takes no price of zero.
        version: Rises with each new rule of the run, or of its fleet.
        learned_at: When the last outcome before it came, in seconds since 1970.
    """

    rule: PriceRule
    config: RunConfig
    shading: float
    live: bool
    version: int
    learned_at: float

    @classmethod
    def of(cls, controller: Controller, now: float) -> "PortablePolicy":
        """The policy of this `controller`, `now`.

        Raises:
            InputError: If the run has no price rule, or ONNX is not installed.
        """
        if not (rule := controller.strategy.rule):
            raise InputError('only goal.kind = "surplus" or "revenue" has a price rule to export')
        if not find_spec("onnx"):
            raise InputError("exporting a price rule needs onnx: pip install 'bidlens[onnx]'")
        config = replace(
            controller.config, segments=tuple(controller.segments.names), features=controller.vocabulary.frozen()
        )
        budgets = controller.guard.budgets((config.goal.horizon or 0) - controller.ledger.offered, 1, now)
        value = np.array([config.goal.value or config.market.max_price])
        typical = Items(np.zeros((1, 0)), np.zeros((1, 0), bool), value, budgets=budgets)
        stage, learned_at = controller.strategy.stage, controller.learned_at
        if isinstance(fleets := rule.treated if isinstance(rule, Split) else rule, Renumbered):
            stage, learned_at = fleets.stage, fleets.learned_at
        return cls(rule, config, float(rule.shading(typical)), controller.configured.live, stage + 1, learned_at or now)

    @property
    def metadata(self) -> dict[str, str]:
        """What the file says of itself."""
        return {
            "version": str(self.version),
            "learned_at": time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(self.learned_at)),
            "goal": self.config.goal.kind,
            "shading": f"{self.shading:.4g}",
        }

    def prices_as(self, other: "PortablePolicy") -> bool:
        """Whether the file of the `other` would serve as well."""
        same = self.rule is other.rule and len(self.config.features) == len(other.config.features)
        return same and abs(self.shading / other.shading - 1) < _SAME_SHADING

    def onnx(self) -> bytes:
        """The file."""
        inputs: dict[str, Tensor] = {}
        requests, bad = self._requests(inputs)
        ticks = self._constrained(best(self.rule, requests, self.shading), requests, bad)
        model = model_of([*inputs.values()], _OUTPUT, prices(self.config.market, ticks))
        model.producer_name, model.producer_version, model.model_version = "bidlens", version("bidlens"), self.version
        for key, value in self.metadata.items():
            model.metadata_props.add(key=key, value=value)
        return bytes(model.SerializeToString())

    def _requests(self, inputs: dict[str, Tensor]) -> tuple[Requests, Tensor]:
        """As `OfferedBatch` reads a batch, and which auctions have a bad entry. It adds the `inputs` that it needs."""
        config, market = self.config, self.config.market

        def named(name: str, kind: int) -> Tensor:
            while name == _OUTPUT or (name in inputs and inputs[name].attributes["kind"] != kind):
                name = f"feature.{name}"
            return inputs.setdefault(name, given(name, kind))

        values, floors = (widened(market, column(named(name, FLOAT))) for name in ("value", "floor"))
        if market.selling:
            values = where(values.then("IsNaN"), config.goal.value or 0, values)
        bad = values.then("IsNaN") | (values < 0) | (values > market.largest_charge)
        values, least = where(bad, 0, values), int(self._zero == 0)
        floors = where(floors.then("IsNaN"), 0, positions(market, floors)).then("Ceil").clip(least, market.top + 1)
        segments = 0 * floors
        if len(labels := config.segments) > 1:
            unseen = labels.index(POOLED_LABEL) if POOLED_LABEL in labels else len(labels)
            segments = numbered(named("segment", STRING), _numbers(labels), unseen)
        features: list[Tensor | None] = []
        full = sum(len(each.levels or ()) for each in config.features) >= MOST_LEVELS_IN_ALL
        for feature in config.features:
            if (levels := feature.levels) is None:
                features.append(quantity := column(named(feature.name, FLOAT)).cast())
                bad |= quantity.then("Abs") > LARGEST_QUANTITY
            else:
                unseen = -1 if full or len(levels) >= MOST_LEVELS else len(levels)
                features.append(numbered(named(feature.name, STRING), {"": -1} | _numbers(levels), unseen))
        return Requests(market, values, floors, segments, features), bad

    def _constrained(self, ticks: Tensor, requests: Requests, bad: Tensor) -> Tensor:
        """As `OfferedBatch.apply_constraints`, with NaN for a pass."""
        market = self.config.market
        if market.selling:
            ticks = where(bad, baseline_tick(market, self.config.goal), ticks).clip(0, market.top).clip(requests.floors)
            return where(ticks > market.top, np.nan, ticks)
        ticks = ticks.clip(high=affordable_ticks(market, requests.values))
        passed = bad | (ticks < requests.floors)
        return where(passed if self._zero is None else passed | ticks.equals(self._zero), np.nan, ticks)

    @property
    def _zero(self) -> int | None:
        market = self.config.market
        if not self.live or market.min_price or market.selling:
            return None
        return 0 if market.winner == "highest" else market.top


def _numbers(names: Sequence[str]) -> dict[str, int]:
    return {name: number for number, name in enumerate(names)}
