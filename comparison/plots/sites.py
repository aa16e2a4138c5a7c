"""Plots of an accuracy that varies between sites or studies."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy.special import chdtri, expit, fdtri, logit

from ...studies.accuracy import ACCURACY
from ...studies.errors import unknown
from ...studies.results.fit import Fit
from ...studies.study import Array
from ..results.comparison import Result, fits_of
from ..results.labels import named
from ..results.words import quantity_label
from . import style

MOST_SITES_DRAWN = 40
SUMMARIES = ("Median site", "A new site")


def sites(result: Result, ax: Axes | None = None, *, name: str | None = None) -> Axes:
    """A forest plot of the accuracy called `name`: at each site, the median one, and a new one."""
    names = list(next(iter(style.engine_tables(result, "new_site").values()))["name"])
    name = name or names[0]
    if name not in names:
        raise unknown("accuracy that varies by site called", name, names)
    tables = {}
    for fit in fits_of(result):
        own = fit.tables["sites"].query("name == @name").set_index("site").head(MOST_SITES_DRAWN)
        # A site may be called anything, so these two go by position.
        summaries = [fit.estimates.loc[[name]], fit.tables["new_site"].query("name == @name")]
        tables[fit.engine] = pd.concat([own, *summaries], ignore_index=True).rename(str)
    labels = [*(named(site, result.study) for site in own.index), *SUMMARIES]
    ax = style.axes(ax, 1.2 + 0.26 * len(labels))
    rows = [str(n) for n in range(len(labels))]
    style.dots(ax, rows, style.by_engine(tables), 22, lambda row: labels[int(row)])
    ax.axhline(len(own) - 0.5, color=style.GREY, linewidth=0.8)
    ax.set_xlim(style.probability_limits(ax.dataLim.intervalx))
    ax.set_xlabel(style.label(quantity_label(name, result.study)))
    style.legend(ax, columns=2)
    return ax


def _ellipse(centre: Array, covariance: Array, radius: float) -> tuple[Array, Array]:
    """One on the logits of sensitivity and specificity, as it lies in ROC space."""
    angles = np.linspace(0, 2 * np.pi, 361)
    variances, axes = np.linalg.eigh(covariance)
    circle = radius * np.array([np.cos(angles), np.sin(angles)])
    sensitivity, specificity = expit(centre[:, None] + axes * np.sqrt(variances.clip(0)) @ circle)
    return 1 - specificity, sensitivity


def _draw_summary(ax: Axes, fit: Fit, test: str) -> None:
    value = fit.estimates["estimate"]
    names = [f"{kind}[{test}]" for kind in ACCURACY]
    table = fit.tables["sites"]
    sensitivity, specificity = (table["estimate"][table["name"] == name] for name in names)
    colour = style.COLOUR[fit.engine]
    marker = style.MARKER[fit.engine]
    ax.plot(1 - specificity, sensitivity, marker, color=colour, markersize=3.5, fillstyle="none")
    point = 1 - value[names[1]], value[names[0]]
    ax.plot(*point, marker, color=colour, markersize=7, label=style.NAME[fit.engine], clip_on=False)

    first, second, between, informing = fit.tables["summary_point"].set_index("test").loc[test]
    if not np.isfinite([first, second, between]).all():
        return
    uncertainty = np.array([[first, between], [between, second]])
    sd = value[[f"site_sd[{name}]" for name in names]].to_numpy()
    correlation = np.nan_to_num(value[f"site_correlation[{test}]"])
    spread = np.outer(sd, sd) * np.array([[1, correlation], [correlation, 1]])
    level = fit.settings["level"]
    square = chdtri(2, 1 - level)
    if fit.engine == "mcem":  # As in Harbord et al. (2007), since the spread is estimated.
        square = 2 * fdtri(2, informing - 2, level)
    centre = logit(value[names].to_numpy())
    ax.plot(*_ellipse(centre, uncertainty, np.sqrt(square)), "-", color=colour, linewidth=1.3)
    ax.plot(*_ellipse(centre, uncertainty + spread, np.sqrt(square)), ":", color=colour)


def summary_roc(result: Result, ax: Axes | None = None, *, test: str | None = None) -> Axes:
    """The sites in ROC space, and the median site with its confidence and prediction regions."""
    tests = list(next(iter(style.engine_tables(result, "summary_point").values()))["test"])
    test = test or tests[0]
    if test not in tests:
        raise unknown("test that varies by site called", test, tests)
    ax = style.axes(ax, 5.0)
    for fit in fits_of(result):
        _draw_summary(ax, fit, test)
    xlim, ylim = map(style.probability_limits, ax.dataLim.get_points().T)
    ax.plot([0, 1], [0, 1], color="#cccccc", linewidth=0.8, zorder=1)
    ax.plot([], [], "o", color=style.GREY, markersize=3.5, fillstyle="none", label="A site")
    ax.plot([], [], "-", color=style.GREY, label="Confidence or credible region")
    ax.plot([], [], ":", color=style.GREY, label="Prediction region")
    ax.set(xlim=xlim, ylim=ylim, xlabel="1 − specificity", ylabel="Sensitivity", box_aspect=1)
    ax.legend(loc="lower right", frameon=False, fontsize="small")
    return ax
