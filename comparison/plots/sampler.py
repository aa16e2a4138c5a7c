"""The sampler's evidence: whether the chains agree, and whether the posterior predicts the data."""

from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ...studies.errors import InputError, unknown
from ...studies.results.fit import Fit
from ...studies.simulators.scenarios import simulate_like
from ...studies.study import Array
from ..results.comparison import Result, fits_of
from ..results.words import quantity_label
from . import style

RANK_BINS = 20
MOST_TRACED = 500
MOST_PREDICTED = 200_000


def _posterior(result: Result) -> Fit:
    fit = fits_of(result)[-1]
    if fit.engine != "pymc":
        raise InputError("This result has no posterior to plot.")
    return fit


def _draws(fit: Fit, name: str) -> Array:
    names = list(fit.study.quantities)
    if name not in names:
        raise unknown("quantity", name, names)
    return np.asarray(fit.study.estimands(fit.parameters)[:, names.index(name)])


def chains(result: Result, ax: Axes | None = None, *, name: str | None = None) -> Axes:
    """A trace plot: each chain's draws of one quantity, in their order."""
    fit = _posterior(result)
    name = name or fit.study.headline[0]
    ax = style.axes(ax)
    by_chain = _draws(fit, name).reshape(fit.settings["chains"], -1)
    shown = np.arange(0, by_chain.shape[1], -(-by_chain.shape[1] // MOST_TRACED))
    for draws, colour in zip(by_chain, cycle((style.BLUE, style.VERMILION, *style.OTHERS))):
        ax.plot(shown + 1, draws[shown], color=colour, linewidth=0.4, alpha=0.7)
    ax.set_title(style.label(quantity_label(name, fit.study), 30), fontsize="medium")
    ax.set(xlabel="Draw", xlim=(0, by_chain.shape[1]))
    return ax


def rank(result: Result, ax: Axes | None = None, *, name: str | None = None) -> Axes:
    """Each chain's draws of one quantity, by their rank among all (Vehtari et al. 2021)."""
    fit = _posterior(result)
    name = name or fit.study.headline[0]
    draws = _draws(fit, name)
    chains = fit.settings["chains"]
    bins = np.argsort(np.argsort(draws)) * RANK_BINS // len(draws)
    ax = style.axes(ax)
    even = len(draws) / chains / RANK_BINS
    for chain, of_chain in enumerate(bins.reshape(chains, -1), 1):
        heights = chain + 0.55 * np.bincount(of_chain, minlength=RANK_BINS) / even
        edges = np.linspace(0, len(draws), RANK_BINS + 1)
        ax.stairs(heights, edges, baseline=chain, fill=True, color=style.VERMILION, alpha=0.7)
        ax.axhline(chain + 0.55, color="black", linewidth=0.5, linestyle=":")
    ax.set_yticks(np.arange(chains) + 1.3, map(str, range(1, chains + 1)))
    ax.set(xlabel=style.label(quantity_label(name, fit.study), 30), ylabel="Chain", xticks=[])
    return ax


def predictive(result: Result, ax: Axes | None = None) -> Axes:
    """The study's counts against those of studies simulated from the posterior."""
    fit = _posterior(result)
    study = fit.study
    rng = np.random.default_rng(fit.settings["seed"])
    if study.subjects > MOST_PREDICTED:
        raise InputError(f"Predictions are simulated for up to {MOST_PREDICTED:,} subjects.")
    total = len(next(iter(fit.parameters.values())))
    chosen = rng.choice(total, int(np.clip(400_000 // study.subjects, 40, 200)))
    draws = ({name: values[n] for name, values in fit.parameters.items()} for n in chosen)
    observed = study._overview(study)
    counts = pd.concat([study._overview(simulate_like(study, d, rng)) for d in draws], axis=1)
    lower, median, upper = counts.quantile([0.025, 0.5, 0.975], axis="columns").to_numpy()
    ax = style.axes(ax)
    x = np.arange(len(observed))
    ax.bar(x, observed, color="#d5d5d5", label="Observed")
    ax.vlines(x, lower, upper, color=style.VERMILION)
    ax.plot(x, median, "s", color=style.VERMILION, markersize=3, label="Predicted")
    ax.set_xticks(x, [style.label(name, max(6, 90 // len(x))) for name in observed.index])
    ax.set(xlabel=observed.index.name, ylabel=observed.name)
    style.legend(ax)
    return ax
