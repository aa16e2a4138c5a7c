"""Headers and labels may hold any character, each column has one role, and groups keep order."""

import numpy as np
import pandas as pd
import pytest

from goldless import comparison, mcem, studies
from goldless.cli.inputs import read_priors
from goldless.comparison.results.labels import group_named
from goldless.studies import InputError
from goldless.studies.labels import check_labels, labels_of
from goldless.studies.reading.new_covariates import new_basis
from goldless.studies.reading.table import Table
from support import codes, simulated

RNG = np.random.default_rng(1)
DATA = simulated("latent-class", subjects=240)[0].assign(
    farm=np.resize(["h10", "h25", "h3", "h4"], 240), age=RNG.normal(5, 1, 240).round(2)
)
HEADERS = ["Nº granja", "Nº", "Farm #", "Nom de l'élevage", 'size 5"', "a~b", "a`b", "class"]
HEADERS += ["Sex (1=M, 2=F)", "a\\b", "m²", "x:y", "C", "% pos", "t1 - t2", "in"]
REVIEW = pd.DataFrame(RNG.integers(5, 90, (6, 4)), columns=["tp", "fp", "fn", "tn"]).assign(
    author=list("ABCABD"), year=range(2001, 2007)
)
PERFECT = {"sensitivity[reference]": 1, "specificity[reference]": 1}


def read(data=DATA, **options):
    return studies.latent_class(data, **{"tests": "t1,t2,t3"} | options)


def review(data=REVIEW, **options):
    return studies.latent_class(data, **{"cells": "tp,fp,fn,tn", "fixed": PERFECT} | options)


def matrix(covariates, basis):
    return basis @ np.linalg.inv(covariates.rotation)


def backticked(header):
    return "`" + header.replace("`", "``") + "`"


@pytest.mark.parametrize("header", HEADERS)
def test_any_header_may_stand_in_a_formula_and_in_new_data(header):
    name = backticked(header)
    cases = [("farm", "{}", header), ("farm", "C({})", name), ("age", "I({0} - {0}.mean())", name)]
    for column, formula, spelling in cases:
        data = DATA.rename(columns={column: header})
        plain = read(prevalence=formula.format(column))
        study = read(data, prevalence=formula.format(spelling))
        np.testing.assert_allclose(study.basis, plain.basis)
        assert header in study.covariates.terms[1].replace("``", "`")
        basis = new_basis(Table(data, [], {}), study.covariates, "")[0]
        np.testing.assert_allclose(basis, plain.basis[plain.rows["pattern"]], atol=1e-9)
    study = read(DATA.rename(columns={"farm": header}), accuracy=f"sensitivity[t1] ~ {header}")
    assert study.regressions[0].covariates.groups[0] == f"{header}=h3"


def test_a_quoted_header_is_never_read_as_code():
    header = "a`) + I(age) + C(`b"
    data = DATA.rename(columns={"farm": header}).assign(**{"a`": 1, "C(`a": 2})
    covariates = read(data, prevalence=f"C({backticked(header)})").covariates
    assert (list(covariates.record.values), len(covariates.terms)) == ([header], 4)


def test_a_list_of_columns_is_refused_as_a_formula():
    with pytest.raises(InputError, match="one string"):
        studies.latent_class(DATA, tests=list(DATA)[:3], prevalence=["farm", "age"])


def test_an_empty_covariate_is_named():
    with pytest.raises(InputError, match="'age' has no values"):
        read(DATA.assign(age=np.nan), prevalence="farm + age")


def test_terms_keep_their_names():
    data = DATA.rename(columns={"farm": "farm no", "age": "age at entry"})
    terms = read(data, prevalence="age at entry * C(farm no)").covariates.terms
    assert {"age at entry", "C(`farm no`)[T.h3]", "age at entry:C(`farm no`)[T.h3]"} < set(terms)
    assert read(prevalence="`age` + C(`farm`)").covariates.terms[1:3] == ("age", "C(`farm`)[T.h3]")


def test_a_saved_fit_predicts_by_an_odd_header_and_by_joined_columns(tmp_path):
    data = DATA.rename(columns={"age": "Âge de l'animal #"})
    data["region"] = np.where(DATA["farm"] == "h3", "north", "south")
    study = read(data, prevalence="I(`Âge de l'animal #`) + region:farm")
    fit = mcem.fit(study, seed=1, interval="louis", workers=1)
    fit.save(tmp_path / "fit")
    saved = comparison.load(tmp_path / "fit").study
    basis = new_basis(Table(data, [], {}), saved.covariates, "")[0]
    np.testing.assert_allclose(basis, study.basis[study.rows["pattern"]], atol=1e-9)
    with pytest.raises(InputError, match="'north:h10' was not in the fit"):
        new_basis(Table(data.assign(region="north"), [], {}), saved.covariates, "")


