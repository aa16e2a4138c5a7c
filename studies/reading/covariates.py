"""A formula, turned once into numbers, so that nothing is evaluated when a fit is loaded."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..errors import InputError, Notice, listing
from ..limits import LIMITS, check_limit
from ..study import Array, collapse
from ..tags import added, saved_as
from .coding import code
from .files import fold
from .formula_names import CONTRASTS, names_in, quoted, split_formula
from .formulas import Formula, group_label
from .joins import with_joins
from .ordering import has_own_order, naturally, ranks
from .table import Table

# A continuous covariate is reported along a curve, and also at each value if they are this few.
FEW_VALUES = 12
# Factors that add up can cross in more ways than any table could show.
MOST_COMBINATIONS = 1000
CURVE_POINTS = 41
GROUP_HEADER = (
    r"(farm|herd|flock|site|region|district|cent(re|er)|clinic|hospital|village|study|group"
    r"|pop(ulation)?)(id|code|no)?"
)


@saved_as("FormulaRecord")
@dataclass(frozen=True, kw_only=True, eq=False)
class FormulaRecord:
    """What a formula learnt from, so that it can be applied to new rows.

    Attributes
    ----------
    values, weights
        The distinct rows of covariates, and how many subjects had each.
    levels
        Those of each factor, in order, where the file gave them one.
    """

    text: str
    values: pd.DataFrame
    weights: Array
    levels: dict[str, list[object]]


@saved_as("Covariates")
@dataclass(frozen=True, kw_only=True, eq=False)
class Covariates:
    """A model matrix's meaning. Engines work on the basis `matrix @ rotation`.

    The basis is orthonormal over the subjects and its first column is 1, so fits and priors do
    not depend on a covariate's unit or origin. Coefficients are `rotation @ basis coefficients`.
    """

    terms: tuple[str, ...]
    rotation: Array
    # The distinct covariate values that are reported one by one.
    groups: tuple[str, ...]
    group_basis: Array
    # Points (covariate, value) along each continuous covariate, the others held typical.
    curve: pd.DataFrame
    curve_basis: Array
    record: FormulaRecord | None = added(None, hashed=False)

    @property
    def saturated(self) -> bool:
        """Whether each group has a value of its own, which the others do not constrain."""
        return len(self.groups) == len(self.terms)

    @property
    def reference(self) -> str | None:
        """The group in which every term but the intercept is 0, if there is one."""
        if not self.groups or len(self.curve):
            return None
        terms = self.group_basis @ np.linalg.inv(self.rotation)
        is_reference = np.isclose(terms[:, 1:], 0).all(axis=1)
        return self.groups[is_reference.argmax()] if is_reference.any() else None

    def group_of(self, basis: Array) -> Array:
        """The group that lies nearest to each row of a basis."""
        rows = self.group_basis
        return np.asarray(((rows**2).sum(axis=1) - 2 * basis @ rows.T).argmin(axis=1))

    def factors(self, basis: Array) -> list[Array]:
        """For each factor or yes/no term, the coefficients (level, basis) of its indicators.

        `basis` holds the subjects' rows. The reference level comes first.
        """
        terms = np.linalg.inv(self.rotation).T
        factors: list[list[Array]] = []
        taken = np.ones(len(basis))
        for term, column in zip(terms[1:], (terms[1:] @ basis.T).round(6), strict=True):
            # A covariate in tiny units rounds to 0. A term's norm is its root mean square.
            if not np.isin(column, (0, 1)).all() or np.linalg.norm(term) < 1e-6:
                continue
            if (taken * column).any():  # Levels of one factor never overlap, so another has begun.
                factors.append([])
                taken = np.zeros(len(basis))
            factors[-1].append(term)
            taken = taken + column
        return [np.array([terms[0] - np.sum(levels, axis=0), *levels]) for levels in factors]

    def points(self) -> tuple[pd.DataFrame, Array]:
        """Where curves are evaluated, along each continuous covariate or else at each group."""
        if len(self.curve):
            return self.curve, self.curve_basis
        return pd.DataFrame({"covariate": list(self.groups), "value": np.nan}), self.group_basis

    @classmethod
    def constant(cls) -> "Covariates":
        """An intercept alone."""
        none = np.empty((0, 1))
        curve = pd.DataFrame({"covariate": [], "value": []})
        return cls(
            terms=("Intercept",),
            rotation=np.ones((1, 1)),
            groups=(),
            group_basis=none,
            curve=curve,
            curve_basis=none,
        )


def reference_of(study: object) -> str | None:
    """The reference group of a study's covariates, if its design has any."""
    covariates = getattr(study, "covariates", None)
    return covariates.reference if covariates else None


