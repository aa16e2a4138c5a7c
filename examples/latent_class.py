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
# # Three tests and no gold standard
#
# A subject is diseased with probability $\pi$. Given the true state, test $k$ errs independently
# of the others, with sensitivity $S_k$ and specificity $C_k$:
#
# $$P(y) = \pi \prod_k S_k^{y_k} (1 - S_k)^{1 - y_k}
#        + (1 - \pi) \prod_k (1 - C_k)^{y_k} C_k^{1 - y_k}$$
#
# All data in this lesson are simulated.

# %%
import numpy as np
import pandas as pd
from matplotlib import pyplot

from goldless import comparison, mcem, models, studies
from goldless.mcem.papers import kang_2013 as algorithm
from goldless.models.papers import kang_2013
from teaching import SideBySide, model_graph, quiet

quiet()
data, keywords, truth = studies.simulate(
    studies.Scenario("latent-class", {"subjects": 400}), seed=1
)
y = data.to_numpy()

# %% [markdown]
# ## EM by hand
#
# Both engines start from the chance of a subject's results in each class. PyMC adds the two up.
# EM uses the same two numbers to fill in the unknown state.


# %%
def by_class(prevalence, sensitivity, specificity):
    healthy = (1 - prevalence) * abs(y - specificity).prod(axis=1)
    diseased = prevalence * abs(1 - y - sensitivity).prod(axis=1)
    return healthy, diseased


def e_step(parameters, draws, rng):
    """The share of M imputations in which each subject is diseased: one binomial draw each."""
    healthy, diseased = by_class(*parameters)
    return rng.binomial(draws, diseased / (healthy + diseased)) / draws


def m_step(diseased):
    """With the states filled in, every estimate is a proportion."""
    healthy = 1 - diseased
    return diseased.mean(), diseased @ y / diseased.sum(), healthy @ (1 - y) / healthy.sum()


# %% [markdown]
# ## Monte Carlo noise
#
# At a fixed M the algorithm never settles. It wanders about the maximum by an amount that shrinks
# as $1/\sqrt{M}$. This is why goldless lets M grow, and does not stop merely on a small step.

# %%
rng, ax = np.random.default_rng(1), pyplot.subplots()[1]
for draws in (5, 100, 1_000_000):
    parameters, path = (0.5, np.full(3, 0.8), np.full(3, 0.8)), []
    for _ in range(300):
        parameters = m_step(e_step(parameters, draws, rng))
        path.append(parameters[0])
    ax.plot(path, label=f"M = {draws:,}")
ax.set(xlabel="iteration", ylabel="prevalence")
ax.legend()
our_log_likelihood = np.log(sum(by_class(*parameters))).sum()

# %% [markdown]
# ## The flat-prior mode meets the MLE
#
# Under flat priors the posterior is proportional to the likelihood, so the two have one mode. The
# column `mode` matches MCEM's estimate. The posterior *median* differs a little, because the
# posterior of a probability near 1 is skewed.

# %%
study = studies.latent_class(data, **keywords)
mle = mcem.fit(study, seed=1)
check = comparison.compare(mle, models.fit(study, seed=1))
print(f"Our own EM: {our_log_likelihood:.3f}. The library's: {mle.log_likelihood:.3f}.")
print(check)

# %% [markdown]
# ## Wald intervals fail at a boundary
#
# With good tests and few subjects, an estimate is often exactly 1, or so near that its standard
# error is tiny. Estimate ± 1.96 SE then misses a truth of 0.95. We compute that textbook interval
# by hand, since goldless refuses to print [1, 1], and set it beside the profile likelihood.

# %%
small = comparison.coverage("kang-2-n122", replicates=100, methods="profile", seed=1, workers=1)
rows = small.replicates.query("estimand == 'sensitivity[t1]'")
wald_covers = (rows["estimate"] - rows["truth"]).abs() <= 1.96 * rows["se"].fillna(0)
shares = {"estimate is 1": rows["estimate"] == 1, "Wald": wald_covers, "profile": rows["covered"]}
print(pd.DataFrame(shares).mean())

# %% [markdown]
# ## The real source
#
# These are the steps of Kang et al. (2013), beside their model, in which prevalence may depend on
# covariates. It has priors, and then one observed variable, which sums the true state out. Below
# is our study's graph.

# %%
source = SideBySide([algorithm.e_step, algorithm.update_accuracy, algorithm.m_step], kang_2013)
source

# %%
model_graph(study)

# %% [markdown]
# ## Exercises
#
# 1. Start our own EM with every sensitivity and specificity at 0.2. Where does it end, and how
#    likely is that point?
# 2. Leave out the third test. Count the free cells and the parameters. How many accuracies must you
#    fix before `study.refusal()` is None?
#
# The answers are in `latent_class_solutions.py`.
