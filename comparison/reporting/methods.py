"""The Methods section. Each sentence comes from what the run recorded of itself."""

from collections.abc import Iterable

import numpy as np

from ...mcem.engine.driver import EXACT_NEWTON, LOUIS_NEWTON, SQUAREM
from ...studies.errors import listing, plural
from ...studies.interval_rules import CROWD_PRIORS, DEGREES_FOR_GAIN, FEWEST_DEGREES
from ...studies.results.fit import (
    METHODS,
    Fit,
    described,
    given_priors,
    intervals_used,
    is_pooled,
    is_published,
    profile_degrees,
)
from ..results.comparison import ComparisonData
from ..results.labels import named
from ..results.prior_refits import DROPPED, OTHER_DEFAULT, OTHER_SET, WIDENED
from ..results.words import few, in_words
from ..verdict import AGREE, DISAGREE, WEAKLY_IDENTIFIED
from .blocks import Block, Items, Text
from .presenter import presenter
from .priors import UNIFORM_BETA, prior_lines, sees_uniform, uniform_names
from .view import View, posterior_of

REFERENCES = {
    "Wei and Tanner 1990": "Wei GCG, Tanner MA (1990). A Monte Carlo implementation of the EM "
    "algorithm and the poor man's data augmentation algorithms. J Am Stat Assoc 85:699–704.",
    "Tanner and Wong 1987": "Tanner MA, Wong WH (1987). The calculation of posterior distributions "
    "by data augmentation. J Am Stat Assoc 82:528–540.",
    "Louis 1982": "Louis TA (1982). Finding the observed information matrix when using the EM "
    "algorithm. J R Stat Soc B 44:226–233.",
    "Varadhan and Roland 2008": "Varadhan R, Roland C (2008). Simple and globally convergent "
    "methods for accelerating the convergence of any EM algorithm. Scand J Stat 35:335–353.",
    "Lawley 1956": "Lawley DN (1956). A general method for approximating to the distribution of "
    "likelihood ratio criteria. Biometrika 43:295–303.",
    "Andrews and Cheng 2012": "Andrews DWK, Cheng X (2012). Estimation and inference with weak, "
    "semi-strong, and strong identification. Econometrica 80:2153–2211.",
    "Wang 2007": "Wang Y (2007). On fast computation of the non-parametric maximum likelihood "
    "estimate of a mixing distribution. J R Stat Soc B 69:185–198.",
    "Abril-Pla et al. 2023": "Abril-Pla O et al. (2023). PyMC: a modern, and comprehensive "
    "probabilistic programming framework in Python. PeerJ Comput Sci 9:e1516.",
    "Kallioinen et al. 2024": "Kallioinen N, Paananen T, Bürkner PC, Vehtari A (2024). Detecting "
    "and diagnosing prior and likelihood sensitivity with power-scaling. Stat Comput 34:57.",
    "Hoffman and Gelman 2014": "Hoffman MD, Gelman A (2014). The No-U-Turn sampler: adaptively "
    "setting path lengths in Hamiltonian Monte Carlo. J Mach Learn Res 15:1593–1623.",
    "Vehtari et al. 2017": "Vehtari A, Gelman A, Gabry J (2017). Practical Bayesian model "
    "evaluation using leave-one-out cross-validation and WAIC. Stat Comput 27:1413–1432.",
}
# Each kind of accelerated step, and its source.
ACCELERATIONS = {
    SQUAREM: ("exact EM steps with extrapolation", "Varadhan and Roland 2008"),
    LOUIS_NEWTON: ("Newton steps on the observed information", "Louis 1982"),
    EXACT_NEWTON: ("a finish by exact constrained Newton steps", "Wang 2007"),
}
# Of a prior's parameters in a paper. The section on priors has enough to repeat the fit.
DIGITS = 4
OUTCOMES = {
    AGREE: "and the two agreed",
    WEAKLY_IDENTIFIED: "and the two fitted equally well, but neither is unique",
    DISAGREE: "and the two disagreed",
}
IMPUTED = {
    "classes": "each subject's class",
    "clusters": "each cluster's effect, and summed over the classes",
    "cluster_classes": "each cluster's class, and summed over the subjects' classes",
    "sites": "each site's effects, and summed over the classes",
}


class _Methods:
    """Sentences in paragraphs, and the sources that they cite."""

    def __init__(self, references: list[str]) -> None:
        self.paragraphs: list[Block] = []
        self.sentences: list[str] = []
        self.references = references

    def end(self) -> None:
        """Close the paragraph, if it has any sentence."""
        if self.sentences:
            self.paragraphs.append(Text(" ".join(self.sentences)))
        self.sentences = []

    def cite(self, *sources: str) -> str:
        """The citation, in brackets."""
        self.references += [REFERENCES[source] for source in sources]
        return f" ({'; '.join(sources)})"


