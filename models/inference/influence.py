"""What the draws say beyond the estimates: leave-one-out fit, and the weight of the prior."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pymc as pm
from scipy.special import logsumexp

from ...studies.errors import Command, Notice, Option, Remedy, listing
from ...studies.results.fit import POOLED
from ...studies.study import Array
from ..priors.from_pymc import PLAIN
from . import compat
from .density import Density
from .sampling import Sample
from .specification import CLASS_ORDER, Specification

# The most (draw, unit) values that are evaluated, and the most units given to PSIS.
BUDGET = 40_000_000
MOST_UNITS = 20_000
PRIOR_DRAWS = 200
# Between the variances of the means of two uniform variables (1/24) and of three (1/36).
NARROW = 1 / 29
LARGE_SHIFT = 0.5
LARGE_SHARE = 0.4
# Beside 0 or 1, the one imaginary subject of a uniform prior shifts any estimate by an SD.
LARGE_DEFAULT_SHIFT = 1.0
TRY_OTHERS = (
    "Report the prior with the result, and try other priors, as ",
    Command("compare"),
    " does with ",
    Option("vary_priors", True),
    ".",
)


class Revisited(NamedTuple):
    """The graph's values at evenly spaced draws."""

    draws: Array
    log_prior: Array
    log_likelihood: Array
    elpd: Array  # (unit,): by plain importance sampling
    smoothed: Array  # the units that PSIS is given
    pointwise: Array  # (draw, smoothed unit)
    class_probability: Array  # (pattern, class), averaged over the draws


