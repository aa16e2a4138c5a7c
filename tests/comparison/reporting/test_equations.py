"""The equations of the Model section, over simulated studies of every design and part."""

import io
import re
import subprocess
import sys
from dataclasses import replace
from functools import cache
from xml.etree import ElementTree

import docx
import numpy as np
import pytest
from docx.oxml.ns import qn

from goldless import studies
from goldless.comparison.reporting.blocks import Equation, Section
from goldless.comparison.reporting.document import Document
from goldless.comparison.reporting.findings import model
from goldless.comparison.reporting.mathematics import to_mathml
from goldless.comparison.reporting.presenter import presenter
from goldless.comparison.reporting.word import to_docx
from goldless.studies.registry import reader
from goldless.studies.simulators.scenarios import find_scenario

FOUR = {"subjects": 240, "sensitivity": [0.8] * 4, "specificity": [0.9] * 4}
AGES = FOUR | {"age_logit": (-1.5, 0.3)}
FARMS = FOUR | {"prevalence": (0.02, 0.3, 0.5)}
HERDS = {"clusters": 8, "cluster_sd": 1.0}
SITES = {"sites": 4, "site_sd": {"t1": (0.5, 0.5)}}
BETA = {"cluster_distribution": "beta"}
EFFECT = {"dependence": "random-effect"}
PAIRS = {"dependence": "covariance", "dependent": "t2:t3,t3:t4"}
RULES = [{"run": "t1", "when": "any", "of": "t1", "result": "positive", "repeats": 1}]
ASSAYS = {
    "names": ("a", "b", "c"),
    "mean": ((1, 2, 0), (3, 5, 4)),
    "sd": ((0.5, 1, 1), (0.6, 1, 1.2)),
    "correlation": (0.3, 0.5),
    "transform": ("log", "log", "none"),
    "steps": ("none", "x2", "none"),
    "missing": 0.1,
}
THREE = {"subjects": 200, "prevalence": (0.5, 0.3, 0.2), "accuracy": (0.9, 0.85, 0.8)}
# Each study's design or scenario, the truth that it is simulated from, and its model's options.
STUDIES = {
    "plain": ("latent-class", FOUR, {}),
    "groups": ("latent-class", FARMS, {}),
    "a free group": ("latent-class", FARMS, {"fixed": "prevalence[population=p1]=0"}),
    "a formula": ("latent-class", AGES, {}),
    "a panel": ("latent-class", FOUR | {"validation": 20}, {}),
    "pools": ("latent-class", FOUR | {"prevalence": 0.1, "pool_size": (2, 5)}, {}),
    "repeats": ("latent-class", FOUR | {"rules": RULES}, {}),
    "fixed": ("latent-class", FOUR, {"fixed": "specificity[t2]=0.99999"}),
    "accuracy by age": ("latent-class", AGES | {"age_slope": {"sensitivity[t1]": 0.3}}, {}),
    "pairs": ("latent-class", FOUR, PAIRS),
    "two pairs apart": ("latent-class", FOUR, PAIRS | {"dependent": "t1:t2,t3:t4"}),
    "pairs in one class": ("latent-class", FOUR, PAIRS | {"dependent_in": "diseased"}),
    "loadings by class": ("latent-class", FOUR, EFFECT),
    "one loading": ("latent-class", FOUR, EFFECT | {"loadings": "common", "dependent": "t1:t2"}),
    "loadings by test": ("latent-class", FOUR, EFFECT | {"loadings": "test"}),
    "herds": ("latent-class", FOUR | HERDS, {}),
    "beta herds": ("latent-class", FOUR | HERDS, BETA),
    "beta herds in groups": ("latent-class", FARMS | {"clusters": 9, "cluster_precision": 5}, BETA),
    "free herds": ("free-herds", None, {}),
    "sites": ("latent-class", FOUR | SITES, {}),
    "everything": (
        "latent-class",
        AGES | HERDS | SITES | {"age_slope": {"sensitivity[t1]": 0.3}, "pool_size": (1, 2)},
        PAIRS | {"free_clusters": True, "site_correlation": -0.5, "fixed": "specificity[t1]=0.9"},
    ),
    "categories": ("categorical", THREE, {}),
    "one class of categories": ("categorical", THREE, {"classes": 1}),
    "categories in groups": ("categorical", THREE, {"prevalence": "arm"}),
    "categories by a formula": ("categorical", THREE, {"prevalence": "dose"}),
    "categories in herds": ("inconclusive-in-herds", None, {}),
    "one value": ("continuous", {}, {}),
    "one class of values": ("continuous", {"sensitivity": (0.8,), "specificity": (0.9,)}, {}),
    "two assays": ("two-assays", None, {"variances": "equal"}),
    "censored titres in herds": ("titres-in-herds", None, {"transform": "log10"}),
    "dilutions": ("dilutions", None, {"transform": "log1p"}),
    "a transform for each": ("continuous", ASSAYS, {"transform": {"a": "box-cox", "b": "log"}}),
    "resolver": ("hawkins", None, {}),
    "one resolved test": ("begg-greenes", None, {}),
    "strata": ("stratified-resolver", None, {}),
    "screens": ("witte-falling-short-se90-sp90-n100", None, {}),
    "hazard ratios": ("risk-factor", None, {}),
    "disease at entry": ("disease-at-entry", None, {}),
    "unconfirmed": ("self-reports", None, {}),
    "ratings": ("xie-separated", None, {}),
    "one class of ratings": ("xie-separated", None, {"classes": 1}),
    "mixtures and covariates": (
        "xie-separated",
        None,
        {"subject_effect": "mixture", "rater_effect": "mixture", "covariates": "dose"},
    ),
    "experts": ("zhang-normal", None, {}),
    "no experts": ("zhang-normal-no-experts", None, {}),
    "missing calls": ("zhang-s3-missing-calls-j5-normal", None, {}),
}
# What any reader of mathematics knows, and so is not explained.
NOTATION = re.compile(
    r"\\(?:(?:begin|end)\{pmatrix\}|\\|"
    r"(?:prod|sum|int|limits|left|right|frac|sqrt|top|sim|mid|in|le|ge|log|exp)(?![a-z]))"
)
SYMBOL = re.compile(r"\\text\{\w+\}|\\[A-Za-z]+|[A-Za-z]")
SCRIPT = re.compile(r"[_^](?:\{[^{}]*\}|\w)")


