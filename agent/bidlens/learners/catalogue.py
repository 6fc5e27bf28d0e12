"""Which learner serves each `model.kind`."""

from typing import Any

from bidlens.learners.base import Learner, Study
from bidlens.learners.curves import CurveLearner


def learner_for(study: Study) -> Learner[Any]:
    return CurveLearner(study)
