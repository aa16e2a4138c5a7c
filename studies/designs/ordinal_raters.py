"""Ordinal ratings by a sample of raters (Xie, Chen and Albert 2013)."""

from dataclasses import dataclass
from typing import Unpack

import numpy as np
import pandas as pd

from ..errors import InputError, Notice, Option, listing, whole_number
from ..limits import check_limit
from ..options import Names, as_names
from ..quantities import Quantity, names_of
from ..reading.coding import code, label_meaning
from ..reading.columns import Reading, Source
from ..reading.covariates import read_covariates
from ..reading.scales import stray_labels
from ..reading.table import Table
from ..study import MISSING, Array, Counted, Matrix, Parameters
from ..tags import saved_as
from ..usual_analysis import with_reference
from .crossed.layout import Layout, effect_options
from .crossed.study import Crossed, rating_probabilities

# A jump over this many unused steps is a code for "no rating", such as 9 or -99.
SUSPICIOUS_GAP = 3
CLOSE_MEAN_RATINGS = 0.25
# The chances that a rating is 0, 1 and 2 steps from the class.
DISTANCES = ("p_correct", "p_off_by_one", "p_off_by_two")


@saved_as("OrdinalRaters")
@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class OrdinalRaters(Crossed):
    """Ratings in ordered categories. `positions` places the used categories on the full scale."""

    design = "ordinal-raters"
    _higher_effect = "lower ratings"

    positions: Array

    @property
    def category_scores(self) -> Array:
        return self.positions.astype(float)

    @property
    def square(self) -> bool:
        """Whether each class has a category of its own, so that a rating can be correct."""
        return self.classes == len(self.categories)

    def _matrix_entries(self, group: str | None = None) -> list[Quantity]:
        return [
            Quantity("p_rating", result=str(k), state=str(d), group=group)
            for d in range(self.classes)
            for k in self.positions
        ]

    def matrix_names(self, group: str | None = None) -> list[str]:
        """The names `p_rating[k|d]`, class by class."""
        return names_of(self._matrix_entries(group))

    def _matrices(self) -> dict[str | None, Matrix]:
        classes = tuple(map(str, range(self.classes)))
        groups = (None, *self.covariates.groups)
        return {g: Matrix(self.matrix_names(g), classes, self.categories) for g in groups}

    @property
    def _prevalence_names(self) -> list[str]:
        return [f"prevalence[{d}]" for d in range(self.classes)]

    @property
    def headline(self) -> list[str]:
        if self.square:
            diagonal = self.matrix_names()[:: self.classes + 1]
            return ["p_correct", *self._prevalence_names, *diagonal]
        if self.classes == 1:
            return [*self.matrix_names(), "sigma[0]", "tau[0]"]
        return [*self._prevalence_names, *self.matrix_names()]

    def _quantities(self) -> list[Quantity]:
        states = [str(d) for d in range(self.classes)]
        quantities = [Quantity("prevalence", state=state) for state in states]
        for group in (None, *self.covariates.groups):
            quantities += self._matrix_entries(group)
            if self.square:
                quantities += [Quantity(family, group=group) for family in DISTANCES]
        for state in states:
            for term in self.covariates.terms[1:]:
                quantities.append(
                    Quantity("coefficient", "real", term=term, state=state, link="probit")
                )
        return quantities + self._effect_quantities()

    def _estimands_with(self, parameters: Parameters, of_effects: list[Array]) -> Array:
        prevalence = parameters["prevalence"]
        batch = prevalence.shape[:-1]
        rows, shares = self._covariate_distribution
        average = np.zeros((*prevalence.shape, len(self.categories)))
        step = max(1, 2_000_000 // average.size)
        for at in range(0, len(rows), step):
            matrices = rating_probabilities(parameters, rows[at : at + step])
            average += np.tensordot(shares[at : at + step], matrices, 1)
        by_group = [rating_probabilities(parameters, x[1:]) for x in self.covariates.group_basis]
        distance = np.abs(self.positions[:, None] - self.positions)
        blocks = [prevalence]
        for matrix in (average, *by_group):
            blocks.append(matrix.reshape(*batch, -1))
            if self.square:
                joint = prevalence[..., None] * matrix
                blocks += [joint[..., distance == off].sum(-1, keepdims=True) for off in range(3)]
        coefficients = parameters["coefficients"] @ self.covariates.rotation[1:, 1:].T
        blocks.append(coefficients.reshape(*batch, -1))
        return np.concatenate(blocks + of_effects, axis=-1)

    @property
    def _can_be_naive(self) -> bool:
        return self.square

    def _as_if_perfect(self, reference: Array, others: dict[str, Array]) -> Counted:
        pooled = np.sum(list(others.values()), axis=0)
        counted = {"p_correct": (pooled.trace(), pooled.sum())}
        for name, count in zip(self._prevalence_names, reference, strict=True):
            counted[name] = count, reference.sum()
        for name, (d, k) in zip(self.matrix_names(), np.ndindex(pooled.shape), strict=True):
            counted[name] = pooled[d, k], pooled[d].sum()
        return counted

    def curve_table(self, estimate: Array, lower: Array, upper: Array) -> pd.DataFrame:
        """The misclassification matrix along the covariates, from (point, entry) arrays."""
        names = self.matrix_names()
        points = self.covariates.curve.loc[self.covariates.curve.index.repeat(len(names))]
        return points.reset_index(drop=True).assign(
            quantity=names * len(estimate),
            estimate=estimate.ravel(),
            lower=lower.ravel(),
            upper=upper.ravel(),
        )

    def curve_values(self, parameters: Parameters) -> Array:
        """The matrix at each point of the covariates' curve, with shape (..., point, entry)."""
        batch = parameters["prevalence"].shape[:-1]
        matrices = [rating_probabilities(parameters, x[1:]) for x in self.covariates.curve_basis]
        return np.stack([matrix.reshape(*batch, -1) for matrix in matrices], axis=-2)

    def cautions(self, estimates: pd.DataFrame) -> list[Notice]:
        notices = super().cautions(estimates)
        matrix = estimates["estimate"][self.matrix_names()].to_numpy().reshape(self.classes, -1)
        gaps = np.diff(matrix @ self.category_scores)
        sizes = estimates["estimate"][self._prevalence_names].to_numpy() * self.subjects
        problems = [
            f"classes {d} and {d + 1} differ by {gaps[d]:.2f} in mean rating"
            for d in np.flatnonzero(gaps < CLOSE_MEAN_RATINGS)
        ] + [f"class {d} holds about {sizes[d]:.1f} subjects" for d in np.flatnonzero(sizes < 3)]
        if problems:
            message = (
                f"Some classes cannot be told apart: {listing(problems)}. Their order, and "
                "therefore p_correct, is partly arbitrary, and Wald-type intervals are too narrow."
            )
            remedy = ("Try fewer classes with ", Option("classes"), ".")
            notices.append(Notice("indistinct-classes", message, remedy))
        return notices


def ordinal_raters(
    data: Source,
    *,
    raters: Names | None = None,
    subject: str | None = None,
    rater: str | None = None,
    rating: str | None = None,
    classes: int | None = None,
    covariates: str | None = None,
    categories: Names | None = None,
    subject_effect: str = "normal",
    rater_effect: str = "normal",
    duplicates: str | None = None,
    reference: str | None = None,
    **reading: Unpack[Reading],
) -> OrdinalRaters:
    """Read ordinal ratings, wide or long.

    Parameters
    ----------
    data
        A DataFrame, or the path of a text file, a spreadsheet, or a Stata, SPSS or SAS file.
    raters
        For wide input, a column per rater; `subject` may then name an ID column.
    subject, rater, rating
        For long input, with a row per rating.
    classes
        The number of true classes; by default, one per category in use.
    covariates
        A formula of rater or subject covariates, with class-specific coefficients.
    categories
        The scale from lowest to highest; needed when ratings are words.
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
    >>> data, keywords, truth = studies.simulate("xie-separated", seed=1)
    >>> study = studies.ordinal_raters(data, raters=list(data), classes=3)
    >>> study.headline[:2]
    ['p_correct', 'prevalence[0]']
    """
    wide = as_names(raters)
    check_limit("raters", len(wide))
    effects = effect_options(subject_effect, rater_effect)
    table = Table(data, Layout.wanted(wide, subject, rater, rating), reading)
    layout = Layout.read(table, wide, subject, rater, rating)
    position, scale = _read_scale(table, layout.columns, as_names(categories))
    table.drop((position == MISSING).all(axis=1), "for having no rating")
    position = layout.without_copies(table, position, duplicates)
    given = (position != MISSING).sum(axis=1)
    model, basis, usable = read_covariates(table, covariates, given.astype(float), layout.subject)
    position[~usable] = MISSING
    used = np.unique(position[position != MISSING])
    if len(used) < 2:
        raise InputError("The ratings use fewer than two categories, so there is nothing to fit.")
    if len(used) < len(scale):
        unused = [label for k, label in enumerate(scale) if k not in used]
        message = f"Nobody used category {listing(unused)}, so it is left out of the model."
        table.warnings.append(Notice("unused-category", message))
    if classes is not None and whole_number(classes, "--classes", 1) > len(used):
        raise InputError(f"--classes is {classes}, but only {len(used)} categories are in use.")
    row, column = np.nonzero(position != MISSING)
    stray = stray_labels(layout.subject[row], position[row, column], np.ones(len(layout.rows)))
    if classes is None and len(stray):
        message = (
            f"Category {listing(scale[k] for k in stray)} is rare, and no subject was given it "
            "twice, yet it has a latent class of its own."
        )
        remedy = (
            "If it is a typing error, list it in ",
            Option("missing"),
            ". If it is a real rating, consider ",
            Option("classes", len(used) - len(stray)),
            ".",
        )
        table.warnings.append(Notice("stray-label", message, remedy))
    numbered = (f"'{scale[k]}' is {k}" for k in used)
    table.coding.append(f"Categories, lowest first: {listing(numbered, 20)}.")

    category = np.where(position == MISSING, MISSING, np.searchsorted(used, position))
    fields = layout.fields(table, category, basis, np.zeros((len(layout.rows), 2), dtype=int))
    options = {
        "raters": wide or None,
        "subject": subject,
        "rater": rater,
        "rating": rating,
        "duplicates": duplicates,
        "classes": classes,
        "covariates": covariates,
        "categories": categories,
    }
    classes = int(classes or len(used))
    study = OrdinalRaters(
        categories=tuple(scale[k] for k in used),
        positions=used,
        classes=classes,
        covariates=model,
        expert_table=np.ones((classes, 1)),
        **fields | effects | table.provenance(options | effects | dict(reading)),
    )
    return with_reference(study, reference)


def _read_scale(
    table: Table, columns: tuple[str, ...], scale: tuple[str, ...]
) -> tuple[Array, tuple[str, ...]]:
    """Each rating's position on the scale, with shape (row, column), and the scale's labels."""
    dtype = table.column(columns[0]).dtype
    if not scale and isinstance(dtype, pd.CategoricalDtype) and dtype.ordered:
        scale = as_names(dtype.categories)
    labels = {name: table.value_labels(name) for name in columns}
    by_label = bool(scale) and any(
        {*map(code, v.values())} & {*map(code, scale)} for v in labels.values()
    )
    if not by_label:
        _refuse_mixed_labels(labels)
    if not scale:
        return _read_numeric_scale(table, columns)
    check_limit("categories", len(scale))
    position = {code(label): k for k, label in enumerate(scale)}
    if len(position) < len(scale):
        raise InputError("--categories names a category twice.")
    positions = []
    for name in columns:
        where, texts = table.distinct(name)
        texts = [labels[name].get(code(t), t) for t in texts] if by_label else texts
        positions.append(
            np.array([position.get(code(t), -2) if t else MISSING for t in texts])[where]
        )
        table.refuse(
            name, positions[-1] == -2, "is not in --categories. Add it, or list it in --missing."
        )
    return np.column_stack(positions), scale


def _refuse_mixed_labels(labels: dict[str, dict[str, str]]) -> None:
    """Stored values make a scale only if each label has the same value for every rater."""
    stored: dict[str, tuple[str, str]] = {}
    for name, of_column in labels.items():
        for value, label in of_column.items():
            other, there = stored.setdefault(code(label), (name, value))
            if there != value and other != name and label_meaning(label) != MISSING:
                raise InputError(
                    f"The file stores '{label}' as {there} in '{other}' and as {value} in "
                    f"'{name}'. Give the labels, lowest first, in --categories."
                )


def _read_numeric_scale(table: Table, columns: tuple[str, ...]) -> tuple[Array, tuple[str, ...]]:
    advice = "List it in --missing, or give the whole scale, lowest first, in --categories."
    values = np.empty((len(table.rows), len(columns)))
    for j, name in enumerate(columns):
        values[:, j], unreadable = table.try_numbers(name, results=True)
        table.refuse(name, unreadable, f"is not a number. {advice}")
    levels, frequency = np.unique(values[~np.isnan(values)], return_counts=True)
    check_limit("categories", len(levels))
    if len(levels) < 2:
        raise InputError("The ratings use fewer than two categories, so there is nothing to fit.")
    steps = np.diff(levels) / np.diff(levels).min()
    for gap in np.flatnonzero(steps > SUSPICIOUS_GAP + 0.5):
        rarer_above = frequency[gap + 1 :].sum() <= frequency[: gap + 1].sum()
        stray = levels[gap + 1] if rarer_above else levels[gap]
        for name, column in zip(columns, values.T, strict=True):
            table.refuse(name, column == stray, f"lies far from the other ratings. {advice}")
    if np.allclose(steps, steps.round()):
        full = np.linspace(levels[0], levels[-1], int(steps.round().sum()) + 1)
        full[np.r_[0, steps.round().cumsum()].astype(int)] = levels
        levels = full
    positions = np.where(np.isnan(values), MISSING, np.searchsorted(levels, values))
    labels = {value: text for name in columns for value, text in table.value_labels(name).items()}
    return positions, tuple(labels.get(f"{level:g}", f"{level:g}") for level in levels)
