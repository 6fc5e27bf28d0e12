import numpy as np

from bidlens.evidence.counts import FIRST_RIVAL, UNKNOWN, WON
from bidlens.evidence.features import ItemEvidence, ItemRows
from bidlens.evidence.rows import Rows


def rows(ticks, columns, weights):
    ticks = np.array(ticks)
    return Rows(
        0 * ticks, ticks, np.array(columns), 0 * ticks - 1, np.array(weights), ticks[:, None] / 10, ticks[:, None] < 0
    )


def test_a_retraction_undoes_an_auction_and_its_winner():
    evidence = ItemEvidence().plus(rows([9, 5, 7], [WON, FIRST_RIVAL + 1, UNKNOWN], [1, 1, 1]), 10)
    assert (evidence.tried, evidence.size, evidence.wins.tolist()) == (3, 2, [0, 1])
    evidence = evidence.plus(rows([5, 5], [FIRST_RIVAL + 1, FIRST_RIVAL], [-1, 1]), 10)
    sample = ItemRows.joined(*evidence.parts).netted()
    assert (sample.ticks.tolist(), sample.outcomes.tolist(), evidence.wins.tolist()) == (
        [9, 5],
        [WON, FIRST_RIVAL],
        [1],
    )


def test_letting_rows_go_keeps_the_totals_and_frees_the_memory():
    evidence = ItemEvidence().plus(rows([1, 2, 3], [WON, WON, FIRST_RIVAL], [1, 1, 1]), 10).only(slice(2, None))
    (part,) = evidence.parts
    assert (part.ticks.tolist(), evidence.size, evidence.probes.wins.sum()) == ([3], 3, 2) and part.ticks.base is None
