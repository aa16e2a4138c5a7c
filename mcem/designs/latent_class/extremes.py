"""A logit never reaches its boundary, so these look for estimates that are on their way there."""

from dataclasses import replace
from itertools import compress

import numpy as np

from ....studies.designs.latent_class.study import LatentClass
from ....studies.errors import Notice, listing
from ...engine.estimator import Solution
from ...engine.smooth import boundary_warning, delta_se

# A standard error this large on the standardised basis means a coefficient with no finite MLE.
SEPARATED = 25.0
FAR_LOGIT = 8.0


def with_extreme_prevalence(study: LatentClass, solution: Solution) -> Solution:
    """Report a prevalence, or an accuracy with covariates, as the 0 or 1 that it tends to."""
    names, estimate = np.array(list(study.quantities)), solution.estimate
    vanishing = np.minimum(estimate, 1 - estimate) < min(1e-4, 1e-2 / study.subjects)
    on_logit = ["prevalence", *study.group_names()]
    for regression in study.regressions:
        on_logit += [study.regressed(regression), *study.group_names(regression)]
    if not (np.isin(names, on_logit) & vanishing).any():
        return solution
    probability = np.array([kind == "probability" for kind in study.quantities.values()])
    following = probability & vanishing & ~solution.fixed
    earlier = boundary_warning(names[following & np.isin(estimate, (0, 1))])
    return replace(
        solution,
        estimate=np.where(following, estimate.round(), estimate),
        se=np.where(following, np.nan, solution.se),
        irregular=solution.irregular | following,
        warnings=(
            *boundary_warning(names[following]),
            *(notice for notice in solution.warnings if notice not in earlier),
        ),
    )


def with_separation(study: LatentClass, solution: Solution) -> Solution:
    """Mark the coefficients that have no finite estimate."""
    tests, theta = len(study.tests), solution.state.theta
    prevalence = 2 * tests + np.arange(study.basis.shape[1])
    formulas = [
        (study.covariates, study.basis, prevalence, study.coefficient_names(), "prevalence")
    ]
    for own, slopes in zip(study.regressions, study.slope_places, strict=True):
        intercept = (1 - own.state) * tests + own.test
        places = np.r_[intercept, prevalence[-1] + 1 + np.arange(slopes.start, slopes.stop)]
        names = study.coefficient_names(own)
        formulas.append((own.covariates, own.basis, places, names, study.regressed(own)))

    for covariates, basis, places, names, what in formulas:
        if not names or np.abs(basis @ theta[places]).max() < FAR_LOGIT:
            continue
        rotation, covariance = covariates.rotation, solution.covariance[np.ix_(places, places)]
        unit = np.linalg.norm(rotation, axis=1) / np.sqrt(len(places))
        infinite = list(compress(names, delta_se(rotation, covariance) > SEPARATED * unit))
        if not infinite:
            continue
        finding = f"{listing(infinite)}: no finite estimate, since {what} is fitted as 0 or 1"
        extreme = np.abs(covariates.group_basis @ theta[places]) > FAR_LOGIT
        if covariates.saturated and extreme.mean() < 0.5:  # A few groups with no cases are usual.
            notice = Notice("boundary", f"{finding} in some groups. Read the groups' own values.")
        else:
            notice = Notice(
                "separation",
                f"The covariates separate. {finding} for some subjects. The rest can still be "
                "read. Simplify the formula, or use --engine pymc.",
            )
        marked = np.isin(list(study.quantities), infinite)
        solution = replace(
            solution,
            se=np.where(marked, np.nan, solution.se),
            irregular=solution.irregular | marked,
            warnings=(*solution.warnings, notice),
        )
    return solution