def interval_sentences(fit: Fit) -> list[str]:
    """Which quantities have another kind of interval than the one asked for."""
    if fit.engine != "mcem" or is_pooled(fit):
        return []
    method = fit.estimates["interval"]
    return [
        f"The interval is {METHODS[kind]} for {listing(method.index[method == kind], 12)}."
        for kind in intervals_used(fit, method.index)
        if kind != fit.settings["interval"]
    ]


def _default_algorithm(fit: Fit, text: _Methods) -> None:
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
        text.sentences.append(f"The E-step drew {IMPUTED[settings['imputed']]}.")


def _published_algorithm(fit: Fit, text: _Methods) -> None:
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


def _maximum_likelihood(fit: Fit, text: _Methods) -> None:
    settings = fit.settings
    (_published_algorithm if is_published(fit) else _default_algorithm)(fit, text)
    if not fit.converged:
        text.sentences.append("The search did not converge.")
    if is_pooled(fit):
        text.sentences.append(
            "The estimates reported are not that maximum, but Bayesian: "
            f"{described([fit], ())}. A hierarchical model took the raters as a sample from one "
            f"crowd, and was sampled by data augmentation{text.cite('Tanner and Wong 1987')}."
        )
        priors = ((what[0].lower() + what[1:], prior) for what, prior in CROWD_PRIORS.items())
        text.sentences.append(f"Its priors were: {_listed(priors)}.")
        return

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
    if "profile" in kinds_used and (degrees := profile_degrees(fit)):
        text.sentences.append(
            f"A profile's cut-off came from Student's t on {degrees:.1f} degrees of freedom, in "
            f"place of the normal. That is {DEGREES_FOR_GAIN:g} times the gain in log-likelihood "
            f"over one class, for each parameter, and at least {FEWEST_DEGREES:g}. It allows for a "
            f"mixture's irregular likelihood{text.cite('Lawley 1956', 'Andrews and Cheng 2012')}."
        )


def _listed(priors: Iterable[tuple[str, str]]) -> str:
    return "; ".join(f"for {what}, {prior}" for what, prior in priors)


def by_power_scaling(view: View) -> bool:
    """Whether that is how the priors' influence was judged. Where there are refits, they decide."""
    fit = view.posterior
    if fit is None or not view.is_bayesian or view.refits is not None:
        return False
    sees_a_prior = sees_uniform(fit) or given_priors(fit.settings)
    return bool(sees_a_prior and fit.tables["prior_sensitivity"]["shift"].any())


def _posterior(fit: Fit, text: _Methods, power_scaled: bool) -> None:
    settings = fit.settings
    lines = dict(prior_lines(fit, DIGITS))
    labels = lines.pop("labels", None)
    text.sentences.append(f"The priors were: {_listed(lines.items())}.")
    if labels:
        text.sentences.append(f"Class labels followed a rule: {labels}.")
    if power_scaled:
        scale = " of their densities on the logit scale" * sees_uniform(fit)
        text.sentences.append(
            f"The priors' influence was assessed by power-scaling{scale}"
            f"{text.cite('Kallioinen et al. 2024')}."
        )
    rhat = fit.estimates["rhat"].max()
    effective = fit.estimates["ess_bulk"].min()
    checks = [f"a largest R-hat of {rhat:.3f}"] if np.isfinite(rhat) else []
    if np.isfinite(effective):
        checks.append(f"a least bulk effective sample size of {effective:,.0f}")
    checks.append(plural(settings["divergences"], "divergence"))
    text.sentences.append(
        f"The model was written in PyMC {fit.versions['pymc']}{text.cite('Abril-Pla et al. 2023')} "
        f"and sampled by nutpie's No-U-Turn sampler{text.cite('Hoffman and Gelman 2014')}, in "
        f"{settings['chains']} chains of {settings['draws']:,} draws after {settings['tune']:,} "
        f"of warm-up, with {in_words(checks)}. The posterior was summarised by "
        f"medians and {100 * settings['level']:g}% equal-tailed intervals."
    )


def _checks(result: ComparisonData, text: _Methods) -> None:
    check = result.fit_check
    if result.mcem is None:
        text.sentences.append(
            "The data alone do not identify this model, so there was no maximum likelihood "
            "estimate to check the posterior against."
        )
    else:
        text.sentences.append(
            "As a check on the computation, the posterior mode under flat priors was compared "
            f"with a maximum likelihood estimate from separate code, {OUTCOMES[result.verdict]}."
        )
    references = ["the chi-squared distribution of G²"] * (check.p_method == "chi-squared")
    references += ["studies simulated from a maximum of the likelihood"] * bool(check.replicates)
    if np.isfinite(np.fmin(check.predictive_p, check.predictive_pair_p)):
        references.append("studies simulated from the posterior (a posterior predictive check)")
    if check._tested and references:
        text.sentences.append(f"Fit was assessed against {', and against '.join(references)}.")


