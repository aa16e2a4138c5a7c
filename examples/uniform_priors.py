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
# # How uniform priors mislead
#
# A uniform prior sounds like no opinion. For one probability it nearly is: it adds one imaginary
# case and one imaginary non-case. But it adds them for *each* probability that has it, and a study
# of twelve farms has twelve prevalences. All data in this lesson are simulated.

# %%
import numpy as np
import pandas as pd
from matplotlib import pyplot

from goldless import comparison, mcem, models, studies
from goldless.mcem.papers import kang_2013 as algorithm
from teaching import SideBySide, model_graph, quiet

quiet()
FARMS, ANIMALS, PREVALENCE = 12, 50, 0.02

# %% [markdown]
# ## What twelve uniform priors say together
#
# Draw each farm's prevalence from its prior, and take the mean. Before any data, this prior is all
# but sure that a third to two thirds of the animals are ill.

# %%
rng = np.random.default_rng(1)
implied = rng.random((20_000, FARMS)).mean(axis=1)
ax = pyplot.subplots()[1]
ax.hist(implied, bins=60, range=(0, 1), density=True)
ax.set(xlabel="Overall prevalence, under the prior", yticks=[])
print(np.quantile(implied, [0.025, 0.975]).round(2))

# %% [markdown]
# ## What that does to a rare disease
#
# The truth is 0.02 on every farm, or 12 animals in 600. The prior brings 12 more. The pooled prior,
# which is the default, lets the farms share one mean and learns how far they differ from it.

# %%
farms = {
    "subjects": FARMS * ANIMALS,
    "prevalence": [PREVALENCE] * FARMS,
    "sensitivity": (0.9, 0.9, 0.9),
    "specificity": (0.99, 0.99, 0.99),
}
data, keywords, truth = studies.simulate(studies.Scenario("latent-class", farms), seed=1)
study = studies.latent_class(data, **keywords)
mle = mcem.fit(study, seed=1, interval="louis")
uniform = models.fit(study, seed=1, default_priors="uniform")
pooled = models.fit(study, seed=1)
fits = {"maximum likelihood": mle, "uniform": uniform, "pooled": pooled}
overall = pd.DataFrame({name: fit.estimates.loc["prevalence"][:4] for name, fit in fits.items()})
print(overall.T)

# %% [markdown]
# ## The verdict does not see it
#
# The engines agree, since the verdict compares the mode under flat priors, and a uniform prior has
# the same mode. The harm is done where the posterior's *mass* lies. So read the intervals too.

# %%
check = comparison.compare(mle, uniform)
print(check.verdict)
print(check.to_dict()["schools"]["comparison"])

# %% [markdown]
# ## The real source
#
# The M-step for prevalence is a logistic regression, with no place for a prior. Beside it is this
# study's own script, with the pooled prior: one mean, one SD, and a logit for each farm.

# %%
source = SideBySide([algorithm.e_step, algorithm.update_prevalence], models.code(study)["model.py"])
source

# %%
model_graph(study)

# %% [markdown]
# ## Exercises
#
# 1. Suppose that a perfect test finds one case among the 50 animals of every farm. Under uniform
#    priors each farm's posterior is Beta(2, 50). How many farms does it take for the 95% interval
#    of the overall prevalence to exclude 0.02?
# 2. Fit the lesson's data as one population, still with a uniform prior. Is the uniform prior
#    itself to blame?
#
# The answers are in `uniform_priors_solutions.py`.
