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
# # A confusion matrix for each rater
#
# A subject is in class $d$ with probability $\pi_d$. Rater $j$ then says $k$ with probability
# $\theta_{jdk}$, whatever the others say (Dawid and Skene 1979):
#
# $$P(y) = \sum_d \pi_d \prod_j \theta_{j d y_j}$$
#
# The data are simulated: five raters of unequal skill, and three grades.

# %%
import numpy as np

from goldless import comparison, mcem, models, studies
from goldless.mcem.designs.categorical import algorithm
from goldless.mcem.engine.steps import impute
from teaching import SideBySide, model_graph, quiet

quiet()
data, keywords, truth = studies.simulate("dawid-skene", seed=1)
said = np.eye(3)[data.to_numpy(int) - 1]  # (subject, rater, category)

# %% [markdown]
# ## EM by hand
#
# A vote is the first guess at each subject's class. EM then learns whom to trust.


# %%
def joint(shares, matrices):
    return shares * np.einsum("ijk,jdk->ijd", said, matrices).prod(axis=1)


def e_step(parameters, draws, rng):
    chance = joint(*parameters)
    return rng.multinomial(draws, chance / chance.sum(axis=1, keepdims=True)) / draws


def m_step(classes):
    return classes.mean(axis=0), np.einsum("id,ijk->jdk", classes, said) / classes.sum(0)[:, None]


rng, parameters = np.random.default_rng(1), m_step(said.mean(axis=1))
for _ in range(200):
    parameters = m_step(e_step(parameters, 1_000_000, rng))
our_log_likelihood = np.log(joint(*parameters).sum(axis=1)).sum()
overruled = joint(*parameters).argmax(axis=1) != said.sum(axis=1).argmax(axis=1)
print(f"The model differs from the vote for {overruled.sum()} of {len(data)} subjects.")

# %% [markdown]
# ## Both engines
#
# The likelihood is the same under any order of the classes. So every start and every draw is put in
# one order, here the one in which the raters are right most often.

# %%
study = studies.categorical(data, **keywords)
mle = mcem.fit(study, seed=1)
check = comparison.compare(mle, models.fit(study, seed=1))
print(check.verdict, check.estimates.loc[study.headline], sep="\n")
comparison.plots.misclassification(check, group="rater5")

# %% [markdown]
# ## Throwing inconclusive results away flatters a test
#
# The second test below finds 70% of the diseased, and is inconclusive in 15%. Without those results
# it seems to find 70 in 85.

# %%
results, keywords, _ = studies.simulate("inconclusive", seed=1)
kept = mcem.fit(studies.categorical(results, **keywords), seed=1)
binary = studies.latent_class(results, tests=keywords["tests"], missing="inconclusive")
print(kept.estimates.loc["p_result[t2=positive|1]"])
print(mcem.fit(binary, seed=1).estimates.loc["sensitivity[t2]"])

# %% [markdown]
# ## The real source
#
# These exact steps carry each start to its maximum, and Monte Carlo steps finish the leaders.
# Beside them is this study's own script, with a row of probabilities for each class and rater.

# %%
source = SideBySide(
    [algorithm.likelihood, impute, algorithm.m_step], models.code(study)["model.py"]
)
source

# %%
model_graph(study)

# %% [markdown]
# ## Exercises
#
# 1. Put the three classes of our own estimate in another order. What happens to the likelihood, and
#    how many equal maxima are there?
# 2. From our own shares and matrices, work out how often each rater is right. Check it against
#    `accuracy[rater1]` and the rest.
#
# The answers are in `categorical_solutions.py`.
