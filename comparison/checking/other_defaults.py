"""Whether a posterior fails its check only because our default priors are not its own."""

from collections.abc import Callable

from ...studies.errors import GoldlessWarning, InputError
from ...studies.quiet import quietly
from ...studies.results.fit import POOLED, UNIFORM, Fit, default_priors_of, given_priors
from ..results.check import NOT_REPRODUCED, PASSED, Finding
from .sampling import UNMIXED_RHAT


def under_other_defaults(
    finding: Finding, posterior: Fit, judge: Callable[[Fit], Finding]
) -> Finding:
    """The same verdict, with what a second posterior of ours, under the other defaults, shows.

    `finding` is what `judge` found of their work beside our `posterior`.
    """
    unmixed = (finding.values["rhat"] > UNMIXED_RHAT).any()
    if finding.verdict in PASSED or unmixed or not posterior.settings.get("can_pool"):
        return finding
    ours = default_priors_of(posterior.settings)
    other = UNIFORM if ours == POOLED else POOLED
    flag = f"--default-priors {other}"
    try:
        refit = _refitted(posterior, other)
    except InputError as error:
        return _with_cause(finding, f"A fit with {flag} was refused. {error}")
    # Chains of ours that had not mixed would match anything, by being vague.
    if (refit.estimates["rhat"] > UNMIXED_RHAT).any():
        return _with_cause(finding, f"A fit with {flag} did not converge, and so says nothing.")
    if judge(refit).verdict not in PASSED:
        return _with_cause(finding, f"They also differ from our posterior with {flag}.")
    explanation = (
        f"Our default priors alone explain the difference: give {flag}. We fitted the model again "
        f"with that flag, and every value that was compared then matches. Under our {ours} "
        f"defaults they do not. {finding.explanation}"
    )
    return finding._replace(verdict=NOT_REPRODUCED, explanation=explanation, cause="")


def _refitted(posterior: Fit, default_priors: str) -> Fit:
    """With the posterior's own seed, effort and stated priors."""
    from ... import models

    settings = posterior.settings
    effort = {name: value for name, value in settings.get("given", {}).items() if value is not None}
    with quietly(GoldlessWarning):
        return models.fit(
            posterior.study,
            seed=settings["seed"],
            level=settings["level"],
            priors=given_priors(settings),
            default_priors=default_priors,
            **effort,
        )


def _with_cause(finding: Finding, sentence: str) -> Finding:
    return finding._replace(cause=f"{finding.cause} {sentence}".strip())
