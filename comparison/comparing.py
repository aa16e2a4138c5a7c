"""From two fits to a comparison."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..studies.errors import InputError, Notice, announce, listing, whole_number
from ..studies.results.fit import Fit, is_pooled
from ..studies.results.storage import data_hash
from ..studies.simulators.scenarios import FittedScenario
from ..studies.study import choose_seed
from . import simulation
from .assumptions import assumption_table
from .fit_checks import SKIPPED, check_fit
from .jobs import Fitter
from .prior_refits import with_refits
from .public import Comparison
from .results.fit_check import FitCheck
from .searching import both_maxima
from .verdict import NO_MLE, judge


class _Request(NamedTuple):
    """The keywords of `compare` that both kinds of comparison take."""

    seed: int
    starts: int | None
    coverage: int | None
    fit_check: bool
    workers: int | None

    def checked(self, mle: Fit | None, posterior: Fit) -> FitCheck:
        """The goodness-of-fit check, unless it was declined."""
        return check_fit(mle, posterior, self.seed) if self.fit_check else SKIPPED


def _check_pair(mle: Fit, posterior: Fit) -> None:
    if [getattr(fit, "engine", None) for fit in (mle, posterior)] != ["mcem", "pymc"]:
        raise InputError("compare takes the result of mcem.fit, then that of models.fit.")
    if mle.study is not posterior.study and data_hash(mle.study) != data_hash(posterior.study):
        raise InputError("The two fits are of different data or different models.")
    if mle.settings["level"] != posterior.settings["level"]:
        raise InputError("The two fits' intervals have different levels.")


def _distant_posterior(mle: Fit, posterior: Fit) -> list[Notice]:
    """Equal modes do not make equal answers: most of a posterior can lie far from its mode."""
    ours = mle.estimates.loc[mle.study.headline]
    median = posterior.estimates["estimate"]
    median = median[ours.index]
    far = ours.index[(median < ours["lower"]) | (median > ours["upper"])]
    interval = "pooled interval" if is_pooled(mle) else "confidence interval"
    message = (
        f"The posterior median of {listing(far)} lies outside the {interval}. Either the prior is "
        "strong, or many other values fit nearly as well as the maximum."
    )
    return [Notice("distant-posterior", message, "Report both intervals.")] if len(far) else []


def _without_mle(posterior: Fit, request: _Request) -> tuple[Comparison, list[Notice]]:
    """The comparison of a model that only its priors identify, and its own warnings."""
    from ..models.inference.modes import mode_of

    if getattr(posterior, "engine", None) != "pymc" or not (
        refusal := posterior.study._unidentified()
    ):
        raise InputError(
            "compare takes None for the MLE only beside the posterior of a model that has none."
        )
    explanation = (
        f"There is no maximum likelihood estimate to check the posterior against. {refusal.cause} "
        "The results depend on the priors, so report the priors and how far the data moved each."
    )
    seed, coverage = request.seed, request.coverage
    prior_mode = mode_of(posterior, seed)
    message = "No coverage study was run, since the data alone give no estimate to simulate from."
    fit_check = request.checked(None, posterior)
    added = [*fit_check.warnings, *prior_mode.warnings]
    added += [Notice("no-coverage", message)] * (coverage is not None)
    result = Comparison(
        verdict=NO_MLE,
        explanation=explanation,
        mcem=None,
        pymc=posterior,
        mode=None,
        prior_mode=prior_mode,
        agreement=pd.DataFrame({"prior_mode": prior_mode.estimates["estimate"]}),
        fit_check=fit_check,
        assumption=None,
        coverage=None,
        warnings=(*added, *posterior.warnings),
        settings={"seed": seed, "starts": None, "coverage": coverage},
    )
    return result, added


def _set_apart(posterior: Fit, mle: Fit) -> list[Notice]:
    """The posterior's warnings. One that MCEM gives too, but of other things, says whose it is."""
    codes = {notice.code for notice in mle.warnings}
    return [
        notice._of("By the posterior")
        if notice.code in codes and notice not in mle.warnings
        else notice
        for notice in posterior.warnings
    ]


