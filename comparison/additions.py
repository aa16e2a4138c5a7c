"""After a poor fit: which of some likely additions to the model explains most of it?"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from ..mcem.engine.parallel import stream
from ..mcem.engine.search import find_maxima
from ..mcem.estimator import Outcome
from ..mcem.maximum import MOST_ITERATIONS, conclude, make_estimator
from ..studies.errors import InputError, Remedy
from ..studies.results.fit import DeferredTables, Fit, estimates_table
from ..studies.study import Study

LEVEL = 0.05
STARTS = 3
# Models whose AICs differ by less than this are about equally well supported.
TIED = 2.0


class Addition(NamedTuple):
    """A model to try: what it adds, in `words` and in `options`, and the study that it gives."""

    words: str
    options: Remedy
    study: Study


class Trial(NamedTuple):
    """By how much an addition lowers the deviance, and how many more parameters it determines."""

    addition: Addition
    deviance_drop: float
    parameters: int
    identified: bool

    @property
    def support(self) -> float:
        """By how much it lowers AIC."""
        return self.deviance_drop - 2 * self.parameters


def any_maximum(study: Study, seed: int, starts: int | None = None) -> Fit:
    """A maximum of the likelihood, with no intervals, even where the model is not identified.

    All maxima of such a model expect the same counts, so any one of them shows how well it fits.
    Its `criteria` count only the parameters that the data determine.
    """
    rng = stream(seed, 3)
    estimator = make_estimator(study)
    count = starts or estimator.search.default_starts
    runs = find_maxima(estimator.search, count, MOST_ITERATIONS, rng, persist=starts is None)
    maximum = conclude(estimator, runs, rng)
    solution = maximum.solution
    refusal = study._unidentified()
    estimates = estimates_table(study, estimate=solution.estimate)
    outcome = Outcome(
        solution=solution, estimates=estimates, level=0.95, interval="none", resamples=None
    )
    return Fit(
        study=study,
        engine="mcem",
        estimates=estimates,
        log_likelihood=solution.log_likelihood,
        converged=maximum.converged,
        warnings=solution.warnings,
        settings={"interval": "none"},
        versions={},
        parameters=solution.parameters,
        criteria={"parameters": solution.free_parameters - (refusal.surplus if refusal else 0)},
        tables=DeferredTables(partial(estimator.tables, outcome)),
    )


def _deviance(fit: Fit) -> float:
    """On the scale of the data, whatever the model's transformation."""
    jacobian = fit.study._log_jacobian()
    return -2 * (fit.log_likelihood + (0.0 if jacobian is None else float(np.sum(jacobian))))


def tried(mle: Fit, additions: Sequence[Addition]) -> list[Trial]:
    """Fit each addition. One that is not identified can still show where the misfit lies."""
    trials = []
    for addition in additions:
        try:
            fit = any_maximum(addition.study, 0, STARTS)
        except InputError:
            continue
        more = int(fit.criteria["parameters"] - mle.criteria["parameters"])
        drop = _deviance(mle) - _deviance(fit)
        trials.append(Trial(addition, drop, more, not addition.study.refusal()))
    return trials


def most_helpful(trials: Sequence[Trial]) -> list[Trial]:
    """The trial with the least AIC and any that tie with it, of those that gain more than chance.

    A tie goes to the models that are identified.
    The drop in deviance is held against the chi-squared distribution, with Bonferroni's allowance
    for the number of trials. That only screens the advice, and so no p-value is reported for it.
    """
    helpful = [
        trial
        for trial in trials
        if chdtrc(max(trial.parameters, 1), max(trial.deviance_drop, 0)) <= LEVEL / len(trials)
    ]
    best = max((trial.support for trial in helpful), default=0)
    tied = [trial for trial in helpful if trial.support > best - TIED]
    identified = [trial for trial in tied if trial.identified]
    return sorted(identified or tied, key=lambda trial: -trial.support)
