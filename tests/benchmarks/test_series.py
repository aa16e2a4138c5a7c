"""What the sweep draws: names that keep their meaning, every legal mix, and true truths."""

import inspect
import re
import subprocess
import sys
import zlib
from itertools import combinations, islice, product

import numpy as np
import pandas as pd
import pytest
from chance import errors_allowed

from goldless import studies
from goldless.studies.limits import LIMITS
from goldless.studies.mixture import mixes
from goldless.studies.registry import DESIGNS, reader
from support import ROOT
from sweep import series
from sweep.case import Case
from sweep.designs import large, parts, population, raters
from sweep.journey import TURNS

WHOLE = sum(series.SHARES.values())
# A checksum of the data of each series' first studies, under seed 1.
MEANINGS = {
    "": 3097399197,
    "latent-class": 1106351588,
    "categorical": 32422095,
    "continuous": 2574340751,
    "resolver": 1692454771,
    "screening": 3709520423,
    "ordinal-raters": 341768815,
    "expert-panel": 2666939696,
    "units": 3062020000,
    "rare-events": 4056394075,
    "latent-class+accuracy-covariate+free-herds+pools+random-effect+repeats+sites": 3275587882,
    "continuous+accuracy-groups+beta-clusters+covariance+fixed+rule+validation": 3326127209,
    "categorical+covariate+crowd+groups+known-states+missing+three-classes": 1708983463,
}
# These arguments of latent_class say how a file is laid out or what is reported, and add no part.
NO_PART = {"data", "tests", "count", "subject", "cells", "positives", "repeats", "reading"}
NO_PART |= {"differences", "combine", "at_prevalence", "reference"}
# These entries of the library's table refuse two parts only on the same test or the same column.
KEPT_APART = {
    *(mixes.REPEATED_PAIR, mixes.REGRESSED_PAIR, mixes.REGRESSED_AND_FIXED, mixes.VALUE_AS_TEST),
    *(mixes.VARYING_PAIR, mixes.VARYING_EFFECT, mixes.VARYING_PERFECT, mixes.FIXED_SITES),
    *(mixes.FIXED_CLUSTERS, mixes.CROSSED_LEVELS, mixes.MIXED_BETA),
}


def checksum(seed, names):
    tables = (series.draw(seed, name)[0].data for name in names)
    texts = (table.map(lambda v: f"{v:.4g}" if isinstance(v, float) else v) for table in tables)
    return zlib.crc32("".join(text.head(200).to_csv(lineterminator=";") for text in texts).encode())


def first_studies(name):
    return [f"{name}-{number}".lstrip("-") for number in range(1, 13)]


def numpy_streams():
    rng = np.random.Generator(np.random.PCG64(1))
    drawn = [rng.normal(), rng.choice(9, p=[1 / 9] * 9), *rng.permutation(9), rng.exponential()]
    drawn += [*rng.multinomial(10**6, [0.3, 0.7]), rng.beta(2, 3), rng.integers(99), rng.random()]
    return round(float(np.sum(drawn * np.arange(1, len(drawn) + 1))), 4)


same_streams = pytest.mark.skipif(
    numpy_streams() != 13700877.136, reason="This NumPy draws other numbers from the same seed."
)


@same_streams
@pytest.mark.parametrize("name", MEANINGS)
def test_a_studys_name_keeps_its_meaning(name):
    """If this fails, put the new kind in a new part or a new series."""
    assert checksum(1, first_studies(name)) == MEANINGS[name]


@same_streams
def test_the_two_slowest_studies_of_seed_9127_can_still_be_drawn():
    """The checksum is from the sweep of commit 4f96d4d."""
    assert checksum(9127, ["244", "428"]) == 1039582643


def test_a_longer_sweep_extends_a_shorter_one_and_has_each_series_share():
    names = list(islice(series.plan(1), WHOLE))
    assert len(set(names)) == WHOLE
    for name in series.SIMULATORS:
        own = list(islice(series.plan(1, [name]), series.SHARES[name]))
        assert [each for each in names if each.rpartition("-")[0] == name] == own
    assert {series.draw(1, f"{name}-1")[0].design for name in series.SIMULATORS} == set(DESIGNS)


def test_every_option_of_the_library_is_a_part():
    options = inspect.signature(studies.latent_class).parameters.keys() - NO_PART
    assert {keyword for part in parts.PARTS.values() for keyword in part.keywords} == options


def test_every_entry_of_the_librarys_table_is_heeded():
    lacking = {each.mix(each.keywords) for each in mixes.LACKING}
    assert {mix for mix, _ in parts.REFUSED_PAIRS} | KEPT_APART | lacking == set(mixes.REFUSED)


@pytest.mark.parametrize(("mix", "pair"), parts.REFUSED_PAIRS, ids=lambda _: "")
def test_a_pair_that_is_never_drawn_is_one_that_the_library_refuses(mix, pair):
    design = next(filter(None, (parts.PARTS[part].design for part in pair)), "latent-class")
    case = series.mixes.draw(design, pair, np.random.default_rng(1))
    with pytest.raises(studies.InputError, match=mix.second):
        reader(design)(case.data, **case.keywords)


def drawn_mixes(seed):
    for name in islice(series.plan(seed, ["mixes"]), series.SHARES["mixes"]):
        design, *chosen = name.rpartition("-")[0].split("+")
        yield name, design, chosen