def read_covariates(
    table: Table,
    formula: str | None,
    counts: Array,
    subject: Array | None = None,
    *,
    needed: Array | bool = True,
    many_groups: str = "",
) -> tuple[Covariates, Array, Array]:
    """Evaluate a formula for rows that stand for `counts` observations.

    Returns the covariates, each row's basis, and a mask of the rows that have one. `subject`
    numbers each row's subject, where a subject may have several rows. A row with no value is left
    out if it is `needed`. `many_groups` is advice for a factor with too many levels, whose name
    takes the place of {}.
    """
    response, text = split_formula(formula or "1", table.headers)
    if text in ("1", ""):
        return Covariates.constant(), np.ones((len(counts), 1)), np.ones(len(counts), dtype=bool)
    if ignored := [n for n in names_in(response) if n in table and not table.was_wanted(n)]:
        message = f"{listing(ignored)} is on the left of the '~', so it is not used as a covariate."
        table.warnings.append(Notice("formula", message))
    if text in table and not (names_in(text) and all(name in table for name in names_in(text))):
        text = quoted(text)  # The whole formula is one header, however it is spelt.
    parsed = Formula(with_joins(table, text, counts > 0))
    names = [name for name in names_in(parsed.text) if name in table or name not in CONTRASTS]
    if not names:
        raise InputError(f"The formula '{parsed.text}' names no column.")
    for name in names:
        table.name_covariate(name)
    frame = pd.DataFrame({name: _read_covariate(table, name, parsed) for name in names})
    for name in frame.columns[frame.isna().all()]:
        raise InputError(f"Covariate '{name}' has no values. Remove it from the formula.")
    known = frame.notna().all(axis="columns").to_numpy(copy=True)
    table.drop(~known & (counts > 0) & needed, "for a missing covariate")
    used = known & (counts > 0)
    if not used.any():
        raise InputError("No row has both a result and every covariate.")

    numeric = [
        name
        for name in frame
        if pd.api.types.is_numeric_dtype(frame[name]) and not parsed.declares_factor(name)
    ]
    for name in frame:
        levels = frame[name][used].unique()
        if len(levels) == 1:
            raise InputError(f"Covariate '{name}' is constant. Remove it from the formula.")
        if name in numeric:
            table.warnings += _possible_code(name, levels, parsed)
            continue
        if len(levels) > LIMITS["levels of a factor"]:
            raise InputError(
                f"Covariate '{name}' has {len(levels):,} levels, where the limit is "
                f"{LIMITS['levels of a factor']}. Is it an ID? {many_groups.format(name)}".strip()
            )
        known &= frame[name].isin(levels).to_numpy()
        if isinstance(frame[name].dtype, pd.CategoricalDtype):
            kept = [level for level in frame[name].cat.categories if level in set(levels)]
            frame[name] = frame[name].cat.set_categories(kept)
    table.warnings += parsed.ratio_warnings(numeric)

    shown = ranks(frame[used])
    for name in frame:
        if parsed.takes_any_order(name):
            frame[name] = _reference_first(frame[name], used)

    # Work on the distinct values, so that row order cannot change the rounding.
    first, group, weights = collapse(shown, counts[used])
    distinct = frame[used].iloc[first].reset_index(drop=True)
    subjects = weights if subject is None else _subjects(group, subject[used], weights)
    parsed.learn(distinct, subjects)
    check_limit("coefficients", len(parsed.terms))
    rotation = _rotation(parsed(distinct), weights, parsed.terms)

    def basis(rows: pd.DataFrame) -> Array:
        if rows.empty:
            return np.empty((0, len(rotation)))
        return np.asarray(np.einsum("it,tb->ib", parsed(rows), rotation))

    continuous = [name for name in numeric if distinct[name].nunique() > 2]
    listed = max(len(parsed.terms), FEW_VALUES if continuous else MOST_COMBINATIONS)
    groups = distinct if len(distinct) <= listed else distinct.iloc[:0]
    if groups.empty and not continuous:
        table.coding.append(f"The {len(distinct):,} combinations in '{text}' are too many to list.")
    try:
        curve, points = _curve(distinct, weights, continuous, evenly=True)
        curve_basis = basis(points)
    except InputError:  # The formula has no value somewhere between those that were seen.
        curve, points = _curve(distinct, weights, continuous, evenly=False)
        curve_basis = basis(points)
    covariates = Covariates(
        terms=parsed.terms,
        rotation=rotation,
        groups=tuple(group_label(row) for row in groups.to_dict("records")),
        group_basis=basis(groups),
        curve=curve,
        curve_basis=curve_basis,
        record=FormulaRecord(
            text=parsed.text,
            values=distinct,
            weights=subjects,
            levels={
                name: column.cat.categories.tolist()
                for name, column in distinct.select_dtypes("category").items()
            },
        ),
    )
    rows = np.zeros((len(frame), len(rotation)))
    rows[known] = basis(frame[known])
    return covariates, rows, known


