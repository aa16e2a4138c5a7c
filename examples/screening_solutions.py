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
# # Solutions: incidence from a screen that misses half of all events
#
# The first cell runs the lesson. Each `assert` checks an answer.

# %%
import numpy as np

from goldless import mcem, studies
from screening import SPECIFICITY, chance, keywords, m_step, mle, visits

# %% [markdown]
# ## Exercise 1
#
# That is plain EM, and every step climbs. Only Monte Carlo noise can take a step downhill.

# %%
mass, path = np.full(chance.shape[1], 1 / chance.shape[1]), []
for _ in range(200):
    path.append(np.log(chance @ mass).sum())
    mass = m_step(chance * mass / (chance @ mass)[:, None])
print(path[0], path[-1])
assert np.diff(path).min() > -1e-9

# %% [markdown]
# ## Exercise 2
#
# It falls. Fewer of the negative screens are then doubted, so events are dated later.

# %%
study = studies.screening(visits, sensitivity=0.9, specificity=SPECIFICITY, **keywords)
fits = mcem.fit(study, seed=1, interval="none"), mle
trusting, right = (fit.estimates["estimate"]["incidence[5]"] for fit in fits)
print(trusting, right)
assert trusting < right
