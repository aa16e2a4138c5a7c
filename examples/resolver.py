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
# # An imperfect reference, and how not to resolve it
#
# Every specimen gets an index test and a reference test, and falls in cell $c$ of their table with
# probability $p_c$. A perfect resolver is run on a sample from each cell, where a share $r_c$ is
# diseased. Prevalence is $\sum_c p_c r_c$, and each accuracy is a ratio of such sums.
#
# The counts are the worked example of Hawkins, Garrett and Stephenson (1999). Cells run ++, +-, -+
# and --, with the index test first.

# %%
import numpy as np

from goldless import comparison, mcem, models, studies
from goldless.mcem.designs.resolver import algorithm
from goldless.mcem.papers.hawkins_1999 import closed_form
from goldless.models.papers import hawkins_1999
from teaching import SideBySide, model_graph, quiet

quiet()
specimens = np.array([1800, 600, 200, 400])
resolved = np.array([200, 200, 200, 200])
positive = np.array([190, 80, 30, 30])

# %% [markdown]
# ## EM by hand
#
# EM imagines what was not seen: the states of the unresolved specimens.


# %%
def e_step(rate, draws, rng):
    """How many unresolved specimens are diseased, averaged over M imputations."""
    return rng.binomial(draws * (specimens - resolved), rate) / draws


def m_step(imputed):
    return (positive + imputed) / specimens


rng, rate = np.random.default_rng(1), np.full(4, 0.5)
for iteration in range(1, 101):
    rate = m_step(e_step(rate, 10 * iteration**2, rng))
    if iteration in (1, 10, 100):
        print(iteration, rate.round(3))
our_log_likelihood = (
    specimens @ np.log(specimens / specimens.sum())
    + positive @ np.log(rate)
    + (resolved - positive) @ np.log1p(-rate)
)

# %% [markdown]
# EM ends at `positive / resolved`, the closed form. It gets there at once in the third cell, which
# was resolved in full, and slowest in the first, where eight specimens in nine are missing.
#
# ## Both engines
#
# The mode equals the MLE. The posterior median lies slightly nearer one half, because the default
# prior acts like half a diseased and half a healthy specimen more in each cell.

# %%
study = studies.resolver_tables(specimens, resolved=resolved, positive=positive)
mle = mcem.fit(study, seed=1)
check = comparison.compare(mle, models.fit(study, seed=1))
print(check)

# %% [markdown]
# ## Two biased shortcuts
#
# Scoring the index test against the reference blames it for the reference's mistakes. Discrepant
# resolution retests only where the two differ, so errors that they share are never found. It can
# only ever make the index test look better than it did against the reference.

# %%
comparison.plots.biased(check)
print(mle.tables["biased"])

# %% [markdown]
# What does a discrepant study really show? With nothing resolved in the concordant cells, any share
# of them could be diseased. The data then give only bounds, and they are wide.

# %%
discordant = np.array([0, 1, 1, 0])
discrepant = studies.resolver_tables(
    specimens, resolved=resolved * discordant, positive=positive * discordant
)
print(mcem.fit(discrepant, seed=1).tables["bounds"])

# %% [markdown]
# ## The real source
#
# The paper's model describes what was seen: each specimen's cell and, if it was resolved, its
# state. The two steps fill in the rest, and they end at the paper's closed form.

# %%
source = SideBySide([algorithm.e_step, algorithm.m_step, closed_form], hawkins_1999)
source

# %%
model_graph(study)

# %% [markdown]
# ## Exercises
#
# 1. Work out the index test's sensitivity from the three arrays of counts alone.
# 2. Discrepant resolution takes every ++ specimen as diseased, and every -- one as healthy. Work
#    out the sensitivity that it would give.
#
# The answers are in `resolver_solutions.py`.
