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
# # Ordinal ratings, when the raters are a sample too
#
# Subject $i$ is in class $d$ with probability $\pi_d$, and has an effect $b_i$. Rater $j$ has an
# effect $c_j$. Both effects are standard normal.
#
# $$P(Y_{ij} \le k \mid d, b_i, c_j) = \Phi(\gamma_{dk} + \sigma_d b_i + \tau_d c_j)$$
#
# Every rater sees every subject, so the likelihood does not split into a product. *Given* the
# rater effects it does: the class can then be summed out, and $b_i$ integrated on a few nodes.
# That leaves one unknown number per rater. The data are simulated.

# %%
import numpy as np
from scipy import optimize, special, stats

from goldless import comparison, mcem, models, studies
from goldless.mcem.papers import xie_2013 as algorithm
from goldless.models.papers import xie_2013
from teaching import SideBySide, model_graph, quiet

quiet()
data, keywords, truth = studies.simulate("xie-separated", seed=2013)
study = studies.ordinal_raters(data, **keywords)
mle = mcem.fit(study, seed=1)

rated = np.eye(3)[data[list(study.raters)].to_numpy()].reshape(len(data), -1)
nodes, node_weights = np.polynomial.hermite_e.hermegauss(21)

# %% [markdown]
# ## EM by hand
#
# NUTS samples the rater effects along with the parameters. MCEM treats them as missing data: the
# E-step draws and weights them, and the M-step maximises the weighted log-likelihood.


# %%
def given_raters(prevalence, cutpoints, sigma, tau, effects):
    """log P(ratings | rater effects). Axes: rater, category, class, node."""
    shift = tau[:, None] * effects[:, None, None, None] + sigma[:, None] * nodes
    below = special.ndtr(cutpoints.T[:, :, None] + shift)
    chance = np.concatenate([below[:, :1], below[:, 1:] - below[:, :1], 1 - below[:, 1:]], axis=1)
    by_node = np.exp(rated @ np.log(chance + 1e-30).reshape((rated.shape[1], -1)))
    by_class = by_node.reshape((len(rated), 3, -1)) @ (node_weights / node_weights.sum())
    return np.log(by_class @ prevalence).sum()


def e_step(parameters, draws, rng):
    """Importance sampling, from a normal distribution fitted at the effects' conditional mode."""

    def log_joint(effects):
        return given_raters(*parameters, effects) + stats.norm.logpdf(effects).sum()

    peak = optimize.minimize(lambda effects: -log_joint(effects), np.zeros(len(study.raters)))
    curvature = optimize.approx_fprime(peak.x, optimize.approx_fprime, 1e-3, log_joint, 1e-3)
    proposal = stats.multivariate_normal(peak.x, -1.1 * np.linalg.inv(curvature))
    effects = proposal.rvs(draws, rng)
    return effects, np.array([log_joint(draw) for draw in effects]) - proposal.logpdf(effects)


def m_step(parameters, effects, log_weights):
    """For brevity this updates only tau. The other parameters are treated alike."""

    def loss(tau):
        values = [given_raters(*parameters[:3], tau, draw) for draw in effects]
        return -special.softmax(log_weights) @ values

    return optimize.minimize(loss, parameters[3], tol=0.01).x


# %% [markdown]
# At the MLE, one more step should go nowhere, but for Monte Carlo noise. The mean of the weights is
# also the likelihood itself, with the rater effects integrated out.

# %%
rng = np.random.default_rng(1)
estimate = [mle.parameters[name] for name in ("prevalence", "cutpoints", "sigma", "tau")]
print("tau:", estimate[3], "then", m_step(estimate, *e_step(estimate, 100, rng)))
for draws in (20, 200, 2000):
    log_weights = e_step(estimate, draws, rng)[1]
    our_log_likelihood = special.logsumexp(log_weights) - np.log(draws)
    our_error = special.softmax(log_weights).std() * np.sqrt(draws)
    print(f"M = {draws}: {our_log_likelihood:.2f} ± {our_error:.2f}")
print(f"The library's: {mle.log_likelihood:.2f}")

# %% [markdown]
# ## Both engines
#
# The mode agrees with the MLE only because the rater effects were integrated out first. A joint
# mode over parameters and effects would shrink the effects and inflate $\tau$ to match.
#
# Now compare the posterior median of $\tau$ with its MLE. Maximum likelihood underestimates a
# spread from ten raters, just as dividing by $n$ in place of $n - 1$ does. The posterior averages
# over the larger values that remain plausible.

# %%
check = comparison.compare(mle, models.fit(study, seed=1))
print(check)

# %%
comparison.plots.misclassification(check)
comparison.plots.raters(check)

# %% [markdown]
# ## The real source
#
# This is the model of Xie et al. (2013), with an effect for each subject and each rater. The
# paper's E-step draws both effects and the classes by Metropolis-Hastings, as
# `algorithm="published"` does. By default goldless draws only the raters' effects, as we did, and
# sums out the rest. So does the model whose graph is below.

# %%
source = SideBySide([algorithm.e_step, algorithm.m_step], xie_2013)
source

# %%
model_graph(study)

# %% [markdown]
# ## Exercises
#
# 1. From the cutpoints and scales, work out the chance that a subject of class 0 is rated 0.
# 2. Unequal weights waste draws. What is the effective size, 1 over the sum of the squared weights,
#    of our last 2,000?
#
# The answers are in `ordinal_raters_solutions.py`.
