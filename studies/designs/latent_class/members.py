"""A file with a row for each member of a pool."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...errors import InputError
from ...mixture import mixes, units
from ...mixture.census import read_census
from ...mixture.pools import mean_of_members, side_by_side
from ...mixture.reading import Fields, Options, Rows, read_fields
from ...reading.by_subject import BySubject
from ...reading.covariates import read_covariates
from ...reading.formula_names import names_in, split_formula
from ...reading.table import Table
from ...study import MISSING, Array


class ByPool(BySubject):
    """The members' table, seen as one row for each pool."""

    unit = "pool"

    @property
    def sizes(self) -> Array:
        """How many members each has."""
        return 1.0 * np.bincount(self.number)

    def provenance(self, options: dict[str, Any]) -> dict[str, Any]:
        return super().provenance(options) | {"rows_read": len(self.number)}

    def shared(self, coded: Array, names: list[str]) -> Array:
        """Each pool's results (pool, column), from its members'. A blank is no disagreement."""
        highest = np.full((len(self.rows), coded.shape[1]), MISSING, dtype=np.int8)
        np.maximum.at(highest, self.number, coded)
        for row, column in np.argwhere((coded == 0) & (highest[self.number] == 1))[:1]:
            other = ((self.number == self.number[row]) & (coded[:, column] == 1)).argmax()
            raise InputError(
                f"Pool {self.subjects[self.number[row]]}: its members disagree on "
                f"'{names[column]}', which is negative in row {self._long.rows[row]} and positive "
                f"in row {self._long.rows[other]}. Each must hold the pool's result. If IDs start "
                f"again in each site, join both columns, as in --pool site:{self._subject}."
            )
        return highest

    def differ_in(self, formula: str | None) -> bool:
        """Whether the members of some pool differ in a column that a formula names."""
        names = names_in(split_formula(formula or "1", self.headers)[1])
        columns = [self._long.labels(name) for name in names if name in self]
        kinds = pd.DataFrame(np.column_stack([self.number, *columns])).drop_duplicates()
        return len(kinds) > len(self.rows)


def read_pools(members: Table, pool: str, tests: tuple[str, ...], truth: str | None) -> Rows:
    """A row for each pool."""
    names = [*tests, *filter(None, [truth])]
    table = ByPool(members, pool)
    coded = table.shared(members.results(names), names)
    known = coded[:, -1] if truth else np.full(len(coded), MISSING, dtype=np.int8)
    described = pd.DataFrame({"subject": table.subjects})
    return Rows(
        table, tests, (), coded[:, : len(tests)], known, table.counts(None), np.empty(0), described
    )


def fields_of_pools(rows: Rows, options: Options) -> Fields:
    """As `read_fields`, with each pool's size. The formula for prevalence is of the members."""
    table = rows.table
    assert isinstance(table, ByPool)
    differ = table.differ_in(options.prevalence)
    if differ and (options.cluster or units.split_fixed(options.fixed)[1]):
        raise InputError(mixes.MIXED_POOLS.message())
    of_pools = replace(options, prevalence=None, standardise=None) if differ else options
    values, usable, formulas = read_fields(rows, of_pools)
    inside = np.ones_like(usable) if values["validation"] is None else ~values["validation"]
    in_panel = ~inside & (values.get("free_group", np.full(len(inside), MISSING)) == MISSING)
    values["pool_size"] = np.where(in_panel, 1.0, table.sizes)
    if differ:
        of_members, complete = _of_members(table, options, values["counts"] * usable * inside)
        values |= of_members
        usable &= complete | ~inside
    return Fields(values, usable, formulas)


def _of_members(table: ByPool, options: Options, counts: Array) -> tuple[dict[str, Any], Array]:
    """The fields that follow from the members' covariates, and the pools that have them all."""
    members, pool = table._long, table.number
    known = read_covariates(members, options.prevalence, counts[pool], needed=False)[2]
    complete = np.bincount(pool, ~known) == 0
    table.drop(~complete & (counts > 0), "for a member's missing covariate")
    used = (counts * complete)[pool]
    covariates, basis, _ = read_covariates(members, options.prevalence, used, needed=False)
    table.warnings[:] = dict.fromkeys(table.warnings)
    laid_out = side_by_side(pool, basis * (used > 0)[:, None])
    mean = mean_of_members(laid_out, basis.shape[1])[0]
    fields = {"covariates": covariates, "members": laid_out, "basis": mean}
    if options.standardise is not None:
        fields["census"] = read_census(options.standardise, table, covariates)
    return fields, complete & (counts > 0)
