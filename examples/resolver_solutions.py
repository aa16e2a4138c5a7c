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
# # Solutions: an imperfect reference, and how not to resolve it
#
# The first cell runs the lesson. Each `assert` checks an answer.

# %%
import numpy as np

from resolver import mle, positive, resolved, specimens

# %% [markdown]
# ## Exercise 1
#
# Scale each cell's diseased share up to the whole cell. The index test is positive in the first two
# cells.

# %%
diseased = specimens * positive / resolved
sensitivity = diseased[:2].sum() / diseased.sum()
print(sensitivity)
assert np.isclose(sensitivity, mle.estimates["estimate"]["sensitivity[index]"], atol=1e-4)

# %% [markdown]
# ## Exercise 2
#
# It is too high, since it never finds the cases that both tests missed.

# %%
assumed = np.array([specimens[0], *diseased[1:3], 0])
flattering = assumed[:2].sum() / assumed.sum()
print(flattering)
assert flattering > sensitivity + 0.02