def revisit(sample: Sample, integrated: Specification[Any]) -> Revisited:
    """Evaluate the `integrated` model at the draws, thinned for a large study."""
    total = len(sample.quantities)
    units = len(sample.specification.unit_counts())
    most = min(max(200, BUDGET // units), integrated.most_revisited)
    draws = np.linspace(0, total - 1, min(total, most)).astype(int)
    density = integrated.density(Density)
    pointwise = list[Array]()
    classes = 0.0
    points = density.flatten({name: sample.values[name][draws] for name in density.shapes})
    order = sample.values.get(CLASS_ORDER)
    smoothed = None
    log_weights = np.full(units, -np.inf)
    totals = []
    for evaluation, joint in density.by_unit(points):
        totals.append(evaluation.log_likelihood)
        if order is not None and joint.shape[-1] > 1:
            batch = draws[sum(map(len, pointwise)) :][: len(joint)]
            joint = np.take_along_axis(joint, order[batch, None], axis=-1)
        by_unit = np.logaddexp.reduce(joint, axis=-1)
        classes += np.exp(joint - by_unit[..., None]).sum(axis=0) / len(draws)
        if smoothed is None:  # Among very many units, only the least likely can have any influence.
            least_likely = np.argsort(by_unit[0], kind="stable")
            smoothed = np.sort(least_likely[: units if units <= MOST_UNITS else MOST_UNITS // 10])
        if len(smoothed) < units:
            log_weights = np.logaddexp(log_weights, logsumexp(-by_unit, axis=0))
        pointwise.append(by_unit[:, smoothed])
    return Revisited(
        draws=draws,
        log_prior=density.unbounded_log_prior(points),
        log_likelihood=np.concatenate(totals),
        elpd=np.log(len(draws)) - log_weights,
        smoothed=np.asarray(smoothed),
        pointwise=np.concatenate(pointwise),
        class_probability=sample.specification.class_probability(
            np.asarray(classes), sample.values
        ),
    )


def leave_one_out(revisited: Revisited, counts: Array) -> tuple[dict[str, float], pd.DataFrame]:
    """PSIS-LOO by subject: a pattern counts once for each subject who shows it."""
    values = revisited.pointwise
    units = revisited.smoothed
    elpd = revisited.elpd.copy()
    pareto_k = np.full(len(counts), np.nan)
    elpd[units] = np.log(len(values)) - logsumexp(-values, axis=0)
    pareto_k[units] = 0
    # PSIS fits a curve to so many of the largest weights. If those are equal, they need none.
    tail = int(min(len(values) / 5, 3 * np.sqrt(len(values))))
    has_tail = np.partition(values, tail - 1, axis=0)[tail - 1] > values.min(axis=0)
    varies = has_tail & (np.ptp(values, axis=0) > 1e-9) & (counts[units] > 0)
    if varies.any():
        elpd[units[varies]], pareto_k[units[varies]] = compat.leave_one_out(values[:, varies])
    elpd = elpd[counts > 0]
    pareto_k = pareto_k[counts > 0]
    table = pd.DataFrame({"count": counts[counts > 0], "elpd": elpd, "pareto_k": pareto_k})
    variance = np.cov(elpd, aweights=table["count"], bias=True)
    return {
        "elpd_loo": float(table["count"] @ elpd),
        "elpd_loo_se": float(np.sqrt(counts.sum() * variance)),
        "high_pareto_k": int(table["count"][pareto_k > 0.7].sum()),
    }, table


def deviance_information(revisited: Revisited) -> dict[str, float]:
    """DIC: the mean deviance, plus half its variance as the number of parameters.

    That is the form of Gelman et al. (2004), which R2jags prints. Spiegelhalter's needs the
    deviance at the posterior mean, and can then count fewer than no parameters in a mixture.
    """
    deviance = -2 * revisited.log_likelihood
    parameters = float(deviance.var(ddof=1) / 2)
    return {"dic": float(deviance.mean()) + parameters, "p_dic": parameters}


def implied_variances(specification: Specification[Any], seed: int) -> pd.Series:
    """The prior variance of each headline average over unpooled groups, where that is small.

    Many wide priors amount to a narrow one on their average, which nobody chose. Power-scaling
    measures its weight poorly, since every group's prior adds noise to the estimate.
    """
    study = specification.study
    records = study._reported
    priors = specification.priors
    averages = {replace(record, group=None).name for record in records.values() if record.group}
    averages -= {*priors, *specification.uniform_names()}
    names = [n for n in study.headline if n in averages and records[n].kind == "probability"]
    # One part may be pooled while another's groups have priors of their own.
    groups_have_priors = priors.name_any([n for n, record in records.items() if record.group])
    if priors.pooled and not groups_have_priors:
        return pd.Series(dtype=float)
    if not (names and (priors or specification.can_pool())):
        return pd.Series(dtype=float)
    density = specification.density(Density)
    free = density.model.free_RVs
    drawn = pm.draw(free, PRIOR_DRAWS, random_seed=np.random.default_rng([seed, 2]), mode=PLAIN)
    values = density.completed({rv.name: own for rv, own in zip(free, drawn, strict=True)})
    with np.errstate(all="ignore"):
        quantities = study.estimands(specification.parameters(values))
    variances = pd.DataFrame(quantities, columns=list(records))[names].var()
    return variances[variances < NARROW]


def prior_sensitivity(
    sample: Sample, revisited: Revisited, seed: int
) -> tuple[pd.DataFrame, list[Notice]]:
    """Power-scaling (Kallioinen et al. 2024): derivatives in the exponent of the prior.

    Any power of a uniform density is the same, so each prior is taken as a density of the logit.

    shift: the posterior SDs by which the mean would move were the prior counted twice.
    share: the prior's share of the posterior precision.
    """
    study = sample.specification.study
    names = [name for name in study.headline if sample.estimates["se"][name] > 0]
    values = sample.quantities[revisited.draws][:, sample.estimates.index.get_indexer(names)]
    standard = (values - values.mean(axis=0)) / values.std(axis=0)
    centred = (revisited.log_prior - revisited.log_prior.mean())[:, None]
    effective = sample.estimates["ess_bulk"][names].clip(1, len(values)).to_numpy()
    table = pd.DataFrame(index=pd.Index(names, name="name"))
    driven = np.zeros(len(names), dtype=bool)
    given = sample.specification.priors.among(names)
    for name, terms, large in (
        ("shift", standard * centred, np.where(given, LARGE_SHIFT, LARGE_DEFAULT_SHIFT)),
        ("share", (1 - standard**2) * centred, LARGE_SHARE),
    ):
        table[name] = terms.mean(axis=0).clip(0 if name == "share" else -np.inf)
        driven |= table[name].abs().to_numpy() - 2 * terms.std(axis=0) / np.sqrt(effective) > large
    implied = implied_variances(sample.specification, seed).reindex(names)
    direct = (sample.estimates["se"][names] ** 2 / implied).clip(upper=1)
    table["share"] = np.fmax(table["share"].clip(upper=1), direct)
    narrow = (direct > LARGE_SHARE).to_numpy()
    driven |= narrow
    message = (
        f"The prior strongly influences {listing(table.index[driven])}: doubling its weight would "
        "markedly move or narrow the posterior."
    )
    remedy: Remedy = TRY_OTHERS
    if narrow.any():
        message += " Independent priors on the groups imply a narrow prior on their average."
        pool = Option("default_priors", POOLED)
        remedy = ("Give the average a prior, or pool the groups with ", pool, ". ", *TRY_OTHERS)
    notices = [Notice("prior-driven", message, remedy)] if driven.any() else []
    return table.assign(prior_driven=driven), notices


def prior_tables(sample: Sample, level: float) -> dict[str, pd.DataFrame]:
    """How far the data moved each prior, and the quantiles that a plot of both needs.

    The column `moved` has the prior SDs from the prior's median to the posterior's, and `sd_ratio`
    has the posterior's SD over the prior's.
    """
    specification = sample.specification
    shares = (np.arange(400) + 0.5) / 400
    points = np.array([0.5, (1 - level) / 2, (1 + level) / 2])
    rows = {}
    unreported = {}
    quantiles = specification.prior_quantiles(np.r_[points, shares])
    for name, prior in quantiles.items():
        draws = specification.prior_draws(name, sample)
        after = np.quantile(draws, points)
        spread = prior[3:].std()
        rows[name] = [*prior[:3], *after, (after[0] - prior[0]) / spread, draws.std() / spread]
        if name not in specification.study.quantities:
            unreported[name] = np.quantile(draws, shares)
    if not rows:
        return {}
    columns = [
        f"{when}_{what}" for when in ("prior", "posterior") for what in ("median", "lower", "upper")
    ]
    index = pd.Index(list(rows), name="name")
    return {
        "prior_update": pd.DataFrame(list(rows.values()), index, [*columns, "moved", "sd_ratio"]),
        "prior_quantiles": pd.DataFrame({name: values[3:] for name, values in quantiles.items()}),
    } | ({"posterior_quantiles": pd.DataFrame(unreported)} if unreported else {})