@pytest.mark.parametrize(
    "options",
    [
        {"prevalence": "author:year", "site": "author:year", "varying": "index"},
        {"prevalence": "author:C(year)"},
        {"prevalence": "C(author:year)"},
        {"prevalence": "year : author", "data": REVIEW.assign(author=list("ABCDEF"))},
    ],
)
def test_joined_columns_give_each_study_its_own_prevalence(options):
    study = review(**options)
    assert (len(study.covariates.groups), study.covariates.saturated) == (6, True)
    assert not study.warnings


def test_columns_that_can_be_crossed_are_an_interaction():
    data = DATA.assign(sex=np.repeat(["f", "m"], 120))
    assert read(data, prevalence="sex:farm").covariates.groups[0] == "sex=f;farm=h3"
    assert read(data, prevalence="sex:age").covariates.terms[1:] == ("sex[f]:age", "sex[m]:age")
    many = data.assign(year=2000 + np.arange(240) % 20)
    assert "C(year)" in str(read(many, prevalence="sex:year").warnings[0])


@pytest.mark.parametrize("options", [{"site": "author", "varying": "index"}, {"cluster": "author"}])
def test_rows_of_a_printed_table_that_share_a_label_get_a_warning(options):
    (notice,) = review(**options).warnings
    assert (notice.code, ": A, B." in notice.message) == ("reused-ids", True)


def test_a_site_may_have_a_row_for_each_known_state():
    panels = pd.DataFrame({"lab": list("aabbcc"), "ill": [0, 1] * 3, "x": [1, 9] * 3, "n": 10})
    study = studies.latent_class(
        panels, positives="x", count="n", truth="ill", site="lab", varying="test"
    )
    assert "reused-ids" not in codes(study)


def test_headers_that_contradict_the_order_of_cells_get_a_warning():
    assert "'fn' as FP, 'fp' as FN" in review(cells="tp,fn,fp,tn").warnings[0].message
    long = REVIEW.rename(columns={"tp": "True positives (n)", "tn": "n_TN"})
    assert "cell-order" in codes(review(long, cells="n_TN,fp,fn,True positives (n)"))
    assert not review().warnings
    assert not review(cells="tp,fn,fp,tn", tests="reference,index").warnings


@pytest.mark.parametrize(
    ("given", "meant"),
    [
        ("t1=PCR Ct<=35,t2=Smear, direct", {"t1": "PCR Ct<=35", "t2": "Smear, direct"}),
        ("t1=PCR, Ct>=35", {"t1": "PCR, Ct>=35"}),
        ("t1=ELISA (S/P=0.4, n=2)", {"t1": "ELISA (S/P=0.4, n=2)"}),
        ("Ct<=35=Cut-off=35,farm=h3=a=b", {"Ct<=35": "Cut-off=35", "farm=h3": "a=b"}),
        ({"farm": "h3=x, y=z"}, {"farm": "h3=x, y=z"}),
    ],
)
def test_a_label_and_its_name_may_hold_an_equals_sign(given, meant):
    options = {"tests": "t1,t2,Ct<=35", "prevalence": "farm"}
    data = DATA.rename(columns={"t3": "Ct<=35"})
    study = read(data, labels=given, **options)
    check_labels(study)
    assert labels_of(study) == meant
    assert labels_of(read(data, labels=study.options["labels"], **options)) == meant


def test_other_flags_take_an_equals_sign_on_either_side():
    data = DATA.rename(columns={"t3": "Ct<=35", "farm": "Farm (a=1, b=2)"}).astype({"t1": object})
    data.loc[:4, "t1"] = "9=not done"
    study = read(
        data,
        tests="t1,t2,Ct<=35",
        prevalence="Farm (a=1, b=2)",
        fixed="specificity[Ct<=35]=1,prevalence[Farm (a=1, b=2)=h3]=0",
        missing="t1=9=not done,Ct<=35=<=0",
        combine="t1 or Ct<=35",
        labels={"Farm (a=1, b=2)": "Farm"},
    )
    assert study.fixed[1, 2] == 1
    assert study.counts @ (study.results[:, 0] < 0) == 5
    assert study.combinations[0].tests.tolist() == [True, False, True]
    assert group_named(study.free_groups.groups[0], study) == "Farm = h3"
    priors = read_priors(["covariance[a~b:Ct<=35]=>=0", "sensitivity[Ct<=35] ~ dbeta(9,1)"])
    assert priors == {"covariance[a~b:Ct<=35]": ">=0", "sensitivity[Ct<=35]": " dbeta(9,1)"}


