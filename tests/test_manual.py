"""The manual runs and builds, and its lists match the source."""

import re
import shlex
import subprocess
import sys
from importlib.metadata import version

import pytest
from matplotlib import pyplot
from typer.testing import CliRunner

from goldless import comparison, mcem, models, studies
from goldless.cli import app
from goldless.studies.limits import LIMITS
from goldless.studies.results.ranking import ACTIONS, CAUSES
from support import ROOT

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
TUTORIAL = ROOT / "docs" / "tutorial.md"
BLOCK = re.compile(r"^```(sh|python|toml)\n(.*?)^```", re.MULTILINE | re.DOTALL)
SCHEDULER = "tcp://127.0.0.1:8786"


def page(name):
    return (ROOT / "docs" / f"{name}.md").read_text("utf-8")


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield tmp_path
    pyplot.close("all")


def run_command(line):
    program, *words = shlex.split(re.sub(r"--replicates \d+", "--replicates 10", line))
    assert program == "goldless"
    result = CliRunner().invoke(app, words, catch_exceptions=False)
    assert result.exit_code == 0, f"{line}\n{result.output}"


def run_on_cluster(line):
    from distributed import LocalCluster

    with LocalCluster(n_workers=1, host="127.0.0.1", dashboard_address=None) as cluster:
        run_command(line.replace(SCHEDULER, cluster.scheduler_address))


def follow(path, scratch):
    namespace = {}
    for language, code in BLOCK.findall(path.read_text("utf-8")):
        if language == "python":
            exec(re.sub(r"replicates=\d+", "replicates=10", code), namespace)
        elif language == "toml":  # Its first line is a comment that names the file.
            (scratch / code.split()[1]).write_text(code)
        else:
            for line in code.splitlines():
                (run_on_cluster if SCHEDULER in line else run_command)(line)


@pytest.mark.thorough
@pytest.mark.parametrize(
    "path",
    [p for p in PAGES if BLOCK.search(p.read_text("utf-8")) and p != TUTORIAL],
    ids=lambda path: path.name,
)
def test_commands_and_snippets_run(path, scratch, printed_seeds):
    follow(path, scratch)


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("name", "scenario"),
    [
        ("Hui-Walter", "hui-walter"),
        ("bivariate meta-analysis", "meta-analysis"),
        ("Rogan-Gladen", "kang-1-n122"),
        ("Begg-Greenes", "begg-greenes"),
        ("discrepant analysis", "hawkins"),
        ("Dawid-Skene", "dawid-skene"),
        ("Turnbull", "witte-continuous-times"),
    ],
)
def test_each_named_methods_command_runs(name, scenario, scratch):
    data = studies.simulate(scenario, seed=1).data
    if name == "Dawid-Skene":
        data = data.reset_index(names="subject").melt("subject", None, "rater", "rating")
    if name == "Turnbull":
        data = data[data["confirm"].fillna(1) == 1]
    data.to_csv("data.csv", index=False)
    line = re.search(rf"^\| {name}.*? \| `(.*?)`", page("designs"), re.M)[1]
    run_command(line.replace("FILE", "data.csv") + " --interval none")


@pytest.mark.thorough
def test_the_site_builds_with_its_mathematics_and_the_api(tmp_path):
    command = [sys.executable, "-m", "sphinx", "-W", "-q", ROOT / "docs", tmp_path]
    subprocess.run(command, check=True)
    design = (tmp_path / "latent-class.html").read_text("utf-8")
    assert "<math" in design
    assert not re.search(r'<(script|link)[^>]*(src|href)="http', design)
    api = (tmp_path / "api.html").read_text("utf-8")
    for module in (comparison, comparison.plots, mcem, models, studies):
        names = set(module.__all__) - {"plots"}
        assert all(f'id="{module.__name__}.{name}"' in api for name in names)


def test_the_citation_is_of_this_version():
    assert f"\nversion: {version('goldless')}\n" in (ROOT / "CITATION.cff").read_text("utf-8")


@pytest.mark.thorough
def test_the_tutorial_ends_with_its_own_results(scratch, printed_seeds):
    follow(TUTORIAL, scratch)
    assert (scratch / "paper" / "manuscript.docx").exists()
    result = comparison.load("paper/main.goldless")
    assert (result.verdict, result.fit_check.status) == ("agree", "adequate")
    names = [f"{kind}[t{k}]" for kind in ("sensitivity", "specificity") for k in (1, 2, 3)]
    quoted = re.findall(r"(0\.\d+) \((0\.\d+) to (0\.\d+)\)", page("tutorial"))
    for name, numbers in zip(names, quoted, strict=True):
        row = result.pymc.estimates.loc[name]
        # The Monte Carlo error of a normal's 2.5% point, in the difference of two runs.
        error = 2.67 * row["se"] * (2 / row["ess_tail"]) ** 0.5
        found = row[["estimate", "lower", "upper"]].tolist()
        assert found == pytest.approx(list(map(float, numbers)), abs=4 * error + 5e-4)


def test_every_warning_code_is_in_one_group_and_explained_under_its_heading():
    source = "".join(
        path.read_text("utf-8")
        for layer in ("studies", "mcem", "models", "comparison")
        for path in (ROOT / layer).rglob("*.py")
    )
    grouped = [code for codes in ACTIONS.values() for code in codes]
    assert sorted(grouped) == sorted(set(re.findall(r'Notice\(\s*"([a-z-]+)"', source)))
    sections = (section.partition("\n") for section in page("warnings").split("\n## "))
    explained = {
        heading: tuple(codes)
        for heading, _, text in sections
        if (codes := re.findall(r"^\| `([a-z-]+)` \|", text, re.M))
    }
    assert list(explained.items()) == list(ACTIONS.items())
    assert all(f"| `{'`, `'.join(codes)}` |" in page("warnings") for codes in CAUSES)


def test_reference_lists_the_public_names_and_files_the_limits():
    public = {
        f"{module.__name__.removeprefix('goldless.')}.{name}"
        for module in (comparison, mcem, models, studies)
        for name in module.__all__
    }
    listed = re.findall(r"`((?:comparison|mcem|models|studies)\.\w+)`", page("reference"))
    assert set(listed) == public
    assert all(f"| {what} | {most:,} |" in page("files") for what, most in LIMITS.items())


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_links_lead_somewhere(path):
    for target, anchor in re.findall(r"\]\(([^)#]+)#?([^)]*)\)", path.read_text("utf-8")):
        assert (path.parent / target).exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", (path.parent / target).read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
