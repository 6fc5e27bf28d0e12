"""Curves over a mix of traffic, against sums done by hand."""

import numpy as np
import pytest

from bidlens import Market, Model, Policy, Target
from bidlens.estimators.band import Band
from bidlens.estimators.config import RunConfig
from bidlens.estimators.findings import Curve
from bidlens.estimators.mixture import Attendance, mixed_curves
from bidlens.evidence.rows import MARKET

TICKS = np.array([2, 4, 6])


def curve(tick, lower, upper, *sections):
    band = Band(np.array([tick]), np.array([[lower]]), np.array([[upper]]))
    return Curve(band, Band(band.ticks, band.lower, band.lower), 0, sections)


def mixed(parts, reveals):
    config = RunConfig(
        Market(min_price=0, max_price=9, tick=1), Target(), Model(), Policy(), frozenset(reveals), 0, ["a"]
    )
    return mixed_curves(config, parts, [300, 100])


def test_bands_at_different_prices_are_averaged_by_traffic():
    curves = mixed([{MARKET: curve(2, 0.2, 0.4), 0: curve(2, 0.6, 0.8)}, {MARKET: curve(6, 0.4, 0.8)}], ["winner"])
    assert curves[MARKET].band.lower_at(TICKS)[0] == pytest.approx([0.15, 0.15, 0.25])
    assert curves[MARKET].band.upper_at(TICKS)[0] == pytest.approx([0.5, 0.95, 0.95])
    # Where the rival never won, it lies between the best bid's lower edge and 1.
    assert curves[0].band.lower_at(TICKS)[0] == pytest.approx([0.45, 0.45, 0.55])
    assert curves[0].band.upper_at(TICKS)[0] == pytest.approx([0.85, 1, 1])


def test_a_rival_is_averaged_over_the_auctions_that_it_joined():
    market = curve(2, 0.1, 0.2)
    parts = [
        {MARKET: market, 0: curve(2, 0.2, 0.4, Attendance(0.1))},
        {MARKET: market, 0: curve(2, 0.6, 0.8, Attendance(0.9))},
    ]
    rival = mixed(parts, ["winner", "participants"])[0]
    assert (rival.band.lower.item(), rival.band.upper.item()) == pytest.approx((0.5, 0.7))
    assert rival.sections[-1].presence == pytest.approx(0.3)
