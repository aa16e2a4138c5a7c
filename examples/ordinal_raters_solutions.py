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
# # Solutions: ordinal ratings, when the raters are a sample too
#
# The first cell runs the lesson. Each `assert` checks an answer.

# %%
import numpy as np
from scipy import special

from ordinal_raters import estimate, log_weights, mle

# %% [markdown]
# ## Exercise 1
#
# The two effects and the probit's own error add up to one normal variable.

# %%
_, cutpoints, sigma, tau = estimate
chance = special.ndtr(cutpoints[0, 0] / np.sqrt(1 + sigma[0] ** 2 + tau[0] ** 2))
print(chance)
assert np.isclose(chance, mle.estimates["estimate"]["p_rating[0|0]"], atol=1e-4)

# %% [markdown]
# ## Exercise 2
#
# Most of them count, since 200 subjects make each rater's effect nearly normal.

# %%
effective = 1 / (special.softmax(log_weights) ** 2).sum()
print(effective)
assert 1000 < effective < 2000
