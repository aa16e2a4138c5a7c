"""Whether a posterior fails its check only because a convention of ours is not its own."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from ...studies.errors import GoldlessWarning, InputError
from ...studies.mixture.study import TwoClasses
from ...studies.quiet import quietly
from ...studies.results.fit import POOLED, UNIFORM, Fit, default_priors_of, given_priors
from ...studies.study import Study
from ..results.check import NOT_REPRODUCED, PASSED, Finding
from .sampling import UNMIXED_RHAT

FLAT = "flat"


class Convention(NamedTuple):
    """What a script may do otherwise: its clause, the `flags` for it, and what they would fit."""

    cause: str
    flags: str
    study: Study
    priors: dict[str, Any]
    default_priors: str


def _conventions(posterior: Fit) -> Iterator[Convention]:
    """Each that differs from the posterior's own in one respect, or in both of a covariance's."""
    study = posterior.study
    priors = given_priors(posterior.settings)
    defaults = default_priors_of(posterior.settings)
    if isinstance(study, TwoClasses) and study.pairs:
        flat = priors | {"covariance": FLAT}
        is_stated = not priors.keys().isdisjoint(study.pair_names("covariance"))
        if other := study.in_other_form():
            flag = f"--covariance-form {other.covariance_form}"
            if not is_stated:
                both = f"{flag} --prior covariance={FLAT}"
                cause = "The form of the covariance and its prior explain"
                yield Convention(cause, both, other, flat, defaults)
            yield Convention("The form of the covariance explains", flag, other, priors, defaults)
        if not is_stated:
            flag = f"--prior covariance={FLAT}"
            yield Convention("The covariance's prior explains", flag, study, flat, defaults)
    if posterior.settings.get("defaults_differ", posterior.settings.get("can_pool")):
        other_defaults = UNIFORM if defaults == POOLED else POOLED
        flag = f"--default-priors {other_defaults}"
        yield Convention("Our default priors alone explain", flag, study, priors, other_defaults)


def under_other_defaults(
    finding: Finding, posterior: Fit, judge: Callable[[Fit], Finding]
) -> Finding:
    """The same verdict, with what further posteriors of ours, under other conventions, show.

    `finding` is what `judge` found of their work beside our `posterior`.
    """
    if finding.verdict in PASSED or (finding.values["rhat"] > UNMIXED_RHAT).any():
        return finding
    for convention in _conventions(posterior):
        flags = convention.flags
        try:
            refit = _refitted(posterior, convention)
            verdict = judge(refit).verdict
        except InputError as error:
            finding = _with_cause(finding, f"A fit with {flags} was refused. {error}")
            continue
        # Chains of ours that had not mixed would match anything, by being vague.
        if (refit.estimates["rhat"] > UNMIXED_RHAT).any():
            doubt = f"A fit with {flags} did not converge, and so says nothing."
            finding = _with_cause(finding, doubt)
        elif verdict not in PASSED:
            finding = _with_cause(finding, f"They also differ from our posterior with {flags}.")
        else:
            explanation = (
                f"{convention.cause} the difference: give {flags}. We fitted the model again in "
                "that way, and every value that was compared then matches. "
                f"Without it they do not. {finding.explanation}"
            )
            return finding._replace(verdict=NOT_REPRODUCED, explanation=explanation, cause="")
    return finding


def _refitted(posterior: Fit, convention: Convention) -> Fit:
    """With the posterior's own seed and effort."""
    from ... import models

    settings = posterior.settings
    effort = {name: value for name, value in settings.get("given", {}).items() if value is not None}
    with quietly(GoldlessWarning):
        return models.fit(
            convention.study,
            seed=settings["seed"],
            level=settings["level"],
            priors=convention.priors,
            default_priors=convention.default_priors,
            **effort,
        )


def _with_cause(finding: Finding, sentence: str) -> Finding:
    return finding._replace(cause=f"{finding.cause} {sentence}".strip())
