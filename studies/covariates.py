"""A formula, turned once into numbers, so that nothing is evaluated when a fit is loaded."""

import re
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .errors import InputError, listing
from .limits import LIMITS, check_limit
from .study import Array, collapse
from .table import Table

MAX_GROUPS = 12
CURVE_POINTS = 41
IDENTIFIER = r"`([^`]+)`|(?<![\w.'\"])([^\W\d]\w*)(?![\w.]|\s*[(=])"


@dataclass(frozen=True, kw_only=True, eq=False)
class Covariates:
    """A model matrix's meaning. Engines work on the basis `matrix @ rotation`.

    The basis is orthonormal over the subjects and its first column is 1, so fits and priors do
    not depend on a covariate's unit or origin. Coefficients are `rotation @ basis coefficients`.
    """

    terms: tuple[str, ...]
    rotation: Array
    # The distinct covariate values, when they are few enough to report one by one.
    groups: tuple[str, ...]
    group_basis: Array
    # Points (covariate, value) along each continuous covariate, the others held typical.
    curve: pd.DataFrame
    curve_basis: Array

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


def read_covariates(
    table: Table, formula: str | None, counts: Array
) -> tuple[Covariates, Array, Array]:
    """Evaluate a formula for rows that stand for `counts` subjects.

    Returns the covariates, each row's basis, and a mask of the rows that have one.
    """
    formula = (formula or "1").rpartition("~")[2].strip()
    if formula in ("1", ""):
        return Covariates.constant(), np.ones((len(counts), 1)), np.ones(len(counts), dtype=bool)
    formula, frame = _variables(table, formula)
    known = frame.notna().all(axis="columns").to_numpy(copy=True)
    table.drop(~known & (counts > 0), "for a missing covariate")
    used = known & (counts > 0)
    if not used.any():
        raise InputError("No row has both a result and every covariate.")
    categorical = [
        name
        for name in frame
        if not pd.api.types.is_numeric_dtype(frame[name])
        or re.search(rf"C\(\s*`?{re.escape(name)}\b", formula)
    ]
    for name in frame:
        levels = frame[name][used].unique()
        if len(levels) == 1:
            raise InputError(f"Covariate '{name}' is constant. Remove it from the formula.")
        if name in categorical:
            if len(levels) > LIMITS["coefficients"]:
                raise InputError(
                    f"Covariate '{name}' has {len(levels):,} levels, where the limit is "
                    f"{LIMITS['coefficients']}. Is it an ID?"
                )
            known &= frame[name].isin(levels).to_numpy()

    # Work on the distinct values, so that row order cannot change the rounding.
    ranks = np.column_stack([pd.factorize(frame[name][used], sort=True)[0] for name in frame])
    first, _, weights = collapse(ranks, counts[used])
    distinct = frame[used].iloc[first].reset_index(drop=True)
    matrix = _evaluate(formula, distinct)
    terms = tuple(matrix.columns)
    check_limit("coefficients", len(terms))
    rotation = _rotation(_finite(matrix, distinct), weights, terms)

    def basis(rows: pd.DataFrame) -> Array:
        rotated = np.einsum(
            "it,tb->ib", _finite(_evaluate(matrix.model_spec, rows), rows), rotation
        )
        return np.asarray(rotated)

    few = distinct if len(distinct) <= MAX_GROUPS else distinct.iloc[:0]
    continuous = [n for n in frame if n not in categorical and distinct[n].nunique() > 2]
    curve, points = _curve(distinct, weights, continuous)
    covariates = Covariates(
        terms=terms,
        rotation=rotation,
        groups=tuple(_group_label(row) for row in few.to_dict("records")),
        group_basis=basis(few) if len(few) else np.empty((0, len(terms))),
        curve=curve,
        curve_basis=basis(points) if len(curve) else np.empty((0, len(terms))),
    )
    rows = np.zeros((len(frame), len(terms)))
    rows[known] = basis(frame[known])
    return covariates, rows, known


def _group_label(row: dict[str, object]) -> str:
    return ";".join(f"{k}={v:.10g}" if isinstance(v, float) else f"{k}={v}" for k, v in row.items())


def _variables(table: Table, formula: str) -> tuple[str, pd.DataFrame]:
    """Quote headers that are not identifiers, and read each column that the formula names."""
    for header in sorted(table.headers, key=len, reverse=True):
        if not header.isidentifier() and re.search(r"[^\W\d]", header):
            outside_quotes = rf"`[^`]*`|(?<!\w)({re.escape(header)})(?!\w)"
            formula = re.sub(
                outside_quotes, lambda m: f"`{m[1]}`" if m[1] else m[0], formula, flags=re.I
            )
    unquoted = re.sub(r"`[^`]*`|('[^']*'|\"[^\"]*\")", lambda m: "" if m[1] else m[0], formula)
    names = dict.fromkeys(quoted or bare for quoted, bare in re.findall(IDENTIFIER, unquoted))
    for keyword in ("True", "False", "None", "Sum", "Treatment", "Poly", "Helmert"):
        if keyword not in table:
            names.pop(keyword, None)
    if not names:
        raise InputError(f"The formula '{formula}' names no column.")
    return formula, pd.DataFrame({name: _read_covariate(table, name) for name in names})


def _read_covariate(table: Table, name: str) -> pd.Series:
    column = table.column(name)
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.reset_index(drop=True).astype(object)
    numbers, unreadable = table.try_numbers(name)
    if unreadable.sum() < np.isfinite(numbers).sum():
        # Mostly numbers: a stray word is a mistake, not a level.
        return pd.Series(table.numbers(name))
    labels = pd.Series(table.labels(name), dtype=object)
    return labels.where(labels != "", None)


def _evaluate(formula: Any, rows: pd.DataFrame) -> Any:
    from formulaic import model_matrix

    try:
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            return model_matrix(formula, rows, context={}, na_action="ignore")
    except Exception as error:  # A formula is code, and can fail in any way.
        reason = (str(error).splitlines() or [type(error).__name__])[0]
        raise InputError(f"Cannot evaluate the formula: {reason}") from None


def _finite(matrix: pd.DataFrame, rows: pd.DataFrame) -> Array:
    values = np.ascontiguousarray(matrix.to_numpy(dtype=float))
    for row, term in np.argwhere(~np.isfinite(values))[:1]:
        at = _group_label(rows.iloc[[row]].to_dict("records")[0])
        raise InputError(f"The term {matrix.columns[term]} is not a finite number at {at}.")
    return values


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
    distinct: pd.DataFrame, weights: Array, continuous: list[str]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A grid along each continuous covariate; the others at their median or commonest value."""
    typical = {}
    for name in distinct:
        totals = pd.Series(weights).groupby(distinct[name]).sum()
        half = totals.cumsum() >= totals.sum() / 2
        typical[name] = half.idxmax() if name in continuous else totals.idxmax()
    labels, points = [], []
    for name in continuous:
        for value in np.linspace(distinct[name].min(), distinct[name].max(), CURVE_POINTS):
            labels.append((name, value))
            points.append(typical | {name: value})
    points_frame = pd.DataFrame(points, columns=distinct.columns).astype(distinct.dtypes)
    return pd.DataFrame(labels, columns=["covariate", "value"]), points_frame
