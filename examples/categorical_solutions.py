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
# # Solutions: a confusion matrix for each rater
#
# The first cell runs the lesson. Each `assert` checks an answer.

# %%
import numpy as np

from categorical import joint, mle, our_log_likelihood, parameters

# %% [markdown]
# ## Exercise 1
#
# Nothing happens. Each of the six orders is a maximum.

# %%
shares, matrices = parameters
order = [2, 0, 1]
reordered = np.log(joint(shares[order], matrices[:, order]).sum(axis=1)).sum()
assert np.isclose(reordered, our_log_likelihood)

# %% [markdown]
# ## Exercise 2
#
# Weight each matrix's diagonal by the shares of the classes.

# %%
right = matrices.diagonal(axis1=1, axis2=2) @ shares
theirs = mle.estimates["estimate"][[f"accuracy[rater{n}]" for n in range(1, 6)]]
print(right)
assert np.allclose(right, theirs, atol=0.002)
