from itertools import product

import numpy as np
import pytest

from goldless import mcem, studies
from support import codes

TABLE, RATES = [[1800, 600], [200, 400]], [0.95, 0.40, 0.15, 0.15]
HAWKINS = studies.resolver_tables(TABLE, resolved=200, positive=[[190, 80], [30, 30]])


def test_mcem_reaches_the_closed_form():
    fit = mcem.fit(HAWKINS, seed=1)
    closed = fit.tables["closed_form"]
    assert closed["estimate"]["sensitivity[index]"] == pytest.approx(1950 / 2040)
    assert (
        (fit.estimates["estimate"] - closed["estimate"]).abs()
        < 5 * fit.estimates["mc_error"] + 1e-7
    ).all()
    assert fit.estimates["se"].tolist() == pytest.approx(closed["se"].tolist(), rel=1e-3)


def test_biased_estimators():
    biased = mcem.fit(HAWKINS, seed=1).tables["biased"].query("name == 'sensitivity[index]'")
    assert biased["estimate"].tolist() == pytest.approx([1800 / 2000, 2040 / 2070])


@pytest.mark.parametrize(
    "interval", ["profile", "louis", "bootstrap-normal", "bootstrap-percentile"]
)
def test_intervals_survive_cells_that_are_all_one_result(interval):
    study = studies.resolver_tables([[90, 10], [8, 150]], resolved=8, positive=[[8, 3], [0, 0]])
    rows = mcem.fit(study, seed=1, interval=interval, resamples=100).estimates
    assert ((rows["lower"] >= 0) & (rows["upper"] <= 1)).all()
    assert (rows["upper"] - rows["lower"] > 0.03).all()


def test_unresolved_cell_gives_bounds_and_no_estimate():
    study = studies.resolver_tables(
        TABLE, resolved=[[0, 200], [200, 0]], positive=[[0, 80], [30, 0]]
    )
    fit = mcem.fit(study, seed=1)
    assert "unresolved-cell" in codes(fit)
    assert np.isnan(fit.estimates["estimate"]["sensitivity[index]"])
    bounds = fit.tables["bounds"].loc["sensitivity[index]"]
    assert bounds.tolist() == pytest.approx([240 / 670, 2040 / 2070])
    row = fit.estimates.loc["sensitivity[index]"]
    assert row["lower"] < bounds["lower"] < bounds["upper"] < row["upper"]


def test_plan_gives_the_papers_standard_errors():
    precision = mcem.plan_resolver(TABLE, rates=RATES, allocation=200).precision
    assert precision["se"][["sensitivity[index]", "specificity[index]"]].tolist() == pytest.approx(
        [0.005685, 0.023858], abs=1e-6
    )
    sensitivity = 1950 / 2040
    alone = sensitivity * (1 - sensitivity) / 0.68 / precision["se"]["sensitivity[index]"] ** 2
    assert precision["random_sample"]["sensitivity[index]"] == pytest.approx(alone, abs=1)


def test_best_allocation_beats_every_other():
    def error(**choice):
        return mcem.plan_resolver(TABLE, rates=RATES, **choice).precision["se"]["prevalence"]

    others = [a for a in product(range(1, 8), repeat=4) if sum(a) == 10]
    assert error(budget=10, target="prevalence") == min(error(allocation=a) for a in others)
