"""Plots of how a fit went."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from scipy.special import betaln, xlog1py, xlogy

from ...studies.errors import InputError, unknown
from ..results.comparison import ComparisonData, Result, fits_of
from ..results.words import HEADINGS, quantity_label
from . import style

MOST_PAIRS = 15
LOGARITHMIC = {"gap": "Log-likelihood left to gain", "draws": "Monte Carlo draws, M"}


def trace(result: Result, ax: Axes | None = None, *, name: str = "gap") -> Axes:
    """A column of the MCEM trace by iteration: "gap", "draws", "log_likelihood" or a quantity."""
    table = style.engine_tables(result, "trace")["mcem"]
    if name not in table:
        raise unknown("trace column", name, list(table.columns[3:]))
    ax = style.axes(ax)
    values = table[name].where(table[name] > 1e-12) if name in LOGARITHMIC else table[name]
    for n, (_, run) in enumerate(table.assign(value=values).groupby("start", sort=False)):
        if n:
            label = "other starts" if n == 1 else None
            ax.plot(run["iteration"], run["value"], color="#bbbbbb", lw=0.8, zorder=1, label=label)
            continue
        ax.plot(run["iteration"], run["value"], color=style.BLUE, label="best start")
        for exact, face in ((False, style.BLUE), (True, "white")):
            own = run[(run["draws"] == 0) == exact]
            label = "exact step" if exact and len(own) else None
            ax.plot(
                own["iteration"], own["value"], "o", ms=3.5, c=style.BLUE, mfc=face, label=label
            )
    if name in LOGARITHMIC and values.notna().any():
        ax.set_yscale("log")
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    words = LOGARITHMIC.get(name) or HEADINGS.get(name) or quantity_label(name, result.study)
    ax.set(xlabel="Iteration", ylabel=style.label(words, 26))
    style.legend(ax)
    return ax


def prior(result: Result, ax: Axes | None = None, *, name: str | None = None) -> Axes:
    """A prior against its posterior."""
    fit = fits_of(result)[-1]
    priors, table = fit.settings.get("priors", {}), fit.tables.get("prior_quantiles", {})
    names = list(table) or list(priors)
    if not names:
        raise InputError("This result has no prior to plot.")
    name = name or names[0]
    if name not in names:
        raise unknown("prior for", name, names)
    if name in fit.study.quantities:
        draws = fit.study.estimands(fit.parameters)[:, list(fit.study.quantities).index(name)]
    else:  # One entry of a parameter vector, as in p_disease[+-].
        draws = fit.parameters[name.partition("[")[0]][:, names.index(name)]
    if name in priors:
        (alpha, beta), x = priors[name], np.linspace(0.002, 0.998, 400)
        density = np.exp(xlogy(alpha - 1, x) + xlog1py(beta - 1, -x) - betaln(alpha, beta))
    else:
        edges = table[name].to_numpy()[np.r_[0:8, 8:392:12, 392:400]]
        shares = np.diff(np.r_[0:8, 8:392:12, 392:400]) / len(table)
        x, density = (edges[1:] + edges[:-1]) / 2, shares / np.diff(edges).clip(1e-9)
    ax = style.axes(ax)
    ax.hist(
        draws, 30, density=True, histtype="stepfilled", color=style.VERMILION, label="posterior"
    )
    ax.plot(x, density, color="black", linewidth=1, label="prior")
    ax.set(xlabel=style.label(quantity_label(name), 28), yticks=[])
    if fit.study.quantities.get(name, "probability") == "probability":
        ax.set_xlim(0, 1)
    style.legend(ax)
    return ax


def residuals(result: ComparisonData, ax: Axes | None = None) -> Axes:
    """The pairs whose correlation is furthest from the model's."""
    if not isinstance(result, ComparisonData) or result.fit_check.pairs.empty:
        raise InputError("This result has no residual correlations to plot.")
    pairs, ax = result.fit_check.pairs.head(MOST_PAIRS), style.axes(ax)
    y, chance = np.arange(len(pairs)), 2 * (pairs["residual"] / pairs["z"]).abs()
    ax.barh(y, 2 * chance, left=-chance, color="#dddddd", label="±2 SD by chance")
    ax.plot(pairs["residual"], y, "o", color=style.BLUE, markersize=4, label="residual")
    ax.axvline(0, color=style.GREY, linewidth=0.8)
    members = pairs[["first", "second"]].map(style.shorten, length=36).to_numpy()
    ax.set_yticks(y, [style.label(" and ".join(pair)) for pair in members])
    ax.set(xlabel="Observed minus expected correlation", ylim=(len(pairs) - 0.5, -0.5))
    ax.use_sticky_edges = False
    ax.locator_params(axis="x", nbins=6)
    style.legend(ax)
    return ax
