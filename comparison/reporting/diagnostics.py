"""The report's sections on model fit, and on the engines' own health."""

from functools import partial

import numpy as np
import pandas as pd

from ...studies.errors import plural
from ...studies.mixture.base import Mixture
from ...studies.results.display import NEGLIGIBLE
from ...studies.results.fit import Fit, is_published
from ...studies.results.numbers import number
from .. import plots
from ..plots.diagnostics import MOST_PAIRS
from ..plots.sampler import MOST_PREDICTED
from ..plots.style import school
from ..results.comparison import ComparisonData
from ..results.words import CRITERIA, capital
from .advice import apart
from .blocks import Block, Figure, Table, Text
from .side_by_side import entry_words
from .view import View

MOST_RANK_PANELS = 6
OF_A_MAXIMUM = ("aic", "bic", "ichq", "entropy")


def model_fit(view: View) -> list[Block]:
    """The fit checks, and the data against what the posterior predicts."""
    checks = _checks(view.comparison) if view.comparison else []
    return checks + (_predictive(view.posterior) if view.posterior else [])


def _checks(result: ComparisonData) -> list[Block]:
    check = result.fit_check
    blocks: list[Block] = [Text(f"{apart(check.explanation)[0]} {check.method}")]
    if not check._tested:
        return blocks
    rows = [
        ("G²", check.g_squared, check.p_value, check.predictive_p),
        (
            "largest standardised residual correlation",
            check.pairs["z"].abs().max(),
            check.pair_p_value,
            check.predictive_pair_p,
        ),
    ]
    tests = pd.DataFrame(rows, columns=["discrepancy", "value", "p", "posterior predictive p"])
    tests["value"] = tests["value"].mask(tests["value"].abs() < NEGLIGIBLE, 0.0)
    simulated = f", from {check.replicates} simulated studies" * bool(check.replicates)
    caption = f"Tests of fit{simulated}."
    if check.p_method == "chi-squared":
        caption += " The first p for G² is from the chi-squared distribution."
    blocks.append(Table("fit_tests", caption, tests.dropna(subset="p")))
    if len(check.pairs):
        height = 1.1 + 0.3 * min(len(check.pairs), MOST_PAIRS)
        caption = "Residual correlations, worst pair first."
        blocks.append(Figure("residuals", caption, [partial(plots.residuals, result)], height))
        blocks.append(
            Table("pairs", "Correlations between pairs.", check.pairs, most_rows=MOST_PAIRS)
        )
    if len(check.counts):
        caption = "Observed against expected counts."
        caption += " A pattern gives the results in the tests' order." * ("pattern" in check.counts)
        blocks.append(Table("counts", caption, check.counts, most_rows=64))
    return blocks


def _predictive(fit: Fit) -> list[Block]:
    if fit.study.subjects > MOST_PREDICTED:
        return []
    caption = (
        "Posterior predictive check: the observed counts, and the median and 95% range of those "
        "in studies simulated from the posterior."
    )
    return [Figure("predictive", caption, [partial(plots.predictive, fit)], height=3.0)]


def _mcem(fit: Fit) -> list[Block]:
    settings = fit.settings
    starts = fit.tables["starts"]
    criteria = ", ".join(
        f"{CRITERIA[name]} {number(value, 2)}"
        for name, value in fit.criteria.items()
        if name in OF_A_MAXIMUM and np.isfinite(value)
    )
    draws = f" and up to {settings['final_draws']:,} draws"
    iterations = plural(starts["iterations"].iloc[0], "iteration")
    ending = (
        f"{'Converged' if fit.converged else 'Did not converge'} in {iterations} of the best of "
        f"{plural(settings['starts'], 'start')}, with the {settings['e_step']} E-step"
    )
    if is_published(fit):
        ending = (
            f"The method of {settings['source']} {'reached' if fit.converged else 'did not reach'} "
            f"the maximum in {iterations}, with {settings['e_step']} steps"
        )
    text = (
        f"{ending}{draws * bool(settings['final_draws'])}. Log-likelihood "
        f"{fit.log_likelihood:.3f} (Monte Carlo error {fit.log_likelihood_error:.3g}) with "
        f"{fit.criteria['parameters']} parameters; {criteria}."
    )
    if np.isfinite(error := fit.estimates["mc_error"][fit.study.headline].max()):
        text += f" The largest Monte Carlo error of a main estimate is {error:.3g}."
    if settings["starts"] > 1 and "starts_at_best" in settings:
        text += f" The best maximum was reached from {plural(settings['starts_at_best'], 'start')}."
    if settings["refits"]:
        text += f" Refits for intervals used: {settings['refits']}."
    columns = ["gap", *["draws"] * bool(settings["final_draws"]), *fit.study.headline[:2]]
    panels = [partial(plots.trace, fit, name=name) for name in columns]
    return [
        Text(text, "Monte Carlo EM (MCEM)."),
        Figure("trace", "The MCEM trace.", panels, height=2.3),
    ]


