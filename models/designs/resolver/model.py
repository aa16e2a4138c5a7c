"""The resolver model of Hawkins et al.: a multinomial table, and a binomial in each cell."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ....studies.designs.resolver.study import Resolver
from ...priors.chosen import Chosen
from ...priors.pooling import contrasts, members, normal, softmax, spread
from ...priors.variables import Mark, labelled, marked, numbered
from ...tensors import Tensor
from ..resolver_text import (
    ACCURACY_SPREAD,
    RISK_SPREAD,
    SIZE_SD,
    rate_names,
    share_target,
    typical_sizes,
)
from .likelihood import ResolvedTable


def resolver(study: Resolver, priors: Chosen, pools_strata: bool) -> pm.Model:
    """`share` is the paper's p, and `p_disease` its r."""
    coords = {"cell": study.cells, "test": [*study.tests, "(resolver)"]}
    with pm.Model(coords=coords) as model:
        by_accuracy = priors.name_any(study.headline)
        if pools_strata or by_accuracy or priors.name_any_row([share_target(study)]):
            table = _by_accuracy(study, priors) if by_accuracy else _by_cell(study, priors)
            if pools_strata:
                table = _in_strata(study, table)
            share = pm.Deterministic("share", table.sum(axis=0), dims="cell")
            rate = (table[1] / share).clip(1e-300, 1 - 1e-15)
            p_disease = pm.Deterministic("p_disease", rate, dims="cell")
        else:
            share = pm.Dirichlet("share", np.ones(len(study.cells)), dims="cell")
            names = rate_names(study) * max(len(study.strata), 1)
            p_disease = priors.probability("p_disease", names, dims="cell")
        ResolvedTable(study).observe(
            log_share=pt.log(share),
            log_diseased=pt.log(p_disease),
            log_healthy=pt.log1p(-p_disease),
        )
    return model


def _by_cell(study: Resolver, priors: Chosen) -> Tensor:
    """P(state, cell) over all strata, from the cells' shares and their disease rates."""
    cells = labelled("signs", study.signs)
    size = len(study.signs)
    share = pm.Dirichlet("overall_share", np.ones(size), dims=cells)
    marked(share, Mark(start=np.full(size, 1 / size), support="simplex"))
    share = priors.rows("given_share", share[None], [share_target(study)])[0]
    p_disease = priors.probability("overall_p_disease", rate_names(study), dims=cells)
    return pt.stack([share * (1 - p_disease), share * p_disease])


def _by_accuracy(study: Resolver, priors: Chosen) -> Tensor:
    """P(state, cell) over all strata, from the prevalence and the tests' accuracies."""
    stated = priors.probability("stated", study.headline, labelled("stated", study.headline))
    tests = len(study.tests)
    positive = pt.stack([1 - stated[1 + tests :], stated[1 : 1 + tests]])  # (state, test)
    index = positive[:, 0]
    reference = positive[:, -1]
    cells = [index, 1 - index]
    if tests == 2:  # The chance that both are positive is uniform between its bounds.
        position = pm.Uniform("agreement", 0, 1, dims=labelled("state", ["healthy", "diseased"]))
        marked(position, Mark(start=np.full(2, 0.5), support=(0.0, 1.0)))
        least = pt.maximum(index + reference - 1, 0)
        most = pt.minimum(index, reference)
        both = least + (most - least) * position
        cells = [both, index - both, reference - both, 1 - index - reference + both]
    by_state = pt.stack([1 - stated[0], stated[0]])
    return by_state[:, None] * pt.stack(cells, axis=1).clip(1e-300, 1)


def _in_strata(study: Resolver, table: Tensor) -> Tensor:
    """The overall `table` (state, cell), shared among strata that are alike but not the same."""
    count = len(study.strata)
    dims = (
        labelled("pooled_state", ["healthy", "diseased"]),
        labelled("pooled_cell", study.signs),
        labelled("contrast", numbered(count - 1)),
    )
    sizes = typical_sizes(study)
    effective = 1 / (1 / sizes.sum(axis=1) + ACCURACY_SPREAD**2 / 2).sum()

    size = normal("stratum_size", 0, SIZE_SD, dims[2:])
    risk_sd = spread("risk_sd", RISK_SPREAD)
    accuracy_sd = spread("accuracy_sd", ACCURACY_SPREAD)
    risk = members("stratum_risk", 0.0, risk_sd, effective * RISK_SPREAD**2, dims[2:])
    prevalence = sizes[1].sum() / sizes.sum()
    mean = size + (np.arange(2) - prevalence)[:, None, None] * risk
    information = sizes[..., None] * ACCURACY_SPREAD**2
    logits = members("stratum_cell", mean, accuracy_sd, information, dims)
    in_stratum = softmax(logits.reshape((-1, count - 1)) @ contrasts(count)).reshape((2, -1, count))
    return (table[..., None] * in_stratum).transpose(0, 2, 1).reshape((2, -1))
