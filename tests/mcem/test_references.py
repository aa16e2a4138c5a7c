"""MCEM against other packages' recorded answers."""

import pytest

from goldless import mcem
from support import REFERENCES, assert_reaches_reference, cases, codes, reference


@pytest.mark.parametrize("name", cases(REFERENCES, ["five-classes"]))
def test_reaches_the_reference(name):
    assert_reaches_reference(mcem.fit(reference(name), seed=1, interval="none"), name)


@pytest.mark.parametrize(
    ("name", "errors"),
    [
        ("tests", [0.0354, 0.0378, 0.0309, 0.0143, 0.0116, 0.0177]),
        ("hawkins", [0.005685, 0.023858]),
        ("urine", [0.0177, 0.0226]),
    ],
)
def test_standard_errors(name, errors):
    fit = mcem.fit(reference(name), seed=1, interval="louis")
    found = fit.estimates["se"].filter(regex=r"^s.*\[(t\d|index)\]")
    assert found.tolist() == pytest.approx(errors, abs=1e-4)


@pytest.mark.parametrize(
    "interval", ["profile", "louis", "bootstrap-normal", "bootstrap-percentile"]
)
def test_boundary_gets_a_warning_and_a_one_sided_interval(interval):
    fit = mcem.fit(reference("hiv"), seed=1, interval=interval, resamples=50)
    row = fit.estimates.loc["sensitivity[assay1]"]
    assert "boundary" in codes(fit)
    assert row["estimate"] == row["upper"] == 1
    assert 0.97 < row["lower"] < 0.999


def test_panel_warns_of_its_scale_on_the_boundary():
    assert "scale-boundary" in codes(mcem.fit(reference("panel"), seed=1))
