"""The tree of a result's parts, and assumptions as values."""

from dataclasses import replace

import numpy as np

from bidlens.estimators.band import Band
from bidlens.estimators.curves import unknown_curve
from bidlens.estimators.findings import Assumption, Ending, Part, merged
from bidlens.evidence.rows import MARKET

LEAF = Part({MARKET: replace(unknown_curve(), guarantee="certified")})
SEGMENT = replace(LEAF, sections=(Ending("target_met", "Done."),), windows=(LEAF, LEAF))
TREE = replace(LEAF, guarantee="smooth", windows=(LEAF,), segments={"a": SEGMENT})


def test_a_withdrawal_reaches_every_part_and_curve():
    withdrawn = TREE.withdraw("It moved.")
    states = [(part.guarantee, part.curves[MARKET].guarantee, part.withdrawn) for part in withdrawn.walk()]
    assert states == [("none", None, "It moved.")] * 5
    assert withdrawn.segments["a"].section(Ending) == Ending("assumptions_violated", "It moved.")


def test_parts_can_keep_what_the_whole_has_lost():
    withdrawn = TREE.withdraw("One segment moved.", within=False)
    assert (withdrawn.guarantee, withdrawn.segments["a"].guarantee) == ("none", "smooth")


def test_only_the_part_with_an_empty_band_loses_its_guarantee():
    empty = Band(np.zeros(1, np.int64), np.ones((1, 1)), np.zeros((1, 1)))
    tree = replace(TREE, segments={"a": SEGMENT.map_curves(lambda _, curve: replace(curve, band=empty), within=False)})
    assert [bool(part.withdrawn) for part in tree.without_empty_bands().walk()] == [False, False, True, False, False]


def test_one_assumption_made_in_several_parts_is_stated_once_with_its_largest_risks():
    risks = [Assumption("Apart."), *(Assumption("Apart.", "Else {} or {}.", each) for each in [(1, 5), (2, 4)])]
    others = [Assumption("Under 0.5."), Assumption("Under 0.7.")]
    assert list(map(str, merged([*risks, *others]))) == ["Apart. Else 2 or 5.", "Under 0.5.", "Under 0.7."]
