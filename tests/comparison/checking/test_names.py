"""Matching their names to ours, which needs no fit."""

import numpy as np
import pandas as pd
import pytest

from goldless import studies
from goldless.comparison.checking.names import match
from goldless.comparison.results.check import not_compared
from goldless.studies.registry import DESIGNS
from goldless.studies.simulators.scenarios import example
from support import named_study

ACCURACY = ["sensitivity[t1]", "sensitivity[t2]", "specificity[t1]", "specificity[t2]"]
GROUPS = ["prevalence[population=p1]", "prevalence[population=p2]"]


def matched(theirs, scenario="hui-walter", names=None):
    """Our name for each of theirs, or None."""
    study = named_study(scenario) if isinstance(scenario, str) else scenario
    ours = match(theirs.split(), study, names).ours
    return [ours.get(name) for name in theirs.split()]


def study_of(tests, farms):
    results = np.random.default_rng(1).integers(2, size=(120, len(tests)))
    data = pd.DataFrame(results, columns=tests).assign(farm=np.resize(farms, 120))
    return studies.latent_class(data, tests=tests, prevalence="C(farm)")


@pytest.mark.parametrize(
    ("theirs", "ours"),
    [
        ("se[1] Se.2. sp_1 spec2", ACCURACY),
        ("se[0] se[1] sp[0] sp[1]", ACCURACY),
        ("se[0] sp[1]", ACCURACY[::3]),
        ("se(T1) sens_t2 Specificity[T1] sp.t2", ACCURACY),
        ("prev prev[1] prev[2]", ["prevalence", *GROUPS]),
        ("pi[p1] pi[p2]", GROUPS),
        ("p[1] p[2]", GROUPS),
        ("p[1] p[2] prev", [None, None, "prevalence"]),
        ("p[1] p[2] p[3] p[4] pi[1] pi[2]", [None] * 4 + GROUPS),
        ("p[1]", [None]),
        ("p[0] p[1] p[2] se[1]", [None, None, None, "sensitivity[t1]"]),
        ("se se_parallel se[ELISA] se[1]", [None, None, None, "sensitivity[t1]"]),
    ],
)
def test_the_usual_names(theirs, ours):
    assert matched(theirs) == ours


def test_the_usual_names_in_other_designs():
    assert matched("covse12 covDp", "covarying-tests") == ["covariance[t1:t2|1]", None]
    assert matched("se[1] auc", "titres-and-test") == ["sensitivity[t1]", "auc[titre]"]
    assert matched("se sp p", "disease-at-entry") == ["sensitivity", "specificity", "prevalence"]
    classes = ["prevalence[0]", "prevalence[1]"]
    assert matched("prevalence[1] prevalence[2]", "inconclusive") == classes
    assert matched("prev[0] prev[1]", "inconclusive") == classes
    assert matched("prev[0] prev[1] prev[2]", "dawid-skene") == [
        f"prevalence[{n}]" for n in (1, 2, 3)
    ]


@pytest.mark.parametrize("design", DESIGNS)
def test_our_own_names_are_kept(design):
    study = named_study(example(design))
    assert match(list(study.quantities), study).ours == {name: name for name in study.quantities}


@pytest.mark.parametrize(
    ("theirs", "scenario", "cause"),
    [
        ("se[1] se[2] se[3]", "hui-walter", "cannot be our sensitivity"),
        ("se[0] se[1] sp[1] sp[2]", "hui-walter", "from 0, as their other names are"),
        ("se[1] sens[1]", "hui-walter", r"Both se\[1\] and sens\[1\]"),
        ("prev[1]", "inconclusive", "if its number is a label"),
        ("sigma[1] sigma[2]", "dependent-tests", "do not mean what ours do"),
        ("incidence[1] incidence[2]", "risk-factor", "do not mean what ours do"),
    ],
)
def test_an_ambiguous_matching_is_refused_by_its_cause(theirs, scenario, cause):
    with pytest.raises(studies.InputError, match=f"{cause}.*--names"):
        matched(theirs, scenario)


def test_labels_that_could_be_mistaken_are_not_guessed():
    study = study_of(["a", "A2", "a 2", "Ct<=35"], farms=[2, 4, 5])
    assert matched("se[a2] se[A]", study) == [None, "sensitivity[a]"]
    assert matched("prev[2] prev[5]", study) == ["prevalence[farm=2]", "prevalence[farm=5]"]
    for theirs in ("prev[2]", "se[35]"):
        with pytest.raises(studies.InputError, match="--names"):
            matched(theirs, study)


def test_stated_names_may_hold_any_mark():
    study = study_of(["PCR Ct<=35", "smear, direct", "c"], farms=["A", "B"])
    stated = {
        "pi[f=1]": "prevalence[farm=A]",
        "S[1,1]": "sensitivity[smear, direct]",
        "S[2,1]": "sensitivity[PCR Ct<=35]",
    }
    texts = [f"{theirs}={ours}" for theirs, ours in stated.items()]
    for names in (stated, texts, ",".join(texts)):
        assert match(list(stated), study, names).ours == stated


def test_stated_names_go_before_guesses():
    assert matched("S[0] S[1] sp[0] sp[1]", names="S=sensitivity") == ACCURACY
    assert matched("prev theta", names="theta=prevalence") == [None, "prevalence"]
    assert matched("se[1] se[2] se[3] sp1", names="se=") == [None, None, None, "specificity[t1]"]
    assert matched("se[1] se[2]", names="se[1]=sensitivity[t2]") == ["sensitivity[t2]", None]
    assert matched("se[0] se[1]", names="se[0]=sensitivity[t1]") == ACCURACY[:2]


@pytest.mark.parametrize(
    ("names", "cause"),
    [
        ("theta", "takes THEIRS=OURS"),
        ("thetta=prevalence", "Did you mean 'theta'"),
        ("theta=prevalance", "Did you mean 'prevalence'"),
        ("theta=sensitivity", "needs its whole name"),
        ("S=sensitivity", r"which one S\[x\] is"),
        (["theta=prevalence", "theta="], "twice"),
        ("theta=prevalence,S[x]=prevalence", "Both theta and"),
    ],
)
def test_faulty_names_are_refused_by_their_cause(names, cause):
    with pytest.raises(studies.InputError, match=cause):
        matched("theta S[x]", names=names)


def test_only_all_its_groups_stand_for_an_average():
    study = named_study("hui-walter")
    assert not_compared(study, [*ACCURACY, *GROUPS]) == []
    assert not_compared(study, [*ACCURACY, GROUPS[0]]) == ["prevalence"]


def test_differences_need_not_be_given_but_combined_tests_must():
    data, keywords, _ = studies.simulate("hui-walter", seed=1)
    study = studies.latent_class(data, **keywords, differences="t1,t2")
    differences = [name for name in study.headline if name not in ("prevalence", *ACCURACY)]
    assert len(differences) == 2
    assert not_compared(study, [*ACCURACY, *GROUPS]) == []
    assert not_compared(study, [*ACCURACY[1:], *GROUPS]) == [ACCURACY[0], *differences]
    combined = studies.latent_class(data, **keywords, combine="t1 or t2")
    assert len(not_compared(combined, [*ACCURACY, *GROUPS])) == 2