@pytest.mark.parametrize(
    ("design", "options"),
    [
        ("latent_class", {"tests": "t1,t2,t3", "prevalence": "C(T1)"}),
        ("latent_class", {"tests": "t1,t2,t3", "accuracy": "sensitivity[t2] ~ t1"}),
        ("latent_class", {"tests": "t1,t2,t3", "cluster": "farm:t1"}),
        ("latent_class", {"tests": "t2,t3", "truth": "t1", "prevalence": "age + t1"}),
        ("categorical", {"tests": "t1,t2,t3", "prevalence": "t1"}),
        ("continuous", {"values": "age", "prevalence": "I(age > 5)"}),
        ("ordinal_raters", {"raters": "t1,t2,t3", "covariates": "t1"}),
        ("expert_panel", {"raters": "t1,t2,t3", "subject": "farm:t1"}),
        ("resolver", {"index": "t1", "reference": "t2", "resolver": "t3", "strata": "farm:t1"}),
        ("screening", {"screen": "t1", "confirm": "t2", "time": "age", "subject": "farm:t1"}),
    ],
)
def test_a_column_of_results_has_no_other_role(design, options):
    with pytest.raises(InputError, match="holds results that the model explains"):
        getattr(studies, design)(DATA, **options)


@pytest.mark.parametrize(
    "options",
    [
        {"cluster": "farm", "prevalence": "farm"},
        {"site": "farm", "varying": "t1", "accuracy": "sensitivity[t1] ~ farm"},
    ],
)
def test_a_unit_cannot_have_both_a_coefficient_and_a_random_effect(options):
    with pytest.raises(InputError, match="no spread left"):
        read(**options)


def test_prevalence_may_depend_on_the_number_tested():
    herds = pd.DataFrame({"x": [1, 4, 9], "n": [10, 25, 70]})
    study = studies.latent_class(herds, positives="x", count="n", prevalence="np.log(n)")
    assert study.covariates.terms == ("Intercept", "np.log(n)")


@pytest.mark.parametrize("data", [DATA, DATA.astype({"farm": "category"})])
@pytest.mark.parametrize("site", [{}, {"site": "farm", "varying": "t1"}])
def test_groups_are_in_natural_order_and_the_reference_is_first_from_a_to_z(data, site):
    covariates = read(data, prevalence="farm", **site).covariates
    assert covariates.groups == ("farm=h3", "farm=h4", "farm=h10", "farm=h25")
    assert covariates.terms[1:] == ("farm[T.h3]", "farm[T.h4]", "farm[T.h25]")
    indicators = matrix(covariates, covariates.group_basis)[:, 1:]
    np.testing.assert_allclose(indicators, np.eye(4)[:, [0, 1, 3]], atol=1e-9)


def test_contrasts_that_depend_on_order_keep_theirs():
    from formulaic import model_matrix

    study = read(prevalence="C(farm, contr.helmert)")
    found = matrix(study.covariates, study.basis)[study.rows["pattern"]]
    np.testing.assert_allclose(found, model_matrix("C(farm, contr.helmert)", DATA), atol=1e-9)


def test_units_and_raters_are_in_natural_order():
    order = ("h3", "h4", "h10", "h25")
    assert read(cluster="farm").clusters == read(site="farm", varying="t1").sites == order
    long = DATA.assign(id=np.arange(240) // 4)
    rated = {"subject": "id", "rater": "farm", "rating": "t1"}
    assert studies.categorical(long, **rated).tests == order
    assert studies.ordinal_raters(long, **rated).raters == order
    assert studies.latent_class(long, subject="id", test="farm", result="t1").tests == order
    strata = studies.resolver(DATA, index="t1", reference="t2", resolver="t3", strata="farm").strata
    assert strata == tuple(f"farm={name}" for name in order)


def test_units_of_any_size_are_not_collinear():
    plain = DATA.assign(dose=RNG.normal(5, 1, 240))
    scaled = plain.assign(age=plain["age"] * 1e-9, dose=plain["dose"] * 1e6)
    formula = "farm + age + I(age**2) + dose"
    one, other = (read(data, prevalence=formula) for data in (plain, scaled))
    np.testing.assert_allclose(other.basis, one.basis, atol=1e-8)
    assert [len(levels) for levels in other.covariates.factors(other.basis)] == [4]
    with pytest.raises(InputError, match="depends on other rows"):
        read(scaled.assign(age=scaled["age"] * 1e-3), prevalence="np.cumsum(age)")

    assert studies.continuous(scaled, values="age,dose").values == ("age", "dose")
    with pytest.raises(InputError, match="follows from"):
        studies.continuous(scaled.assign(dose=scaled["age"] * 1e15 + 3), values="age,dose")
