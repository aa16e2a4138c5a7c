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
# # Solutions: what goes wrong when dependence is ignored
#
# The first cell runs the lesson. Each `assert` checks an answer.

# %%

from dependence import data, keywords, mle, truth
from goldless import mcem, studies

# %% [markdown]
# ## Exercise 1
#
# It does. Twice the gain in log-likelihood is far above 3.84, the cut-off for one parameter.

# %%
study = studies.latent_class(data, dependent_in="diseased", **keywords)
statistic = 2 * (mle.log_likelihood - mcem.fit(study, seed=1, interval="none").log_likelihood)
print(statistic)
assert statistic > 3.84

# %% [markdown]
# ## Exercise 2
#
# No more than chance would put it. The four tests that are left are independent, so the plain model
# is right.

# %%
fit = mcem.fit(studies.latent_class(data, tests="t1,t3,t4,t5"), seed=1, interval="louis")
row = fit.estimates.loc["sensitivity[t1]"]
errors = (row["estimate"] - truth["sensitivity[t1]"]) / row["se"]
print(errors)
assert abs(errors) < 3