@cache
def study_of(name):
    source, truth, options = STUDIES[name]
    scenario = find_scenario(source) if truth is None else studies.Scenario(source, truth)
    data, keywords, _ = studies.simulate(scenario, seed=1)
    rows = np.arange(len(data))
    data = data.assign(arm=np.where(rows % 2, "a", "b"), dose=rows % 17 / 4)
    study = reader(scenario.design)(data, **keywords | options)
    return study.with_model(single=True) if name == "one class of values" else study


def equations_of(name):
    return [block for block in model(presenter(study_of(name))) if isinstance(block, Equation)]


def symbols_in(latex):
    return set(SYMBOL.findall(NOTATION.sub(" ", latex)))


@pytest.mark.parametrize("name", STUDIES)
def test_each_symbol_is_explained_where_it_first_appears_and_nothing_else_is(name):
    equations = equations_of(name)
    assert [equation.number for equation in equations] == [*range(1, len(equations) + 1)] != []
    explained, entries = set(), []
    for equation in equations:
        latex = " ".join(equation.lines)
        for entry in equation.symbols:
            assert all(symbol in latex for symbol in entry.split(", ")), entry
            # To explain a symbol is not to explain its indices.
            explained |= symbols_in(SCRIPT.sub("", entry))
        assert symbols_in(latex) <= explained, latex
        entries += equation.symbols
    assert len(set(entries)) == len(entries), "A symbol has two meanings."


# For each term, the studies that have it. No other study of that design may.
TERMS = {
    "w_i": {"a free group", "a panel"},
    "a_{id}": {"a free group", "a panel"},
    "n_i": {"pools", "everything"},
    "m_{ik}": {"repeats"},
    r"\pi_g": {"groups", "a free group"},
    r"\beta_{1}": {"accuracy by age", "everything"},
    "c_{kld}": {"pairs", "two pairs apart", "pairs in one class", "everything"},
    r"\sigma_d": {"loadings by class"},
    r"\sigma_k": {"loadings by test"},
    "u_h": {"herds", "everything"},
    r"\psi": {"beta herds", "beta herds in groups", "free herds"},
    "v_h": {"free herds", "everything"},
    r"\rho_k": {"sites", "everything"},
    r"\text{Sp}_{k} = 0.99999": {"fixed"},
}


def test_a_study_has_only_the_terms_of_its_own_parts():
    names = [name for name in STUDIES if study_of(name).design == "latent-class"]
    latex = {name: " ".join(" ".join(e.lines) for e in equations_of(name)) for name in names}
    assert {term: {name for name in names if term in latex[name]} for term in TERMS} == TERMS


@pytest.mark.parametrize(
    ("name", "likelihood"),
    [
        ("one value", r"f_{id} = \phi_{d}(O_i)"),
        ("dilutions", r"f_{id}^{(1)} = \text{P}(A_i \le T_i \le B_i \mid d)"),
        (
            "a transform for each",
            r"f_{id} = \phi_{d}(O_i) J_i \text{P}(A_i \le T_i \le B_i \mid d, O_i)",
        ),
    ],
)
def test_exact_values_have_a_density_and_intervals_a_probability(name, likelihood):
    assert [likelihood] in [equation.lines for equation in equations_of(name)]


def test_every_equation_keeps_its_symbols_in_mathml_and_in_word():
    every = {tuple(e.lines): replace(e, symbols={}) for n in STUDIES for e in equations_of(n)}
    document = Document("Equations", "", "", [Section("Model", list(every.values()))], [])
    body = docx.Document(io.BytesIO(to_docx(document))).element.body
    lines = [line for equation in every for line in equation]
    for line, in_word in zip(lines, body.iter(qn("m:oMathPara")), strict=True):
        shown = "".join(ElementTree.fromstring(to_mathml(line, "block")).itertext())
        # An unknown command would be shown as it was typed.
        assert not re.search(r"[\\{}^_~]", shown), line
        text = "".join(element.text or "" for element in in_word.iter(qn("m:t")))
        assert re.findall(r"\w", text) == re.findall(r"\w", shown), line
        operators = len(re.findall(r"\\(?:prod|sum|int)(?![a-z])", line))
        assert len(list(in_word.iter(qn("m:nary")))) == operators, line


def test_the_report_of_a_maximum_likelihood_fit_has_equations_without_pymc():
    code = (
        "import sys; from goldless import comparison, mcem, studies\n"
        "data, keywords, _ = studies.simulate('hawkins', seed=1)\n"
        "fit = mcem.fit(studies.resolver(data, **keywords), seed=1, interval='none')\n"
        "print('<math' in comparison.report(fit), 'pymc' in sys.modules)"
    )
    ran = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert ran.stdout.split() == ["True", "False"]