def compare(
    mle: Fit | None,
    posterior: Fit,
    *,
    seed: int | None = None,
    starts: int | None = None,
    coverage: int | None = None,
    vary_priors: bool = False,
    fit_check: bool = True,
    workers: int | None = None,
) -> Comparison:
    """Check PyMC's flat-prior mode against the MLE, and the model against the data.

    Parameters
    ----------
    mle
        From `mcem.fit`. None for a model that only its priors identify, whose verdict is then
        "no-mle".
    posterior
        From `models.fit`, for the same study.
    seed
        For the mode's starts and the fit checks; by default, the posterior's.
    starts
        How many starting points the search for the mode tries. By default, an engine that ends
        below the other searches for longer, and so the result's `mcem` may be a higher maximum than
        `mle`.
    coverage
        Also simulate this many studies like this one, to see how often intervals cover.
    vary_priors
        Also refit with each informative prior widened, with each dropped where the model stays
        identified, and under the other default priors. The result has `prior_refits`.
    fit_check
        False skips the goodness-of-fit check, which refits many simulated studies. Its status is
        then "skipped".
    workers
        How many processes may share a coverage study or slow profiles. With 1, none is started.

    Returns
    -------
    A `Comparison`, with the `verdict` and the `fit_check`.
    """
    seed = choose_seed(getattr(posterior, "settings", {}).get("seed") if seed is None else seed)
    if workers is not None:
        whole_number(workers, "workers", 1)
    request = _Request(seed, starts, coverage, fit_check, workers)
    if mle is None:
        result, added = _without_mle(posterior, request)
    else:
        result, added = _with_mle(mle, posterior, request)
    if vary_priors:
        result, of_refits = with_refits(result, Fitter())
        added += of_refits
    announce(added)
    return result


def _with_mle(mle: Fit, posterior: Fit, request: _Request) -> tuple[Comparison, list[Notice]]:
    """The comparison of both engines, and its own warnings."""
    from ..models.inference.modes import mode_of
    from ..models.inference.specification import backend_asked

    _check_pair(mle, posterior)
    study = mle.study
    seed, starts, coverage, _, workers = request
    if coverage is not None:
        whole_number(coverage, "coverage", 1)
    mle, mode, searched = both_maxima(mle, seed, starts, backend_asked(posterior), workers)
    prior_mode = mode_of(posterior, seed)
    verdict, explanation, agreement = judge(mle, mode)
    agreement["prior_mode"] = prior_mode.estimates["estimate"]
    # An MLE on a boundary has no standard error, so the posterior SD stands in.
    spread = mle.estimates["se"].fillna(posterior.estimates["se"])
    agreement["prior_pull"] = (agreement["prior_mode"] - agreement["mle"]) / spread[spread > 0]

    fit_check = request.checked(mle, posterior)
    assumption, added = assumption_table(study, seed, mle.settings["level"])
    added = [*fit_check.warnings, *searched, *mode.warnings, *prior_mode.warnings, *added]
    added += _distant_posterior(mle, posterior)
    covered = None
    if coverage is not None:
        try:
            FittedScenario.of(mle).draw(np.random.default_rng(seed))
        except InputError as error:
            added.append(Notice("no-coverage", f"No coverage study was run. {error}"))
        else:
            covered = simulation.like_comparison(mle, posterior, coverage, seed, workers)
            added += covered.warnings
    result = Comparison(
        verdict=verdict,
        explanation=explanation,
        mcem=mle,
        pymc=posterior,
        mode=mode,
        prior_mode=prior_mode,
        agreement=agreement,
        fit_check=fit_check,
        assumption=assumption,
        coverage=covered,
        warnings=tuple(dict.fromkeys([*added, *mle.warnings, *_set_apart(posterior, mle)])),
        settings={"seed": seed, "starts": starts, "coverage": coverage},
    )
    return result, added
