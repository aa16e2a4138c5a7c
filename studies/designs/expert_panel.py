"""Binary ratings, with a panel of experts of known accuracy (Zhang, Chen and Albert 2012)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Unpack

import numpy as np
import pandas as pd
from scipy.special import comb, softmax

from ..errors import InputError, Notice, unknown
from ..limits import check_limit
from ..options import Names, Numbers, as_names, as_numbers, as_probability
from ..quantities import Quantity
from ..reading.columns import Reading, Source
from ..reading.covariates import Covariates
from ..reading.table import Table
from ..study import MISSING, Array, Counted, Parameters, Variants
from ..tags import saved_as
from ..usual_analysis import with_reference
from .crossed.layout import Layout, effect_options
from .crossed.study import Crossed, rating_probabilities

# Powers of the experts' table: below 1 flattens it towards guessing, above 1 sharpens it.
TEMPERING = (0.4, 0.6, 0.8, 1.0, 1.25, 1.5)


@saved_as("ExpertPanel")
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ExpertPanel(Crossed):
    """The two-class, two-category case. Class 1 is diseased.

    A positive call is category 0, so that P(positive) = Phi(beta + sigma b + tau c) as in the
    paper, with beta the one cutpoint.
    """

    design = "expert-panel"
    _higher_effect = "more positive calls"

    @property
    def category_scores(self) -> Array:
        return np.array([1.0, 0.0])

    @property
    def headline(self) -> list[str]:
        return ["prevalence", "sensitivity", "specificity"]

    def _quantities(self) -> list[Quantity]:
        return [
            *map(Quantity, self.headline),
            *self._effect_quantities(),
            Quantity("youden", "difference"),
        ]

    def _estimands_with(self, parameters: Parameters, of_effects: list[Array]) -> Array:
        matrix = rating_probabilities(parameters)
        accuracy = [parameters["prevalence"][..., 1:], matrix[..., 1, :1], matrix[..., 0, 1:]]
        youden = accuracy[1] + accuracy[2] - 1
        return np.concatenate([*accuracy, *of_effects, youden], axis=-1)

    @property
    def _can_be_naive(self) -> bool:
        return True

    def _as_if_perfect(self, reference: Array, others: dict[str, Array]) -> Counted:
        if_positive, if_negative = np.sum(list(others.values()), axis=0)
        return {
            "prevalence": (reference[0], reference.sum()),
            "sensitivity": (if_positive[0], if_positive.sum()),
            "specificity": (if_negative[1], if_negative.sum()),
        }

    def cautions(self, estimates: pd.DataFrame) -> list[Notice]:
        notices = super().cautions(estimates)
        if estimates["estimate"][["sensitivity", "specificity"]].sum() < 1:
            message = "The raters came out worse than chance (sensitivity + specificity < 1)."
            remedy = "Check that raters and experts are coded the same way round."
            notices.append(Notice("worse-than-chance", message, remedy))
        return notices

    def variants(self) -> Variants | None:
        if not self.anchored:
            return None
        tables = [self.expert_table**power for power in TEMPERING]
        tables = [table / table.sum(axis=1, keepdims=True) for table in tables]
        return Variants(
            "assumed accuracy of an expert's call",
            expert_accuracy(self.expert_table),
            [(expert_accuracy(table), replace(self, expert_table=table)) for table in tables],
        )


def expert_accuracy(table: Array) -> float:
    """The mean of one expert's sensitivity and specificity under a table."""
    healthy, diseased = table @ np.linspace(0, 1, table.shape[1])
    return float(1 - healthy + diseased) / 2


def logit_table(logit: Sequence[float], experts: int) -> Array:
    """P(positive experts | class) from the polychotomous logit; class 0 mirrors class 1."""
    diseased = softmax(np.r_[np.polynomial.polynomial.polyval(np.arange(experts), logit), 0])
    return np.stack([diseased[::-1], diseased])


