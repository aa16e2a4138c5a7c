"""The population to which a prevalence is standardised."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd

from ..errors import InputError
from ..quantities import Quantity
from ..reading.covariates import Covariates
from ..reading.files import cell_text, fold
from ..reading.formula_safety import is_trusted
from ..reading.new_covariates import new_basis
from ..reading.table import Table
from ..study import Array, collapse
from ..tags import saved_as

Standard: TypeAlias = str | os.PathLike[str] | Mapping[str, Sequence[object]] | pd.DataFrame
WEIGHT = "weight"
STANDARDISED = Quantity("prevalence_standardised")
# What a command calls a table that was given in Python.
STAND_IN = "CENSUS.csv"


@saved_as("Census")
@dataclass(frozen=True, kw_only=True, eq=False)
class Census:
    """A population's distinct rows of covariates.

    Attributes
    ----------
    basis : (row, coefficient)
    weights : (row,)
        Its share in each. They sum to less than 1 if some of it is declared free of disease.
    """

    basis: Array
    weights: Array


def as_option(standard: Standard | None) -> str | None:
    """What --standardise would be given."""
    if standard is None:
        return None
    return os.fspath(standard) if isinstance(standard, str | os.PathLike) else STAND_IN


def _rows_and_weights(standard: Standard, decimal: str | None) -> tuple[Table, Array]:
    """From a file, a DataFrame, or lists by column. `decimal` is that of the data."""
    if isinstance(standard, Mapping):
        if len({len(column) for column in standard.values()}) != 1:
            raise InputError("Its columns must be equally long.")
        standard = pd.DataFrame(standard)
    if not isinstance(standard, pd.DataFrame) and not is_trusted():
        raise InputError("An analysis that was uploaded cannot name a file. Upload that file too.")
    census = Table(standard, [WEIGHT], {"decimal": decimal})
    weights = census.numbers(WEIGHT)
    census.refuse(WEIGHT, ~(weights >= 0), "is not a weight: a number, 0 or more.")
    return census, weights


def as_lists(standard: Standard, decimal: str | None) -> dict[str, list[str] | list[float]]:
    """Its columns as an analysis file can hold them, which then needs no second file."""
    census, weights = _rows_and_weights(standard, decimal)
    others = [name for name in census.names if name and fold(name) != WEIGHT]
    texts = {name: [cell_text(cell) for cell in census.column(name)] for name in others}
    return {**texts, WEIGHT: weights.tolist()}


def read_census(
    standard: Standard,
    table: Table,
    covariates: Covariates,
    is_free: Callable[[Table], Array] | None = None,
) -> Census:
    """Apply a study's formula to a population. Its `table` takes any warning.

    `is_free` gives a mask of the population's rows that are declared free of disease.
    """
    if len(covariates.terms) == 1 and is_free is None:
        raise InputError("--standardise needs --prevalence, a formula of that table's columns.")
    try:
        census, weights = _rows_and_weights(standard, table._decimal)
        if not weights.any():
            raise InputError("Every weight is 0.")
        at_risk = (weights > 0) & ~(is_free(census) if is_free else np.zeros(len(weights), bool))
        basis, known = new_basis(census, covariates, "", at_risk)
        for row in census.rows[at_risk & ~known][:1]:
            raise InputError(f"Row {row} lacks a covariate.")
        if not at_risk.any():
            raise InputError("All of it is declared free of disease.")
    except InputError as error:
        raise InputError(f"In the table of --standardise: {error}") from None
    table.warnings += [notice._of("In the standard population") for notice in census.warnings]
    first, _, shares = collapse(basis[at_risk].round(12), weights[at_risk] / weights.sum())
    return Census(basis=basis[at_risk][first], weights=shares)
