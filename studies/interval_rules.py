"""The rules that decide an interval of `mcem.fit`, each with its source or its trial.

The trials are the sweep and those of benchmarks/trials/intervals.py, and docs/coverage.md has
their results. No study in a trial was used to choose a rule. The tolerances of a search stay with
the search, since they decide only the last digit.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from scipy.special import expit, log_expit, stdtrit

from .proportions import normal_quantile
from .study import Array

# The cut-off
# -----------
# A profile interval holds the values at which the root of the likelihood ratio is below a cut-off.
# That is the normal quantile (Wilks 1938), unless the estimate rests on few degrees of freedom.
# Then it is Student's t, as in the profile t of Bates and Watts (1988, section 6.1). A Wald
# interval keeps the normal quantile, except where docs/intervals.md says otherwise.

# These two were chosen on 557 simulated studies: crowds, and latent classes that often had a rare
# disease, many groups or a random effect. The sweep is their trial.
DEGREES_FOR_GAIN = 3.0
FEWEST_DEGREES = 6.0
# The sweep's expert panels are the trial of this.
ENOUGH_DEGREES = 9.0


def t_quantile(level: float, degrees_of_freedom: Array | float) -> Array:
    """The multiplier of a two-sided interval, from Student's t."""
    return np.asarray(stdtrit(degrees_of_freedom, 0.5 + level / 2))


def cut_off(
    level: float, units: Iterable[int], degrees_of_freedom: Array | float = np.inf
) -> float:
    """That of a quantity which is learnt from how some clusters, sites or raters differ.

    J units give J - 1 degrees of freedom, as they do for a pooled mean (Follmann and Proschan
    1999). The fewest decide, and a count of 0 stands for a level that the quantity does not have.
    """
    fewest = min([float(degrees_of_freedom), *(count - 1 for count in units if count)])
    return normal_quantile(level) if np.isinf(fewest) else float(t_quantile(level, fewest))


def degrees_from_gain(gain: float, parameters: int) -> float:
    """Those of a mixture with so many `parameters`, whose log-likelihood gains this on one class.

    The normal quantile covers too seldom where the data hardly show the classes, or where they
    show them through many parameters. Bartlett's correction to a likelihood ratio grows as the
    parameters over the sample size (Lawley 1956), and the gain is the size that a mixture's sample
    is worth. Weak identification is met in this way elsewhere (Andrews and Cheng 2012).
    """
    return max(DEGREES_FOR_GAIN * gain / max(parameters, 1), FEWEST_DEGREES)


def degrees_from_raters(raters: int, rater_share: Array) -> Array:
    """Satterthwaite's (1946), for a variance of which a `rater_share` comes from the raters."""
    return np.asarray((raters - 1) / rater_share**2)


def degrees_with_experts(raters: int, satterthwaite: float) -> float:
    """Those of a profile where experts may leave little of its error to a few raters."""
    return max(raters - 1, min(satterthwaite, ENOUGH_DEGREES))


def multiplier_for_raters(level: float, raters: int, degrees_of_freedom: Array | float) -> Array:
    """That of a Wald interval. Maximum likelihood divides the raters' variance by J, not J - 1."""
    rater_share = np.sqrt((raters - 1) / degrees_of_freedom)
    return t_quantile(level, degrees_of_freedom) * np.sqrt(1 + rater_share / (raters - 1))


# The sizes at which the method changes
# -------------------------------------
# Each is where profiles become too slow to be the default. Trial "thresholds" has studies on either
# side of the sizes of tests, groups and parameters.

# Beyond so many binary tests, Wilson's (1927) limits take the place of profiles.
MANY_TESTS = 40
# Beyond so many groups of two classes, the others follow a profiled group linearly.
MANY_GROUPS = 20
# Beyond so many groups of several classes, each one's prevalences get Wilson's limits.
MOST_PROFILED_GROUPS = 12
# Of confusion matrices: the most parameters, and multiplications, for default profiles.
MOST_PROFILED = 200
MOST_PROFILING = 2e9
# The same for an information matrix. Beyond them, errors take the other raters' matrices as known.
MOST_PARAMETERS = 1500
MOST_INFORMATION = 2e11
# How many evenly spread predictions in one table are profiled: where refits are quick, and where
# they are slow. So are up to three times as many whose logits have a standard error above
# VAGUE_LOGIT. The rest get Wald's limits for the logit, widened to every value that those profiles
# reached. These three only buy time, and have had no trial of coverage.
MOST_PROFILES = 32
FEW_PROFILES = 8
VAGUE_LOGIT = 2.0

