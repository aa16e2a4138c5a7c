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
# # Solutions: when maximum likelihood and Bayesian estimates differ
#
# The first cell runs the lesson. Each `assert` checks an answer.

# %%
import numpy as np
import pandas as pd
from scipy import stats

from goldless import mcem, models, studies
from two_schools import pulled, study

# %% [markdown]
# ## Exercise 1
#
# The log-likelihood is 50 log(1 − p), and the profile ends where it has fallen by 1.92. The
# posterior is Beta(1, 51). Its limit is nearly twice as high, partly because it leaves only 2.5%
# above it.

# %%
perfect = {"sensitivity[t1]": 1, "specificity[t1]": 1}
survey = studies.latent_class(pd.DataFrame({"t1": [0] * 50}), tests="t1", fixed=perfect)
profile = mcem.fit(survey, seed=1).estimates["upper"]["prevalence"]
credible = models.fit(survey, seed=1).estimates["upper"]["prevalence"]
print(profile, credible)
assert np.isclose(profile, 1 - np.exp(-1.92 / 50), atol=0.001)
assert np.isclose(credible, stats.beta(1, 51).ppf(0.975), atol=0.015)

# %% [markdown]
# ## Exercise 2
#
# Towards the data. It lies between that under the strong prior and the maximum likelihood estimate.

# %%
name = "sensitivity[t2]"
weaker = models.fit(study, seed=1, priors={name: (12, 8)})
strong, weak, free = (fit.estimates["estimate"][name] for fit in (pulled.pymc, weaker, pulled.mcem))
print(strong, weak, free)
assert strong < weak < free
