"""The report's section on the priors, and on how much they matter."""

from functools import partial

import pandas as pd

from ...studies.errors import listing
from ...studies.results.fit import Fit, given_priors, informative
from ...studies.results.numbers import with_interval
from .. import plots
from ..results.prior_refits import prior_driven
from ..results.saved_names import record_of
from ..results.words import capital, in_words, quantity_words
from .blocks import Block, Figure, Items, Table, Text
from .view import View

SIGNS = {"positive": "uniform from 0 to the upper bound that the accuracies allow"}
NOTATION = {
    " normal(": "A normal prior is given by its mean and SD.",
    "log-normal(": "A log-normal prior is given by the mean and SD of the logarithm.",
    "logit-normal(": "A logit-normal prior is given by the mean and SD of the logit.",
    "half-normal(": "A half-normal prior is given by its SD before folding.",
    "gamma(": "A gamma prior is given by its shape and rate.",
}
UNIFORM_BETA = "Beta(1, 1)"
MOST_PANELS = 12
# More quantities than this with one prior share a line.
MOST_LINES = 6


def uniform_names(fit: Fit) -> list[str]:
    """The probabilities whose prior was uniform."""
    given = given_priors(fit.settings)
    return [name for name in fit.settings["priors"] if name not in given]


def prior_lines(fit: Fit, digits: int = 7) -> list[tuple[str, str]]:
    """Each thing that has a prior, and that prior in words, with any belief that it came from."""
    betas = fit.settings["priors"]
    stated = fit.settings.get("stated_priors", {})
    given = {
        name: f"Beta({a:.{digits}g}, {b:.{digits}g})" for name, (a, b) in informative(betas).items()
    }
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
        # An accuracy that has a formula has a prior of another kind.
        is_rest = bool(named & set(kinds)) or bool(getattr(fit.study, "regressions", ()))
        every = f"every {'other ' * is_rest}{in_words(list(kinds))}"
        each = in_words([quantity_words(name, fit.study) for name in uniform])
        lines.append((every if len(uniform) > len(kinds) else each, UNIFORM_BETA))
    return lines + [(quantity_words(n), words) for n, words in fit.settings["other_priors"].items()]


def sees_uniform(fit: Fit) -> bool:
    """Whether power-scaling was on the logit scale. In results saved earlier, it was not."""
    return "default_priors" in fit.settings


def _updates(fit: Fit) -> list[Block]:
    """Each prior against its posterior."""
    betas = fit.settings["priors"]
    chosen = given_priors(fit.settings)
    every = list(fit.tables.get("prior_quantiles", betas))
    # The uniform defaults come last, and are the first to be left out.
    every.sort(key=lambda name: name in betas and name not in chosen)
    blocks = list[Block]()
    if names := every[:MOST_PANELS]:
        panels = [partial(plots.prior, fit, name=name) for name in names]
        caption = "Prior against posterior, for the priors on probabilities and any that were given"
        caption += f": the first {len(names)} of {len(every)}." if every[MOST_PANELS:] else "."
        blocks.append(Figure("priors", caption, panels, height=1.6, columns=3))
    if not chosen or "prior_update" not in fit.tables:
        return blocks
    caption = (
        "How far the data moved each prior. Moved is the distance between the prior and posterior "
        "medians, in prior SDs. The SD ratio is the posterior's SD over the prior's, and is near 1 "
        "where the data say nothing."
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


def _power_scaling(view: View, fit: Fit) -> Table:
    table = fit.tables["prior_sensitivity"]
    caption = (
        "Prior sensitivity. Shift is the number of posterior SDs by which the mean would move if "
        "the prior had twice its weight. Share is the prior's share of the posterior precision."
    )
    if not sees_uniform(fit):
        caption += " Both are 0 for a uniform prior, however much it matters."
    if (driven := prior_driven(view.refits)) is not None:
        table = table.assign(prior_driven=table.index.isin(driven))
        caption += " Prior driven means that the refits under other priors changed it markedly."
    else:
        caption += " Prior driven means that either is large, allowing for Monte Carlo error."
    shown = table
    if (result := view.comparison) and result.mcem:
        pull = result.agreement[["mle", "prior_mode", "prior_pull"]]
        table = pull.reindex(table.index).join(table)
        shown = table.assign(prior_mode=result._as_shown(table["prior_mode"]))
        caption += (
            " The distance between the maximum likelihood estimate and the posterior mode under "
            "these priors is in standard errors."
        )
    return Table("prior_sensitivity", caption, table, shown)


def _notation(lines: list[tuple[str, str]]) -> list[Block]:
    """How to read the numbers of those distributions that are among the priors."""
    words = " ".join(f" {what} {prior}" for what, prior in lines).lower()
    sentences = [sentence for name, sentence in NOTATION.items() if name in words]
    return [Text(" ".join(sentences))] if sentences else []


def priors(view: View) -> list[Block]:
    """The whole section. Any refits stand with the other analyses."""
    if (fit := view.posterior) is None:
        return []
    lines = prior_lines(fit)
    blocks = [Items([f"{capital(what)}: {prior}." for what, prior in lines]), *_notation(lines)]
    blocks += _updates(fit)
    if len(fit.tables["prior_sensitivity"]):
        blocks.append(_power_scaling(view, fit))
    if view.comparison and (refits := view.comparison.prior_refits) is not None:
        blocks.append(Table("prior_refits", "Refits under other priors.", refits, hidden=True))
    return blocks
