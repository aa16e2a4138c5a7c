"""The report's sections on priors, model fit, and the engines' own health."""

from functools import partial

import numpy as np
import pandas as pd

from ...studies.errors import plural
from ...studies.results.fit import Fit, given_priors, informative
from .. import plots
from ..plots.diagnostics import MOST_PAIRS
from ..plots.sampler import MOST_PREDICTED
from ..results.comparison import ComparisonData, Result, fits_of
from ..results.words import CRITERIA, capital, in_words, quantity_words
from .blocks import Block, Figure, Items, Table, Text

SIGNS = {"positive": "uniform from 0 to the upper bound that the accuracies allow"}
MOST_PRIOR_PANELS, MOST_RANK_PANELS = 12, 6
LEAST_SHOWN = 0.005


def prior_lines(fit: Fit) -> list[tuple[str, str]]:
    """Each thing that has a prior, and that prior, in words."""
    betas, stated = fit.settings["priors"], fit.settings.get("stated_priors", {})
    given = {
        name: f"Beta({a:.4g}, {b:.4g})" for name, (a, b) in informative(betas).items()
    } | stated
    lines = [(quantity_words(name, fit.study), SIGNS.get(own, own)) for name, own in given.items()]
    if uniform := [name for name in betas if name not in given]:
        kinds = dict.fromkeys(quantity_words(name.partition("[")[0]) for name in uniform)
        every = f"every {'other ' * bool(given)}{in_words(list(kinds))}"
        names = in_words([*map(quantity_words, uniform)])
        lines.append((every if len(uniform) > len(kinds) else names, "Beta(1, 1)"))
    return lines + [(quantity_words(n), words) for n, words in fit.settings["other_priors"].items()]


def power_scaled(fit: Fit) -> bool:
    """Whether power-scaling had anything to show. Any power of a uniform prior is the same."""
    figures = fit.tables["prior_sensitivity"][["shift", "share"]].to_numpy(dtype=float)
    return bool((np.abs(figures) >= LEAST_SHOWN).any())


def priors(result: Result) -> list[Block]:
    """The priors, and how much they matter."""
    fit = fits_of(result)[-1]
    if fit.engine != "pymc":
        return []
    blocks: list[Block] = [
        Items([f"{capital(what)}: {prior}." for what, prior in prior_lines(fit)])
    ]
    betas, chosen = fit.settings["priors"], given_priors(fit.settings)
    if names := list(chosen | betas)[: max(MOST_PRIOR_PANELS, len(chosen))]:
        panels = [partial(plots.prior, result, name=name) for name in names]
        caption = f"Prior against posterior, for {len(names)} of {len(chosen | betas)} priors."
        blocks.append(Figure("priors", caption, panels, height=1.6, columns=3))
    if chosen and "prior_update" in fit.tables:
        caption = (
            "How far the data moved each prior. Moved: prior SDs between the two medians. SD "
            "ratio: "
            "the posterior's SD over the prior's, which is near 1 where the data say nothing."
        )
        update = fit.tables["prior_update"]
        shown = pd.DataFrame(
            {
                when: [
                    f"{m:.3f} ({low:.3f} to {high:.3f})"
                    for m, low, high in update.filter(like=f"{when}_").to_numpy()
                ]
                for when in ("prior", "posterior")
            },
            update.index,
        )
        blocks.append(
            Table("prior_update", caption, update, shown.join(update[["moved", "sd_ratio"]]))
        )
    table = fit.tables["prior_sensitivity"]
    caption = (
        "Prior sensitivity. Shift: the posterior SDs by which the mean would move were the prior "
        "counted twice. Share: the prior's share of the posterior precision."
    )
    if not power_scaled(fit):
        caption += " Both are 0 for a uniform prior, however much it matters."
    if isinstance(result, ComparisonData) and result.mcem:
        table = (
            result.agreement[["mle", "prior_mode", "prior_pull"]].reindex(table.index).join(table)
        )
        caption += " Pull: standard errors from the MLE to the mode under these priors."
    return [*blocks, Table("prior_sensitivity", caption, table)]


def model_fit(result: Result) -> list[Block]:
    """The fit checks."""
    if not isinstance(result, ComparisonData):
        return []
    check = result.fit_check
    blocks: list[Block] = [Text(f"{check.explanation} {check.method}")]
    if check.status == "untestable":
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
    caption = f"Tests of fit, from {check.replicates} simulated studies."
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
        blocks.append(
            Table("counts", "Observed against expected counts.", check.counts, most_rows=64)
        )
    return blocks