def expert_panel(
    data: Source,
    *,
    raters: Names | None = None,
    experts: Names | None = None,
    expert_sensitivity: float | None = None,
    expert_specificity: float | None = None,
    expert_logit: Numbers | None = None,
    expert_table: Numbers | Sequence[Sequence[float]] | None = None,
    subject: str | None = None,
    rater: str | None = None,
    rating: str | None = None,
    subject_effect: str = "normal",
    rater_effect: str = "normal",
    duplicates: str | None = None,
    reference: str | None = None,
    **reading: Unpack[Reading],
) -> ExpertPanel:
    """Read binary ratings and experts' calls, wide or long.

    Parameters
    ----------
    data
        A DataFrame, or the path of a text file, a spreadsheet, or a Stata, SPSS or SAS file.
    raters
        For wide input, a column per rater; `subject` may then name an ID column.
    subject, rater, rating
        For long input, with a row per rating or call.
    experts
        The experts' columns or, in long input, their labels in the `rater` column.
    expert_sensitivity, expert_specificity
        Those of each expert, if the experts err independently of each other.
    expert_logit
        Instead, (g0, g1, g2). P(t positive calls | diseased) is proportional to
        exp(g0 + g1 t + g2 t^2), and to 1 when all are positive; the healthy mirror this.
    expert_table
        Instead, P(0, 1, ... positive calls) for the healthy, then for the diseased.
    subject_effect, rater_effect
        "normal" or "mixture".
    duplicates
        "keep" or "drop" a rater's repeated ratings of a subject where they never differ.
    reference
        A rater for the table `naive` to take as perfect. The model does not.
    positive, negative, missing, sheet, header_row, encoding, decimal, labels
        How to read the data, as for `latent_class`.

    Returns
    -------
    A study, for `mcem.fit` or `models.fit`.

    Examples
    --------
    >>> from goldless import studies
    >>> data, keywords, truth = studies.simulate("zhang-normal", seed=1)
    >>> study = studies.expert_panel(data, **keywords)
    >>> study.headline
    ['prevalence', 'sensitivity', 'specificity']
    """
    panel = as_names(experts)
    check_limit("raters", len(as_names(raters)))
    check_limit("experts", len(panel))
    wide = (*as_names(raters), *panel) if raters is not None else ()
    effects = effect_options(subject_effect, rater_effect)
    of_each = {"expert_sensitivity": expert_sensitivity, "expert_specificity": expert_specificity}
    accuracy = _expert_table(
        len(panel), expert_sensitivity, expert_specificity, expert_logit, expert_table
    )
    table = Table(data, Layout.wanted(wide, subject, rater, rating), reading)
    layout = Layout.read(table, wide, subject, rater, rating)
    calls = table.results(layout.columns)
    table.drop((calls == MISSING).all(axis=1), "for having no rating")
    calls = layout.without_copies(table, calls, duplicates)

    expert_calls = np.zeros((len(layout.rows), 2), dtype=int)
    for name in panel:
        of_expert = layout.rater == name
        if not of_expert.any():
            raise unknown("rater", name, sorted(set(layout.rater.ravel())))
        row, column = np.nonzero(of_expert & (calls != MISSING))
        seen = np.bincount(layout.subject[row], minlength=len(expert_calls))
        for twice in row[seen[layout.subject[row]] > 1][-1:]:
            raise InputError(f"Row {table.rows[twice]}: expert {name} calls this subject twice.")
        expert_calls[layout.subject[row], 0] += calls[row, column]
        expert_calls[:, 1] += seen
        calls[of_expert] = MISSING
    if len(np.unique(calls[calls != MISSING])) < 2:
        raise InputError("The raters' calls are all the same, so there is nothing to fit.")
    if not expert_calls.any():
        message = (
            "With no experts' calls, the estimates depend on the assumed distribution of the "
            "random effects, which the data can barely check. Profile-likelihood intervals allow "
            "for much of that uncertainty, but Wald-type intervals are far too narrow here."
        )
        table.warnings.append(
            Notice("no-experts", message, "Report the profile-likelihood intervals.")
        )

    category = np.where(calls == MISSING, MISSING, 1 - calls)
    fields = layout.fields(table, category, np.ones((len(calls), 1)), expert_calls, panel)
    options = {
        "raters": raters,
        "experts": experts,
        **of_each,
        "expert_logit": expert_logit,
        "expert_table": None if expert_table is None else accuracy.ravel(),
        "subject": subject,
        "rater": rater,
        "rating": rating,
        "duplicates": duplicates,
    }
    study = ExpertPanel(
        categories=("positive", "negative"),
        classes=2,
        covariates=Covariates.constant(),
        expert_table=accuracy,
        **fields | effects | table.provenance(options | effects | dict(reading)),
    )
    return with_reference(study, reference)


def _binomial_table(experts: int, sensitivity: float | None, specificity: float | None) -> Array:
    """P(positive experts | class), as (2, experts + 1), if the experts err independently."""
    if sensitivity is None or specificity is None:
        raise InputError("Give both --expert-sensitivity and --expert-specificity.")
    false_positive = 1 - as_probability(specificity, "--expert-specificity")
    positive = np.array([[false_positive], [as_probability(sensitivity, "--expert-sensitivity")]])
    calls = np.arange(experts + 1)
    return np.asarray(comb(experts, calls) * positive**calls * (1 - positive) ** (experts - calls))


def _expert_table(
    experts: int,
    sensitivity: float | None,
    specificity: float | None,
    logit: Numbers | None,
    table: object,
) -> Array:
    of_each = sensitivity is not None or specificity is not None
    ways = of_each + (logit is not None) + (table is not None)
    if not experts:
        if ways:
            raise InputError("The experts' accuracy is given, but --experts names nobody.")
        return np.ones((2, 1))
    if ways != 1:
        raise InputError(
            "The model takes the experts' accuracy as known. Give one of --expert-logit=g0,g1,g2, "
            "--expert-table, and --expert-sensitivity with --expert-specificity."
        )
    if of_each:
        accuracy = _binomial_table(experts, sensitivity, specificity)
    elif logit is not None:
        terms = as_numbers(logit, "--expert-logit")
        if len(terms) != 3:
            raise InputError("--expert-logit takes three numbers: g0,g1,g2.")
        accuracy = logit_table(terms, experts)
    else:
        flat = table if isinstance(table, str) else np.array(table, dtype=object).ravel()
        values = np.array(as_numbers(flat, "--expert-table"))
        if len(values) != 2 * (experts + 1):
            raise InputError(
                f"--expert-table takes {2 * (experts + 1)} numbers: P(0 to {experts} positive "
                "calls) for the healthy, then for the diseased."
            )
        accuracy = values.reshape(2, -1)
        if (accuracy < 0).any() or not np.allclose(accuracy.sum(axis=1), 1, atol=0.005):
            raise InputError("Each half of --expert-table must be probabilities that sum to 1.")
        accuracy = accuracy / accuracy.sum(axis=1, keepdims=True)
    if not accuracy.any(axis=0).all():
        raise InputError("That accuracy makes some number of calls impossible in both classes.")
    if expert_accuracy(accuracy) <= 0.5:
        raise InputError(
            "That accuracy makes the experts no better than chance."
            + " A table lists the healthy first; a logit for more experts needs a lower g0."
            * (not of_each)
        )
    return accuracy
