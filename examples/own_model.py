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
# # Write your own model
#
# Three tests err independently given the true state, and prevalence rises with age through a link
# function $g$:
#
# $$g(\pi_i) = \gamma_0 + \gamma_1 \, \mathrm{age}_i$$
#
# We write this in PyMC, change its link and its prior, and set each posterior beside the maximum
# likelihood estimate (MLE). All data in this lesson are simulated.

# %%
from itertools import product

import numpy as np
import pandas as pd
import pymc as pm
from matplotlib import pyplot

from goldless import comparison, mcem, models, studies
from goldless.mcem.papers import kang_2013 as algorithm
from goldless.models.papers import kang_2013
from teaching import SideBySide, model_graph, quiet

quiet()
TESTS = ["t1", "t2", "t3"]
scenario = studies.Scenario("latent-class", {"subjects": 500, "age_logit": (-3, 0.5)})
data = studies.simulate(scenario, seed=1).data
# On a standardised age, one weak prior suits both coefficients.
data["age"] = (data["age"] - data["age"].mean()) / data["age"].std(ddof=0)

# %% [markdown]
# ## The model
#
# A model has priors, a link and a likelihood. PyMC's sampler follows gradients, so it cannot draw a
# true state that is 0 or 1. We sum the state out instead. Each subject then shows one of eight
# patterns of results, with a probability that mixes the diseased and the healthy.

# %%
patterns = np.array(list(product([0, 1], repeat=3)))
shown = data[TESTS].to_numpy(int) @ [4, 2, 1]  # Each subject's row of `patterns`.
age = data["age"].to_numpy()


def p_patterns(p_positive):
    """The probability of each pattern, in a class whose tests are positive this often."""
    return (patterns * p_positive + (1 - patterns) * (1 - p_positive)).prod(axis=1)


def our_model(inverse_link=pm.math.invlogit, alpha=1, beta=1):
    with pm.Model(coords={"test": TESTS}) as model:
        # The priors. Starting from good tests keeps the two classes from switching labels.
        good = np.full(3, 0.8)
        sensitivity = pm.Beta("sensitivity", alpha, beta, dims="test", initval=good)
        specificity = pm.Beta("specificity", 1, 1, dims="test", initval=good)
        gamma = pm.Normal("gamma", 0, 1.5, shape=2)

        # The link.
        risk = inverse_link(gamma[0] + gamma[1] * age)[:, None]
        pm.Deterministic("prevalence", risk.mean())

        # The likelihood, as (subject, pattern).
        p = risk * p_patterns(sensitivity) + (1 - risk) * p_patterns(1 - specificity)
        pm.Categorical("pattern", p, observed=shown)
    return model


def sample(model):
    return pm.sample(model=model, nuts_sampler="nutpie", chains=2, random_seed=1, progressbar=False)


logit = sample(our_model())

# %% [markdown]
# ## Is it right?
#
# A model with a slip in it still samples. These priors are goldless's defaults, so its posterior
# should be ours, within Monte Carlo error.

# %%
study = studies.latent_class(data, tests=TESTS, prevalence="age")
mle = mcem.fit(study, seed=1)
check = comparison.compare(mle, models.fit(study, seed=1))
found = comparison.check(check, draws=logit)
print(found.verdict, found.explanation, sep="\n")

# %% [markdown]
# ## Change the link, and then the prior
#
# A probit link is a change of one argument. So is a firm belief that the first test finds 60% of
# cases: Beta(60, 40) counts for as much as 100 subjects who are known to be diseased.

# %%
probit = sample(our_model(inverse_link=pm.math.invprobit))
firm = sample(our_model(alpha=[60, 1, 1], beta=[40, 1, 1]))

# %% [markdown]
# ## The posteriors beside the MLE
#
# Under weak priors, each posterior median is within a standard error of the MLE. The link hardly
# matters, since the two curves differ only in their tails. The prior matters much more, and it
# also moves estimates that it does not name.


# %%
def medians(draws):
    """A posterior's medians, under goldless's names."""
    median = draws["posterior"].median(["chain", "draw"])
    values = {"prevalence": float(median["prevalence"])}
    for kind, test in product(["sensitivity", "specificity"], TESTS):
        values[f"{kind}[{test}]"] = float(median[kind].sel(test=test))
    return values


posteriors = {"logit": logit, "probit": probit, "firm prior": firm}
table = pd.DataFrame({name: medians(draws) for name, draws in posteriors.items()})
table = table.assign(MLE=mle.estimates["estimate"], SE=mle.estimates["se"])
print(table.round(3))

ax = pyplot.subplots()[1]
for name, draws in posteriors.items():
    values = draws["posterior"]["sensitivity"].sel(test="t1").to_numpy().ravel()
    ax.hist(values, bins=40, density=True, histtype="step", label=name)
ax.axvline(table["MLE"]["sensitivity[t1]"], color="black", label="MLE")
ax.set(xlabel="Sensitivity of t1", yticks=[])
ax.legend()

# %% [markdown]
# ## Step into the MLE
#
# Start MCEM where the firm prior would have it, and watch. A start is forgotten, and a prior is
# not. `callback` sees each iteration. With `compiled=False` the steps are the plain NumPy shown
# below, so a debugger stops at a breakpoint in `m_step`.

# %%
seen = []
start = {"sensitivity[t1]": 0.6}
mcem.fit(study, seed=1, interval="none", start=start, callback=seen.append, compiled=False)
for each in seen:
    sensitivity = each.estimates["sensitivity[t1]"]
    print(f"{each.number:3} {each.draws:11,} {each.log_likelihood:9.3f} {sensitivity:.3f}")

# %% [markdown]
# ## The real source
#
# This is the same model as Kang et al. (2013) wrote it, beside their steps. It keeps the labels
# from switching by a prior, where we relied on a start.

# %%
source = SideBySide([algorithm.e_step, algorithm.update_prevalence, algorithm.m_step], kang_2013)
source

# %%
model_graph(study)

# %% [markdown]
# ## Exercises
#
# 1. The slope $\gamma_1$ is much smaller under the probit link. Do the two models disagree? Compare
#    their prevalences at one standard deviation either side of the mean age.
# 2. Write the log-likelihood in NumPy, with `p_patterns`, and maximise it with
#    `scipy.optimize.minimize`. Do you find MCEM's maximum?
#
# The answers are in `own_model_solutions.py`.
