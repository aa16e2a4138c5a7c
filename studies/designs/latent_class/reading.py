"""From a table of results to a latent-class study."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Unpack

import numpy as np

from ...errors import InputError
from ...mixture.census import Standard
from ...mixture.reading import Options, merge_rows, read_fields, with_provenance
from ...mixture.units import read_pool_sizes
from ...options import Names, as_names
from ...reading.columns import Reading, Source
from ...study import MISSING, Array
from ...usual_analysis import with_reference
from .layouts import Layout, read_rows
from .members import ByPool, fields_of_pools
from .study import LatentClass
from .tallied import ByCell

POOLS = (
    "Prevalence is that of individuals, and accuracy that for a pool. A pool is diseased if any "
    "member is, and its healthy members are taken not to dilute the result."
)


def latent_class(
    data: Source,
    *,
    tests: Names | None = None,
    count: str | None = None,
    prevalence: str | None = None,
    subject: str | None = None,
    truth: str | None = None,
    fixed: Mapping[str, float] | str | None = None,
    dependence: str = "none",
    differences: Names | None = None,
    dependent: Names | Iterable[Sequence[str]] | None = None,
    dependent_in: str | None = None,
    loadings: str | None = None,
    accuracy: Names | Mapping[str, str] | None = None,
    cluster: str | None = None,
    test: str | None = None,
    result: str | None = None,
    validation: str | None = None,
    duplicates: str | None = None,
    combine: str | Iterable[str] | None = None,
    at_prevalence: float | None = None,
    reference: str | None = None,
    cells: Names | None = None,
    positives: str | None = None,
    site: str | None = None,
    varying: Names | None = None,
    site_correlation: float | None = None,
    free_clusters: bool = False,
    cluster_distribution: str | None = None,
    design_prevalence: float | None = None,
    pool_size: str | None = None,
    pool: str | None = None,
    repeats: str | int | None = None,
    covariance_by: str | None = None,
    covariance_form: str | None = None,
    standardise: Standard | None = None,
    **reading: Unpack[Reading],
) -> LatentClass:
    """Read a study of binary tests, with a row per subject, pattern, result or table.

    An ID may join several columns, as in cluster="region:herd".

    Parameters
    ----------
    data
        A DataFrame, or the path of a text file, a spreadsheet, or a Stata, SPSS or SAS file.
    tests
        The result columns; in a long file, the tests to use, by default all.
    count
        A column that says how many subjects each row stands for.
    prevalence
        A formula for the logit of prevalence, such as "age + I(age**2)".
    subject
        An ID column, carried into the per-row output.
    truth
        A column with the true state where it is known, and blank elsewhere.
    fixed
        Accuracies known in advance, such as {"specificity[culture]": 1}, or a population that is
        free of disease, as {"prevalence[farm=A]": 0}.
    dependence
        "covariance" adds terms for pairs of tests (Vacek 1985), and "random-effect" the probit
        subject effect of Qu, Tan and Kutner (1996).
    differences
        Tests whose sensitivities and specificities to compare, pair by pair.
    dependent
        The pairs that covary, as in "t1:t2,t3:t4", or the tests that share the effect.
    dependent_in
        The class in which pairs covary: "diseased", "healthy" or "both", the default.
    loadings
        The effect's scale is by "class", the default; "common"; or by "test".
    accuracy
        One or more formulas for a logit, such as "sensitivity[t1] ~ age".
    cluster
        A column of herds or clinics, each with a normal effect on the logit of prevalence.
    test, result
        With `subject`, the columns of a long file.
    validation
        A yes/no column that marks rows of known `truth` from outside the population.
    duplicates
        "keep" or "drop" a subject's repeated results where they never differ.
    combine
        One or more rules to report as tests, such as "t1 or t2" or "2 of t1,t2,t3".
    at_prevalence
        The prevalence that predictive values are for, in place of the study's.
    reference
        A test for the table `naive` to take as perfect. The model does not.
    cells
        Four columns of counts: both tests positive, the first only, the second only, and neither.
        The tests are called index and reference, unless `tests` names them.
    positives
        A column of how many of each row's `count` were positive, on a test called test.
    site, varying
        A column of sites or studies, and the one or two tests whose logit sensitivity and
        specificity have a bivariate normal effect for each.
    site_correlation
        Fixes the correlation of those two effects.
    free_clusters
        Only a share of the clusters has the disease (Branscum, Gardner and Johnson 2004).
    cluster_distribution
        Of prevalence among the infected clusters: "logit-normal", the default, or "beta".
    design_prevalence
        The table `clusters` gives each one's chance of a prevalence below this.
    pool_size
        A column of how many individuals each sample holds. A pool is diseased if any member is.
    pool
        Instead, a column that names each row's pool. A row is then one member, with covariates of
        its own and the pool's results.
    repeats
        With `positives`: how many runs of one test each subject had, as a column or a number.
        `count` then says how many subjects a row stands for.
    covariance_by
        A column of groups, each of which gets its own covariances.
    covariance_form
        "multiplicative", the default, or "additive", which adds one term to every cell.
    standardise
        A population's table of the covariates, with a column `weight`, as a file, a DataFrame or
        lists by column. It adds `prevalence_standardised`.
    positive, negative
        The codes that mean each result, where they are not the usual ones.
    missing
        Further codes that mean missing, for every column or by column.
    sheet, header_row
        The sheet of a spreadsheet, and the row of headers where it cannot be detected.
    encoding, decimal
        A text file's encoding and decimal mark, where they cannot be detected.
    labels
        What a report calls each test, rater or group, such as {"t1": "Stool microscopy"}.

    Returns
    -------
    A study, for `mcem.fit` or `models.fit`.

    Examples
    --------
    >>> import pandas as pd
    >>> from goldless import mcem, studies
    >>> survey = pd.DataFrame({"elisa": ["pos", "neg"], "animals": [26, 74]})
    >>> known = {"sensitivity[elisa]": 0.9, "specificity[elisa]": 0.9}
    >>> study = studies.latent_class(survey, tests="elisa", count="animals", fixed=known)
    >>> fit = mcem.fit(study, seed=1)
    >>> print(f"{fit.estimates['estimate']['prevalence']:.3f}")  # (0.26 - 0.1) / 0.8
    0.200
    """
    options = Options(
        prevalence=prevalence,
        truth=truth,
        validation=validation,
        fixed=fixed,
        dependence=dependence,
        dependent=dependent,
        dependent_in=dependent_in,
        loadings=loadings,
        accuracy=accuracy,
        cluster=cluster,
        free_clusters=free_clusters,
        cluster_distribution=cluster_distribution,
        design_prevalence=design_prevalence,
        site=site,
        varying=varying,
        site_correlation=site_correlation,
        differences=differences,
        combine=combine,
        at_prevalence=at_prevalence,
        covariance_by=covariance_by,
        covariance_form=covariance_form,
        standardise=standardise,
    )
    layout = Layout(
        as_names(tests),
        count,
        subject,
        test,
        result,
        duplicates,
        as_names(cells),
        positives,
        repeats,
        pool,
    )
    rows = read_rows(data, layout, truth, [*options.columns, pool_size], reading)
    table = rows.table
    if pool and pool_size:
        raise InputError("--pool counts each pool's rows, so it takes no --pool-size.")
    of_pools = isinstance(table, ByPool)
    fields, usable, formulas = (
        fields_of_pools(rows, options) if of_pools else read_fields(rows, options)
    )
    every_row = LatentClass(repeated=rows.repeated, **fields)
    if pool_size:
        sizes = read_pool_sizes(table, pool_size, ~every_row.in_panel & (every_row.counts > 0))
        every_row = replace(every_row, pool_size=sizes)
    if every_row.pooled:
        table.coding.append(POOLS)
    if isinstance(table, ByCell):
        _warn_of_shared_labels(table, every_row, usable, options)

    study = merge_rows(every_row, table, usable, bool(count or cells or duplicates == "drop"))
    own = {name: value or None for name, value in vars(layout).items()} | {"pool_size": pool_size}
    study = with_provenance(study, table, own | dict(reading), options, formulas)
    return with_reference(study, reference)


def _warn_of_shared_labels(
    table: ByCell, every_row: LatentClass, usable: Array, options: Options
) -> None:
    """One unit needs a row for each known state, size of pool and unit within it, and no more."""
    kinds = np.c_[every_row.truth, every_row.sizes]
    counted = every_row.counts > 0
    cluster = every_row.cluster
    if options.site:
        within = kinds if cluster is None else np.c_[kinds, cluster]
        table.warn_of_shared_labels("site", options.site, within, usable & counted)
    if options.cluster and options.cluster != options.site:
        within = np.c_[kinds, every_row.basis]
        inside = (cluster != MISSING) & counted
        table.warn_of_shared_labels("cluster", options.cluster, within, inside)
