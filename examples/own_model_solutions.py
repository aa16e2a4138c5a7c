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
# # Solutions: write your own model
#
# The first cell runs the lesson. Each `assert` checks an answer.

# %%
import numpy as np
from scipy import optimize, special

from own_model import age, logit, mle, p_patterns, probit, shown

# %% [markdown]
# ## Exercise 1
#
# They agree. The logistic curve is nearly the normal one stretched by 1.7, so the coefficients
# differ by about that factor and the prevalences hardly at all.

# %%
on_logit, on_probit = (
    draws["posterior"]["gamma"].to_numpy().reshape(-1, 2) for draws in (logit, probit)
)
ratio = np.median(on_logit[:, 1]) / np.median(on_probit[:, 1])
ages = np.array([[1, 1, 1], [-1, 0, 1]])
by_logit = np.median(special.expit(on_logit @ ages), axis=0)
by_probit = np.median(special.ndtr(on_probit @ ages), axis=0)
print(ratio, by_logit, by_probit, sep="\n")
assert 1.5 < ratio < 1.9
assert np.allclose(by_logit, by_probit, atol=0.02)

# %% [markdown]
# ## Exercise 2
#
# Yes. EM is only one way to climb the likelihood. Searching over the accuracies' logits keeps them
# between 0 and 1.


# %%
def log_likelihood(theta):
    sensitivity, specificity = special.expit(theta[2:]).reshape(2, 3)
    risk = special.expit(theta[0] + theta[1] * age)
    p = risk * p_patterns(sensitivity)[shown] + (1 - risk) * p_patterns(1 - specificity)[shown]
    return np.log(p).sum()


best = optimize.minimize(lambda theta: -log_likelihood(theta), [0, 0, 1, 1, 1, 1, 1, 1])
print(-best.fun, mle.log_likelihood)
assert np.isclose(-best.fun, mle.log_likelihood, atol=0.01)
