"""The categorical model: a class for each subject, and a confusion matrix for each test."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ....studies.designs.categorical.study import Categorical
from ...priors import Chosen
from ...tensors import Tensor
from .likelihood import Ratings
from .matrices import confusion_matrices
from .shares import class_shares

# How sharply a prior that tells the classes apart turns against their other orders.
STEEPNESS = 30.0


def categorical(study: Categorical, priors: Chosen) -> pm.Model:
    """P(results) sums, over classes d, share[d] times the product of confusion[d, test, result]."""
    with pm.Model(coords={"class": study.class_names}) as model:
        log_share = class_shares(study, priors)
        chance = confusion_matrices(study, priors, log_share)
        if len(study.free_classes) > 1:
            pm.Potential("order", -pt.softplus(-STEEPNESS * _margins(study, chance)).sum())
        Ratings(study).observe(log_share=log_share, chance=chance)
    return model


def _margins(study: Categorical, chance: Tensor) -> Tensor:
    """By how much each pair of classes keeps to the rule for their labels."""
    free = study.free_classes
    results = study.results
    first, second = free[np.array(np.triu_indices(len(free), 1))]
    if not study.named:
        scores = chance @ (results.category / (results.sizes[results.test] - 1)) / len(study.tests)
        return scores[second] - scores[first]
    ratings = results.totals(study.cell_totals)
    in_category = (study.cell_label[:, None] == np.arange(study.classes)) / ratings.sum()
    rated = (chance @ (in_category * ratings[results.test, None])).ravel()
    right = rated[first * (study.classes + 1)] + rated[second * (study.classes + 1)]
    return right - rated[first * study.classes + second] - rated[second * study.classes + first]
