"""Very small, infinite and undefined numbers, as a reader sees them."""

import logging
import re
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from goldless import comparison, mcem, models, studies
from goldless.comparison.results.headline import schools
from goldless.studies.results.numbers import number

PERFECT = "sensitivity[test]=1,specificity[test]=1"


def text_of(result):
    return re.sub(r"base64,[^\"]+", "", comparison.report(result))


@pytest.fixture(scope="module")
def rare():
    table = pd.DataFrame({"x": [2], "n": [100]})
    study = studies.latent_class(table, positives="x", count="n", fixed=PERFECT)
    fit = mcem.fit(study, seed=1)
    estimates = fit.estimates.copy()
    estimates.loc["prevalence", ["estimate", "lower", "upper"]] = 2.01e-5, 3.34e-6, 6.21e-5
    return replace(fit, estimates=estimates)


@pytest.mark.parametrize("decimals", [0, 3, 4])
def test_a_number_of_any_size_reads_back_to_three_digits(decimals):
    values = np.random.default_rng(1).normal(size=500) * np.logspace(-15, 15, 500)
    read = [float(number(value, decimals).replace(",", "")) for value in values]
    assert read == pytest.approx(values, rel=0.005, abs=0)


def test_only_rounding_error_is_printed_as_one():
    assert [number(1 - gap) for gap in (2e-5, 1e-7, 1e-15)] == ["0.999980", "0.99999990", "1.000"]


def test_a_small_prevalence_keeps_its_digits_in_every_output(rare, tmp_path):
    comparison.export(rare, tmp_path, formats="md,tex")
    markdown = (tmp_path / "headline.md").read_text("utf-8")
    for text in (str(rare), rare._repr_html_(), text_of(rare), markdown):
        assert all(digits in text for digits in ("2.01e-05", "3.34e-06", "6.21e-05"))
    assert "2.01e$-$05" in (tmp_path / "headline.tex").read_text()


def test_a_small_prevalence_has_an_axis_of_its_own(rare):
    figure = Figure()
    comparison.plots.forest(rare, figure.add_subplot(), names=["sensitivity[test]", "prevalence"])
    assert figure.axes[1].get_xlim()[1] < 1e-4


def test_a_ratio_is_infinite_where_its_specificity_is_one():
    table = pd.DataFrame({"tp": [20, 30, 9], "fp": 0, "fn": [4, 13, 8], "tn": [50, 90, 30]})
    study = studies.latent_class(
        table.assign(study=list("abc")),
        cells="tp,fp,fn,tn",
        site="study",
        varying="index",
        fixed="sensitivity[reference]=1,specificity[reference]=1",
    )
    estimates = mcem.fit(study, seed=1, interval="none").estimates["estimate"]
    assert estimates["specificity[index]"] == 1
    assert estimates["lr_positive[index]"] == np.inf


def test_no_sentence_says_nan(rare):
    fit = replace(rare, estimates=rare.estimates.assign(mc_error=np.nan))
    assert not re.search(r"\bnan\b", text_of(fit))


@pytest.fixture(scope="module")
def none_positive():
    """A comparison with fixed accuracies, and whatever the libraries said on the way."""
    table = pd.DataFrame({"x": [0], "n": [100]})
    study = studies.latent_class(table, positives="x", count="n", fixed=PERFECT)
    said = []

    def note(logger, record):
        said.extend([record.getMessage()] * (record.levelno >= logging.WARNING))

    with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings(record=True) as caught:
        patch.setattr(logging.Logger, "handle", note)  # ArviZ's logger is outside the hierarchy.
        warnings.simplefilter("always", RuntimeWarning)
        posterior = models.fit(study, seed=1, draws=200, tune=200, chains=2)
        result = comparison.compare(mcem.fit(study, seed=1), posterior)
        comparison.report(result)
    return result, said + [w.message for w in caught if w.category is RuntimeWarning]


def test_a_fixed_accuracy_raises_no_library_warning(none_positive):
    assert none_positive[1] == []


def test_a_mode_on_the_boundary_is_printed_without_noise(none_positive):
    result = none_positive[0]
    estimates = result.mode.estimates.copy()
    estimates.loc["prevalence", "estimate"] = 3.21e-12
    mode = replace(result.mode, estimates=estimates)
    assert "e-12" not in str(replace(result, mode=mode))


def test_short_intervals_of_very_different_lengths_differ(none_positive, rare):
    result = none_positive[0]
    wide = result.pymc.estimates.copy()
    wide.loc["prevalence", ["estimate", "lower", "upper"]] = 4e-5, 1e-6, 1e-3
    found = schools(rare, replace(result.pymc, estimates=wide), False, result.fit_check)
    assert found.status == "different"
