"""A script, run by JAGS or by PyMC's own sampler, gives the posterior that we fit."""

import ast
import html
import re
import subprocess
import sys
from itertools import product

import pandas as pd
import pymc as pm
import pytest
from scripted import STUDIES, binary, rated, subjects, values
from typer.testing import CliRunner

from goldless import comparison, mcem, models, studies
from goldless.cli import app
from goldless.comparison.results.check import not_compared
from goldless.models.priors.stated import CURRENT
from goldless.models.scripts.script import Index, Script
from goldless.models.text import checked as read_defaults
from goldless.studies.registry import design_module
from jags import require_r
from sweep.scripts import checked

LANGUAGES = ("jags", "pymc")
QUICK = {("jags", "each kind of prior"), ("jags", "resolver")}
THOROUGH = {("jags", name) for name in ("a covariance", "free herds", "rows of a matrix")}
THOROUGH |= {("jags", "a flat prior on additive terms")}
THOROUGH |= {("pymc", "each kind of prior")}
HOSTILE = ['a"); quit(status = 7); ("', "b\nimport os; os._exit(7)", "c{1/0}\\ é'''"]


def marks(case):
    return [] if case in QUICK else pytest.mark.thorough if case in THOROUGH else pytest.mark.slow


def posterior(name, seed=1, **changes):
    return models.fit(**STUDIES[name]()._asdict() | changes, seed=seed)


def assert_reproduced(fit_with, language, folder):
    """`check` fails a right script once in 1,000 or so, and hardly ever twice running."""
    if language == "jags":
        require_r()
    check = checked(fit_with(1), language, folder / "first", chains=2)
    if check.verdict != "reproduced":
        check = checked(fit_with(2), language, folder / "second", chains=2)
    assert check.verdict == "reproduced", check.explanation
    assert not check.unused
    return check


@pytest.mark.parametrize(
    ("language", "name"),
    [pytest.param(each, name, marks=marks((each, name))) for each in LANGUAGES for name in STUDIES],
)
def test_a_script_reproduces_the_posterior(language, name, tmp_path):
    assert_reproduced(lambda seed: posterior(name, seed), language, tmp_path)


@pytest.mark.parametrize("language", ["jags", pytest.param("pymc", marks=pytest.mark.slow)])
def test_a_script_may_report_a_single_quantity(language, tmp_path):
    fixed = {"sensitivity[t1]": 0.9, "specificity[t1]": 0.95}
    study = binary(subjects(), ["t1"], fixed=fixed)
    check = assert_reproduced(lambda seed: models.fit(study, seed=seed), language, tmp_path)
    assert list(check.values.index) == ["prevalence"]


def test_a_script_with_other_priors_does_not(tmp_path):
    require_r()
    check = checked(posterior("each kind of prior"), "jags", tmp_path, chains=2, priors={})
    assert check.verdict == "not-reproduced"


@pytest.mark.parametrize("name", STUDIES)
def test_a_script_reports_the_headline_under_our_names(name):
    study, priors, defaults = STUDIES[name]()
    text = design_module("models", study.design, "_text").text
    script = Script(one_at_a_time=False)
    text(study, *read_defaults(priors, defaults), CURRENT).write(script)
    names = []
    for _, pieces in script.reported:
        indices = [piece for piece in pieces if isinstance(piece, Index)]
        for labels in product(*(script.axes[index].labels for index in indices)):
            filling = iter(labels)
            names.append("".join(next(filling) if isinstance(p, Index) else p for p in pieces))
    assert set(names) <= set(study.quantities)
    assert not not_compared(study, names)


def hostile():
    data = subjects().rename(columns=dict(zip(("t1", "t2", "t3"), HOSTILE, strict=True)))
    data["farm"] = data["farm"].replace({"north": 'n"); stop("', "east": "e{1/0}\n日本"})
    return binary(data, HOSTILE, prevalence="farm")