def predictive(result: Result) -> list[Block]:
    """The data against what the posterior predicts."""
    fit = fits_of(result)[-1]
    if fit.engine != "pymc" or fit.study.subjects > MOST_PREDICTED:
        return []
    caption = (
        "Posterior predictive check: the observed counts, and the median and 95% range of those "
        "in studies simulated from the posterior."
    )
    return [Figure("predictive", caption, [partial(plots.predictive, fit)], height=3.0)]


def _mcem(fit: Fit) -> list[Block]:
    settings, starts = fit.settings, fit.tables["starts"]
    criteria = ", ".join(
        f"{CRITERIA[name]} {value:.2f}" for name, value in fit.criteria.items() if name in CRITERIA
    )
    draws = f" and up to {settings['final_draws']:,} draws"
    text = (
        f"{'Converged' if fit.converged else 'Did not converge'} in {starts['iterations'].iloc[0]} "
        f"iterations of the best of {plural(settings['starts'], 'start')}, with the "
        f"{settings['e_step']} E-step{draws * bool(settings['final_draws'])}. Log-likelihood "
        f"{fit.log_likelihood:.3f} (Monte Carlo error {fit.log_likelihood_error:.2g}) with "
        f"{fit.criteria['parameters']} parameters; {criteria}. The largest Monte Carlo error of a "
        f"headline estimate is {fit.estimates['mc_error'][fit.study.headline].max():.1g}."
    )
    if settings["starts"] > 1 and "starts_at_best" in settings:
        text += f" The best maximum was reached from {plural(settings['starts_at_best'], 'start')}."
    if settings["refits"]:
        text += f" Refits for intervals used: {settings['refits']}."
    columns = ["gap", *["draws"] * bool(settings["final_draws"]), *fit.study.headline[:2]]
    panels = [partial(plots.trace, fit, name=name) for name in columns]
    return [Text(text, "MCEM."), Figure("trace", "The MCEM trace.", panels, height=2.3)]


def _pymc(fit: Fit) -> list[Block]:
    settings, rows = fit.settings, fit.estimates
    text = (
        f"{settings['chains']} chains of {settings['draws']:,} draws after {settings['tune']:,} of "
        f"warm-up, with {plural(settings['divergences'], 'divergence')}. Largest R-hat "
        f"{rows['rhat'].max():.3f}; least effective sample size {rows['ess_bulk'].min():,.0f} in "
        f"the bulk and {rows['ess_tail'].min():,.0f} in the tails."
    )
    if np.isfinite(elpd := fit.criteria.get("elpd_loo", np.nan)):
        text += (
            f" PSIS-LOO expected log predictive density {elpd:.1f} (SE "
            f"{fit.criteria['elpd_loo_se']:.1f}), with Pareto k above 0.7 for "
            f"{plural(fit.criteria['high_pareto_k'], 'observation')}."
        )
    doubt = rows["rhat"][fit.study.headline].dropna().sort_values(ascending=False, kind="stable")
    panels = [partial(plots.rank, fit, name=name) for name in doubt.index[:MOST_RANK_PANELS]]
    caption = (
        "Rank plots of the headline quantities with the highest R-hat. Each row is a chain. "
        "Chains that agree have level bars."
    )
    figures = [Figure("ranks", caption, panels, height=1.9, columns=3)] if panels else []
    return [Text(text, "PyMC."), *figures]


def engines(result: Result) -> list[Block]:
    """Each engine's convergence, and the mode against the MLE."""
    describe = {"mcem": _mcem, "pymc": _pymc}
    blocks = [block for fit in fits_of(result) for block in describe[fit.engine](fit)]
    if isinstance(result, ComparisonData) and result.mode:
        caption = "The flat-prior mode against the MLE."
        if found := result.mode.settings.get("starts_at_best"):
            caption += f" {found} of {result.mode.settings['starts']} starts reached that mode."
        if error := result.mode.log_likelihood_error:
            caption += f" The mode's log-likelihood has an integration error of {error:.2g}."
        table = result.agreement[["mle", "mode", "difference", "tolerance", "agrees"]]
        blocks.append(Table("agreement", caption, table))
    return blocks
