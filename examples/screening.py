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
# # Incidence from a screen that misses half of all events
#
# Onset falls in interval $u$ with probability $m_u$. If it does, subject $i$'s screens have
# probability $A_{iu}$, a product of sensitivities and specificities. The likelihood is a mixture:
#
# $$L = \prod_i \sum_u A_{iu} \, m_u$$
#
# The data are simulated, and we take the screen's accuracy as known.

# %%
import numpy as np

from goldless import comparison, mcem, models, studies
from goldless.mcem.designs.screening import algorithm
from goldless.mcem.papers.witte_2017 import bayes, update_masses, witte_em
from goldless.models.papers import witte_2017
from teaching import SideBySide, model_graph, quiet

quiet()
SENSITIVITY, SPECIFICITY = 0.5, 0.9
scenario = studies.Scenario(
    "screening", {"subjects": 300, "times": (2, 5, 10, 15, 20), "at": (5, 10)}
)
visits, keywords, truth = studies.simulate(scenario, seed=1)

ends = np.r_[np.unique(visits["time"]), np.inf]
after_onset = visits["time"].to_numpy()[:, None] >= ends
screen, confirmed = visits[["screen", "confirm"]].fillna(0).to_numpy(int).T[..., None]
if_diseased = np.where(screen, SENSITIVITY * confirmed, 1 - SENSITIVITY)
if_healthy = np.where(screen, (1 - SPECIFICITY) * (1 - confirmed), SPECIFICITY)
first_visits = np.flatnonzero(~visits["subject"].duplicated())
chance = np.multiply.reduceat(np.where(after_onset, if_diseased, if_healthy), first_visits)  # A

# %% [markdown]
# ## EM by hand
#
# EM draws each subject's onset M times, and counts.


# %%
def e_step(mass, draws, rng):
    """The share of each subject's M onsets that fall in each interval."""
    posterior = chance * mass
    return rng.multinomial(draws, posterior / posterior.sum(axis=1, keepdims=True)) / draws


def m_step(shares):
    return shares.mean(axis=0)


rng, mass = np.random.default_rng(1), np.full(len(ends), 1 / len(ends))
for _ in range(1000):
    mass = m_step(e_step(mass, 100_000, rng))
our_log_likelihood = np.log(chance @ mass).sum()
print(dict(zip(ends.tolist(), mass.cumsum().round(3).tolist(), strict=True)))

# %% [markdown]
# ## Both engines
#
# The flat-prior mode is the MLE again. The posterior differs more here than in other designs. A
# flat Dirichlet adds one imaginary subject per interval, which is harmless with six intervals and
# ruinous with two thousand. goldless therefore puts a smoothing prior on the hazard, and its
# curve rises gently where the MLE jumps.

# %%
study = studies.screening(visits, sensitivity=SENSITIVITY, specificity=SPECIFICITY, **keywords)
mle = mcem.fit(study, seed=1)
check = comparison.compare(mle, models.fit(study, seed=1))
print(check)

# %% [markdown]
# The naive curve believes every negative screen. It dates each event to the visit that found it,
# and so runs late.

# %%
comparison.plots.incidence(check)
print(f"The true incidence at time 5 is {truth['incidence[5]']:.3f}.")

# %% [markdown]
# ## What if the sensitivity is not one half?
#
# The worse we suppose the screen to be, the more events it must have missed.

# %%
comparison.plots.assumption(check, name="incidence[5]")

# %% [markdown]
# ## The real source
#
# The model of Witte et al. (2017) sums each subject's onset out. Their EM takes the expectation
# over onset, and our E-step draws it instead. Below is the graph of the model that goldless
# samples, which has a smooth hazard in place of the paper's masses.

# %%
source = SideBySide([bayes, update_masses, witte_em, algorithm.e_step], witte_2017)
source

# %%
model_graph(study)

# %% [markdown]
# ## Exercises
#
# 1. Replace the E-step's draws by their expectation. Show that the log-likelihood then never falls.
# 2. The screen's maker claims a sensitivity of 0.9. What would believing that do to the incidence
#    at time 5?
#
# The answers are in `screening_solutions.py`.
