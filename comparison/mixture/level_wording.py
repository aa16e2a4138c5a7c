"""How a report words clusters, sites and a standard population."""

from functools import partial

import numpy as np
import pandas as pd

from ...studies.mixture.base import Mixture
from ...studies.mixture.census import Census
from ...studies.mixture.structure import BETA, ClusterClasses
from ...studies.mixture.study import TwoClasses
from ...studies.quantities import names_of
from ...studies.results.fit import Fit
from .. import plots
from ..plots.sites import MOST_SITES_DRAWN
from ..plots.style import NAME
from ..reporting.blocks import Block, Figure, Table, first_of
from ..results.comparison import Result, fits_of
from ..results.labels import named
from ..results.words import in_words

# About an estimate of 0 or 1, an interval this short comes only of where the search stopped.
COLLAPSED = 1e-4
EMPIRICAL_BAYES = (
    " The estimates are at the likelihood's maximum. The intervals are not confidence intervals, "
    "but empirical Bayes intervals that integrate over the parameters (Kass and Steffey 1989), "
    "under priors that are uniform on each probability and correlation, and Gamma(2, 1) on each SD."
)
SOURCES = {
    "chu": "Chu H, Chen S, Louis TA (2009). Random effects models in a meta-analysis of the "
    "accuracy of two diagnostic tests without a gold standard. J Am Stat Assoc 104:512–523.",
    "branscum": "Branscum AJ, Gardner IA, Johnson WO (2004). Bayesian modeling of animal- and "
    "herd-level prevalences. Prev Vet Med 66:101–112.",
    "vermunt": "Vermunt JK (2003). Multilevel latent class models. Sociol Methodol 33:213–239.",
}


def cited(study: Mixture) -> list[str]:
    """The references for those that the study has."""
    clusters = study.structure.clusters
    used = {
        "chu": study.structure.sites,
        "branscum": clusters and (clusters.free or clusters.distribution == BETA),
        "vermunt": isinstance(clusters, ClusterClasses),
    }
    return [SOURCES[name] for name in used if used[name]]


def sites_sentence(study: TwoClasses) -> str:
    """That of the model."""
    tests = in_words([named(study.tests[test], study) for test in study.varying])
    fixed = study.site_correlation
    return (
        f"The logit sensitivity and specificity of {tests} had a bivariate normal effect for each "
        f"of {len(study.sites):,} sites ({study.options.get('site', 'site')}; Chu et al. 2009)"
        f"{'' if fixed is None else f', with their correlation fixed at {fixed:g}'}. Accuracy, and "
        "all that follows from it, is reported for the median site."
    )


def clusters_sentences(study: Mixture) -> list[str]:
    """Those of the model, if it has clusters."""
    level = study.structure.clusters
    if level is None:
        return []
    clusters = f"{len(level.names):,} clusters ({study.options.get('cluster', 'herd')})"
    if isinstance(level, ClusterClasses):
        if level.count == 1:
            return [f"All {clusters} had the same shares of the classes."]
        return [
            f"Each of {clusters} belonged to one of {level.count} latent classes of clusters, each "
            "with its own shares of the subjects' classes (Vermunt 2003). The overall prevalences "
            "are averaged over the classes of clusters."
        ]
    if level.free:
        has_covariates = study.structure.classes.basis.shape[1] > 1
        return [
            f"Each of {clusters} was either free of disease or infected, and the prevalences of "
            f"the infected had a {level.distribution} distribution (Branscum et al. 2004).",
            *["The model of prevalence was for the infected clusters."] * has_covariates,
            "Prevalence is reported averaged over all clusters, free ones too.",
        ]
    if level.distribution == BETA:
        return [f"The prevalences of {clusters} had a beta distribution (Branscum et al. 2004)."]
    return [
        f"Each of {clusters} had a normal effect on the logit of prevalence, and prevalence is "
        "reported averaged over that effect."
    ]


def census_sentences(census: Census | None) -> list[str]:
    """That on a standardised prevalence, if there is one."""
    sentence = (
        "The standardised prevalence is the model's prevalence in each stratum of a standard "
        "population, averaged with that population's weights, which were taken as exact."
    )
    return [sentence] if census else []


def interval_departures(study: Mixture, kind: str) -> list[str]:
    """How the levels change a kind of confidence interval."""
    levels = {"sites": study.structure.sites, "clusters": study.structure.clusters}
    if "bootstrap" in kind and levels["sites"]:
        return ["Each resample drew new sites and their subjects from the fitted model."]
    if "bootstrap" in kind and levels["clusters"]:
        return ["Whole clusters were resampled."]
    return [
        f"For what is learnt from how the {name} differ, a profile's cut-off came from "
        "Student's t, on one degree of freedom fewer than the number that inform it."
        for name, level in levels.items()
        if level and kind == "profile"
    ]