def _other_models(view: View, text: _Methods) -> None:
    """How each differs from the main one, and by what they were compared."""
    main = view.design.model()
    if view.models:
        text.sentences.append(f"We call the model above “{view.main.model}”.")
    for entry in view.models:
        design = presenter(entry.fits[0].study)
        text.references += design.cited()
        sentences = design.model()
        new = [sentence for sentence in sentences if sentence not in main]
        if set(main) - set(sentences):  # What it lacks can be seen only from the whole of it.
            whole = sentences[sentences[0] == main[0] :] or sentences
            text.sentences += [f"The model “{entry.model}” was as follows.", *whole]
        elif new:
            text.sentences += [f"The model “{entry.model}” added the following.", *new]
        else:
            text.sentences.append(f"The model “{entry.model}” had the same structure.")
        posterior = posterior_of(entry)
        if view.is_bayesian and view.posterior and posterior:
            _other_priors("Its priors", posterior, view.posterior, text)
    criteria = view.analysis.criteria
    ways = ["AIC and BIC"] * ("aic" in view.compared_by)
    if "elpd_loo" in view.compared_by:
        ways.append(
            "their expected log predictive density (ELPD) in leave-one-out cross-validation"
            f"{text.cite('Vehtari et al. 2017')}"
        )
    ways += ["bootstrap likelihood-ratio tests"] * ("lrt_p" in criteria)
    if ways:
        text.sentences.append(f"The models were compared by {', and by '.join(ways)}.")


def _other_priors(whose: str, fit: Fit, main: Fit, text: _Methods) -> None:
    """The priors of a fit that the main one does not have."""
    known = prior_lines(main, DIGITS)
    lines = [
        (what, prior)
        for what, prior in prior_lines(fit, DIGITS)
        if (what, prior) not in known and what != "labels" and prior != UNIFORM_BETA
    ]
    was_uniform = uniform_names(main)
    if uniform := [name for name in uniform_names(fit) if name not in was_uniform]:
        lines.insert(0, (few(uniform), UNIFORM_BETA))
    kept = {*given_priors(fit.settings), *uniform}
    if lost := [name for name in given_priors(main.settings) if name not in kept]:
        lines.insert(0, (few(lost), "the default"))
    if lines:
        text.sentences.append(f"{whose} were the same but for these: {_listed(lines)}.")


def _refits(view: View, text: _Methods) -> None:
    if (table := view.refits) is None or view.posterior is None:
        return
    changes = set(table["change"][table["moved"].fillna(0) != 0])
    other = "".join(table["prior"][table["change"] == OTHER_DEFAULT].unique())
    ways = {
        WIDENED: "with informative priors widened in turn to about twice their SD",
        DROPPED: "with informative priors dropped in turn",
        OTHER_DEFAULT: f"under {other} default priors",
        OTHER_SET: f"under the {in_words(list(view.prior_sets))} priors",
    }
    if done := [words for change, words in ways.items() if change in changes]:
        text.sentences.append(f"The main model was refitted {in_words(done)}.")
    for name, fit in view.prior_sets.items():
        _other_priors(f"The {name} priors", fit, view.posterior, text)


def methods(view: View) -> tuple[list[Block], list[Block]]:
    """Paragraphs to paste into a paper, and the references."""
    design = view.design
    text = _Methods(design.cited())
    text.sentences += design.model()
    if rule := view.study._rule_in_words():
        text.sentences.append(f"{rule} The other results were taken as missing at random.")
    elif design.has_gaps():
        text.sentences.append(
            "Subjects who lacked some results were kept, with those taken as missing at random."
        )
    text.end()
    # Refits under other priors need the priors to be stated, whatever the report leads with.
    for fit in view.fits if view.refits is None else view.main.fits:
        if fit.engine == "pymc":
            _posterior(fit, text, by_power_scaling(view))
        elif fit in view.fits:
            _maximum_likelihood(fit, text)
            text.sentences += [] if is_pooled(fit) else design.interval_departures(fit)
        text.end()
    if view.comparison:
        _checks(view.comparison, text)
    text.sentences.append(f"Analyses used goldless {view.quoted.versions['goldless']}.")
    text.end()
    _other_models(view, text)
    _refits(view, text)
    if view.left_out:
        column = named(str(view.analysis.leave_out), view.study)
        text.sentences.append(
            "To see whether any one group decided the results, the main analysis was repeated "
            f"with each group ({column}) left out in turn."
        )
    text.end()
    return text.paragraphs, [Items(sorted(set(text.references)), numbered=True)]
