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
# # Solutions: three tests and no gold standard
#
# The first cell runs the lesson. Each `assert` checks an answer.

# %%
import numpy as np

from goldless import mcem, studies
from latent_class import by_class, data, e_step, m_step, mle, our_log_likelihood

# %% [markdown]
# ## Exercise 1
#
# It ends at the mirror image, in which the two classes have swapped names. The likelihood is the
# same, so only a rule can choose between them.

# %%
rng = np.random.default_rng(1)
parameters = (0.5, np.full(3, 0.2), np.full(3, 0.2))
for _ in range(300):
    parameters = m_step(e_step(parameters, 1_000_000, rng))
print(parameters)
assert np.isclose(parameters[0], 1 - mle.estimates["estimate"]["prevalence"], atol=0.002)
assert np.isclose(np.log(sum(by_class(*parameters))).sum(), our_log_likelihood, atol=0.01)

# %% [markdown]
# ## Exercise 2
#
# Four cells give three degrees of freedom, for five parameters. So two must be fixed.

# %%
known = {"specificity[t1]": 0.9, "specificity[t2]": 0.93}
one = studies.latent_class(data, tests="t1,t2", fixed={"specificity[t1]": 0.9})
two = studies.latent_class(data, tests="t1,t2", fixed=known)
print(one.refusal(), mcem.fit(two, seed=1), sep="\n")
assert one.refusal() is not None
assert two.refusal() is None