def _pymc(fit: Fit) -> list[Block]:
    settings = fit.settings
    rows = fit.estimates
    text = (
        f"{settings['chains']} chains of {settings['draws']:,} draws after {settings['tune']:,} of "
        f"warm-up, with {plural(settings['divergences'], 'divergence')}."
    )
    if rows["rhat"].notna().any():
        text += (
            f" Largest R-hat {number(rows['rhat'].max())}; least effective sample size "
            f"{rows['ess_bulk'].min():,.0f} in the bulk and {rows['ess_tail'].min():,.0f} in the "
            "tails."
        )
    if np.isfinite(elpd := fit.criteria.get("elpd_loo", np.nan)):
        text += (
            f" PSIS-LOO expected log predictive density {number(elpd, 1)} (SE "
            f"{number(fit.criteria['elpd_loo_se'], 1)}), with Pareto k above 0.7 for "
            f"{plural(fit.criteria['high_pareto_k'], 'observation')}."
        )
    if np.isfinite(dic := fit.criteria.get("dic", np.nan)):
        given = ", given the raters' effects" * ("rater_effect" in fit.parameters)
        has_levels = isinstance(fit.study, Mixture) and bool(fit.study.structure.levels)
        latent = "classes and the random effects" if has_levels else "classes"
        text += (
            f" DIC {number(dic, 1)}, with {number(fit.criteria['p_dic'], 1)} effective parameters: "
            "the mean deviance plus half its variance (Gelman et al. 2004), where the deviance has "
            f"the {latent} summed out{given} and no multinomial coefficient."
        )
    doubt = rows["rhat"][fit.study.headline].dropna().sort_values(ascending=False, kind="stable")
    names = doubt.index[:MOST_RANK_PANELS]
    kinds = {
        "chains": (plots.chains, "Trace plots", "Each colour is a chain, and they should overlap."),
        "ranks": (plots.rank, "Rank plots", "Each row is a chain, and its bars should be level."),
    }
    blocks: list[Block] = [Text(text, "The sampler.")]
    for stem, (plot, called, reading) in kinds.items() if len(names) else ():
        caption = f"{called} of the main quantities with the highest R-hat. {reading}"
        panels = [partial(plot, fit, name=name) for name in names]
        blocks.append(Figure(stem, caption, panels, height=1.9, columns=3))
    return blocks


def convergence(view: View) -> list[Block]:
    """Each engine's convergence, the mode against the MLE, and the other analyses' fits."""
    describe = {"mcem": _mcem, "pymc": _pymc}
    blocks = [block for fit in view.main.fits for block in describe[fit.engine](fit)]
    if (result := view.comparison) and result.mode:
        caption = (
            "A check of the computation: the posterior mode under flat priors, found by PyMC, "
            "should equal the maximum likelihood estimate."
        )
        if found := result.mode.settings.get("starts_at_best"):
            caption += f" {found} of {result.mode.settings['starts']} starts reached that mode."
        if error := result.mode.log_likelihood_error:
            caption += f" The mode's log-likelihood has an integration error of {error:.3g}."
        table = result.agreement[["mle", "mode", "difference", "tolerance", "agrees"]]
        mode = result._as_shown(table["mode"])
        shown = table.assign(mode=mode, difference=mode - table["mle"])
        blocks.append(Table("agreement", caption, table, shown))
    return blocks + _of_others(view)


def _of_others(view: View) -> list[Block]:
    """A row for each fit of the other analyses."""
    rows = [
        {
            "Analysis": capital(entry_words(view, entry).removeprefix("the ")),
            "Method": school(fit.engine, fit.estimates),
            "Converged": fit.converged,
            "Largest R-hat": fit.estimates.filter(["rhat"]).max().max(),
            "Least ESS": np.round(fit.estimates.filter(["ess_bulk", "ess_tail"]).min().min()),
            "Divergences": fit.settings.get("divergences", np.nan),
            "Model fit": entry.comparison.fit_check.status if entry.comparison else np.nan,
        }
        for entry in view.analysis.entries
        for fit in entry.fits
        if entry is not view.main
    ]
    table = pd.DataFrame(rows).dropna(axis="columns", how="all")
    caption = "The convergence of the other analyses."
    caption += " ESS is the effective sample size." * ("Least ESS" in table)
    return [Table("other_fits", caption, table, labelled=True)] if rows else []
