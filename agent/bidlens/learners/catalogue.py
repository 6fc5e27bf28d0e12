"""Which learner serves each `model.kind`."""

from typing import Any

from bidlens.learners.base import Learner, Study
from bidlens.learners.common import CommonLearner
from bidlens.learners.curves import CurveLearner
from bidlens.learners.per_bidder import BidderLearner
from bidlens.learners.vectors import VectorLearner

MODELS: dict[str, type[Learner[Any]]] = {
    "independent": CurveLearner,
    "private-vectors": VectorLearner,
    "common-value": CommonLearner,
    "per-bidder": BidderLearner,
}


def learner_for(study: Study) -> Learner[Any]:
    return MODELS[study.model.kind](study)
