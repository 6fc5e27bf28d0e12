"""Windows of a log."""

import numpy as np
import pytest

from bidlens import InputError, Market, Model, Policy, Target
from bidlens.estimators.config import RunConfig
from bidlens.estimators.windows.logged import fit_windows
from bidlens.evidence.counts import UNNAMED, WON
from bidlens.evidence.rows import MARKET, Rows

TICKS = np.arange(101)


def fitted(levels, ticks, size, watched=False):
    config = RunConfig(
        Market(min_price=0, max_price=100, tick=1), Target(window=size), Model(), Policy(), frozenset(), 0, ()
    )
    count, none = len(levels), np.full(len(levels), -1)
    columns, nothing = np.where(ticks >= levels, WON, UNNAMED), np.zeros((count, 0))
    rows = Rows(
        np.arange(count) // size, ticks, columns, none, -none, nothing, nothing > 0, to_win=levels if watched else none
    )
    return fit_windows(config, rows, False)


@pytest.mark.parametrize(("watched", "width"), [(False, 0.25), (True, 0.05)])
def test_each_window_holds_its_own_curve_and_only_the_jump_is_a_change(watched, width):
    random = np.random.default_rng(0)
    levels = random.integers(1, 60, 21_000) + 25 * (np.arange(21_000) >= 10_000)
    findings = fitted(levels, random.integers(101, size=21_000) * (not watched), 5000, watched)
    spans = [window.sections[0] for window in findings.windows]
    assert [span.change and span.change.bids for span in spans] == [None, None, "rose", None]
    for span, window in zip(spans, findings.windows, strict=True):
        band, truth = window.curves[MARKET].band, (levels[span.first - 1 : span.last, None] <= TICKS).mean(axis=0)
        assert (band.lower_at(TICKS) <= truth).all() and (truth <= band.upper_at(TICKS)).all() and span.widest < width
    assert "1,000 auctions fill under half a window" in findings.warnings[-1]
    assert ("assume nothing" in str(findings.assumptions[0])) == watched


@pytest.mark.parametrize(("count", "size", "message"), [(40, 100, "only 40 auctions"), (200_100, 100, "101 or more")])
def test_a_window_that_does_not_suit_the_log_is_refused(count, size, message):
    with pytest.raises(InputError, match=message):
        fitted(np.ones(count, int), np.ones(count, int), size)