def test_a_name_stays_text_in_python():
    tree = ast.parse(models.code(hostile())["model.py"])
    imported = {
        node.module if isinstance(node, ast.ImportFrom) else node.names[0].name
        for node in ast.walk(tree)
        if isinstance(node, ast.Import | ast.ImportFrom)
    }
    assert imported == {"arviz", "pandas", "pymc", "pymc.math"}
    texts = {node.value for node in ast.walk(tree) if isinstance(node, ast.Constant)}
    assert {f"sensitivity[{name}]" for name in hostile().tests} <= texts


@pytest.mark.parametrize("language", ["jags", pytest.param("pymc", marks=pytest.mark.slow)])
def test_awkward_names_come_back_in_any_locale(language, tmp_path, monkeypatch):
    monkeypatch.setenv("LC_ALL", "C")
    check = assert_reproduced(lambda seed: models.fit(hostile(), seed=seed), language, tmp_path)
    assert not check.not_compared


def test_a_saved_posterior_gives_the_script_of_its_priors_and_seed(tmp_path):
    case = STUDIES["each kind of prior"]()
    posterior("each kind of prior", seed=4).save(tmp_path / "fit.goldless")
    words = ["code", str(tmp_path / "fit.goldless"), "--out", str(tmp_path / "script")]
    assert CliRunner().invoke(app, words).exit_code == 0
    written = {path.name: path.read_text("utf-8") for path in (tmp_path / "script").iterdir()}
    assert written == models.code(**case._asdict(), seed=4)


def test_the_command_imports_no_pymc_and_takes_the_flags_of_fit(tmp_path):
    subjects().to_csv(tmp_path / "data.csv", index=False)
    words = "code latent-class data.csv --tests t1,t2,t3 --prior sensitivity[t1]=beta(17,3) --out s"
    program = (
        f"import sys; from goldless.cli import app; app({words.split()}, standalone_mode=False);"
        "assert not {'pymc', 'pytensor', 'arviz'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", program], cwd=tmp_path, check=True)
    assert 'pm.Beta("se_t1", 17, 3' in (tmp_path / "s" / "model.py").read_text("utf-8")


def test_no_file_of_the_users_is_lost(tmp_path):
    models.code(binary(), tmp_path)
    models.code(binary(), tmp_path)
    (tmp_path / "model.py").write_text("# Changed by hand.\n")
    with pytest.raises(studies.InputError, match=r"model\.py already exists"):
        models.code(binary(), tmp_path)
    assert (tmp_path / "model.py").read_text() == "# Changed by hand.\n"


def test_what_no_script_can_say_is_refused_by_name():
    with pytest.raises(studies.InputError, match="Kumaraswamy"):
        models.code(binary(), priors={"sensitivity[t1]": pm.Kumaraswamy.dist(5, 2)})
    many = pd.DataFrame({f"r{n}": subjects(20)[f"r{n % 3 + 1}"] for n in range(301)})
    with pytest.raises(studies.InputError, match="301 results of one subject"):
        models.code(rated(many, list(many)))
    data = subjects().assign(x=lambda data: data["u"] + data["v"][::-1].to_numpy())
    with pytest.raises(studies.InputError, match="more than 3 columns"):
        limits = "u=0.9:,v=0.9:,w=:9,x=:18"
        models.code(values(data, values="u,v,w,x", limits=limits, transform="log"))
    with pytest.raises(studies.InputError, match="Not identified"):
        models.code(binary(tests="t1,t2"))


def test_the_report_ends_with_the_script(tmp_path):
    fit = posterior("resolver")
    comparison.export(fit, tmp_path, formats="py")
    assert (tmp_path / "model.py").read_text("utf-8") == models.code(fit)["model.py"]
    last = re.findall("<pre>(.*?)</pre>", comparison.report(fit), re.DOTALL)[-1]
    assert html.unescape(last) == models.code(fit)["model.py"]
    assert "<pre>" not in comparison.report(mcem.fit(fit.study, interval="none"))
