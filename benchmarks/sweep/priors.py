"""A random prior on anything that takes one."""

from typing import Any

import numpy as np

from goldless.models.inference.specification import specify
from goldless.studies import Study

from .case import pick

TEXTS = {
    "probability": ("dbeta(3,2)", "logit-normal(0.5,1.5)", "uniform(0.05,0.95)"),
    "scale": ("half-normal(0.7)", "dgamma(2,2)", "dunif(0,3)"),
    "real": ("normal(0,2)", "dnorm(0,0.01)"),
    "ratio": ("log-normal(0,1)", "gamma(2,2)"),
    "difference": ("uniform(-0.9,0.9)",),
    "covariance": ("positive",),
}


def any_prior(study: Study, rng: np.random.Generator) -> dict[str, Any]:
    """The keywords of `models.fit`. Each family of quantities has the same chance."""
    targets = specify(study).prior_targets()
    family = pick({target.family: 1 for target in targets}, rng)
    target = pick({target: 1 for target in targets if target.family == family}, rng)
    if target.kind == "shares":
        prior = f"dirichlet({','.join(map(str, rng.integers(1, 5, len(target.entries))))})"
    else:
        prior = str(rng.choice(TEXTS[target.kind]))
    # Strata take no prior under the uniform default.
    uniform = rng.random() < 0.3 and not getattr(study, "strata", ())
    return {"priors": {target.name: prior}, "default_priors": "uniform" if uniform else "pooled"}
