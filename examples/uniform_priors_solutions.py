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
# # Solutions: how uniform priors mislead
#
# The first cell runs the lesson. Each `assert` checks an answer.

# %%
import numpy as np

from goldless import models, studies
from uniform_priors import data, overall

# %% [markdown]
# ## Exercise 1
#
# About eight. The mean stays at 2 in 52 however many farms there are, while the interval narrows
# about it. More data of this kind make matters worse.

# %%
draws = np.random.default_rng(1).beta(2, 50, (100_000, 20))
lower = np.quantile(draws.cumsum(axis=1) / np.arange(1, 21), 0.025, axis=0)
farms = 1 + np.argmax(lower > 0.02)
print(farms)
assert 6 <= farms <= 9

# %% [markdown]
# ## Exercise 2
#
# No. With one prevalence there is one imaginary case in place of twelve, and the median comes back
# beside the maximum likelihood estimate.

# %%
together = models.fit(studies.latent_class(data, tests="t1,t2,t3"), seed=1)
median = together.estimates["estimate"]["prevalence"]
errors = overall.loc["estimate"] - overall["maximum likelihood"]["estimate"]
print(median, errors)
assert abs(median - overall["maximum likelihood"]["estimate"]) < errors["uniform"] / 3
