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
# # Solutions: a cut-off with no gold standard
#
# The first cell runs the lesson. Each `assert` checks an answer.

# %%
import numpy as np
import pandas as pd
from scipy import stats

from continuous import mle, parameters, y
from goldless import mcem, studies

# %% [markdown]
# ## Exercise 1
#
# Each is a tail of its class's normal distribution, at log 40.

# %%
share, mean, sd = parameters
specificity, missed = stats.norm(mean, sd).cdf(np.log(40))
theirs = mle.estimates["estimate"].filter(like=">40")
print(1 - missed, specificity, theirs, sep="\n")
assert np.isclose(1 - missed, theirs.filter(like="sensitivity").item(), atol=0.002)
assert np.isclose(specificity, theirs.filter(like="specificity").item(), atol=0.002)

# %% [markdown]
# ## Exercise 2
#
# Its lower tail is heaped on the limit, so its SD shrinks. The narrower class then gives up its
# upper tail to the diseased one, and prevalence rises.

# %%
heaped = studies.continuous(pd.DataFrame({"v1": y}), values="v1")
found = mcem.fit(heaped, seed=1, interval="none").estimates["estimate"]
print(found[["prevalence", "sd[v1|0]"]], share, sd[0])
assert found["prevalence"] > share
assert found["sd[v1|0]"] < sd[0]
