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
# # Borrowing strength from a panel of experts
#
# Rater $j$ calls subject $i$, of true state $d$, positive with probability
#
# $$\Phi(\beta_d + \sigma_d b_i + \tau_d c_j),$$
#
# where the effects $b_i$ and $c_j$ are standard normal. Raters alone can hardly tell a second class
# from a wide spread of subjects. So four experts also vote, and the chance $P(T \mid d)$ of $T$
# positive votes is taken as known. The data are simulated.

# %%
import numpy as np
import pandas as pd
from scipy import optimize, special, stats

from goldless import comparison, mcem, models, studies
from goldless.mcem.papers import xie_2013 as algorithm
from goldless.models.papers import zhang_2012
from teaching import SideBySide, model_graph, quiet

quiet()
data, keywords, truth = studies.simulate("zhang-normal", seed=2013)
study = studies.expert_panel(data, **keywords)
mle = mcem.fit(study, seed=1)

calls = data[list(study.raters)].to_numpy(float)
votes = data[keywords["experts"]].to_numpy(int).sum(axis=1)
panel = special.softmax(np.r_[np.polynomial.polynomial.polyval(np.arange(4), (-4.5, 0.1, 0.2)), 0])
experts_say = np.stack([panel[4 - votes], panel[votes]])
nodes, node_weights = np.polynomial.hermite_e.hermegauss(31)

# %% [markdown]
# ## EM by hand
#
# Given the rater effects, each subject's state and effect can be summed out, and the experts add
# one factor. NUTS samples the rater effects; MCEM draws them in its E-step.


# %%
def given_raters(prevalence, beta, sigma, tau, effects):
    """log P(calls and votes | rater effects)."""
    total = 0
    for d, share in enumerate((1 - prevalence, prevalence)):
        index = beta[d] + sigma[d] * nodes + tau[d] * effects[:, None]
        log_calls = calls @ np.log(special.ndtr(index) + 1e-30) + (1 - calls) @ np.log(
            special.ndtr(-index) + 1e-30
        )
        total += share * experts_say[d] * (np.exp(log_calls) @ node_weights) / node_weights.sum()
    return np.log(total).sum()


def unpack(theta):
    return special.expit(theta[0]), *theta[1:].reshape(3, 2)


def e_step(theta, draws, rng):
    """Draw the rater effects near their conditional mode, and weight each draw."""

    def log_joint(effects):
        return given_raters(*unpack(theta), effects) - effects @ effects / 2

    peak = optimize.minimize(lambda effects: -log_joint(effects), np.zeros(len(study.raters)))
    curvature = optimize.approx_fprime(peak.x, optimize.approx_fprime, 1e-3, log_joint, 1e-3)
    proposal = stats.multivariate_normal(peak.x, -1.1 * np.linalg.inv(curvature))
    effects = proposal.rvs(draws, rng)
    log_prior = stats.norm.logpdf(effects).sum(axis=1)
    log_likelihood = [given_raters(*unpack(theta), draw) for draw in effects]
    return effects, log_likelihood + log_prior - proposal.logpdf(effects)


def m_step(theta, effects, log_weights):
    def loss(other):
        return -special.softmax(log_weights) @ [given_raters(*unpack(other), e) for e in effects]

    return optimize.minimize(loss, theta, tol=0.01).x


rng, theta = np.random.default_rng(1), np.array([0, -1, 1, 0.5, 0.5, 0.5, 0.5])
for draws in (10, 20, 40, 80, 160):
    theta = m_step(theta, *e_step(theta, draws, rng))
    prevalence, beta, sigma, tau = unpack(theta)
    positive_rate = special.ndtr(beta / np.sqrt(1 + sigma**2 + tau**2))
    print(f"M = {draws}: prevalence {prevalence:.3f}, sensitivity {positive_rate[1]:.3f}")

# %% [markdown]
# Prevalence settles at once, since the experts nearly reveal each state. Sensitivity drifts:
# raising every rater's effect looks just like raising $\beta$, and plain EM moves slowly along
# such a ridge. goldless accelerates it. At its estimate, our own E-step gives the same
# likelihood.

# %%
found = mle.parameters
at_mle = np.r_[
    special.logit(found["prevalence"][1]), found["cutpoints"][:, 0], found["sigma"], found["tau"]
]
log_weights = e_step(at_mle, 2000, rng)[1]
our_log_likelihood = special.logsumexp(log_weights) - np.log(2000)
our_error = special.softmax(log_weights).std() * np.sqrt(2000)
print(f"{our_log_likelihood:.2f} ± {our_error:.2f}, against {mle.log_likelihood:.2f}")

# %% [markdown]
# ## Both engines
#
# The mode meets the MLE. The posterior medians of sensitivity and specificity lie a little nearer
# one half, because the posterior allows for a larger spread between raters than the MLE does.

# %%
check = comparison.compare(mle, models.fit(study, seed=1))
print(check)

# %% [markdown]
# ## What the experts buy, and what they cost
#
# Without them the standard errors grow, and rest on the assumed shape of the random effects. With
# them, the answer leans on their assumed accuracy. The plot shows how much.

# %%
alone = mcem.fit(studies.expert_panel(data, raters=keywords["raters"]), seed=1)
errors = {"with experts": mle.estimates["se"], "without": alone.estimates["se"]}
print(pd.DataFrame(errors).loc[study.headline])
comparison.plots.assumption(check, name="specificity")

# %% [markdown]
# ## The real source
#
# This is the model of Zhang et al. (2012), with an effect for each subject and each rater. The
# paper's E-step draws both effects and the classes by Metropolis-Hastings, as
# `algorithm="published"` does. By default goldless draws only the raters' effects, as we did, and
# sums out the rest. So does the model whose graph is below.
# Zhang et al.'s steps are those of Xie et al. (2013), with two classes.

# %%
source = SideBySide([algorithm.e_step, algorithm.m_step], zhang_2012)
source

# %%
model_graph(study)

# %% [markdown]
# ## Exercises
#
# 1. Work out the sensitivity from $\beta$, $\sigma$ and $\tau$.
#    Is it that of the middle rater on the middle subject?
# 2. By how much does each number of positive votes, from 0 to 4, multiply the odds of disease?
#    Which tells us nothing?
#
# The answers are in `expert_panel_solutions.py`.