# An infinite limit
# -----------------
# A search must end somewhere. A coefficient has no limit if the profile is still below the cut-off
# where its probabilities are 0 or 1 for any purpose: the inverse logit of -15 is 3e-7.

# For a factor's effect on an accuracy, in logits.
ENDLESS_LOGIT = 15.0
# For any other coefficient, in units of theta past both 0 and its estimate.
HORIZON = 50.0

# A crowd
# -------
# Many raters who each see a few of the subjects have many parameters, and their maximum is biased
# (Neyman and Scott 1948). The bias is small beside the standard error only once the ratings far
# outnumber the square of the parameters (Portnoy 1988). Until then the default is a credible
# interval, from a hierarchical model of the raters. Trial "crowds" judges both sides of the first
# two sizes, and the priors.

FEWEST_IN_A_CROWD = 8
RATINGS_FOR_A_SQUARED_PARAMETER = 10
# With fewer than these, an interval about the maximum is withheld even if it is asked for. This
# decides no number that is printed.
FEWEST_RATINGS_FOR_A_PARAMETER = 15

# The SD of the normal prior on each logit of prevalence.
LOGIT_SD = 2.0
# That on each logit of the crowd's usual row, and the mean for a named class's own category.
TENDENCY_SD = 1.2
OWN_CATEGORY = 2.0
# The ranges of the uniform priors on how far skill varies, and on 1 / sqrt(1 + concentration).
MOST_SPREAD = 1.0
LEAST_SCATTER = 0.02
MOST_SCATTER = 0.6

CROWD_PRIORS = {
    "Each class's logit of prevalence, for each orthonormal term": f"Normal(0, SD {LOGIT_SD:g})",
    "The crowd's logit for a named class's own category": (
        f"Normal({OWN_CATEGORY:g}, SD {TENDENCY_SD:g})"
    ),
    "The crowd's logit for any other category": f"Normal(0, SD {TENDENCY_SD:g})",
    "The factor by which a rater's skill multiplies those logits": "Normal(1, SD s)",
    "s": f"Uniform(0, {MOST_SPREAD:g})",
    "A row of a rater's matrix": "Dirichlet about the softmax of those, with concentration c",
    "1 / sqrt(1 + c)": f"Uniform({LEAST_SCATTER:g}, {MOST_SCATTER:g})",
}

# A unit's own value
# ------------------
# A cluster's prevalence, its chance of being free and a site's accuracy are random, so their
# intervals integrate over the parameters (Kass and Steffey 1989). That takes a proper prior: under
# a flat one, an infected herd with a vanishing prevalence can stand in for every free one. These
# priors have nothing to tune. The sweep is their trial, and that of these three numbers, which make
# a smooth distribution from the nodes of a quadrature.

# Beyond this, a change in a cluster's log odds is no change in its prevalence.
FAR_LOGIT = 9.0
# A cluster's node stands for the stretch of log odds around it, which is at most so long.
LONGEST_STRETCH = 1.5
# The share of a site's posterior SD by which each of its few nodes is blurred.
BLUR = 0.5


class LogPrior(NamedTuple):
    """A log density at some entries of theta, with its slope and its negative second derivative."""

    value: Array
    score: Array
    information: Array


UnitPrior = Callable[[Array], LogPrior]


def flat(entries: Array) -> LogPrior:
    """Even between the parameter's bounds."""
    return LogPrior(*np.zeros((3, len(entries))))


def even_chance(chance: Array) -> LogPrior:
    """Uniform on a probability, as a density of its logit, where Laplace's method is better."""
    other = 1 - chance
    return LogPrior(np.log(chance * other), 1 / chance - 1 / other, 1 / chance**2 + 1 / other**2)


def even_logit(logit: Array) -> LogPrior:
    """The same, where theta holds the logit."""
    chance = expit(logit)
    value = log_expit(logit) + log_expit(-logit)
    return LogPrior(value, 1 - 2 * chance, 2 * np.exp(value))


def even_correlation(angle: Array) -> LogPrior:
    """Uniform on a correlation, which is the cosine of the `angle`."""
    sine = np.abs(np.sin(angle)).clip(1e-12)
    return LogPrior(np.log(sine), np.sin(angle) * np.cos(angle) / sine**2, 1 / sine**2)


def positive_sd(sd: Array) -> LogPrior:
    """Gamma(2, 1), which is 0 at 0: few units often look alike by chance (Chung et al. 2013)."""
    return LogPrior(np.log(sd) - sd, 1 / sd - 1, 1 / sd**2)
