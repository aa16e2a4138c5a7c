"""The methods paragraph. Each sentence comes from what the run recorded of itself."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ...mcem.engine.driver import EXACT_NEWTON, LOUIS_NEWTON, SQUAREM
from ...studies.errors import listing, plural
from ...studies.results.fit import Fit, given_priors, is_published
from ...studies.results.numbers import number
from ..results.comparison import ComparisonData, Result, fits_of
from ..results.prior_refits import DROPPED, OTHER_DEFAULT, WIDENED
from ..results.words import METHODS, in_words
from .blocks import Block, Items, Text
from .presenter import Presenter
from .priors import prior_lines, sees_uniform

REFERENCES = {
    "Wei and Tanner 1990": "Wei GCG, Tanner MA (1990). A Monte Carlo implementation of the EM "
    "algorithm and the poor man's data augmentation algorithms. J Am Stat Assoc 85:699–704.",
    "Tanner and Wong 1987": "Tanner MA, Wong WH (1987). The calculation of posterior distributions "
    "by data augmentation. J Am Stat Assoc 82:528–540.",
    "Louis 1982": "Louis TA (1982). Finding the observed information matrix when using the EM "
    "algorithm. J R Stat Soc B 44:226–233.",
    "Varadhan and Roland 2008": "Varadhan R, Roland C (2008). Simple and globally convergent "
    "methods for accelerating the convergence of any EM algorithm. Scand J Stat 35:335–353.",
    "Abril-Pla et al. 2023": "Abril-Pla O et al. (2023). PyMC: a modern, and comprehensive "
    "probabilistic programming framework in Python. PeerJ Comput Sci 9:e1516.",
    "Kallioinen et al. 2024": "Kallioinen N, Paananen T, Bürkner PC, Vehtari A (2024). Detecting "
    "and diagnosing prior and likelihood sensitivity with power-scaling. Stat Comput 34:57.",
    "Kostoulas et al. 2017": "Kostoulas P et al. (2017). STARD-BLCM: Standards for the Reporting "
    "of Diagnostic accuracy studies that use Bayesian Latent Class Models. Prev Vet Med 138:37–47.",
}
# Each kind of accelerated step, and its source.
ACCELERATIONS = {
    SQUAREM: ("exact EM steps with extrapolation", "Varadhan and Roland 2008"),
    LOUIS_NEWTON: ("Newton steps on the observed information", "Louis 1982"),
    EXACT_NEWTON: ("a finish by exact constrained Newton steps", None),
}
IMPUTED = {
    "classes": "each subject's class",
    "clusters": "each cluster's effect",
    "sites": "each site's effects",
}
BACKENDS = {
    "tape": "evaluated by goldless's interpreter of the PyTensor graph",
    "pytensor": "compiled by PyTensor",
}


class _Paragraph:
    """Sentences, and the sources that they cite."""

    def __init__(self) -> None:
        self.sentences: list[str] = []
        self.sources = {"Kostoulas et al. 2017"}

    def cite(self, source: str | None) -> str:
        """The citation, in brackets."""
        if source is None:
            return ""
        self.sources.add(source)
        return f" ({source})"


def intervals_used(fit: Fit, names: Iterable[str]) -> list[str]:
    """The kinds of confidence interval that some quantities have, the one asked for first."""
    used = set(fit.estimates["interval"][list(names)]) & METHODS.keys()
    return sorted(used, key=lambda kind: (kind != fit.settings["interval"], kind))


def interval_sentences(fit: Fit) -> list[str]:
    """Which quantities have another kind of interval than the one asked for."""
    if fit.engine != "mcem":
        return []
    method = fit.estimates["interval"]
    return [
        f"The interval is {METHODS[kind]} for {listing(method.index[method == kind], 12)}."
        for kind in intervals_used(fit, method.index)
        if kind != fit.settings["interval"]
    ]


def _default_algorithm(fit: Fit, text: _Paragraph) -> None:
    settings = fit.settings
    algorithm = "EM with an exact E-step"
    if settings["final_draws"]:
        algorithm = f"Monte Carlo EM{text.cite('Wei and Tanner 1990')}"
    # A result saved before the steps were recorded says only that they were allowed.
    steps = ["Newton acceleration enabled"] * settings["accelerate"]
    if "acceleration" in settings:
        kinds = [ACCELERATIONS[kind] for kind in settings["acceleration"]]
        steps = [f"{words}{text.cite(source)}" for words, source in kinds]
    text.sentences.append(
        f"Maximum likelihood estimates were found by {algorithm} from "
        f"{plural(settings['starts'], 'start')}{f', with {in_words(steps)}' * bool(steps)}."
    )
    if settings["final_draws"] and settings.get("imputed"):
        text.sentences.append(
            f"The E-step drew {IMPUTED[settings['imputed']]}, and anything else that was "
            "unobserved was summed or integrated out."
        )


def _published_algorithm(fit: Fit, text: _Paragraph) -> None:
    settings = fit.settings
    method = f"the method of {settings['source']}"
    if draws := settings["final_draws"]:
        method = f"Monte Carlo EM as in {settings['source']}, ending with M = {draws:,}"
    text.sentences.append(f"Maximum likelihood estimates were sought by {method}.")
    if not settings["stopping_rule_met"]:
        text.sentences.append(f"It was stopped after {settings['iterations']:,} iterations.")
    text.sentences.append(
        f"The estimate's log-likelihood was {settings['gap']:.3g} below the maximum that a "
        "separate, accelerated search found. Standard errors and any intervals are that maximum's."
    )


def _maximum_likelihood(fit: Fit, text: _Paragraph) -> None:
    settings = fit.settings
    (_published_algorithm if is_published(fit) else _default_algorithm)(fit, text)
    if not fit.converged:
        text.sentences.append("The search did not converge.")
    if settings["interval"] == "pooled":
        text.sentences.append(
            "The estimates reported are not that maximum. They treat the raters as a sample from "
            "one crowd, and are means over the likelihood with each rater's matrix integrated out "
            f"by data augmentation{text.cite('Tanner and Wong 1987')}."
        )

    def named(kind: str) -> str:
        if kind == "louis":
            return f"Wald-type{text.cite('Louis 1982')}"
        resampled = f" ({settings['resamples']:,} resamples)" if "bootstrap" in kind else ""
        return METHODS[kind] + resampled

    kinds_used = intervals_used(fit, fit.estimates.index)
    if not kinds_used:
        return
    main, *others = kinds_used
    method = fit.estimates["interval"]
    exceptions = [f"{named(kind)} for {(method == kind).sum():,}" for kind in others]
    sentence = f"The {100 * settings['level']:g}% confidence intervals were {named(main)}"
    if exceptions:
        sentence += f" for {(method == main).sum():,} of the quantities, {in_words(exceptions)}"
    text.sentences.append(f"{sentence}.")


def _posterior(fit: Fit, text: _Paragraph) -> None:
    settings = fit.settings
    lines = dict(prior_lines(fit))
    labels = lines.pop("labels", None)
    priors = "; ".join(f"for {what}, {prior}" for what, prior in lines.items())
    text.sentences.append(f"The priors were: {priors}.")
    if labels:
        text.sentences.append(f"Class labels followed a rule: {labels}.")
    if fit.tables["prior_sensitivity"]["shift"].any() and (
        sees_uniform(fit) or given_priors(settings)
    ):
        scale = " of their densities on the logit scale" * sees_uniform(fit)
        text.sentences.append(
            f"The priors' influence was assessed by power-scaling{scale}"
            f"{text.cite('Kallioinen et al. 2024')}."
        )
    rhat = fit.estimates["rhat"].max()
    mixing = f"a largest R-hat of {rhat:.3f} and " if np.isfinite(rhat) else ""
    text.sentences.append(
        f"The model was written in PyMC {fit.versions['pymc']}{text.cite('Abril-Pla et al. 2023')} "
        f"and sampled by nutpie's No-U-Turn sampler, in {settings['chains']} chains of "
        f"{settings['draws']:,} draws, with {mixing}"
        f"{plural(settings['divergences'], 'divergence')}. The posterior was summarised by "
        f"medians and {100 * settings['level']:g}% equal-tailed intervals."
    )
    if "backend" in settings:
        text.sentences.append(f"Its density and gradient were {BACKENDS[settings['backend']]}.")


def _refits(result: ComparisonData, text: _Paragraph) -> None:
    if (table := result.prior_refits) is None:
        return
    changes = set(table["change"][table["moved"].fillna(0) != 0])
    ways = {
        WIDENED: "with informative priors widened in turn to about twice their SD",
        DROPPED: "with informative priors dropped in turn",
        OTHER_DEFAULT: f"under {table['prior'].iloc[-1]} default priors",
    }
    if done := [words for change, words in ways.items() if change in changes]:
        text.sentences.append(f"The model was refitted {in_words(done)}.")


def _checks(result: ComparisonData, text: _Paragraph) -> None:
    if result.mcem is None:
        text.sentences.append(
            "The data alone do not identify this model, so there was no maximum likelihood "
            "estimate to check the posterior against."
        )
        return
    text.sentences.append(
        "As a check on both computations, the posterior mode under flat priors was compared "
        f"with the maximum likelihood estimate (verdict: {result.verdict})."
    )
    check = result.fit_check
    if check.status != "untestable":
        references = ["the chi-squared distribution of G²"] * (check.p_method == "chi-squared")
        references += ["studies simulated from the estimate"] * bool(check.replicates)
        text.sentences.append(
            f"Fit was assessed against {', and '.join(references)}, and was {check.status}."
        )
    least = np.fmin(check.predictive_p, check.predictive_pair_p)
    if np.isfinite(least):
        text.sentences.append(f"The least posterior predictive p-value was {number(least)}.")


def methods(result: Result, design: Presenter[Any]) -> tuple[list[Block], list[Block]]:
    """A paragraph to adapt, and the references."""
    fits = fits_of(result)
    text = _Paragraph()
    text.sentences.append(design.model())
    if rule := result.study._rule_in_words():
        text.sentences.append(f"{rule} The other results were taken as missing at random.")
    for fit in fits:
        (_maximum_likelihood if fit.engine == "mcem" else _posterior)(fit, text)
        if fit.engine == "mcem":
            text.sentences += design.interval_departures(fit.settings["interval"])
    if isinstance(result, ComparisonData):
        _refits(result, text)
        _checks(result, text)
    text.sentences.append(f"Analyses used goldless {fits[0].versions['goldless']}.")
    references = [*design.cited(), *(REFERENCES[source] for source in text.sources)]
    return [Text(" ".join(text.sentences))], [Items(sorted(set(references)), numbered=True)]
