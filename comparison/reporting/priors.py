"""The report's section on the priors, and on how much they matter."""

from functools import partial

import pandas as pd

from ...studies.errors import listing
from ...studies.results.fit import Fit, given_priors, informative
from ...studies.results.numbers import with_interval
from .. import plots
from ..results.comparison import ComparisonData, Result, fits_of
from ..results.prior_refits import refit_labels, refit_sentence
from ..results.saved_names import record_of
from ..results.words import capital, in_words, prose, quantity_words
from .blocks import Block, Figure, Items, Table, Text

SIGNS = {"positive": "uniform from 0 to the upper bound that the accuracies allow"}
NOTATION = (
    "A normal prior is given by its mean and SD, a log-normal or logit-normal one by those of the "
    "logarithm or the logit, a half-normal one by the SD before folding, and a gamma one by its "
    "shape and rate. The prior of an intercept follows from that of its prevalence or accuracy."
)
MOST_PANELS = 12
MOST_REFIT_PANELS = 4
# More quantities than this with one prior share a line.
MOST_LINES = 6


def prior_lines(fit: Fit) -> list[tuple[str, str]]:
    """Each thing that has a prior, and that prior in words, with any belief that it came from."""
    betas = fit.settings["priors"]
    stated = fit.settings.get("stated_priors", {})
    given = {name: f"Beta({a:.7g}, {b:.7g})" for name, (a, b) in informative(betas).items()}
    given |= {name: SIGNS.get(prior, prior) for name, prior in stated.items()}
    for name, belief in fit.settings.get("beliefs", {}).items():
        given[name] = ", ".join(filter(None, [given.get(name), f"from the belief “{belief}”"]))
    lines = []
    for prior in dict.fromkeys(given.values()):
        names = [quantity_words(name, fit.study) for name, its in given.items() if its == prior]
        lines += [(name, prior) for name in ([listing(names, 3)] if names[MOST_LINES:] else names)]
    if uniform := [name for name in betas if name not in given]:
        kinds = dict.fromkeys(quantity_words(record_of(name, fit.study).family) for name in uniform)
        named = {quantity_words(record_of(name, fit.study).family) for name in given}
        every = f"every {'other ' * bool(named & set(kinds))}{in_words(list(kinds))}"
        each = in_words([quantity_words(name, fit.study) for name in uniform])
        lines.append((every if len(uniform) > len(kinds) else each, "Beta(1, 1)"))
    return lines + [(quantity_words(n), words) for n, words in fit.settings["other_priors"].items()]


def sees_uniform(fit: Fit) -> bool:
    """Whether power-scaling was on the logit scale. In results saved earlier, it was not."""
    return "default_priors" in fit.settings


def _updates(result: Result, fit: Fit) -> list[Block]:
    """Each prior against its posterior."""
    betas = fit.settings["priors"]
    chosen = given_priors(fit.settings)
    every = list(fit.tables.get("prior_quantiles", betas))
    # The uniform defaults come last, and are the first to be left out.
    every.sort(key=lambda name: name in betas and name not in chosen)
    blocks = list[Block]()
    if names := every[:MOST_PANELS]:
        panels = [partial(plots.prior, result, name=name) for name in names]
        caption = "Prior against posterior, for the priors on probabilities and any that were given"
        caption += f": the first {len(names)} of {len(every)}." if every[MOST_PANELS:] else "."
        blocks.append(Figure("priors", caption, panels, height=1.6, columns=3))
    if not chosen or "prior_update" not in fit.tables:
        return blocks
    caption = (
        "How far the data moved each prior. Moved: prior SDs between the two medians. SD ratio: "
        "the posterior's SD over the prior's, which is near 1 where the data say nothing."
    )
    update = fit.tables["prior_update"]
    shown = pd.DataFrame(
        {when: _intervals(update.filter(like=f"{when}_")) for when in ("prior", "posterior")},
        update.index,
    )
    shown = shown.join(update[["moved", "sd_ratio"]])
    return [*blocks, Table("prior_update", caption, update, shown)]


def _intervals(table: pd.DataFrame) -> list[str]:
    """Rows of an estimate and its two limits, in words."""
    return [with_interval(*row) for row in table.to_numpy()]


def _power_scaling(result: Result, fit: Fit) -> Table:
    table = shown = fit.tables["prior_sensitivity"]
    caption = (
        "Prior sensitivity. Shift: the posterior SDs by which the mean would move were the prior "
        "counted twice. Share: the prior's share of the posterior precision."
    )
    if not sees_uniform(fit):
        caption += " Both are 0 for a uniform prior, however much it matters."
    if isinstance(result, ComparisonData) and result.mcem:
        pull = result.agreement[["mle", "prior_mode", "prior_pull"]]
        table = pull.reindex(table.index).join(table)
        shown = table.assign(prior_mode=result._as_shown(table["prior_mode"]))
        caption += " Pull: standard errors from the MLE to the mode under these priors."
    return Table("prior_sensitivity", caption, table, shown)


def _refits(result: Result) -> list[Block]:
    if not isinstance(result, ComparisonData) or (table := result.prior_refits) is None:
        return []
    labels = [capital(prose(label, result.study)) for label in refit_labels(table)]
    moved = table["moved"].abs().groupby(table["name"], sort=False).max().fillna(0)
    names = moved.sort_values(ascending=False, kind="stable").index[:MOST_REFIT_PANELS]
    panels = [partial(plots.prior_refits, result, name=name) for name in names]
    caption = (
        f"Posterior medians and intervals under other priors, for the {len(names)} of "
        f"{len(moved)} main estimates that moved most."
    )
    figure = Figure("prior_refits", caption, panels, 0.8 + 0.27 * len(set(labels)), columns=1)
    shown = pd.DataFrame({"refit": labels, "prior": table["prior"], "name": table["name"]})
    shown["posterior"] = _intervals(table[["estimate", "lower", "upper"]])
    shown[["moved", "converged"]] = table[["moved", "converged"]]
    caption = (
        "Refits under other priors. A widened prior has about twice the SD. Moved: the change in "
        "the median, in the first posterior's SDs."
    )
    return [Text(refit_sentence(table)), figure, Table("prior_refits", caption, table, shown)]


def priors(result: Result) -> list[Block]:
    """The whole section."""
    fit = fits_of(result)[-1]
    if fit.engine != "pymc":
        return []
    lines = Items([f"{capital(what)}: {prior}." for what, prior in prior_lines(fit)])
    scaled = [_power_scaling(result, fit)] if len(fit.tables["prior_sensitivity"]) else []
    return [lines, Text(NOTATION), *_updates(result, fit), *scaled, *_refits(result)]
