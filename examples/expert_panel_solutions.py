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
# # Solutions: borrowing strength from a panel of experts
#
# The first cell runs the lesson. Each `assert` checks an answer.

# %%
import numpy as np
from scipy import special

from expert_panel import found, mle, panel

# %% [markdown]
# ## Exercise 1
#
# No. It is averaged over both effects, which pulls it towards one half.

# %%
beta, sigma, tau = found["cutpoints"][1, 0], found["sigma"][1], found["tau"][1]
averaged = special.ndtr(beta / np.sqrt(1 + sigma**2 + tau**2))
print(averaged, special.ndtr(beta))
assert np.isclose(averaged, mle.estimates["estimate"]["sensitivity"], atol=1e-4)
assert averaged < special.ndtr(beta)

# %% [markdown]
# ## Exercise 2
#
# The healthy mirror the diseased, so two votes of four leave the odds as they were.

# %%
ratios = panel / panel[::-1]
print(ratios.round(2))
assert ratios[2] == 1
assert ratios[4] > 50
