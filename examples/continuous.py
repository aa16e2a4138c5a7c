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
# # A cut-off with no gold standard
#
# A share $\pi$ is diseased, and the logarithm $y$ of a titre is normal in each class:
#
# $$p(y) = (1 - \pi)\, N(y; \mu_0, \sigma_0) + \pi\, N(y; \mu_1, \sigma_1)$$
#
# A titre reported as `<5.6` says only that $y$ lies below a limit. The data are simulated.

# %%
import numpy as np
from scipy import stats

from goldless import comparison, mcem, models, studies
from goldless.mcem.engine.steps import impute
from goldless.mcem.mixture.blocks.normal import Values
from teaching import SideBySide, model_graph, quiet

quiet()
LIMIT = 5.6
truth = {"subjects": 400, "mean": (2.3, 5.5), "sd": (0.8, 1), "transform": "log"}
scenario = studies.Scenario("continuous", truth | {"limits": (LIMIT, np.inf)})
data, keywords, truth = studies.simulate(scenario, seed=1)
below = (data["v1"] == f"<{LIMIT}").to_numpy()
y = np.log(data["v1"].mask(below, LIMIT).to_numpy(float))

# %% [markdown]
# ## Monte Carlo EM by hand
#
# Two things are missing: each subject's class, and the censored values. The E-step draws both. The
# M-step is then a share, two means and two SDs.


# %%
def joint(share, mean, sd):
    classes = stats.norm(mean, sd)
    density = np.where(below[:, None], classes.cdf(y[:, None]), classes.pdf(y[:, None]))
    return density * [1 - share, share]


def e_step(share, mean, sd, draws, rng):
    chance = joint(share, mean, sd)
    state = 1 * (rng.random((draws, len(y))) < chance[:, 1] / chance.sum(axis=1))
    classes = stats.norm(mean[state[:, below]], sd[state[:, below]])
    values = np.tile(y, (draws, 1))
    values[:, below] = classes.ppf(rng.uniform(0, classes.cdf(y[below])))
    return state, values


def m_step(state, values):
    members = [values[state == d] for d in (0, 1)]
    return state.mean(), *np.array([(each.mean(), each.std()) for each in members]).T


rng, parameters = np.random.default_rng(1), m_step(1 * (y > np.median(y)), y)
for draws in [100] * 60 + [3000] * 10:
    parameters = m_step(*e_step(*parameters, draws, rng))
our_log_likelihood = np.log(joint(*parameters).sum(axis=1)).sum()
print(parameters, our_log_likelihood)

# %% [markdown]
# ## Both engines

# %%
study = studies.continuous(data, **keywords, cutoffs=40)
mle = mcem.fit(study, seed=1)
check = comparison.compare(mle, models.fit(study, seed=1))
print(check.verdict, check.estimates.loc[[*study.headline, "cutoff[v1]"]], sep="\n")
comparison.plots.histogram(check)
comparison.plots.roc(check)

# %% [markdown]
# ## The highest likelihood is not the answer
#
# Put one class on one subject, and shrink its SD. The likelihood rises without end, so both engines
# seek the highest *interior* maximum.

# %%
for narrow in (1e-3, 1e-30, 1e-90):
    spike = joint(1 / len(y), np.array([y.mean(), y.max()]), np.array([y.std(), narrow]))
    print(narrow, np.log(spike.sum(axis=1)).sum())

# %% [markdown]
# ## The scale decides the answer
#
# Without the logarithm the classes are skewed, and two normals split them somewhere else.

# %%
raw = studies.continuous(data, values="v1")
choice = comparison.choose({"log": study, "none": raw}, seed=1)
print(truth["prevalence"], choice.estimates.query("name == 'prevalence'"), choice.best, sep="\n")

# %% [markdown]
# ## The real source
#
# The library draws only the classes. It sums a censored value out over a few points that have the
# truncated normal's moments, which leaves less Monte Carlo error than drawing it would. Beside
# its steps is this study's own script.

# %%
source = SideBySide([Values.density, impute, Values.m_step], models.code(study)["model.py"])
source

# %%
model_graph(study)

# %% [markdown]
# ## Exercises
#
# 1. From our own estimate, work out the sensitivity and specificity at a titre of 40.
# 2. Laboratories often write the limit in place of `<5.6`. Fit `y` as if nothing were censored.
#    What happens to the healthy class?
#
# The answers are in `continuous_solutions.py`.
