# ---
# jupyter:
#   jupytext:
#     text_representation:
#       extension: .py
#       format_name: percent
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # What goes wrong when dependence is ignored
#
# Two serological tests tend to miss the same patients. The plain model has one explanation for
# tests that agree, which is that both are right. So it flatters the pair, and blames the others.
#
# The data are simulated, with a covariance between t1 and t2 in each class.

# %%
import numpy as np
import pandas as pd

from goldless import comparison, mcem, models, studies
from goldless.mcem.engine.steps import impute
from goldless.mcem.mixture.algorithm import m_step
from goldless.mcem.mixture.blocks.covarying import with_covariances
from teaching import SideBySide, model_graph, quiet

quiet()
true_model = {
    "subjects": 3000,
    "sensitivity": (0.8, 0.8, 0.9, 0.8, 0.75),
    "specificity": (0.9, 0.9, 0.95, 0.9, 0.9),
    "covariance": {"t1:t2": (0.06, 0.1)},
}
data, keywords, truth = studies.simulate(studies.Scenario("latent-class", true_model), seed=1)
plain = studies.latent_class(data, tests=keywords["tests"])
ignored = comparison.compare(mcem.fit(plain, seed=1), models.fit(plain, seed=1))

# %% [markdown]
# ## Two engines that agree can both be wrong
#
# They fit the same wrong model. The fit check is what notices, and it names the pair.

# %%
print(ignored.verdict, ignored.fit_check.explanation, sep="\n")
comparison.plots.residuals(ignored)

# %% [markdown]
# ## With the covariance
#
# Count the standard errors between each estimate and the truth. More subjects would make the plain
# model's count worse, since its bias stays while its intervals shrink.

# %%
study = studies.latent_class(data, **keywords)
mle = mcem.fit(study, seed=1)
check = comparison.compare(mle, models.fit(study, seed=1))
errors = pd.DataFrame(
    {
        name: (fit.estimates["estimate"] - pd.Series(truth)) / fit.estimates["se"]
        for name, fit in (("ignored", ignored.mcem), ("modelled", mle))
    }
).loc[plain.headline]
print(np.round(errors, 1), check.fit_check.explanation, sep="\n")

# %% [markdown]
# ## The check cannot always help
#
# Three tests give seven degrees of freedom, and the plain model has seven parameters. It then fits
# any table, and only knowledge of how the tests work can warn you.

# %%
three = mcem.fit(studies.latent_class(data, tests="t1,t2,t3"), seed=1)
print(three.estimates.loc[three.study.headline].assign(truth=pd.Series(truth)))

# %% [markdown]
# ## The real source
#
# The M-step has no closed form now. Beside it is this study's own script, in which a covariance is
# sampled as its place between the bounds that the accuracies allow.

# %%
source = SideBySide([with_covariances, impute, m_step], models.code(study)["model.py"])
source

# %%
model_graph(study)

# %% [markdown]
# ## Exercises
#
# 1. Let t1 and t2 covary in the diseased alone, with `dependent_in`. Does a likelihood-ratio test
#    find that the healthy need a covariance too?
# 2. Another remedy is to drop one test of the pair. Fit the plain model without t2. How many
#    standard errors from the truth is the sensitivity of t1 now?
#
# The answers are in `dependence_solutions.py`.
