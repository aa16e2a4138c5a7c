"""A fitted formula, applied to new rows. A saved result may come from anyone."""

import numpy as np
import pandas as pd

from ..errors import InputError, Notice, listing
from ..study import Array
from .coding import code
from .covariates import Covariates, FormulaRecord
from .formula_names import names_in, split_formula
from .formula_safety import untrusted
from .formulas import Formula, group_label
from .table import Table

REFIT = "Fit the study again, and predict from that result."


def _relearnt(covariates: Covariates, record: FormulaRecord) -> Formula:
    with untrusted():
        formula = Formula(record.text)
    kinds = {name: pd.CategoricalDtype(levels) for name, levels in record.levels.items()}
    formula.learn(record.values.infer_objects().astype(kinds), record.weights)
    now, then = ([term.replace("`", "") for term in of.terms] for of in (formula, covariates))
    if now != then:
        raise InputError(f"The formula '{record.text}' no longer gives the same terms. {REFIT}")
    return formula


def _levels(table: Table, name: str, known: pd.Series, needed: Array) -> pd.Series:
    """A factor's column, refusing a level that the fit did not see."""
    levels = known.unique().tolist()
    by_text = {
        f"{level:.10g}" if isinstance(level, float) else str(level): level for level in levels
    }
    labels = table.value_labels(name)
    positions, texts = table.distinct(name, frozenset({""}))
    blank = table.labels(name) == ""
    found = [
        next((by_text[t] for t in (text, labels.get(code(text)), code(text)) if t in by_text), None)
        for text in texts
    ]
    column = pd.Series(np.array(found, dtype=object)[positions])
    unseen = column.isna().to_numpy() & ~blank & needed
    table.refuse(name, unseen, f"was not in the fit, which had {listing(by_text, 12)}.")
    return column


def _joined_levels(table: Table, name: str, known: pd.Series, needed: Array) -> pd.Series:
    """The same for a factor that joins several columns."""
    labels = pd.Series(table.levels(name), dtype=object)
    seen = labels.isin(known)
    for row in np.flatnonzero(~seen & (labels != "") & needed)[:1]:
        raise InputError(
            f"Row {table.rows[row]}, columns {name}: '{labels[row]}' was not in the fit, which "
            f"had {listing(known.unique(), 12)}."
        )
    return labels.where(seen)


def _amounts(table: Table, name: str, known: pd.Series) -> pd.Series:
    values = table.numbers(name)
    if outside := int(((values < known.min()) | (values > known.max())).sum()):
        message = (
            f"{outside:,} of the values of {name} lie outside the range of the fitted data, which "
            f"was {known.min():.6g} to {known.max():.6g}. The model may not hold there."
        )
        table.warnings.append(Notice("extrapolated", message))
    return pd.Series(values)


def _from_record(
    table: Table, covariates: Covariates, record: FormulaRecord, needed: Array
) -> tuple[Array, Array, Formula]:
    formula = _relearnt(covariates, record)
    values = record.values.infer_objects()
    columns = {}
    for name, known in values.items():
        is_amount = pd.api.types.is_numeric_dtype(known) and name not in record.levels
        if is_amount and not formula.declares_factor(name):
            columns[name] = _amounts(table, name, known)
        elif table.is_joined(name):
            columns[name] = _joined_levels(table, name, known, needed)
        else:
            columns[name] = _levels(table, name, known, needed)
    frame = pd.DataFrame(columns)
    known = frame.notna().all(axis="columns").to_numpy(copy=True)
    kinds = dict(values.dtypes) | {n: pd.CategoricalDtype(v) for n, v in record.levels.items()}
    basis = np.zeros((len(frame), len(covariates.terms)))
    if known.any():
        basis[known] = formula(frame[known].astype(kinds)) @ covariates.rotation
    return basis, known, formula


def _without_record(
    table: Table, covariates: Covariates, text: str, needed: Array
) -> tuple[Array, Array]:
    """A result from an earlier release has its groups, and the range of each amount."""
    text = split_formula(text, table.headers)[1]
    names = [name for name in names_in(text) if name in table]
    grids = dict(list(covariates.curve.groupby("covariate")["value"]))
    if grids and set(names) <= grids.keys():
        values = pd.DataFrame({name: np.resize(grids[name], 41) for name in names})
        record = FormulaRecord(text=text, values=values, weights=np.ones(41), levels={})
        for name in grids:
            table.position(name)
        basis, known, formula = _from_record(table, covariates, record, needed)
        if not formula.learns:
            return basis, known
    elif covariates.groups and names:
        rows = pd.DataFrame({name: table.labels(name) for name in names})
        known = (rows != "").all(axis="columns").to_numpy(copy=True)
        labels = [group_label(row) for row in rows.to_dict("records")]
        group = pd.Index(covariates.groups).get_indexer(labels)
        unseen = (group < 0) & known & needed
        table.refuse(names[0], unseen, f"is in none of the groups {listing(covariates.groups)}.")
        return covariates.group_basis[group], known & (group >= 0)
    raise InputError(f"This result does not record what '{text}' learnt from its data. {REFIT}")


def new_basis(
    table: Table, covariates: Covariates, text: str, needed: Array | bool = True
) -> tuple[Array, Array]:
    """Each row's basis, and a mask of the rows that have one.

    `text` is the formula as it was given. Only the `needed` rows are refused for an unknown level.
    """
    rows = len(table.rows)
    if len(covariates.terms) == 1:
        return np.ones((rows, 1)), np.ones(rows, dtype=bool)
    needed = np.broadcast_to(needed, rows)
    if covariates.record is None:
        return _without_record(table, covariates, text, needed)
    for name in covariates.record.values:
        if not table.holds(name):
            raise InputError(
                f"The fit depends on '{name}', and the table has no such column. It has "
                f"{listing(table.headers, 12)}."
            )
    return _from_record(table, covariates, covariates.record, needed)[:2]
