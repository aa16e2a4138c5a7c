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
# # When maximum likelihood and Bayesian estimates differ
#
# With much data and weak priors, the MLE and the posterior tell one story. Here are three cases in
# which they do not. All data are simulated.

# %%
import numpy as np
from matplotlib import pyplot

from goldless import comparison, mcem, models, studies
from goldless.mcem.papers import kang_2013 as algorithm
from goldless.models.papers import kang_2013
from teaching import SideBySide, model_graph, quiet

quiet()
# %% [markdown]
# ## A boundary
#
# The first test is nearly perfect, and the study is small. The likelihood peaks at exactly 1, and
# so does the flat-prior mode. But a posterior has no mass on a point, so its median and its whole
# interval lie below 1. Neither is wrong: one says where the mode is, the other where the mass is.

# %%
small = {"subjects": 100, "sensitivity": (0.999, 0.9, 0.9), "specificity": (0.9, 0.95, 0.95)}
data, keywords, _ = studies.simulate(studies.Scenario("latent-class", small), seed=1)
study = studies.latent_class(data, **keywords)
mle = mcem.fit(study, seed=1)
check = comparison.compare(mle, models.fit(study, seed=1))
print(check.verdict, check.estimates.loc["sensitivity[t1]"], sep="\n")
comparison.plots.prior(check, name="sensitivity[t1]")

# %% [markdown]
# ## A flat ridge
#
# Two tests give three degrees of freedom for five parameters. The likelihood is level along a whole
# surface, so there is no MLE, and MCEM refuses.

# %%
large = studies.simulate(studies.Scenario("latent-class", {"subjects": 20_000}), seed=1).data
pair = studies.latent_class(large, tests="t1,t2")
try:
    mcem.fit(pair)
except studies.InputError as refusal:
    print(refusal)

# %% [markdown]
# A posterior still exists. The data press it on to the ridge, and the priors alone say where along
# it. Two analysts with 20,000 subjects each keep their own opinion of prevalence.

# %%
ax, medians = pyplot.subplots()[1], []
for belief in ((70, 30), (90, 10)):
    priors = {"sensitivity[t1]": belief, "specificity[t1]": (90, 10)}
    draws = models.fit(pair, seed=1, priors=priors).draws["posterior"]
    x, y = draws["sensitivity"].sel(test="t1").to_numpy(), draws["prevalence"].to_numpy()
    ax.plot(x.ravel(), y.ravel(), ".", markersize=1, label=f"Beta{belief}")
    medians.append(np.median(y))
ax.set(xlabel="Sensitivity of t1", ylabel="Prevalence")
ax.legend(markerscale=8)
print(np.round(medians, 3))

# %% [markdown]
# ## A strong prior
#
# Return to the small study, sure that the second test finds 60% of cases. The verdict compares
# the flat-prior mode, so it stays. `prior_pull` counts the standard errors that the prior moved us,
# and the warnings say that the prior decides.

# %%
pulled = comparison.compare(mle, models.fit(study, seed=1, priors={"sensitivity[t2]": (120, 80)}))
print(pulled.verdict, pulled.agreement.loc[study.headline, ["mle", "prior_mode", "prior_pull"]])
comparison.plots.forest(pulled)

# %% [markdown]
# ## The real source
#
# The M-step takes proportions, which can be exactly 0 or 1, and it has no place for a prior. The
# model has both a prior and a volume to average over. All three partings come from that.

# %%
source = SideBySide([algorithm.e_step, algorithm.update_accuracy, algorithm.m_step], kang_2013)
source

# %%
model_graph(study)

# %% [markdown]
# ## Exercises
#
# 1. A perfect test finds no case among 50 animals. Work out by hand the upper limit of the profile
#    interval, and that of the posterior under a uniform prior. Check both with goldless.
# 2. Hold the same belief about the second test a tenth as firmly, as Beta(12, 8). Where does the
#    posterior median go?
#
# The answers are in `two_schools_solutions.py`.