@pytest.mark.parametrize("seed", [1, 2, 9127])
def test_every_legal_pair_of_parts_is_in_a_whole_sweep(seed):
    drawn = {(d, pair) for _, d, chosen in drawn_mixes(seed) for pair in combinations(chosen, 2)}
    assert drawn == set(parts.legal_pairs())
    for unit in ("sites", "free-herds", "pools"):
        for other in ("covariance", "random-effect", "missing", "rule"):
            assert ("latent-class", tuple(sorted((unit, other)))) in drawn


@pytest.mark.thorough
def test_each_mix_has_its_parts_and_the_library_takes_it():
    for name, design, chosen in drawn_mixes(1):
        case = series.draw(1, name)[0]
        try:
            study = reader(design)(case.data, **case.keywords)
        except studies.InputError:
            assert case.thin, name
            continue
        assert case.thin or study.refusal() is None, name
        for part in map(parts.PARTS.get, chosen):
            assert not part.keywords or study.options.keys() & set(part.keywords), name
        assert case.truth.keys() >= {n for n in study.headline if "[v1" not in n}, name


def test_every_limit_on_a_model_is_reached():
    assert large.SIMULATORS.keys() | set(large.OF_FILES) == LIMITS.keys()
    names = {name.rpartition("-")[0] for name in islice(series.plan(1), WHOLE)}
    assert names >= {f"{LIMITS[what]}-{name}" for name, what in series.LIMIT_NAMES.items()}


@pytest.mark.parametrize("name", series.LIMIT_NAMES)
def test_a_large_study_has_as_many_as_its_name_says(name, monkeypatch):
    """With the limit lowered, it is read at the limit and refused just above."""
    what = series.LIMIT_NAMES[name]
    size = min(LIMITS[what], 8)
    case = series.draw(1, f"{size}-{name}-1")[0]
    monkeypatch.setitem(LIMITS, what, size)
    reader(case.design)(case.data, **case.keywords)
    monkeypatch.setitem(LIMITS, what, size - 1)
    with pytest.raises(studies.InputError):
        reader(case.design)(case.data, **case.keywords)


def test_the_simulators_use_neither_engine_nor_the_librarys_simulators():
    code = "import sys, itertools, sweep.series as s"
    code += "; [s.draw(1, name) for name in itertools.islice(s.plan(1), 60)]; print(*sys.modules)"
    run = subprocess.run([sys.executable, "-c", code], cwd=ROOT / "benchmarks", capture_output=True)
    assert b"sweep.designs.raters" in run.stdout
    assert not re.search(rb"goldless\.(mcem|models)", run.stdout)
    pages = (ROOT / "benchmarks" / "sweep" / "designs").glob("*.py")
    lines = {line for page in pages for line in page.read_text("utf-8").splitlines()}
    assert {line for line in lines if re.match(r"\s*(from|import) goldless", line)} == {
        "from goldless.studies.study import Array",
        "from goldless.studies.mixture import mixes",
    }


def assert_mean(differences):
    differences = np.array(differences)
    error = differences.std(axis=0, ddof=1) / np.sqrt(len(differences))
    allowed = errors_allowed(error.size, len(differences) - 1)
    assert (np.abs(differences.mean(axis=0)) <= allowed * error).all()


@pytest.mark.parametrize("separation", [0, raters.SEPARATION])
def test_the_raters_matrix_is_the_one_that_their_ratings_show(separation, monkeypatch):
    monkeypatch.setattr(Case, "maybe", lambda _, kind, *__: kind == "mixture effects")
    monkeypatch.setattr(Case, "one_of", lambda *_: "")
    monkeypatch.setattr(raters, "SEPARATION", separation)
    rng, shares, differences = np.random.default_rng(1), np.array([0.6, 0.4]), []
    effects = raters.Effects(np.array([0.5, 1.2]), np.array([0.8, 0.3]))
    for _ in range(100):
        case = Case("ordinal-raters")
        scores = raters.draw_scores(case, shares, (100, 30), effects, rng)
        raters.grade(case, scores, shares, 3, np.resize([-0.8, 0.8], 100), rng)
        cells = [(d, k) for d in range(2) for k in range(3)]
        shown = [(case.data[scores.state == d] == k).mean(axis=None) for d, k in cells]
        differences.append(np.subtract(shown, [case.truth[f"p_rating[{k}|{d}]"] for d, k in cells]))
    assert_mean(differences)


@pytest.mark.parametrize("chosen", [["pools"], ["beta-clusters", "covariate"], ["free-population"]])
def test_a_populations_truth_is_what_its_subjects_show(chosen):
    rng, differences = np.random.default_rng(1), []
    for _ in range(100):
        case = Case("latent-class")
        drawn = population.draw(case, parts.completed([*chosen, "free-herds"]), rng)
        own = case.data["herd"].map(pd.Series(case.clusters)).fillna(0)
        overall = np.average(own, weights=case.data.get("size"))
        differences.append(
            [drawn.diseased.mean() - drawn.risk.mean(), overall - case.truth["prevalence"]]
        )
    assert_mean(differences)


def test_the_manual_lists_every_part_and_each_steps_turn():
    page = (ROOT / "docs" / "sweep.md").read_text("utf-8")
    rows = re.findall(
        r"(?m)^\| (`.*`) \| (`.*) \|$", page.partition("| parts |")[2].split("\n\n")[0]
    )
    listed = {
        (design, part)
        for designs, named in rows
        for design, part in product(*(re.findall("`(.*?)`", text) for text in (designs, named)))
    }
    assert listed == {
        (d, p) for d, p in product(parts.DESIGNS, parts.PARTS) if parts.is_legal(d, [p])
    }
    turns = re.findall(r"(?m)^\| `([a-z ]+)` \| (\d+) \|", page)
    assert {step: int(turn) for step, turn in turns} == TURNS