def assumptions(study: Mixture) -> list[str]:
    """Those that come with the levels."""
    clusters = study.structure.clusters
    optional = {
        "The sites are a random sample. Their logits of accuracy are normal, and unrelated to "
        "their size and prevalence.": study.structure.sites,
        "The clusters are a random sample, and differ in prevalence alone.": clusters,
        (
            "A cluster that is free of disease differs from one with a very low prevalence only "
            "through the shape of the distribution, so the share infected depends on that shape."
        ): clusters and clusters.free,
    }
    return [text for text, holds in optional.items() if holds]


def data(study: TwoClasses) -> list[Table]:
    """Each site's results."""
    if study.site is None:
        return []
    negative, positive = study.tallies(study.results)
    table = pd.DataFrame({"Site": study.sites})
    for k, test in enumerate(study.tests[:6]):
        tallies = (positive[:, k], positive[:, k] + negative[:, k])
        found, tested = (np.bincount(study.site, study.counts * tally) for tally in tallies)
        table[test] = [f"{x:,.0f} of {n:,.0f}" for x, n in zip(found, tested, strict=True)]
    return [Table("results_by_site", "Positive results at each site.", table, labelled=True)]


def _integrates(fit: Fit, table: str) -> bool:
    """Whether a table's units have such intervals. Those of the first releases did not all."""
    return (
        fit.engine == "mcem" and "intervals_used" in fit.settings and "lower" in fit.tables[table]
    )


def _shown(fit: Fit, table: pd.DataFrame) -> pd.DataFrame:
    """Where the median site's accuracy is 0 or 1, every site's is, but for rounding error."""
    if "name" not in table:
        return table
    median = table["name"].map(fit.estimates["estimate"])
    on_boundary = median.isin((0, 1))
    shown = table.assign(estimate=table["estimate"].mask(on_boundary, median))
    collapsed = on_boundary & (table["upper"] - table["lower"] < COLLAPSED)
    shown.loc[collapsed, ["se", "lower", "upper"]] = np.nan
    return shown


def tables(study: Mixture, result: Result) -> list[Block]:
    """Each engine's tables of clusters and sites."""
    free = ""
    clusters = study.structure.clusters
    if clusters and (clusters.free or clusters.design_prevalence):
        below = f"below {clusters.design_prevalence:g}" if clusters.design_prevalence else "of 0"
        free = (
            f" The chance of freedom is the probability of a prevalence {below}. Like the "
            "intervals, it allows for uncertainty about the parameters."
        )
    which = ""
    if study.structure.classes.parameter == "logit":  # No class is marked as the diseased one.
        which = " of the second class"
    subjects = {
        "new_site": "prediction intervals for the accuracy at a new site.",
        "sites": "estimates of the accuracy at each site, which borrow from the other sites.",
        "clusters": f"estimates of the prevalence{which} in each cluster.{free}",
        "cluster_classes": "probabilities that each cluster is in each class of clusters.",
    }
    return [
        Table(
            f"{fit.engine}_{name}_shown",
            f"{NAME[fit.engine]} {words}{EMPIRICAL_BAYES * _integrates(fit, name)}",
            fit.tables[name],
            _shown(fit, fit.tables[name]),
        )
        for name, words in subjects.items()
        for fit in fits_of(result)
        if name in fit.tables
    ]


def figures(study: TwoClasses, result: Result) -> list[Figure]:
    """For each varying test, the paired forest plot and the summary ROC plot."""
    found = []
    names = names_of(study.varying_accuracies)
    level = f"{100 * fits_of(result)[0].settings['level']:g}%"
    drawn = min(len(study.sites), MOST_SITES_DRAWN)
    for n, test in enumerate(study.tests[k] for k in study.varying):
        label = named(test, study)
        panels = [partial(plots.sites, result, name=name) for name in names[2 * n : 2 * n + 2]]
        caption = (
            f"Paired forest plot of {label}: each site's estimates, the median site's, and the "
            f"prediction for a new site, with {level} intervals.{first_of(drawn, len(study.sites))}"
        )
        found.append(Figure(f"paired_forest_{n + 1}", caption, panels, 1.5 + 0.22 * drawn))
        caption = (
            f"Summary ROC plot of {label}. The {level} regions are ellipses on the logit scale, "
            "and so approximate. There are none about an estimate of 0 or 1."
        )
        panel = partial(plots.summary_roc, result, test=test)
        found.append(Figure(f"summary_roc_{n + 1}", caption, [panel], 4.6))
    return found
