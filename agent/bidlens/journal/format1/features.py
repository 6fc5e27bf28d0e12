"""Format 1 plans of the feature models' strategies."""

from typing import Any

import numpy as np

from bidlens.estimators.features.bidder_model import FittedBidders
from bidlens.estimators.features.value_model import FeatureShift
from bidlens.goals.base import Plan
from bidlens.goals.features.common import ShiftPlan, ValuePlan
from bidlens.goals.features.per_bidder import BidderPlan
from bidlens.goals.features.vectors import VectorPlan
from bidlens.journal.format1 import curves


def upgraded(kind: str, length: int, arrays: dict[str, Any], model: str) -> Plan:
    """Today's plan for a stored `kind`, `length` and `arrays`, from a run of this `model` kind."""
    if model == "private-vectors":
        return VectorPlan(kind, length, **arrays)
    if model == "per-bidder":
        return BidderPlan(kind, length, FittedBidders(**arrays) if arrays else None)
    if kind == "value":
        return ValuePlan(kind, length, float(arrays["anywhere"]), arrays.get("weights"), arrays.get("offsets"))
    if kind == "shift":
        unknown = np.full(len(arrays["weights"]), np.nan)  # Format 1 kept no errors for the weights.
        shift = FeatureShift(arrays["weights"], unknown, arrays["base"], arrays["error"], tuple(arrays["warnings"]))
        return ShiftPlan(kind, length, shift, arrays["top"])
    return curves.upgraded(kind, length, arrays, "independent")
