"""The window's limits, against exact probabilities and direct counts."""

import itertools

import numpy as np
import pytest

from bidlens.estimators.windows.average import least_average
from bidlens.estimators.windows.limits import sampled_limits, seen_counts, seen_limits
from bidlens.evidence.counts import FIRST_RIVAL, UNKNOWN, UNNAMED, VOID, WON
from bidlens.evidence.rows import Rows
from bidlens.evidence.window import Design, WindowCounts

NONE = np.zeros(0, np.int64)


def rows_of(ticks, columns, levels=-1, to_win=-1, weights=1):
    ticks, columns, levels, to_win, weights = np.broadcast_arrays(ticks, columns, levels, to_win, weights)
    nothing = np.zeros((len(ticks), 0))
    return Rows(0 * ticks, ticks, columns, levels, weights, nothing, nothing.astype(bool), to_win=to_win)


def test_no_adversary_can_make_the_limit_wrong_more_often_than_delta():
    """Backward induction finds the best possible sequence, each term chosen after seeing the sample so far."""
    length, chance, delta = 60, 0.5, 0.2
    total, ones, zeros = np.indices((length + 1,) * 3)
    limits = least_average(ones[0], ones[0] + zeros[0], length * chance, delta, 0.5, length * chance)
    wrong = (limits > total / length).astype(float)
    for _ in range(length):
        one = chance * wrong[1:, 1:, :-1] + (1 - chance) * wrong[1:, :-1, :-1]
        zero = chance * wrong[:-1, :-1, 1:] + (1 - chance) * wrong[:-1, :-1, :-1]
        wrong = np.maximum(one, zero)
    assert delta / 50 < wrong[0, 0, 0] <= delta


@pytest.mark.parametrize(("rate", "guess"), list(itertools.product([0.1, 0.5, 0.9], repeat=2)))
def test_the_limit_is_near_the_normal_one_and_a_poor_guess_costs_little(rate, guess):
    margin = rate - least_average(rate * 2000, 2000, 2000, 0.001, guess, 2000)
    normal = np.sqrt(2 * np.log(1000) * rate * (1 - rate) / 2000)
    assert 0.9 * normal < margin < (1.15 if guess == rate else 1.6) * normal


def test_what_each_outcome_shows_is_counted_at_every_mark():
    a, b = FIRST_RIVAL, FIRST_RIVAL + 1
    rows = rows_of(
        ticks=[4, 4, 2, 2, 6, 6, 2, 6],
        columns=[WON, WON, a, b, UNNAMED, UNKNOWN, VOID, a],
        levels=[-1, -1, 5, -1, -1, -1, -1, 3],  # The last is under our own losing price, so it is not believed.
        to_win=[-1, 1, -1, -1, -1, -1, -1, -1],
    )
    marks = np.array([0, 2, 4, 6, 8])
    failed, won = seen_counts(WindowCounts().plus(rows, rows.outcomes, marks), marks, 2)
    assert failed.tolist() == [[0, 1, 2, 3, 3], [1, 2, 3, 4, 4], [2, 3, 4, 4, 4]]
    assert won.tolist() == [[5, 4, 3, 2, 0], [2, 2, 2, 1, 0], [1, 1, 0, 0, 0]]


def test_revealed_bids_hold_the_empirical_curve_for_certain():
    levels, marks = np.random.default_rng(0).integers(1, 52, 4000), np.arange(0, 51, 5)
    rows = rows_of(0, UNNAMED, levels)
    design = Design(NONE, NONE, np.zeros(0), 4000, 0, marks)
    band = seen_limits(WindowCounts().plus(rows, rows.outcomes, marks), design, np.array([0.5]))
    truth = (levels[:, None] <= marks).mean(axis=0)
    assert (band.lower[0] <= truth).all() and (truth <= band.upper[0]).all()
    assert (band.upper - band.lower).max() < 0.08


def test_hiding_outcomes_only_widens_the_band_and_retracting_restores_it():
    random = np.random.default_rng(1)
    design = Design(np.arange(0, 50, 5), np.ones(10, np.int64), np.linspace(0, 1, 10), 5000, 0, NONE)
    ticks = random.choice(design.ticks, 5000)
    rows = rows_of(ticks, np.where(ticks >= random.integers(50, size=5000), WON, UNNAMED))
    hidden = rows_of(ticks[:500], np.where(ticks[:500] > 20, UNKNOWN, VOID))
    full = WindowCounts().plus(rows, rows.outcomes, NONE)
    partial = WindowCounts().plus(hidden, hidden.outcomes, NONE).plus(rows[500:], rows.outcomes[500:], NONE)
    narrow, wide = (sampled_limits(each, design, np.array([0.05])) for each in (full, partial))
    assert (wide.lower <= narrow.lower).all() and (narrow.upper <= wide.upper).all()
    assert (wide.upper - wide.lower).mean() > (narrow.upper - narrow.lower).mean() + 0.05
    undone = rows_of(hidden.ticks, hidden.outcomes, weights=-1)
    mended = partial.plus(undone, undone.outcomes, NONE).plus(rows[:500], rows.outcomes[:500], NONE)
    assert (mended.counts.table == full.counts.table).all()