def _reference_first(column: pd.Series, used: Array) -> pd.Series:
    """The other levels in natural order. The reference stays the first from A to Z."""
    if has_own_order(column):
        return column
    reference, *others = pd.factorize(column[used], sort=True)[1]
    if naturally(others) == others:
        return column
    levels = [reference, *naturally(others)]
    return column.astype(object).where(column.isin(levels)).astype(pd.CategoricalDtype(levels))


def _subjects(group: Array, subject: Array, observations: Array) -> Array:
    """The subjects at each distinct value, or the observations if it varies within a subject."""
    pairs = np.unique(np.c_[subject, group], axis=0)
    varies = len(pairs) > len(np.unique(subject))
    return observations if varies else np.bincount(pairs[:, 1])


def _possible_code(name: str, values: Array, formula: Formula) -> list[Notice]:
    whole = len(values) > 2 and (values == np.round(values)).all()
    of_groups = re.fullmatch(GROUP_HEADER, fold(name)) or formula.only_interacts(name)
    if not (whole and (len(values) <= FEW_VALUES or of_groups)) or formula.computes_with(name):
        return []
    message = (
        f"{name} takes only {len(values)} whole-number values, and is fitted as a continuous "
        "covariate with one slope."
    )
    remedy = (
        f"If the values are codes for groups, write C({quoted(name)}). If it is continuous, write "
        f"I({quoted(name)}) to confirm that."
    )
    return [Notice("numeric-code", message, remedy)]


def _read_covariate(table: Table, name: str, formula: Formula) -> pd.Series:
    """A column as numbers, or as the levels of a factor."""
    if table.is_joined(name):
        joined = pd.Series(table.levels(name), dtype=object).where(lambda level: level != "")
        return joined.astype(pd.CategoricalDtype(naturally(joined.dropna())))
    column = table.column(name)
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.reset_index(drop=True).mask(table.levels(name) == "")
    numbers, unreadable = table.try_numbers(name)
    declared = formula.declares_factor(name)
    if not formula.computes_with(name) and table.holds_codes(name):
        # levels=[1, 2] and its like speak of the stored values.
        by_value = declared and re.search(r"(levels|treatment|base)\W+\d", formula.text, re.I)
        if not by_value:
            return pd.Series(table.labelled_factor(name))
    if declared and not unreadable.any():
        # 01 and 1, or 1.1 and 1.10, are equal as numbers and different as labels.
        unreadable = np.array(
            len({*map(code, table.distinct(name)[1])} - {""}) > pd.Series(numbers).nunique()
        )
    if not (declared and unreadable.any()) and unreadable.sum() < np.isfinite(numbers).sum():
        # Mostly numbers: a stray word is a mistake, not a level.
        advice = f"If it means no value, list it in --missing; for groups, write C({quoted(name)})."
        table.refuse(name, unreadable, f"is not a number. {advice}")
        table.warn_of_labels(name)
        return pd.Series(numbers)
    labels = pd.Series(table.levels(name), dtype=object)
    return labels.where(labels != "", None)


def _rotation(matrix: Array, weights: Array, terms: tuple[str, ...]) -> Array:
    if terms[0] != "Intercept":
        raise InputError("The formula needs its intercept: remove '0 +' or '- 1'.")
    weighted = matrix * np.sqrt(weights / weights.sum())[:, None]
    triangle = np.linalg.qr(np.vstack([weighted, np.zeros((len(terms), len(terms)))]), mode="r")
    redundant = np.abs(np.diag(triangle)) <= 1e-8 * np.linalg.norm(weighted, axis=0)
    if redundant.any():
        raise InputError(
            f"Collinear covariates: {listing(np.array(terms)[redundant])} adds nothing to the "
            "terms before it. Remove it from the formula."
        )
    return np.linalg.inv(triangle * np.sign(np.diag(triangle))[:, None])


def _curve(
    distinct: pd.DataFrame, weights: Array, continuous: list[str], evenly: bool
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A grid along each continuous covariate; the others at their median or commonest value."""
    typical = {}
    for name in distinct:
        totals = pd.Series(weights).groupby(distinct[name], observed=True).sum()
        half = totals.cumsum() >= totals.sum() / 2
        typical[name] = half.idxmax() if name in continuous else totals.idxmax()
    labels = []
    points = []
    for name in continuous:
        grid = np.linspace(distinct[name].min(), distinct[name].max(), CURVE_POINTS)
        seen = np.quantile(distinct[name], np.linspace(0, 1, CURVE_POINTS), method="lower")
        for value in grid if evenly else np.unique(seen):
            labels.append((name, value))
            points.append(typical | {name: value})
    points_frame = pd.DataFrame(points, columns=distinct.columns).astype(distinct.dtypes)
    return pd.DataFrame(labels, columns=["covariate", "value"]), points_frame
