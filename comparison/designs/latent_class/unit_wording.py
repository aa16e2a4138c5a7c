"""How a report words sites, clusters and pools."""

from functools import partial

import numpy as np
import pandas as pd

from ....studies.designs.latent_class.study import LatentClass
from ....studies.quantities import names_of
from ....studies.results.fit import Fit
from ... import plots
from ...plots.sites import MOST_SITES_DRAWN
from ...plots.style import NAME
from ...reporting.blocks import Block, Figure, Table, first_of
from ...results.comparison import Result, fits_of
from ...results.labels import named
from ...results.words import in_words, term_words

# About an estimate of 0 or 1, an interval this short comes only of where the search stopped.
COLLAPSED = 1e-4
SOURCES = {
    "chu": "Chu H, Chen S, Louis TA (2009). Random effects models in a meta-analysis of the "
    "accuracy of two diagnostic tests without a gold standard. J Am Stat Assoc 104:512–523.",
    "branscum": "Branscum AJ, Gardner IA, Johnson WO (2004). Bayesian modeling of animal- and "
    "herd-level prevalences. Prev Vet Med 66:101–112.",
}


def cited(study: LatentClass) -> list[str]:
    """The references for those that the study has."""
    used = {"chu": study.sites, "branscum": study.free_clusters or study.beta_clusters}
    return [SOURCES[name] for name in used if used[name]]


def _sites(study: LatentClass) -> str:
    tests = in_words([named(study.tests[test], study) for test in study.varying])
    fixed = study.site_correlation
    return (
        f"The logit sensitivity and specificity of {tests} had a bivariate normal effect for each "
        f"of {len(study.sites):,} sites ({study.options.get('site', 'site')}; Chu et al. 2009)"
        f"{'' if fixed is None else f', with their correlation fixed at {fixed:g}'}. Accuracy, and "
        "all that follows from it, is reported for the median site."
    )


def _clusters(study: LatentClass) -> str:
    clusters = f"{len(study.clusters):,} clusters ({study.options.get('cluster', 'herd')})"
    if not (study.free_clusters or study.beta_clusters):
        return (
            f"Each of {clusters} had a normal effect on the logit of prevalence, and prevalence is "
            "reported averaged over that effect."
        )
    if not study.free_clusters:
        return f"The prevalences of {clusters} had a beta distribution (Branscum et al. 2004)."
    return (
        f"Each of {clusters} was either free of disease or infected, and the prevalences of the "
        f"infected had a {study.cluster_distribution} distribution (Branscum et al. 2004). "
        f"{'The model of prevalence was for the infected clusters. ' * study.has_covariates}"
        "Prevalence is reported averaged over all clusters, free ones too."
    )


def sentences(study: LatentClass) -> list[str]:
    """Those of the model."""
    found = []
    if study.free_groups:
        groups = in_words([term_words(group, study) for group in study.free_groups.groups])
        found.append(f"The subjects at {groups} were taken to be free of disease.")
    if study.sites:
        found.append(_sites(study))
    if study.clusters:
        found.append(_clusters(study))
    if study.pooled:
        sizes = study.sizes[~study.outside]
        held = "–".join(dict.fromkeys([f"{sizes.min():g}", f"{sizes.max():g}"]))
        found.append(
            f"Each subject was a pool of {held} individuals, and was diseased if any of them was. "
            "Prevalence and predictive values are those of individuals."
        )
    return found


def assumptions(study: LatentClass) -> list[str]:
    """Those that come with them."""
    optional = {
        "The sites are a random sample. Their logits of accuracy are normal, and unrelated to "
        "their size and prevalence.": study.sites,
        "The clusters are a random sample, and differ in prevalence alone.": study.clusters,
        "A free cluster differs from one with a very low prevalence only through the shape of the "
        "distribution, so the share infected leans on that shape.": study.free_clusters,
        "A population that is declared free has no case at all.": study.free_groups,
        "A pool's members are independent draws from their population.": study.pooled,
        "There is no dilution, except as modelled: a test finds one diseased individual in a large "
        "pool as surely as several in a small one.": study.pooled,
    }
    return [text for text, holds in optional.items() if holds]


def data(study: LatentClass) -> list[Table]:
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


def tables(study: LatentClass, result: Result) -> list[Block]:
    """Each engine's tables of clusters and sites."""
    free = ""
    if study.free_clusters or study.design_prevalence:
        below = f"below {study.design_prevalence:g}" if study.design_prevalence else "of 0"
        free = f" The chance of freedom is that of a prevalence {below}."
    subjects = {
        "new_site": "prediction intervals for the accuracy at a new site.",
        "sites": "estimates of the accuracy at each site, which borrow from the other sites.",
        "clusters": f"estimates of the prevalence in each cluster.{free}",
    }
    return [
        Table(
            f"{fit.engine}_{name}_shown",
            f"{NAME[fit.engine]} {words}",
            fit.tables[name],
            _shown(fit, fit.tables[name]),
        )
        for name, words in subjects.items()
        for fit in fits_of(result)
        if name in fit.tables
    ]


def figures(study: LatentClass, result: Result) -> list[Figure]:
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
