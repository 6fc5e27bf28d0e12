"""The compiled loop that learns effects from noisy readings of their sum. It is imported when it is first needed."""

import numpy as np
from numba import float32, float64, int32, int64

from bidlens.basics.arrays import Floats, Ints, Singles
from bidlens.estimators.request.compiled import SPREAD, Codes
from bidlens.estimators.request.kernels import _compiled, _factor, _read, _slot


@_compiled(
    _read(int64, 2), _read(int64), _read(float64), float64, _read(int32, 2), _read(float64), _read(float64),
    float32[:, ::1], float32[:, ::1],
)  # fmt: skip
def regress(
    blocks: Ints,
    bins: Ints,
    priors: Floats,
    drift: float,
    codes: Codes,
    readings: Floats,
    precisions: Floats,
    evidence: Singles,
    fresh: Singles,
) -> None:
    """As `kernels.learn`, for normal `readings` with these `precisions`. See `Effects.regressed`."""
    slots, means, variances = np.empty(len(blocks), np.int64), np.empty(len(blocks)), np.empty(len(blocks))
    for row in range(len(codes)):
        kept = 1 / (1 + evidence[0, 0] * drift)
        evidence[0, 0], evidence[0, 1] = evidence[0, 0] * kept, evidence[0, 1] * kept
        level = variance = 0.0
        for block in range(len(blocks)):
            slots[block] = -1 if blocks[block, 0] == SPREAD else _slot(blocks, block, codes, row)
            slot, factor = slots[block], _factor(blocks, block, codes, row, bins)
            if slot >= 0:
                variances[block] = priors[block] / (1 + priors[block] * evidence[slot, 0])
                means[block] = variances[block] * evidence[slot, 1]
                level, variance = level + factor * means[block], variance + factor * factor * variances[block]
        weight = precisions[row] / (1 + precisions[row] * variance)
        for block in range(len(blocks)):
            slot = slots[block]
            if slot >= 0:
                factor = _factor(blocks, block, codes, row, bins)
                score, information = weight * (readings[row] - level) * factor, weight * factor * factor
                alone = 1 / max(1 - information * variances[block], 0.2)
                evidence[slot, 0] += information * alone
                evidence[slot, 1] += (score + information * means[block]) * alone
                evidence[slot, 2] += (score * score - information) * alone * alone
                fresh[slot, 0] += information
                fresh[slot, 1] += score
                fresh[slot, 2] += score * score
