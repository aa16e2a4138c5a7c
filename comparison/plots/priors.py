"""Plots of the priors, and of what other priors would give."""

import numpy as np
from matplotlib.axes import Axes
from scipy.special import betaln, xlog1py, xlogy

from ...studies.errors import InputError, unknown
from ..results.comparison import ComparisonData, Result, fits_of
from ..results.prior_refits import refit_labels
from ..results.saved_names import record_of
from ..results.words import capital, prose, quantity_label
from . import style


def prior(result: Result, ax: Axes | None = None, *, name: str | None = None) -> Axes:
    """A prior against its posterior."""
    fit = fits_of(result)[-1]
    priors = fit.settings.get("priors", {})
    table = fit.tables.get("prior_quantiles", {})
    names = list(table) or list(priors)
    if not names:
        raise InputError("This result has no prior to plot.")
    name = name or names[0]
    if name not in names:
        raise unknown("prior for", name, names)
    if name in fit.study.quantities:
        draws = fit.study.estimands(fit.parameters)[:, list(fit.study.quantities).index(name)]
    elif "posterior_quantiles" in fit.tables:
        draws = fit.tables["posterior_quantiles"][name].to_numpy()
    else:  # In a result saved without that table, it is one entry of a parameter vector.
        draws = fit.parameters[record_of(name).family][:, names.index(name)]
    ends = style.probability_limits(draws)
    if name in priors:
        alpha, beta = priors[name]
        x = np.linspace(*ends, 402)[1:-1]
        density = np.exp(xlogy(alpha - 1, x) + xlog1py(beta - 1, -x) - betaln(alpha, beta))
    else:
        edges = table[name].to_numpy()[np.r_[0:8, 8:392:12, 392:400]]
        shares = np.diff(np.r_[0:8, 8:392:12, 392:400]) / len(table)
        x = (edges[1:] + edges[:-1]) / 2
        density = shares / np.diff(edges).clip(1e-9 * np.ptp(edges))
    ax = style.axes(ax)
    ax.hist(
        draws, 30, density=True, histtype="stepfilled", color=style.VERMILION, label="posterior"
    )
    ax.plot(x, density, color="black", linewidth=1, label="prior")
    ax.set(xlabel=style.label(quantity_label(name, result.study), 28), yticks=[])
    if fit.study.quantities.get(name, "probability") == "probability":
        ax.set_xlim(ends)
    else:  # A vague prior would squeeze the posterior into a line.
        room = 6 * draws.std()
        lower = max(x[0], draws.min() - room)
        upper = min(x[-1], draws.max() + room)
        ax.set_xlim(min(lower, draws.min()), max(upper, draws.max()))
    style.space_ticks(ax)
    style.legend(ax)
    return ax


def prior_refits(
    result: ComparisonData, ax: Axes | None = None, *, name: str | None = None
) -> Axes:
    """One headline quantity's posterior median and interval, under each set of priors."""
    table = getattr(result, "prior_refits", None)
    if table is None:
        raise InputError("This result has no refits. Compare with vary_priors=True.")
    name = name or table["name"].iloc[0]
    if name not in set(table["name"]):
        raise unknown("refitted quantity", name, list(table["name"].unique()))
    rows = table[table["name"] == name]
    ax = style.axes(ax, 0.9 + 0.3 * len(rows))
    y = np.arange(len(rows))
    ax.axvline(rows["estimate"].iloc[0], color=style.GREY, linewidth=0.8)
    ax.hlines(y, rows["lower"], rows["upper"], color=style.VERMILION)
    ax.plot(rows["estimate"], y, "s", color=style.VERMILION, markersize=4)
    labels = [capital(prose(label, result.study)) for label in refit_labels(rows)]
    ax.set_yticks(y, [style.label(label, 56) for label in labels])
    ax.set(xlabel=style.label(quantity_label(name, result.study), 56), ylim=(len(y) - 0.5, -0.5))
    style.space_ticks(ax)
    return ax
